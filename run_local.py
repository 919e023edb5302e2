"""Run, report on, upload and sweep whole-body safety experiments.

With no arguments, runs polar_lp. Exit status: 0 done and safe, 1 done and unsafe (or an upload
refused), 2 bad input, 130 interrupted.
"""

import argparse
import glob
import io
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import experiments
from ecbf import TESTBED, ArgumentError, EcbfError, __version__
from ecbf.arguments import number
from ecbf.errors import ExperimentError, UnknownNameError
from ecbf.loading.barriers import anchored, load_method
from ecbf.loading.blame import blamed_on, explain
from ecbf.loading.files import (
    find_experiment,
    is_script,
    load_experiment,
    load_names,
)
from ecbf.loading.nav2 import read_limits
from ecbf.loading.scripts import keeping_files, run_script, warn_of_other_clocks, without_windows
from ecbf.loading.upload import for_the_testbed, seed
from ecbf.methods.catalogue import METHODS, SETTINGS
from ecbf.model.robot import ROBOTARIUM
from ecbf.record.files import fresh_stem
from ecbf.record.verdict import print_verdict
from ecbf.report import Study, read_records, report
from ecbf.report.camera import filming
from ecbf.report.showing import describe_shape, show_shape
from ecbf.report.style import progress
from ecbf.report.sweep_figure import write_figure
from ecbf.report.sweep_results import Result, is_sweep, joined, relabelled
from ecbf.report.sweep_table import MEASURES, measures_in, write_results, write_summary
from ecbf.report.twin import built_in_twin, simulate_like
from ecbf.report.video import SPEEDS
from ecbf.robotarium import Experiment, Record, Verdict, judge, run
from ecbf.robotarium.faults import AS_MEASURED
from ecbf.robotarium.floor import has_display
from ecbf.robotarium.running import warn_of_dead_code
from ecbf.robotarium.session import Session, run_folder
from ecbf.suite import catalogue
from ecbf.sweep import benchmark
from ecbf.sweep.cases import Plan, make_faults
from ecbf.sweep.running import fingerprint, replay, sweep
from shapes import ShapeError
from shapes.files import read_shape
from shapes.formats.units import UNITS
from submit import RefusedError, bundle, porting

_MOST_REPORTED = 8  # runs of one script that are shown side by side
# Arguments of the functions that settings pass through.
_NO_SETTINGS = (
    "safe_set",
    "extent",
    "robot",
    "method",
    "seconds",
    "experiment",
    "file",
    "folder",
    "python",
)


def list_experiments(_: argparse.Namespace) -> bool:
    """List the built-in experiments."""
    for name, description in experiments.built_in().items():
        print(f"{name:14}{description}")
    return True


def run_experiment(args: argparse.Namespace) -> bool:
    """Run an experiment or a protected script, and make its record, verdict, figure and video."""
    file = experiments.locate(args.experiment).resolve()
    try:
        return _run(file, args)
    except ExperimentError as error:
        raise ExperimentError(f"{error}{porting.hint(file, error.__cause__)}") from error


def _run(file: Path, args: argparse.Namespace) -> bool:
    folder, script = args.out or run_folder(file.stem), is_script(file)
    faults = make_faults(
        dict(AS_MEASURED if args.testbed else {}) | _single(_choices(args.fault)), args.seed
    )
    settings, show = _single(_settings(args)), args.show and has_display()
    if args.show and not show:
        print("There is no display, so there is no live window.", file=sys.stderr)

    def when_cut(record: Record) -> None:
        if record.header["ended"] not in ("completed", "arrived"):
            print_verdict(record)

    chosen = args.method and anchored(args.method)
    seed(args.seed)
    if script:
        session = Session(folder.resolve(), faults, quiet=True, when_saved=when_cut)
        session.method = partial(load_method, chosen)
        session.settings, session.seconds = settings, args.seconds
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
        _report(records, folder, args)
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
            options["camera"] = _camera(stack, place, args, experiment.robot.time_step)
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
    return _report(records, folder, args)[0].safe


def report_on(args: argparse.Namespace) -> bool:
    """Make the verdict, figure and video from records, or one table from sweeps' folders."""
    if any(map(is_sweep, paths := _expanded(args.records))):
        results, folder = joined(paths, args.label), args.out or paths[0]
        folder.mkdir(parents=True, exist_ok=True)
        _summarise(results, stem := fresh_stem(folder, "report"), args)
        print(f"Wrote {stem.name}.md, .tex, .csv, .png and .pdf in {folder}")
        return all(result["outcome"] == "safe" for result in results)
    records = [record for path in paths for record in read_records(path)]
    folder = args.out or records[0].path.parent
    twin = (
        load_experiment(experiments.locate(args.simulate))
        if args.simulate
        else built_in_twin(records, [experiments.locate(name) for name in experiments.built_in()])
    )
    simulated = [simulate_like(records[0], twin)] if twin else []
    if simulated and len(args.label) == len(records):
        args.label.append("simulated")
    verdicts = _report(records + simulated, folder, args)
    return all(verdict.safe for verdict in verdicts[: len(records)])


def show_file(args: argparse.Namespace) -> bool:
    """Draw a shape file as it is read, with its size and unit, on the arena for scale."""
    try:
        loaded = read_shape(args.file, args.unit, args.scale, args.choose)
    except ShapeError as error:  # it names load_shape's arguments, which here are flags
        raise ShapeError(re.sub(r"\b(unit|scale|choose)=(?!')", r"--\1", str(error))) from None
    print(describe_shape(loaded))
    if args.file.suffix in (".yaml", ".yml"):
        with suppress(ArgumentError):  # most such files describe no robot
            for name, (value, source) in read_limits(args.file).items():
                print(f"{name} {value:g}, from {source}")
    print(f"Wrote {show_shape(loaded, args.file.name, args.out or Path())}")
    return True


def make_bundle(args: argparse.Namespace) -> bool:
    """Make and check the folder to upload to the testbed."""
    file = experiments.locate(args.experiment)
    changes = {
        "method": args.method and anchored(args.method),
        "seconds": args.seconds,
        **_single(_settings(args)),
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
    """Run an experiment many times. The same command again resumes it."""
    file = experiments.locate(args.experiment).resolve()
    settings, faults = _settings(args), _choices(args.fault)
    if args.testbed:
        own = {} if is_script(file) else load_experiment(file).settings
        settings = {name: [value] for name, value in TESTBED.items() if name not in own} | settings
        faults = {name: [value] for name, value in AS_MEASURED.items()} | faults
    options = settings, faults, tuple(args.perturb)
    plan = Plan(str(file), args.seeds, _methods(args), *options, args.hostile, args.seconds)
    results = _swept(plan, args.out or Path("sweeps", f"{file.stem}-{fingerprint(plan)}"), args)
    return all(result["outcome"] == "safe" for result in results)


def run_benchmark(args: argparse.Namespace) -> bool:
    """Score methods on the standard scenes, each with the gate alone. The same command resumes."""
    methods = _methods(args) or ["sampled", "tight", "rps"]
    plan = benchmark.benchmark_plan(methods, _settings(args), args.quick, args.scene)
    folder = args.out or Path("sweeps", f"benchmark-{fingerprint(plan)}")
    print(f"Benchmark version {catalogue.VERSION}, with {plan.seeds} of {catalogue.SEEDS} seeds")
    results = _swept(plan, folder, args)
    for label, worst in benchmark.worst_rows(results).items():
        command = f"ecbf replay {shlex.quote(str(folder))} {worst['row']}"
        print(f"The worst run of {label} ({worst['scene']}): {command}")
    return all(result["outcome"] != "failed" for result in results)


def _swept(plan: Plan, folder: Path, args: argparse.Namespace) -> list[Result]:
    results = relabelled(sweep(plan, folder, args.workers, args.scheduler), args.label)
    write_results(results, folder)
    _summarise(results, folder / "summary", args)
    print(f"Wrote results.csv, timing.csv, and summary.md, .tex, .csv, .png and .pdf in {folder}")
    return results


def _summarise(results: list[Result], stem: Path, args: argparse.Namespace) -> None:
    columns, panels = None, args.panels
    if all(result.get("scene") for result in results):
        logged = [name for name in measures_in(results, ["mean"]) if name not in MEASURES]
        columns = benchmark.COLUMNS + logged
        panels = panels or [name for name in benchmark.PANELS if name in measures_in(results)]
    print(write_summary(results, stem, columns))
    write_figure(results, stem, panels, args.width)


def _methods(args: argparse.Namespace) -> list[str]:
    names = (name for group in args.method or [] for name in group.split(","))
    return list(dict.fromkeys(map(anchored, names)))


def replay_row(args: argparse.Namespace) -> bool:
    """Run one row of a sweep again, with its figure and video."""
    record = replay(_expanded([args.sweep])[0], args.row)
    return _report([record], record.path.parent, args)[0].safe


def _expanded(paths: list[Path]) -> list[Path]:
    """Windows shells leave a * to the program."""
    found = ([] if path.exists() else sorted(glob.glob(str(path))) for path in paths)
    return [
        Path(each)
        for path, matches in zip(paths, found, strict=True)
        for each in matches or [str(path)]
    ]


def _report(records: list[Record], folder: Path, args: argparse.Namespace) -> list[Verdict]:
    video = None if args.no_video else "gif" if args.gif else "mp4"
    figure = {"labels": args.label, "panels": args.panels, "width": args.width}
    return report(records, folder, video, args.speed, getattr(args, "data", False), **figure)


def _camera(stack: ExitStack, folder: Path, args: argparse.Namespace, time_step: float) -> Any:
    """What films the simulator's figure, if that was asked for."""
    if not args.camera:
        return None
    stack.enter_context(nullcontext() if args.show else without_windows())
    return stack.enter_context(filming(folder, "gif" if args.gif else "mp4", args.speed, time_step))


def _speed(text: str) -> float:
    try:
        return number("the speed", float(text), *SPEEDS)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _choices(pairs: list[str]) -> dict[str, list[Any]]:
    """NAME=A,B -> {NAME: [A, B]}, where a value is a number, a word, or a pair such as 1:2."""

    def value(text: str) -> Any:
        if ":" in text:
            return tuple(map(value, text.split(":")))
        for kind in (int, float):
            with suppress(ValueError):
                return kind(text)
        return {"true": True, "false": False}.get(text.lower(), text)

    choices: dict[str, list[Any]] = {}
    for name, _, texts in (pair.partition("=") for pair in pairs):
        if not texts:
            raise ArgumentError(f"expected NAME=VALUE, such as delay=3, not {name}")
        values = (value(text.strip()) for text in texts.split(","))
        choices[name] = list(dict.fromkeys([*choices.get(name, []), *values]))
    return choices


def _settings(args: argparse.Namespace) -> dict[str, list[Any]]:
    """Whether the method takes them is known only once it is loaded."""
    choices = _choices(args.set + ["bare=true"] * args.bare)
    for name in choices:
        if name in _NO_SETTINGS or not name.rpartition(".")[2].isidentifier():
            raise UnknownNameError("setting", name, [*SETTINGS, "or one of the method's own"])
    return choices


def _single(choices: dict[str, list[Any]]) -> dict[str, Any]:
    for name, values in choices.items():
        if len(values) > 1:
            raise ArgumentError(f"{name} takes one value here. Write a pair as 0.003:0.02")
    return {name: values[0] for name, values in choices.items()}


def make_parser() -> argparse.ArgumentParser:
    """The whole command line."""
    parser = argparse.ArgumentParser("ecbf", description=__doc__)
    parser.add_argument("--version", action="version", version=f"ecbf {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        sub.set_defaults(action=action)
        return sub

    command("list", list_experiments)
    running, reporting = command("run", run_experiment), command("report", report_on)
    bundling, sweeping = command("bundle", make_bundle), command("sweep", run_sweep)
    replaying, showing = command("replay", replay_row), command("show", show_file)
    scoring = command("benchmark", run_benchmark)
    pairs: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=VALUE"}

    for sub in (running, bundling, sweeping):
        sub.add_argument("experiment", metavar="NAME|FILE.py")
        sub.add_argument("--seconds", type=float, help="how long to run")
    for sub in (running, bundling, sweeping, scoring):
        sub.add_argument(
            "--bare", action="store_true", help="the method's program alone: no gate, no guarantee"
        )
        sub.add_argument(
            "--set",
            **pairs,
            help="a setting of the filter, such as samples=400 or pose_error=0.003:0.02",
        )
    for sub in (running, bundling, sweeping, scoring, reporting, showing):
        sub.add_argument("--out", type=Path, metavar="DIR", help="where to write")
    for sub in (running, bundling):
        sub.add_argument("--method", help=f"{', '.join(METHODS)}, or your own as FILE.py:NAME")
    for sub in (running, sweeping):
        sub.add_argument(
            "--fault",
            **pairs,
            help="a fault to inject: delay, jitter, pose_error, stretch, wheel_error, top_speed, "
            "wheel_lag, lost, frozen or jump",
        )
        sub.add_argument(
            "--testbed",
            action="store_true",
            help="inject the testbed's faults, and set an upload's bounds",
        )
    for sub in (running, reporting, replaying):
        sub.add_argument("--no-video", action="store_true")
        sub.add_argument("--gif", action="store_true", help="a GIF in place of the MP4")
        sub.add_argument(
            "--speed", type=_speed, default=1.0, help="of the video: 0.25 is slow motion"
        )

    for sub in (running, reporting, replaying, sweeping, scoring):
        sub.add_argument(
            "--label",
            action="append",
            default=[],
            metavar="TEXT",
            help="once for each run, or each method of a sweep",
        )
        sub.add_argument(
            "--panels", type=lambda text: text.split(","), metavar="A,B", help="of the figure"
        )
        sub.add_argument(
            "--width",
            type=int,
            choices=(1, 2),
            default=2,
            help="of the figure, in a paper's columns",
        )
    for sub in (sweeping, scoring):
        sub.add_argument("--method", action="append", metavar="M,M")
        sub.add_argument("--workers", type=int, help="processes (default: one per core)")
        sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    scoring.add_argument("--quick", action="store_true", help="one seed in place of ten")
    scoring.add_argument(
        "--scene", action="append", default=[], help="only walls, door, swap or traffic"
    )
    running.add_argument(
        "--camera", action="store_true", help="film the simulator's own figure, with your drawings"
    )
    running.add_argument("--show", action="store_true", help="a live window, in real time")
    running.add_argument(
        "--seed", type=int, default=0, help="for the faults, random and numpy.random"
    )
    running.add_argument(
        "--drive-in", action="store_true", help="let simulator 2.x drive to the start"
    )
    reporting.add_argument("--data", action="store_true", help="write data.csv and data.mat too")
    reporting.add_argument("records", nargs="+", type=Path, metavar="DIR|FILE")
    reporting.add_argument(
        "--simulate",
        metavar="NAME|FILE.py",
        help="compare with this experiment, run with the record's start and settings",
    )
    bundling.add_argument("--python", default=sys.executable, help="check with this interpreter")
    sweeping.epilog = "--method, --set and --fault take lists: --set samples=50,200"
    sweeping.add_argument("--seeds", type=int, default=Plan.seeds, help="runs of each combination")
    sweeping.add_argument(
        "--perturb",
        nargs=2,
        type=float,
        default=Plan.perturb,
        metavar=("M", "RAD"),
        help="how far a start may be moved and turned (default: %(default)s)",
    )
    sweeping.add_argument("--hostile", action="store_true", help="commands that try to get out")
    replaying.add_argument("sweep", type=Path, metavar="DIR")
    replaying.add_argument("row", type=int, metavar="ROW")
    showing.add_argument("file", type=Path, metavar="FILE")
    showing.add_argument("--unit", choices=UNITS, help="if the file does not state it")
    showing.add_argument("--scale", type=float, help="of a picture, in metres per pixel")
    showing.add_argument("--choose", metavar="NAME", help="among the outlines in the file")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):  # a title may hold letters that the terminal lacks
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = make_parser().parse_args(words or ["run", "polar_lp"])
    try:
        with warnings.catch_warnings():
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
