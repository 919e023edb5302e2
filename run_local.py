"""Run, report on, upload and sweep whole-body safety experiments.

With no arguments, runs polar_lp. Exit status: 0 done and safe, 1 done and unsafe (or an upload
refused), 2 bad input, 130 interrupted.
"""

import argparse
import glob
import io
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import experiments
from ecbf import TESTBED, ArgumentError, EcbfError
from ecbf.cli.parser import parse, parse_choices, parse_settings, parser_for, single_values
from ecbf.errors import ExperimentError
from ecbf.loading.barriers import anchored, help_asked, load_method
from ecbf.loading.blame import blamed_on, explain
from ecbf.loading.files import (
    find_experiment,
    is_script,
    load_experiment,
    load_names,
)
from ecbf.loading.nav2 import read_limits
from ecbf.loading.scripts import (
    NO_OPTIONS,
    keeping_files,
    run_script,
    warn_of_other_clocks,
    without_windows,
)
from ecbf.loading.upload import for_the_testbed, seed
from ecbf.model.robot import ROBOTARIUM
from ecbf.record.files import fresh_stem
from ecbf.record.verdict import print_verdict
from ecbf.report import Study, labels, read_records, report
from ecbf.report.camera import filming
from ecbf.report.showing import describe_shape, show_shape
from ecbf.report.style import progress
from ecbf.report.sweep_results import Result, is_sweep, joined, unfinished
from ecbf.report.twin import built_in_twin, simulate_like
from ecbf.robotarium import Experiment, Record, Verdict, judge, run
from ecbf.robotarium.faults import AS_MEASURED
from ecbf.robotarium.floor import has_display
from ecbf.robotarium.running import warn_of_dead_code
from ecbf.robotarium.session import Session, run_folder
from ecbf.suite import catalogue
from ecbf.sweep import benchmark
from ecbf.sweep.cases import Sweep, make_faults
from ecbf.sweep.running import fingerprint, replay
from ecbf.sweep.summary import summarise, sweep_and_report
from shapes import ShapeError
from shapes.files import read_shape
from submit import RefusedError, bundle, porting

# runs of one script that are shown side by side; of more, only the last is shown
_MOST_REPORTED = 8


def list_experiments(_: argparse.Namespace) -> bool:
    """List the built-in experiments."""
    for name, description in experiments.built_in().items():
        print(f"{name:14}{description}")
    return True


def run_experiment(args: argparse.Namespace) -> bool:
    """Run an experiment or an rps script, and save its data, safety report, figure and video."""
    file = experiments.locate(args.experiment).resolve()
    try:
        return _run(file, args)
    except ExperimentError as error:
        raise ExperimentError(f"{error}{porting.hint(file, error.__cause__)}") from error


def _run(file: Path, args: argparse.Namespace) -> bool:
    """Run the user's file with the command line's options, report on it, and return if it was safe.

    The file holds an rps script, an `Experiment` or a `Study`. An experiment is also run with each
    filter in its `compare`, but only its own filter decides the return value.
    """
    folder, script = args.out or run_folder(file.stem), is_script(file)
    faults = make_faults(
        dict(AS_MEASURED if args.testbed else {}) | single_values(parse_choices(args.fault)),
        args.seed,
    )
    settings = help_asked(args.method, single_values(parse_settings(args)))
    show = args.show and has_display()
    if args.argv and not script:
        raise ArgumentError(NO_OPTIONS)
    if args.show and not show:
        print("There is no display, so there is no live window.", file=sys.stderr)

    def when_cut(record: Record) -> None:
        """Print a run's safety summary at once if it ended early, since no report may follow."""
        if record.header["ended"] not in ("completed", "arrived"):
            print_verdict(record)

    chosen = args.method and anchored(args.method)
    seed(args.seed)
    if script:
        session = Session(folder.resolve(), faults, quiet=True, when_saved=when_cut)
        session.method = partial(load_method, chosen)
        session.settings, session.seconds, session.argv = settings, args.seconds, args.argv
        session.defaults = TESTBED if args.testbed else {}
        warn_of_other_clocks(file)
        with blamed_on(file), ExitStack() as stack:
            session.camera = _camera(stack, folder, args, ROBOTARIUM.time_step)
            stack.enter_context(keeping_files(file, folder))
            records = [
                made.record for made in run_script(file, session, show=show, drive_in=args.drive_in)
            ]
        unsafe = sum(not judge(record).safe for record in records)
        if len(records) > _MOST_REPORTED:
            print(
                f"{len(records)} runs are in {folder}, of which {unsafe} unsafe. This is the last:"
            )
            records = records[-1:]
        _report(records, folder, args, is_new=True)
        return not unsafe

    names = load_names(file)
    if isinstance(study := names.get("study"), Study):
        if args.method or args.seconds is not None or settings or args.fault or args.testbed:
            raise ArgumentError(
                f"{file.stem} is a fixed study: it takes no method, time or settings"
            )
        with blamed_on(file):
            return study.run(folder)

    warn_of_dead_code(file)
    main, records = find_experiment(names, file)[1], []
    vary = for_the_testbed if args.testbed else Experiment.varied
    for other in [None] if chosen else [None, *range(len(main.compare))]:
        if records:  # each method runs as if alone, with nothing left over from the one before
            seed(args.seed)
            main = load_experiment(file)
        experiment = vary(main, method=load_method(chosen), seconds=args.seconds, **settings)
        experiment = experiment if other is None else experiment.varied(main.compare[other])
        options = {
            "faults": faults,
            "show": show,
            "drive_in": args.drive_in,
            "when_saved": when_cut,
        }
        with blamed_on(file), ExitStack() as stack:
            place = folder.resolve()
            options["camera"] = _camera(stack, place, args, experiment.time_step)
            if experiment.afterwards:
                stack.enter_context(keeping_files(file, folder))
            records.append(
                run(
                    experiment,
                    place,
                    quiet=True,
                    progress=partial(progress, label="run"),
                    **options,
                )
            )
    return _report(records, folder, args, is_new=True)[0].safe


def report_on(args: argparse.Namespace) -> bool:
    """Make a safety report, figure and video of saved runs, or a table of saved sweeps."""
    if any(map(is_sweep, paths := _expanded(args.records))):
        results, folder = joined(paths, args.label), args.out or paths[0]
        folder.mkdir(parents=True, exist_ok=True)
        stem, missing = fresh_stem(folder, "report"), unfinished(paths)
        summarise(results, stem, args.panels, args.width, missing)
        print(f"Wrote {stem.name}.md, .tex, .csv, .png and .pdf in {folder}")
        return not missing and all(result["outcome"] == "safe" for result in results)
    records = [record for path in paths for record in read_records(path)]
    folder = args.out or records[0].path.parent
    twin = (
        load_experiment(experiments.locate(args.simulate))
        if args.simulate
        else built_in_twin(records, [experiments.locate(name) for name in experiments.built_in()])
    )
    if args.method:
        if not args.simulate or not twin:
            raise ArgumentError("report takes --method only with --simulate")
        twin = twin.varied(load_method(anchored(args.method)))
    simulated = [simulate_like(records[0], twin)] if twin else []
    if simulated and len(args.label) == len(records):
        args.label.append("simulated")
    verdicts = _report(records + simulated, folder, args)
    return all(verdict.safe for verdict in verdicts[: len(records)])


def show_file(args: argparse.Namespace) -> bool:
    """Draw the shape that a file holds on the arena for scale, and print its size and unit."""
    try:
        loaded = read_shape(args.file, args.unit, args.scale, args.choose)
    except ShapeError as error:  # the message names load_shape's arguments, which here are flags
        raise ShapeError(re.sub(r"\b(unit|scale|choose)=(?!')", r"--\1", str(error))) from None
    print(describe_shape(loaded))
    if args.file.suffix in (".yaml", ".yml"):
        with suppress(ArgumentError):  # most such files describe no robot
            for name, (value, source) in read_limits(args.file).items():
                print(f"{name} {value:g}, from {source}")
    print(f"Wrote {show_shape(loaded, args.file.name, args.out or Path())}")
    return True


def make_bundle(args: argparse.Namespace) -> bool:
    """Pack an experiment into a folder to upload to the Robotarium, and test it in simulation."""
    file = experiments.locate(args.experiment)
    changes = {
        "method": args.method and anchored(args.method),
        "seconds": args.seconds,
        "argv": args.argv or None,
        **help_asked(args.method, single_values(parse_settings(args))),
    }
    warn_of_dead_code(file)
    warn_of_other_clocks(file)
    try:
        print(bundle(file, args.out or Path("bundles", file.stem), args.python, **changes))
    except RefusedError as error:
        print(f"Refused: {error}", file=sys.stderr)
        return False
    return True


def run_sweep(args: argparse.Namespace) -> bool:
    """Run an experiment over many seeds, filters and settings. Repeat the command to resume."""
    file = experiments.locate(args.experiment).resolve()
    settings, faults = parse_settings(args), parse_choices(args.fault)
    if args.testbed:
        own = {} if is_script(file) else load_experiment(file).settings
        settings = {name: [value] for name, value in TESTBED.items() if name not in own} | settings
        faults = {name: [value] for name, value in AS_MEASURED.items()} | faults
    options = settings, faults, tuple(args.perturb)
    plan = Sweep(
        str(file), args.seeds, _methods(args), *options, args.hostile, args.seconds, argv=args.argv
    ).with_testbed()
    results = _sweep_and_report(
        plan, args.out or Path("sweeps", f"{file.stem}-{fingerprint(plan)}"), args
    )
    return all(result["outcome"] == "safe" for result in results)


def run_benchmark(args: argparse.Namespace) -> bool:
    """Score filters on standard scenes, with only the safety shield's help. Repeat to resume."""
    methods = _methods(args) or ["sampled", "tight", "tight+assist", "rps"]
    plan = benchmark.benchmark_plan(methods, parse_settings(args), args.quick, args.scene)
    folder = args.out or Path("sweeps", f"benchmark-{fingerprint(plan)}")
    print(f"Benchmark version {catalogue.VERSION}, with {plan.seeds} of {catalogue.SEEDS} seeds")
    results = _sweep_and_report(plan, folder, args)
    for label, worst in benchmark.worst_rows(results).items():
        command = f"ecbf replay {shlex.quote(str(folder))} {worst['row']}"
        print(f"The worst run of {label} ({worst['scene']}): {command}")
    return all(result["outcome"] != "failed" for result in results)


def _sweep_and_report(plan: Sweep, folder: Path, args: argparse.Namespace) -> list[Result]:
    options = args.workers, args.scheduler, args.label, args.panels, args.width
    return sweep_and_report(plan, folder, *options)


def _methods(args: argparse.Namespace) -> list[str]:
    """Return the safety filters named by --method, split at commas and without duplicates.

    The path in a `FILE.py:NAME` is made absolute.
    """
    names = (name for group in args.method or [] for name in group.split(","))
    return list(dict.fromkeys(map(anchored, names)))


def replay_row(args: argparse.Namespace) -> bool:
    """Repeat one run of a parameter sweep, by its row in results.csv, with a figure and a video."""
    record = replay(_expanded([args.sweep])[0], args.row, args.out)
    return _report([record], record.path.parent, args)[0].safe


def _expanded(paths: list[Path]) -> list[Path]:
    """Expand wildcards such as * in paths, which Windows shells leave to the program."""
    found = ([] if path.exists() else sorted(glob.glob(str(path))) for path in paths)
    return [
        Path(each)
        for path, matches in zip(paths, found, strict=True)
        for each in matches or [str(path)]
    ]


def _report(
    records: list[Record], folder: Path, args: argparse.Namespace, is_new: bool = False
) -> list[Verdict]:
    """Print and save a safety summary, figure and video of recorded runs, as `args` ask.

    Returns each run's evaluation, which says whether it was safe.
    """
    video = None if args.no_video else "gif" if args.gif else "mp4"
    figure = {"labels": args.label, "panels": args.panels, "width": args.width, "times": args.at}
    if is_new and len(args.label) == len(records):
        labels.keep(folder, {r.header["run"]: t for r, t in zip(records, args.label, strict=True)})
    try:
        return report(records, folder, video, args.speed, getattr(args, "data", False), **figure)
    except ArgumentError:
        for record in records if is_new else ():  # a bad option must not hide a new run's verdict
            print_verdict(record)
        raise


def _camera(stack: ExitStack, folder: Path, args: argparse.Namespace, time_step: float) -> Any:
    """Return a function that adds a figure to a video in `folder`, or None without --camera.

    Call it with the simulator's figure at each step. The video is finished when `stack` closes.
    """
    if not args.camera:
        return None
    stack.enter_context(nullcontext() if args.show else without_windows())
    return stack.enter_context(filming(folder, "gif" if args.gif else "mp4", args.speed, time_step))


def make_parser() -> argparse.ArgumentParser:
    """Return the argument parser, with each command bound to the function that carries it out."""
    actions = {
        "list": list_experiments,
        "run": run_experiment,
        "report": report_on,
        "bundle": make_bundle,
        "sweep": run_sweep,
        "replay": replay_row,
        "show": show_file,
        "benchmark": run_benchmark,
    }
    return parser_for(actions, __doc__)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Take a plain `kill` as Ctrl-C, so that records are closed and workers and drafts removed."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):  # a title may hold letters that the terminal lacks
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = parse(make_parser(), words or ["run", "polar_lp"])
    try:
        with warnings.catch_warnings(), _interruptible():
            warnings.showwarning = lambda message, *_, **__: print(
                f"Warning: {message}", file=sys.stderr
            )
            warnings.filterwarnings("ignore", "Glyph .* missing")
            return 0 if args.action(args) else 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except (EcbfError, ShapeError, OSError) as error:
        print(f"ecbf: {error}", file=sys.stderr)
        return 2
    except Exception as error:
        print(f"ecbf: {explain(error, Path.cwd())}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
