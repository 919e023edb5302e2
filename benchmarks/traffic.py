"""The navigator among things that move: `python -m benchmarks.traffic`.

The exit status is 1 if a robot is hit.
"""

import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import joblib
import numpy as np

from ecbf import (
    TESTBED,
    Navigator,
    NoRouteError,
    Obstacle,
    Unicycle,
    create_extent_barrier_certificate,
)
from ecbf.robotarium.faults import AS_MEASURED, Faults, Injector
from ecbf.robotarium.simulator import Euler
from ecbf.suite.traffic import KINDS, scene

SEEDS = 10
MODES = ("no faults", "`--testbed`", "poses alone, 1 mm of noise", "0.2 m/s², 4 rad/s²")
LIMITED = 3
HELD_OUT = 1000
"""The first seed of scenes on which the navigator was not developed."""
Driver = Callable[[str, int, int], tuple[float, float]]


def drive(kind: str, seed: int, mode: int) -> tuple[float, float]:
    """The least clearance, and the time of arrival as a multiple of the known drive's, or inf."""
    warnings.simplefilter("ignore")
    known, (bounds, faults) = scene(kind, seed), (TESTBED, AS_MEASURED) if mode == 1 else ({}, {})
    robot = Unicycle(acceleration=0.2, turn_acceleration=4) if mode == LIMITED else Unicycle()
    navigator = Navigator(known.room, known.body, known.goal, robot, **bounds)
    certificate = create_extent_barrier_certificate(
        known.room, known.body, "tight", solver="planar", robot=robot, **bounds
    )
    robots, injector = Euler(known.start), Injector(Faults(**faults, seed=seed), robot, 1)
    times, poses, arrived, random = [0.0], [known.start], np.inf, np.random.default_rng(seed)
    while times[-1] < min(2 * known.seconds + 10, arrived + 1):
        x, obstacles = injector.measure(poses[-1]), known.obstacles_at(times[-1])
        if mode == 2:
            obstacles = [
                Obstacle(o.shape, random.normal(np.asarray(o.pose), 0.001)) for o in obstacles
            ]
        try:
            nominal = navigator(x, times[-1], obstacles)
        except NoRouteError:
            break
        commands, seconds = injector.act(certificate(nominal, x, obstacles))
        robots.drive(np.sum(commands, axis=0))
        times.append(times[-1] + seconds)
        poses.append(robots.get_poses())
        if np.hypot(*(poses[-1][:2] - known.goal)) < 0.05:
            arrived = min(arrived, times[-1])
    return known.clearance(np.array(times), np.array(poses)[:, :, 0]), arrived / known.seconds


def by_the_peer(kind: str, seed: int, _: int) -> tuple[float, float]:
    """The same by ir-sim's velocity obstacles alone. The run ends as soon as it arrives."""
    from benchmarks.velocity_obstacles import VelocityObstacles

    known = scene(kind, seed)
    controller, robots, poses = VelocityObstacles(known), Euler(known.start), [known.start]
    times, arrived = np.arange(0, 2 * known.seconds + 10, 0.033), np.inf
    for t in times[:-1]:
        robots.drive(controller(poses[-1], t))
        poses.append(robots.get_poses())
        if np.hypot(*(poses[-1][:2] - known.goal)) < 0.05:
            arrived = t
            break
    return known.clearance(times[: len(poses)], np.array(poses)[:, :, 0]), arrived / known.seconds


def row(label: str, mode: int, driver: Driver = drive, first_seed: int = 0) -> list[str]:
    """All scenes, driven in one way."""
    seeds = range(first_seed, first_seed + SEEDS)
    jobs = (joblib.delayed(driver)(kind, seed, mode) for kind in KINDS for seed in seeds)
    least, times = np.transpose(joblib.Parallel(-1)(jobs))
    arrived = (np.isfinite(times) & (least > 0)).reshape(len(KINDS), SEEDS).sum(axis=1)
    totals = (least <= 0).sum(), arrived.sum(), *arrived
    return [
        label,
        MODES[mode],
        *map(str, totals),
        f"{np.median(times[np.isfinite(times) & (least > 0)]):.2f} x",
    ]


if __name__ == "__main__":
    from benchmarks.page import publish
    from ecbf.report.summary import table

    rows = [row("navigator", mode) for mode in range(len(MODES))]
    rows.append(row("navigator, 40 other scenes", LIMITED, first_seed=HELD_OUT))
    hit = any(each[2] != "0" for each in rows)
    if find_spec("irsim"):
        rows.append(row("baseline: ir-sim", 0, by_the_peer))
    heading = [
        "",
        "obstacles and faults",
        "hit",
        f"arrived unhit, of {SEEDS * len(KINDS)}",
        *KINDS,
        "median time",
    ]
    publish("traffic", table([heading, *rows]))
    sys.exit(int(hit))
