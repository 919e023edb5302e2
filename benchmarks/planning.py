"""What planning and following cost, in yardsticks: `python -m benchmarks.planning`.

The exit status is 1 if a target is missed.
"""

import sys
import time
from collections.abc import Sequence

import numpy as np

from benchmarks import crowds, mazes, workloads
from benchmarks.page import is_over, publish
from benchmarks.workloads import Calls, timed
from ecbf import Navigator
from ecbf.report.summary import table
from ecbf.robotarium.simulator import Euler
from ecbf.suite.traffic import KINDS, Traffic, scene
from shapes import Shape
from shapes.arguments import Array

STEPS, PROBLEMS = 120, 6
TARGETS = {1: (500, 0.5, 15), 18: (10_000, 3.0, 25)}
"""Robots -> the most for the first plan, for the median step, and for any later call."""
Problem = tuple[Shape, Sequence[Shape], Array, Array]


def problems(robots: int) -> list[Problem]:
    """The first seeded problems with so many robots."""
    if robots == 1:
        found = (mazes.problem(seed, 0.008) for seed in range(4 * PROBLEMS))
        return [(p.room, [p.body], p.start[:, None], p.goal[:, None]) for p in found]
    seeds = [seed for seed in range(200) if crowds.size(seed) == robots]
    return [crowds.crowd(seed)[:4] for seed in seeds[:PROBLEMS]]


def calls(problem: Problem, known: Traffic | None) -> list[float]:
    """The seconds of each call of a new navigator, which is soon sent back to its start."""
    room, bodies, starts, goals = problem
    robots, began, seconds = Euler(starts, 0.033), time.perf_counter(), list[float]()
    navigator = Navigator(room, bodies, goals)
    while len(seconds) < 2 * STEPS or navigator.plans < 2:
        if len(seconds) == STEPS:
            navigator.goals = starts
        now = 0.033 * len(seconds)
        obstacles, began = (
            known.obstacles_at(now) if known else (),
            time.perf_counter() if now else began,
        )
        command = navigator(robots.get_poses(), now, obstacles)
        seconds.append(time.perf_counter() - began)
        robots.drive(command)
    return seconds


def costs(problem: Problem, known: Traffic | None, yardstick: Calls) -> tuple[float, float, float]:
    """The first plan, the median step on it, and the slowest later call; each the lesser of two."""
    passes = [
        (np.median(list(map(timed, yardstick[::5]))), calls(problem, known)) for _ in range(2)
    ]
    times = np.min([seconds for _, seconds in passes], axis=0) / min(unit for unit, _ in passes)
    return times[0], float(np.median(times[1:STEPS])), times[1:].max()


def main() -> int:
    """Print the table, and with --publish put it in the manual."""
    yardstick = workloads.yardstick(workloads.acting_states(workloads.case_study_2, 200))
    rows, missed = [["robots", "first plan", "median step", "slowest later call"]], False
    moving = [scene(kind, 0) for kind in KINDS]
    groups: dict[str, list[tuple[Problem, Traffic | None]]] = {
        "1": [(problem, None) for problem in problems(1)],
        "1, in traffic": [((s.room, [s.body], s.start, s.goal), s) for s in moving],
        "18": [(problem, None) for problem in problems(18)],
    }
    for label, group in groups.items():
        plans, steps, later = np.transpose([costs(*case, yardstick) for case in group])
        found = np.median(plans), np.median(steps), later.max()
        limits = TARGETS[int(label)] if label.isdigit() else (np.inf, np.inf, TARGETS[1][2])
        rows.append([label, f"{found[0]:,.0f}", f"{found[1]:.2f}", f"{found[2]:.1f}"])
        for name, value, limit in zip(rows[0][1:], found, limits, strict=True):
            missed |= is_over(f"the {name} for {label}", value, limit)
    publish("planning", table(rows))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
