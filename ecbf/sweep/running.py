"""Running a sweep in parallel, with checkpointing.

In: a `Sweep` and a folder. Out: one result for each case. Each result is appended to a journal in
the folder as it arrives, so that an interrupted sweep can be resumed.
"""

import hashlib
import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import joblib

from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.loading.barriers import barrier_file, help_asked, load_method, short_name
from ecbf.loading.files import fresh_imports, helper_modules
from ecbf.loading.imports import user_modules
from ecbf.loading.scripts import NO_OPTIONS
from ecbf.methods.catalogue import SETTINGS, settings_of, takes
from ecbf.model.arguments import whole
from ecbf.report.style import progress
from ecbf.report.sweep_results import JOURNAL, Result, read_journal
from ecbf.robotarium import Experiment, Record
from ecbf.sweep import objects
from ecbf.sweep.cases import Case, Sweep, make_faults
from ecbf.sweep.inputs import BUILT_IN, noting_reads, require_one_version, require_unchanged
from ecbf.sweep.workers import connect, in_processes, on_cluster
from ecbf.version import __version__
from shapes import Disc, files

# A script cannot be loaded without being run, so its settings are checked on this experiment, whose
# shapes every method accepts.
_STAND_IN = Experiment(
    title="", safe_set=Disc(1), extent=Disc(0.1), start=(0, 0, 0), goals=(0, 0), seconds=1
)


def fingerprint(plan: Sweep) -> str:
    """Return a 12-digit hash that identifies a parameter sweep, so that a change can be detected.

    It covers the sweep's options, the user's experiment and filter files, the user's modules that
    they import, and the shapes that they load. The files are executed, except for an rps script.
    """
    parts = [json.dumps(plan.as_saved()).encode(), b""]
    if plan.file:
        parts[1] = Path(plan.file).read_bytes()
    if plan.scenes:  # the benchmark's scenes are the same for as long as their version is
        parts[1] = str(plan.scenes_version).encode()
    script = plan.is_script
    file = Path(plan.file)
    fresh_imports()
    for method in filter(barrier_file, plan.methods):
        fresh_imports(file)
        load_method(method)
        used = (helper for _, helper in sorted(helper_modules().items()))
        own = barrier_file(method)
        parts.append(
            b"".join(each.read_bytes() for each in (own, *(u for u in used if u != own)) if each)
        )
    if script:  # loading a script would run it, so its source is searched for the files it uses
        source = parts[1].decode(errors="replace")
        beside = sorted(file.parent.iterdir())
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
    plan: Sweep, folder: Path, workers: int | None = None, scheduler: str | None = None
) -> list[Result]:
    """Run or resume the parameter sweep `plan`, and return a summary of each run, in order.

    Each summary is appended to journal.jsonl in `folder`, and runs already there are skipped.

    `workers` defaults to all cores. If `scheduler` is the address of a Dask scheduler, that cluster
    does the work. Its workers need ecbf, and the experiment's file at the same path.
    """
    jobs = joblib.cpu_count() if workers is None else whole("workers", workers, 1, 1024)
    with noting_reads() as known:
        cases = _cases_by_row(plan)
        if plan.is_script:
            user_modules(Path(plan.file))
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        _claim_folder(plan, folder, len(cases))
        earlier = read_journal(folder)
        done = {row: result for row, result in earlier.items() if result["outcome"] != "failed"}
        require_unchanged(done.values())
        for result in done.values():
            known = result.get("read", {}) | known
        todo = {row: case for row, case in cases.items() if row not in done}
        if earlier:
            failed = len(earlier) - len(done)
            again = f", and {failed} that failed are tried again" * bool(failed)
            print(f"Resuming: {len(done)} of {len(done) + len(todo)} runs are done{again}")
        journal = stack.enter_context((folder / JOURNAL).open("a"))
        work = plan, todo, folder.resolve()
        results = on_cluster(client, *work) if client else in_processes(jobs, *work)
        for result in progress(stack.enter_context(closing(results)), "sweep", len(todo)):
            require_one_version(known, result)
            # The line break comes first, so that a truncated line cannot corrupt the next one.
            print("\n" + json.dumps(result), end="", file=journal, flush=True)
            done[result["row"]] = json.loads(json.dumps(result))
    return [done[row] for row in sorted(done)]


def replay(folder: Path, row: int, out: Path | None = None) -> Record:
    """Repeat run number `row` of the parameter sweep saved in `folder`, and return its record.

    The record is saved in `out`, or else in `folder`/row-N. Raises ArgumentError if there is no
    such run, or if the sweep's code or data files have changed.
    """
    try:
        saved = json.loads((folder / "plan.json").read_text())
        pickled = (folder / objects.FILE).read_bytes() if "objects" in saved["plan"] else b""
        plan = Sweep(**saved["plan"], pickled=pickled)
        changed = not _is_same(saved, plan)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ArgumentError(f"{folder} holds no sweep that can be replayed: {error}") from None
    if changed:
        raise ArgumentError(f"{plan.file}, or what it loads, has changed since the sweep")
    cases = _cases_by_row(plan)
    row = whole("row", row, 0, len(plan.cases()) - 1)
    if row not in cases:
        raise ArgumentError(f"this sweep has no row {row}: see the first column of its results.csv")
    require_unchanged(read_journal(folder).values())
    return plan.run(cases[row], *[out or folder / f"row-{row}"] * 2)[0]


def _cases_by_row(plan: Sweep) -> dict[int, Case]:
    """Validate a parameter sweep, and return {row number: configuration} for the runs to make.

    Each keeps only the settings that its filter takes. Runs that would then be duplicates are
    dropped, so row numbers can have gaps. A setting `my_filter.gamma` applies to that filter alone.
    """
    if plan.argv and not plan.is_script:
        raise ArgumentError(NO_OPTIONS)
    fresh_imports(Path(plan.file) if plan.file else None)
    experiment = _STAND_IN if plan.is_script else plan.load(seed=0)
    methods = {name: plan.method(name) for name in plan.methods}
    own = {
        method: {
            name: name.rpartition(".")[2]
            for name in plan.settings
            if name.rpartition(".")[0] in ("", short_name(method))
            and takes(loaded, name.rpartition(".")[2])
        }
        for method, loaded in methods.items()
    }
    for name in plan.settings if methods else ():
        if not any(name in names for names in own.values()):
            known = [
                setting for loaded in methods.values() for setting in settings_of(loaded).defaults
            ]
            raise UnknownNameError("setting", name, dict.fromkeys([*SETTINGS, *known]))

    cases = {}
    for row, case in enumerate(plan.cases()):
        names = own[case.method] if case.method else {name: name for name in plan.settings}
        if all(
            name in names or value == plan.settings[name][0]
            for name, value in case.settings.items()
        ):
            taken = {names[k]: case.settings[k] for k in names}
            cases[row] = plan.spelled_out(case._replace(settings=taken))
    _check_settings(plan, experiment, methods, cases.values())
    return cases


def _check_settings(
    plan: Sweep, experiment: Experiment, methods: dict[str, Any], cases: Iterable[Case]
) -> None:
    """Check a parameter sweep before it runs, by building the filter for each configuration.

    Raises ArgumentError for invalid faults, or for settings that every filter given them rejects.
    """
    problems: dict[str, dict[Any, ArgumentError | None]] = defaultdict(dict)
    for case in (case for case in cases if case.seed == 0):
        make_faults(case.faults, 0)
        found = problems[repr(case.settings)]
        settings = help_asked(case.method, case.settings)
        variant = experiment.varied(methods.get(case.method or ""), plan.seconds, **settings)
        if case.method in found or (experiment is _STAND_IN and not case.method):
            continue  # a script's method is not known until it runs
        found[case.method] = None
        try:
            variant.certificate()
        except ArgumentError as error:
            found[case.method] = error
    for errors in (list(found.values()) for found in problems.values()):
        if errors and all(errors) and errors[0]:
            raise errors[0]


def _claim_folder(plan: Sweep, folder: Path, runs: int) -> None:
    """Save a parameter sweep's options and hash as plan.json in `folder`, if that is new or empty.

    Otherwise raises ArgumentError, unless the folder holds this same sweep, which can be resumed.
    """
    file = folder / "plan.json"
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.iterdir()):
        saved = {"fingerprint": fingerprint(plan), "plan": plan.as_saved(), "ecbf": __version__}
        if plan.pickled:
            (folder / objects.FILE).write_bytes(plan.pickled)
        file.write_text(json.dumps(saved | {"runs": runs}, indent=1))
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


def _is_same(saved: dict[str, Any], plan: Sweep) -> bool:
    """Whether `saved`, a parsed plan.json, has this parameter sweep's options and source hash.

    For a built-in experiment, a different hash from another ecbf release is accepted, with a
    warning.
    """
    if saved["plan"] != plan.as_saved():
        return False
    same = saved["fingerprint"] == fingerprint(plan)
    older = saved.get("ecbf") != __version__
    built_in = Path(plan.file).parent == BUILT_IN
    if older and (same or built_in):
        warnings.warn(
            "this sweep was begun by another release, whose runs may differ", stacklevel=2
        )
    return same or (older and built_in)
