"""Running a sweep in parallel, with a journal from which it resumes."""

import hashlib
import json
import re
import warnings
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import joblib

from ecbf.arguments import whole
from ecbf.errors import ArgumentError
from ecbf.loading.barriers import barrier_file, load_method
from ecbf.loading.files import fresh_imports, helper_modules, is_script
from ecbf.report.style import progress
from ecbf.robotarium import Experiment, Record
from ecbf.sweep.cases import Plan, make_faults
from ecbf.sweep.workers import Result, connect, in_processes, on_cluster
from ecbf.version import __version__
from shapes import Disc, files

# A script's settings are checked on shapes that every method takes.
_STAND_IN = Experiment(
    title="", safe_set=Disc(1), extent=Disc(0.1), start=(0, 0, 0), goals=(0, 0), seconds=1
)


def fingerprint(plan: Plan) -> str:
    """Changes if the plan does, or the experiment's file, or a barrier, helper or shape."""
    parts = [json.dumps(asdict(plan)).encode(), Path(plan.file).read_bytes()]
    script = is_script(file := Path(plan.file))
    for method in filter(barrier_file, plan.methods):
        fresh_imports(file)
        load_method(method)
        used = (helper for _, helper in sorted(helper_modules().items()))
        own = barrier_file(method)
        parts.append(
            b"".join(each.read_bytes() for each in (own, *(u for u in used if u != own)) if each)
        )
    if script:  # it cannot be loaded without being run
        source, beside = parts[1].decode(errors="replace"), sorted(file.parent.iterdir())
        helpers = set(re.findall(r"(?:from|import)\s+(\w+)", source))
        shape_files = set(re.findall(r"load_shape\(.*?[\"']([^\"']+)", source))
        near = (
            f for f in beside if f.name in shape_files or (f.suffix == ".py" and f.stem in helpers)
        )
        return hashlib.sha256(b"".join([*parts, *map(Path.read_bytes, near)])).hexdigest()[:12]
    files.listeners.append(lambda shape, *_, **__: parts.append(shape.geometry.wkb))
    try:
        plan.load(seed=0)
    finally:
        files.listeners.pop()
    parts += [file.read_bytes() for _, file in sorted(helper_modules().items()) if file]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def sweep(
    plan: Plan, folder: Path, workers: int | None = None, scheduler: str | None = None
) -> list[Result]:
    """Run the cases that the folder's journal lacks, and return the results of all, in order.

    `workers` defaults to all cores. With a Dask `scheduler`'s address, its workers do the work;
    they need ecbf, and the experiment's file at the same path.
    """
    jobs = joblib.cpu_count() if workers is None else whole("workers", workers, 1, 1024)
    _check(plan)
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        _claim(plan, folder)
        done = _read_journal(folder / "journal.jsonl")
        todo = {row: case for row, case in enumerate(plan.cases()) if row not in done}
        if done:
            print(f"Resuming: {len(done)} of {len(done) + len(todo)} runs are done")
        journal = stack.enter_context((folder / "journal.jsonl").open("a"))
        work = plan, todo, folder.resolve()
        results = on_cluster(client, *work) if client else in_processes(jobs, *work)
        for result in progress(results, "sweep", len(todo)):
            # The line break comes first, so that a line cut short spoils no other.
            print("\n" + json.dumps(result), end="", file=journal, flush=True)
            done[result["row"]] = json.loads(json.dumps(result))
    return [done[row] for row in sorted(done)]


def replay(folder: Path, row: int) -> Record:
    """Run one row of a sweep again, and save its record in the sweep's folder."""
    try:
        saved = json.loads((folder / "plan.json").read_text())
        plan = Plan(**saved["plan"])
        changed = not _is_same(saved, plan)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ArgumentError(f"{folder} holds no sweep that can be replayed: {error}") from None
    if changed:
        raise ArgumentError(f"{plan.file}, or what it loads, has changed since the sweep")
    cases = plan.cases()
    return plan.run(cases[whole("row", row, 0, len(cases) - 1)], *[folder / f"row-{row}"] * 2)


def _check(plan: Plan) -> None:
    """Refuse a plan with a mistake in it. A setting need suit only one of its methods."""
    script, problems = is_script(Path(plan.file)), defaultdict(list)
    fresh_imports(Path(plan.file))
    experiment = _STAND_IN if script else plan.load(seed=0)
    methods = {method: load_method(method) for method in [None, *plan.methods]}
    for case in plan.cases()[:: plan.seeds]:
        make_faults(case.faults, 0)
        variant = experiment.varied(methods[case.method], plan.seconds, **case.settings)
        if script and not case.method:
            continue  # its method is not known until it runs
        if case.faults == {name: values[0] for name, values in plan.faults.items()}:
            try:
                variant.certificate()
            except ArgumentError as error:
                problems[repr(case.settings)].append(error)
    for errors in problems.values():
        if len(errors) >= (len(plan.methods) or 1):
            raise errors[0]


def _claim(plan: Plan, folder: Path) -> None:
    file = folder / "plan.json"
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.iterdir()):
        saved = {"fingerprint": fingerprint(plan), "plan": asdict(plan), "ecbf": __version__}
        file.write_text(json.dumps(saved, indent=1))
        return
    try:
        same = _is_same(json.loads(file.read_text()), plan)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        same = False
    if not same:
        raise ArgumentError(
            f"{folder} holds something else: another sweep, or this one before its experiment "
            "changed. Choose another --out"
        )


def _is_same(saved: dict[str, Any], plan: Plan) -> bool:
    """Whether a folder's plan.json is this plan's. Built-in experiments change with a release."""
    if saved["plan"] != json.loads(json.dumps(asdict(plan))):
        return False
    same, older = saved["fingerprint"] == fingerprint(plan), saved.get("ecbf") != __version__
    built_in = Path(plan.file).parent == Path(__file__).resolve().parents[2] / "experiments"
    if older and (same or built_in):
        warnings.warn(
            "this sweep was begun by another release, whose runs may differ", stacklevel=2
        )
    return same or (older and built_in)


def _read_journal(path: Path) -> dict[int, Result]:
    done = {}
    for line in path.read_text(errors="replace").splitlines() if path.exists() else []:
        try:
            result = json.loads(line)
            done[result["row"]] = result
        except (ValueError, KeyError, TypeError):
            continue  # cut short, so that run is done again
    return done
