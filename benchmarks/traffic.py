"""The navigator among things that move: `python -m benchmarks.traffic`.

With `--baseline DIR`, the checkout of another release in DIR drives the same scenes. So this file
uses only names that every release with a navigator has. The exit status is 1 if a robot is hit.
"""

import json
import subprocess
import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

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
MODES = ("no faults", "`--testbed`", "poses alone, 1 mm of noise")
Driver = Callable[[str, int, int], tuple[float, float]]


def drive(kind: str, seed: int, mode: int) -> tuple[float, float]:
    """The least clearance, and the time of arrival as a multiple of the known drive's, or inf."""
    warnings.simplefilter("ignore")
    known, (bounds, faults) = scene(kind, seed), (TESTBED, AS_MEASURED) if mode == 1 else ({}, {})
    navigator = Navigator(known.room, known.body, known.goal, **bounds)
    certificate = create_extent_barrier_certificate(
        known.room, known.body, "tight", solver="planar", **bounds
    )
    robots, injector = Euler(known.start), Injector(Faults(**faults, seed=seed), Unicycle(), 1)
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


def row(label: str, mode: int, driver: Driver = drive) -> list[str]:
    """All scenes, driven in one way."""
    jobs = (joblib.delayed(driver)(kind, seed, mode) for kind in KINDS for seed in range(SEEDS))
    least, times = np.transpose(joblib.Parallel(-1)(jobs))
    arrived = (np.isfinite(times) & (least > 0)).reshape(len(KINDS), SEEDS).sum(axis=1)
    totals = (least <= 0).sum(), arrived.sum(), *arrived
    return [
        label,
        MODES[mode],
        *map(str, totals),
        f"{np.median(times[np.isfinite(times) & (least > 0)]):.2f} x",
    ]


def baseline(checkout: Path) -> list[str]:
    """The first row, by another release's ecbf and shapes."""
    code = f"""
import json, joblib, ecbf, shapes, benchmarks
benchmarks.__path__[:] = [{str(Path(__file__).parent)!r}]
from benchmarks.traffic import row
with joblib.parallel_config("multiprocessing"):
    print(json.dumps(row("baseline: the release", 0)))
"""
    output = subprocess.check_output([sys.executable, "-c", code], cwd=checkout)
    return list(json.loads(output))


if __name__ == "__main__":
    from benchmarks.page import publish
    from ecbf.report.summary import table

    rows = [row("navigator", mode) for mode in range(len(MODES))]
    hit = any(each[2] != "0" for each in rows)
    if find_spec("irsim"):
        rows.append(row("baseline: ir-sim", 0, by_the_peer))
    if "--baseline" in sys.argv:
        rows.append(baseline(Path(sys.argv[sys.argv.index("--baseline") + 1]).resolve()))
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
