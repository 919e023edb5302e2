"""What planning and following cost, in yardsticks: `python -m benchmarks.planning`.

The exit status is 1 if a target is missed.
"""

import sys
import time
from collections.abc import Sequence

import numpy as np

from benchmarks import crowds, mazes, workloads
from benchmarks.page import publish
from benchmarks.workloads import Calls, timed
from ecbf import Navigator
from ecbf.report.summary import table
from ecbf.robotarium.simulator import Euler
from shapes import Shape
from shapes.arguments import Array

STEPS, PROBLEMS = 120, 6
TARGETS = {1: (500, 0.5), 18: (10_000, 3.0)}  # robots -> the most for a plan, and for a step
Problem = tuple[Shape, Sequence[Shape], Array, Array]


def problems(robots: int) -> list[Problem]:
    """The first seeded problems with so many robots."""
    if robots == 1:
        found = (mazes.problem(seed, 0.008) for seed in range(2 * PROBLEMS))
        return [(p.room, [p.body], p.start[:, None], p.goal[:, None]) for p in found]
    seeds = [seed for seed in range(200) if crowds.size(seed) == robots]
    return [crowds.crowd(seed)[:4] for seed in seeds[:PROBLEMS]]


def costs(problem: Problem, yardstick: Calls) -> tuple[float, float]:
    """A new navigator with its first plan, and its median step. Yardsticks are timed between."""
    room, bodies, starts, goals = problem
    robots, began = Euler(starts, 0.033), time.perf_counter()
    navigator, calls, units = Navigator(room, bodies, goals), list[float](), list[float]()
    for step in range(STEPS):
        command = navigator(robots.get_poses(), 0.033 * step)
        calls.append(time.perf_counter() - began)
        robots.drive(command)
        if step % 20 == 0:
            units += map(timed, yardstick[::20])
        began = time.perf_counter()
    return calls[0] / float(np.median(units)), float(np.median(calls[1:]) / np.median(units))


def main() -> int:
    """Print the table, and with --publish put it in docs/results.md."""
    yardstick = workloads.yardstick(workloads.acting_states(workloads.case_study_2, 200))
    rows, missed = [["robots", "median plan", "dearest plan", "median step", "target"]], False
    for robots in (1, 2, 6, 12, 18):
        plans, steps = np.transpose([costs(problem, yardstick) for problem in problems(robots)])
        plan, step, target = np.median(plans), np.median(steps), ""
        if robots in TARGETS:
            most_plan, most_step = TARGETS[robots]
            met = plan <= most_plan and step <= most_step
            target = f"{'met' if met else 'MISSED'}: at most {most_plan:,} and {most_step:g}"
            missed |= not met
        rows.append([str(robots), f"{plan:,.0f}", f"{plans.max():,.0f}", f"{step:.2f}", target])
    publish("planning", table(rows))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
