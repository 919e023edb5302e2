"""How the navigator fares in a closed loop: `python -m benchmarks.routes [SECTION ...]`.

The public problems are read from the folder given by --checkouts. The exit status is 1 if any run
has a contact, breaks a collision rule or sends an undrivable command.
"""

import argparse
import itertools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import joblib
import numpy as np

import experiments
from benchmarks import car_rooms, crowds, mazes, public
from benchmarks.driving import Drive, drive
from benchmarks.page import publish
from ecbf import TESTBED, Navigator
from ecbf.loading.files import load_experiment
from ecbf.model.robot import ROBOTARIUM
from ecbf.report.summary import table
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import AS_MEASURED, Injector

Table = tuple[list[list[str]], list[Drive]]
HEADING = ["problems", "all arrived", "unsafe", "median time", "median planning (s)"]


def maze(seed: int, late: bool) -> tuple[Drive, float]:
    """One robot's drive, and the seconds of the independent way."""
    room, body, start, goal, seconds = mazes.problem(seed, 0.03 if late else 0.008)
    bounds, faults = (TESTBED, Faults(**AS_MEASURED, seed=seed)) if late else (None, None)
    ends = start[:, None], goal[:, None]
    return drive(room, [body], *ends, 3 * seconds + 10, ROBOTARIUM, bounds, faults), seconds


def car(seed: int, reverses: bool, late: bool) -> Drive:
    """A car's drive in a room that has a path for it."""
    _, room, bodies, start, goal, robot = car_rooms.problem(seed, reverses)
    bounds, faults = (TESTBED, Faults(**AS_MEASURED, seed=seed)) if late else (None, None)
    return drive(room, bodies, start, goal, 60, robot, bounds, faults)


def crowd(seed: int) -> tuple[Drive, float]:
    """A team's drive, and the seconds that it takes one robot at a time."""
    room, bodies, starts, goals, seconds = crowds.crowd(seed)
    return drive(room, bodies, starts, goals, seconds + 30), seconds


def scene(seed: int, name: str, late: bool) -> tuple[Drive, float]:
    """A built-in scene from a perturbed start. If `late`, on the testbed and with a slow robot."""
    experiment = load_experiment(str(experiments.locate(name)))
    nudge = Injector(Faults(pose_error=(0.05, 0.2), seed=seed), ROBOTARIUM, experiment.robots)
    starts, goals = nudge.measure(np.asarray(experiment.start)), np.asarray(experiment.goals)
    bounds, faults = None, None
    if late:
        bounds, faults = TESTBED, Faults(**AS_MEASURED, top_speed=0.14, seed=seed)
    via = experiment.controller.via if isinstance(experiment.controller, Navigator) else ()
    room, bodies = experiment.safe_set, experiment.extents
    return drive(room, bodies, starts, goals, 120, ROBOTARIUM, bounds, faults, via=via), 1.0


def solve(problem: public.Public) -> Drive:
    """A public problem's drive."""
    return drive(problem.room, problem.bodies, problem.starts, problem.goals, 150, problem.robot)


def each(function: Callable[..., Any], cases: Iterable[Any], *more: Any) -> list[Any]:
    """The function's values, on all cores."""
    return list(joblib.Parallel(-1)(joblib.delayed(function)(case, *more) for case in cases))


def summed_up(groups: dict[str, list[tuple[Drive, float]]]) -> Table:
    """A row for each group. Times are ratios to the reference times, or seconds if those are 1."""
    rows = [["", *HEADING]]
    for label, runs in groups.items():
        times = [run.arrivals.max() / reference for run, reference in runs]
        seconds = all(reference == 1 for _, reference in runs)
        median = f"{np.median(times):.1f} s" if seconds else f"{np.median(times):.2f} x"
        counts = len(runs), np.isfinite(times).sum(), sum(not run.safe for run, _ in runs)
        planning = np.median([run.planning for run, _ in runs])
        rows.append([label, *map(str, counts), median, f"{planning:.2f}"])
    return rows, [run for runs in groups.values() for run, _ in runs]


def maze_table(_: Path) -> Table:
    """Random rooms and bodies."""
    return summed_up(
        {
            "8 mm to spare, no faults": each(maze, range(200), False),
            "30 mm to spare, `--testbed`": each(maze, range(200), True),
        }
    )


def car_table(_: Path) -> Table:
    """Random rooms for cars."""
    rows = [
        [
            "car",
            "problems",
            "arrived",
            "refused, with the reason",
            "unsafe",
            "undrivable commands",
            "gear changes",
            "median planning (s)",
        ]
    ]
    drives = []
    for late, reverses in itertools.product((False, True), (True, False)):
        runs = each(car, range(100), reverses, late)
        counts = np.sum(
            [
                (1, np.isfinite(run.arrivals[0]), bool(run.error), not run.safe, run.undrivable)
                for run in runs
            ],
            axis=0,
        )
        label = ("reversing" if reverses else "forwards only") + ", `--testbed`" * late
        gears, planning = np.transpose([(run.gear_changes, run.planning) for run in runs])
        rows.append([label, *map(str, counts), f"{gears.mean():.1f}", f"{np.median(planning):.2f}"])
        drives += runs
    return rows, drives


def crowd_table(_: Path) -> Table:
    """Random teams, and the built-in ones."""
    groups = {"random teams": each(crowd, range(100))}
    groups["`swap`'s scene"] = each(scene, range(50), "swap", False)
    for name in ("crossing", "formation"):
        groups[f"`{name}`, `--testbed`, one slow robot"] = each(scene, range(20), name, True)
    return summed_up(groups)


def public_table(checkouts: Path) -> Table:
    """The public problems for one robot."""
    sets = {problem.name: [problem] for problem in public.dynobench(checkouts)}
    sets |= {
        "BARN": list(public.barn(checkouts)),
        "TPCAP, as a unicycle": list(public.tpcap(checkouts)),
    }
    return summed_up({name: [(d, 1.0) for d in each(solve, some)] for name, some in sets.items()})


def team_table(checkouts: Path) -> Table:
    """The public problems for teams."""
    rows, drives = (
        [["given as", "problems", "all arrived", "unsafe", "median time", "the others"]],
        [],
    )
    for label, coarse in (("discs, 0.033 s steps", False), ("32-gons, 0.1 s steps", True)):
        problems = [p for p in public.teams(checkouts, coarse) if p.name != "infeasible_0"]
        runs = each(solve, problems)
        missed = [
            p.name for p, run in zip(problems, runs, strict=True) if np.isinf(run.arrivals).any()
        ]
        rows.append(
            [*summed_up({label: [(run, 1.0) for run in runs]})[0][1][:-1], ", ".join(missed)]
        )
        drives += runs
    return rows, drives


def second_order_table(checkouts: Path) -> Table:
    """Dynobench's problems with limits on acceleration."""
    problems = list(public.second_order(checkouts))
    runs, rows = each(solve, problems), [["problem", "arrives (s)", "iDb-A* (s)", "ratio", "safe"]]
    for problem, run, best in zip(problems, runs, (25.1, 17.7, 5.8), strict=True):
        time = run.arrivals.max()
        rows.append(
            [
                problem.name,
                f"{time:.1f}",
                str(best),
                f"{time / best:.2f}",
                "yes" if run.safe else "NO",
            ]
        )
    return rows, runs


OWN = {"mazes": maze_table, "cars": car_table, "crowds": crowd_table}
SECTIONS = OWN | {"public": public_table, "teams": team_table, "sluggish": second_order_table}


def main() -> int:
    """Print the tables, and with --publish put them in the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}")
    parser.add_argument("--checkouts", type=Path, help="holds the clones named in public.py")
    parser.add_argument("--publish", action="store_true")
    options, safe = parser.parse_args(), True
    names = options.sections or list(SECTIONS if options.checkouts else OWN)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    if missing := set(names) - set(OWN) and public.missing(options.checkouts):
        parser.error(f"--checkouts must name a folder with clones of {', '.join(missing)}")
    for name in names:
        rows, runs = SECTIONS[name](options.checkouts)
        publish(name, table(rows))
        safe &= all(run.safe and not run.undrivable for run in runs)
    return int(not safe)


if __name__ == "__main__":
    sys.exit(main())
