"""Hostile commands on wheels that lag: `python -m benchmarks.lag`.

The plant of `benchmarks.plant` has each robot's lag anywhere from zero to the bound, and the
testbed's other faults at their bounds. The exit status is 1 if anything touches although the filter
was told the bound, or if nothing does when it was not.
"""

import itertools
import sys
import warnings
from typing import Any

import joblib
import numpy as np

from benchmarks import contact
from benchmarks.edges import rule_clearance
from benchmarks.page import publish
from benchmarks.plant import Bounds, Plant
from ecbf import TESTBED, create_extent_barrier_certificate
from ecbf.report.summary import table
from shapes import Polygon, Rectangle
from shapes.arguments import Array

LAGS, SCENES = (0.06, 0.125, 0.2, 0.3), ("wall", "spin", "head-on")
SEEDS, STEPS = 140, 300
_ROOM = Rectangle(1.2, 0.7)
_BODIES = [
    Rectangle(0.3, 0.12),
    Polygon([(0.18, 0), (-0.07, 0.08), (-0.07, -0.08)]),
    Polygon(
        np.array([np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)]).T / 10
    ),
]


def _commands(scene: str, x: Array, step: int, seed: int) -> Array:
    """Full speed at a wall, round in a spin or at each other, backing off now and then."""
    turn, phase = np.random.default_rng([seed, step // 100]).uniform(-1, 1), step % 100
    if scene == "spin":
        return np.c_[[0, np.sign(turn) * 3.6] if phase < 75 else [0.2 * turn, 0]]
    if scene == "wall":
        return np.c_[[0.2, 0.6 * turn] if phase < 65 else [-0.2, turn]]
    bearing = np.angle([1, 1j] @ (x[:2, ::-1] - x[:2]) * np.exp(-1j * x[2]))
    return np.array([[0.2 if phase < 65 else -0.2] * 2, bearing])


def run(
    scene: str, lag: float, assist: bool, seed: int, told: bool = True, steps: int = STEPS
) -> float:
    """The least true clearance of one run, within steps too; zero for any contact."""
    random, body = np.random.default_rng(seed), _BODIES[seed % len(_BODIES)]
    bounds = {**TESTBED, "wheel_lag": lag}
    stated: dict[str, Any] = bounds if told else bounds | {"wheel_lag": 0.0}
    certificate = create_extent_barrier_certificate(
        _ROOM,
        body,
        "tight" if assist else "none",
        60,
        "planar",
        assist=assist,
        **stated,
    )
    start = {
        "wall": np.c_[[0.1, 0, random.uniform(-0.6, 0.6)]],
        "spin": np.c_[[0, random.uniform(0.2, 0.23), 0]],
        "head-on": np.array([[-0.38, 0.38], random.uniform(-0.05, 0.05, 2), [0, np.pi]]),
    }[scene]
    plant, path = Plant(start, Bounds(0.033, 0.11, **bounds), seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for step in range(steps):
            x = plant.measure()
            plant.step(certificate(_commands(scene, x, step, seed), x))
            path.append(plant.within)
    poses = np.concatenate(path)
    keeps_the_rules = np.min(rule_clearance(poses)) > 0
    return float(keeps_the_rules * contact.least_clearance(_ROOM, [body] * start.shape[1], poses))


if __name__ == "__main__":
    rows = [
        [
            "wheel_lag (s)",
            "help",
            "steps",
            "contacts",
            "least clearance (mm)",
            "with the bound withheld",
        ]
    ]
    failed = False
    for lag, assist in itertools.product(LAGS, (True, False)):
        least, untold = (
            np.array(
                joblib.Parallel(-1)(
                    joblib.delayed(run)(scene, lag, assist, seed, told)
                    for scene, seed in itertools.product(SCENES, range(seeds))
                )
            )
            for told, seeds in ((True, SEEDS), (False, 10))
        )
        touched = f"{(untold <= 0).sum()} of {len(untold)} runs touch"
        figures = f"{len(least) * STEPS:,}", str((least <= 0).sum()), f"{1000 * least.min():.2f}"
        rows.append([str(lag), "assisted" if assist else "gate alone", *figures, touched])
        failed |= bool((least <= 0).any() or (lag == LAGS[-1] and untold.min() > 0))
    publish("lag", table(rows))
    sys.exit(int(failed))
