"""The command line's argument parser, and the parsing of its NAME=VALUE pairs."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import experiments
from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.methods.catalogue import METHODS, SETTINGS
from ecbf.model.arguments import number
from ecbf.report.video import SPEEDS
from ecbf.sweep.cases import Sweep
from ecbf.version import __version__
from shapes.formats.units import UNITS

# Names that cannot be settings, because the functions that pass settings on use them as arguments.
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
    "argv",
)


def _speed(text: str) -> float:
    """Parse the video's playback speed, and check its range."""
    try:
        return number("the speed", float(text), *SPEEDS)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _times(text: str) -> list[float]:
    try:
        return [number("a time", float(each)) for each in text.split(",")]
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"expected seconds, such as 0,2.5,10: {error}") from None


def parse(parser: argparse.ArgumentParser, words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. What follows `--` after a script's name becomes `argv`."""
    ours = list(words)
    cut = ours.index("--") if "--" in ours and ours[0] in ("run", "sweep", "bundle") else 0
    named = any(word.endswith(".py") or word in experiments.built_in() for word in ours[:cut])
    ours, theirs = (ours[:cut], ours[cut + 1 :]) if named else (ours, [])
    return parser.parse_args(ours, argparse.Namespace(argv=theirs))


def parse_choices(pairs: list[str]) -> dict[str, list[Any]]:
    """Parse NAME=A,B as {NAME: [A, B]}. A value is a number, a word, or a pair such as 1:2."""

    def value(text: str) -> Any:
        """Parse one value as a tuple, a number or a boolean, or else keep it as text."""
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


def parse_settings(args: argparse.Namespace) -> dict[str, list[Any]]:
    """Parse the options `--set NAME=A,B` and `--bare` as {name: [values]} for the safety filter.

    Reserved or malformed names raise UnknownNameError. Whether the CBF method accepts a setting is
    checked later, once the method is loaded.
    """
    choices = parse_choices(args.set + ["bare=true"] * args.bare)
    for name in choices:
        if name in _NO_SETTINGS or not name.rpartition(".")[2].isidentifier():
            raise UnknownNameError("setting", name, [*SETTINGS, "or one of the method's own"])
    return choices


def single_values(choices: dict[str, list[Any]]) -> dict[str, Any]:
    """The only value of each name. Raises ArgumentError if a name was given several."""
    for name, values in choices.items():
        if len(values) > 1:
            raise ArgumentError(f"{name} takes one value here. Write a pair as 0.003:0.02")
    return {name: values[0] for name, values in choices.items()}


def parser_for(
    actions: Mapping[str, Callable[[argparse.Namespace], bool]], description: str
) -> argparse.ArgumentParser:
    """Build the `ecbf` argument parser. `actions` maps each subcommand to its handler.

    A handler's docstring is its subcommand's help.
    """
    parser = argparse.ArgumentParser("ecbf", description=description)
    parser.add_argument("--version", action="version", version=f"ecbf {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, action in actions.items():
        command = commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        command.set_defaults(action=action)
    names = "run", "report", "bundle", "sweep", "replay", "show", "benchmark"
    running, reporting, bundling, sweeping, replaying, showing, scoring = (
        commands.choices[name] for name in names
    )
    pairs: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=VALUE"}

    for sub in (running, bundling, sweeping):
        sub.add_argument("experiment", metavar="NAME|FILE.py", help="a script's options follow --")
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
    for sub in (running, bundling, sweeping, scoring, reporting, replaying, showing):
        sub.add_argument("--out", type=Path, metavar="DIR", help="where to write")
    for sub in (running, bundling):
        sub.add_argument("--method", help=f"{', '.join(METHODS)}, or your own as FILE.py:NAME")
    for sub in (running, sweeping):
        sub.add_argument(
            "--fault",
            **pairs,
            help="a fault to inject: delay, jitter, pose_error, stretch, wheel_error, wheel_lag, "
            "dead_band, top_speed, lost, frozen or jump. In a sweep, also testbed=false,true",
        )
        sub.add_argument(
            "--testbed",
            action="store_true",
            help="inject the testbed's faults, and set an upload's bounds",
        )
    for sub in (running, reporting, replaying):
        sub.add_argument("--no-video", action="store_true")
        sub.add_argument("--at", type=_times, metavar="S,S", help="the times of the snapshots")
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
        sub.add_argument(
            "--method", action="append", metavar="M,M", help="NAME+assist has our manoeuvres"
        )
        sub.add_argument("--workers", type=int, help="processes (default: one per core)")
        sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    scoring.add_argument("--quick", action="store_true", help="one seed in place of ten")
    scoring.add_argument(
        "--scene",
        action="append",
        default=[],
        help='only walls, door, traffic, "swap of 4" or "swap of 12"',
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
    reporting.add_argument(
        "--method", metavar="FILE.py:NAME", help="for --simulate: the run's method, if it is yours"
    )
    bundling.add_argument("--python", default=sys.executable, help="check with this interpreter")
    sweeping.epilog = "--method, --set and --fault take lists: --set samples=50,200"
    sweeping.add_argument("--seeds", type=int, default=Sweep.seeds, help="runs of each combination")
    sweeping.add_argument(
        "--perturb",
        nargs=2,
        type=float,
        default=Sweep.perturb,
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
