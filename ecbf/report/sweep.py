"""Running a sweep in parallel, with a journal from which it resumes."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError

from ecbf.arguments import whole
from ecbf.errors import ArgumentError, EcbfError
from ecbf.report.cases import Case, Plan, make_faults
from ecbf.report.style import progress
from ecbf.robotarium import Record
from ecbf.robotarium.loading import helper_modules
from shapes import files

Result = dict[str, Any]


def fingerprint(plan: Plan) -> str:
    """Changes if the plan does, or the experiment's file, or a helper or shape that it loads."""
    parts = [json.dumps(asdict(plan)).encode(), Path(plan.file).read_bytes()]
    files.listeners.append(lambda _source, _unit, shape: parts.append(shape.geometry.wkb))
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
        if scheduler:
            stack.enter_context(_connect(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask"))
            jobs = -1
        _claim(plan, folder)
        done = _read_journal(folder / "journal.jsonl")
        todo = {row: case for row, case in enumerate(plan.cases()) if row not in done}
        if done:
            print(f"Resuming: {len(done)} of {len(done) + len(todo)} runs are done")
        journal = stack.enter_context((folder / "journal.jsonl").open("a"))
        for result in progress(_results(plan, dict(todo), jobs), "sweep", len(todo)):
            # The line break comes first, so that a line cut short spoils no other.
            print("\n" + json.dumps(result), end="", file=journal, flush=True)
            done[result["row"]] = json.loads(json.dumps(result))
    return [done[row] for row in sorted(done)]


def replay(folder: Path, row: int) -> Record:
    """Run one row of a sweep again, and save its record in the sweep's folder."""
    try:
        saved = json.loads((folder / "plan.json").read_text())
        plan = Plan(**saved["plan"])
        changed = fingerprint(plan) != saved["fingerprint"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ArgumentError(f"{folder} holds no sweep that can be replayed: {error}") from None
    if changed:
        raise ArgumentError(f"{plan.file}, or what it loads, has changed since the sweep")
    cases = plan.cases()
    return plan.run(cases[whole("row", row, 0, len(cases) - 1)], folder / f"row-{row}")


def _check(plan: Plan) -> None:
    """Refuse a plan with a mistake in it. A setting need suit only one of its methods."""
    experiment, problems = plan.load(seed=0), defaultdict(list)
    for case in plan.cases()[:: plan.seeds]:
        make_faults(case.faults, 0)
        variant = experiment.varied(case.method, plan.seconds, **case.settings)
        if case.faults == {name: values[0] for name, values in plan.faults.items()}:
            try:
                variant.certificate()
            except ArgumentError as error:
                problems[repr(case.settings)].append(error)
    for errors in problems.values():
        if len(errors) >= (len(plan.methods) or 1):
            raise errors[0]


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise EcbfError('a scheduler needs Dask: in the clone, pip install ".[dask]"') from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise EcbfError(f"no Dask scheduler answers at {address}: {error}") from None


def _claim(plan: Plan, folder: Path) -> None:
    text = json.dumps({"fingerprint": fingerprint(plan), "plan": asdict(plan)}, indent=1)
    file = folder / "plan.json"
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.iterdir()):
        file.write_text(text)
    elif not file.is_file() or file.read_text(errors="replace") != text:
        raise ArgumentError(
            f"{folder} holds something else: another sweep, or this one before its experiment "
            "changed. Choose another --out"
        )


def _read_journal(path: Path) -> dict[int, Result]:
    done = {}
    for line in path.read_text(errors="replace").splitlines() if path.exists() else []:
        try:
            result = json.loads(line)
            done[result["row"]] = result
        except (ValueError, KeyError, TypeError):
            continue  # cut short, so that run is done again
    return done


def _results(plan: Plan, todo: dict[int, Case], jobs: int) -> Iterator[Result]:
    def parallel(rows: list[int]) -> Iterator[Result]:
        tasks = [joblib.delayed(plan.result)(row, todo[row]) for row in rows]
        for result in joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)(tasks):
            del todo[result["row"]]
            yield result

    while todo:
        try:
            yield from parallel(list(todo))
        except TerminatedWorkerError:
            # One of the runs under way killed its process. Run each alone to see which.
            for row in list(todo)[:jobs]:
                try:
                    yield from parallel([row])
                except TerminatedWorkerError:
                    case = todo.pop(row)._asdict()
                    yield {"row": row, **case, "outcome": "failed", "error": "its process died"}
