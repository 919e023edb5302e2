"""Hostile teams of unlike robots, with every method and level: `python -m benchmarks.unlike`.

The plant, the geometry and the check of the limits share nothing with the filter. The exit status
is 1 if anything touches behind the gate, or if any robot is sent a command that it cannot drive.
"""

import itertools
import sys
import warnings
from typing import Any, NamedTuple

import joblib
import numpy as np

from benchmarks.contact import least_clearance
from benchmarks.page import publish
from benchmarks.plant import Bounds, Plant
from ecbf import TESTBED, Seen, Unicycle, create_extent_barrier_certificate
from ecbf.report.summary import table
from shapes import Disc, Ellipse
from shapes.arguments import Array

SEEDS, STEPS = 4, 240
_ROOM, _BODIES = Disc(0.55), [Disc(0.08), Ellipse(0.12, 0.08), Ellipse(0.1, 0.05)]
# The acceleration and the turn acceleration of the second and of the third robot, if they have any.
_ACCELERATIONS = np.array([[0.5, 0.3], [4, 5]])


def soft_barrier(seen: Seen) -> tuple[Array, Array, Array]:
    """A user's barrier for the wall alone, with hard rows near it and soft ones farther off."""
    return -seen.rate, 2 * seen.distance, np.where(seen.distance < 0.05, np.inf, 1.0)


def doubling(dxu: Array, x: Array) -> Array:
    """A user's filter that makes matters worse."""
    return 2 * dxu


# An assisted baseline is guarded only as the point or the disc that it takes itself for.
_WHOLE_BODY: list[Any] = ["sampled", "tight", "sos", soft_barrier]
_ALL = [*_WHOLE_BODY, "point", "shrunk", "none", doubling]
LEVELS = {
    "assisted": ({}, _WHOLE_BODY),
    "gate alone": ({"assist": False}, _ALL),
    "bare": ({"bare": True}, _ALL),
}


class Result(NamedTuple):
    """The least true clearance, which is zero for any contact, and the undrivable commands."""

    least: float
    undrivable: int


def undrivable(sent: Array, limits: Array) -> Array:
    """Which of T x 2 x N commands break their robot's speed, reverse speed or turning radius."""
    (v, omega), (speed, reverse, radius) = np.moveaxis(sent, 1, 0), np.transpose(limits)
    return np.asarray((v > speed) | (-v > reverse) | (np.abs(omega) * radius > np.abs(v) + 1e-12))


def run(
    seed: int, method: Any, level: str, faulty: bool, sluggish: bool, steps: int = STEPS
) -> Result:
    """A slow robot, a car and a forward-only car drive at each other, and then ram and spin."""
    random = np.random.default_rng(seed)
    limits = np.array([(0.08, 0.03, 0), (0.3 if sluggish else 0.2, 0.2, 0.25), (0.15, 0, 0.2)])
    machines = [Unicycle()] * 3
    if sluggish:
        first, second = _ACCELERATIONS.T
        machines[1] = Unicycle.with_limits(0.3, 2, 0.033, first[0], first[1], track_width=0.2)
        machines[2] = Unicycle(acceleration=second[0], turn_acceleration=second[1])
    team = [each.restricted(*own) for each, own in zip(machines, limits, strict=True)]
    bounds = TESTBED if faulty else {}
    solver = "cvxopt" if method == "sos" or seed % 4 == 0 else "planar"
    angles = random.uniform(0, 7) + np.arange(3) * 2.1
    start = np.array([0.24 * np.cos(angles), 0.24 * np.sin(angles), angles + np.pi])
    tracks = np.array([0.11, 0.2 if sluggish else 0.11, 0.11])
    plant, commands, path = Plant(start, Bounds(0.033, tracks, **bounds), seed), [], []
    wishes = np.tile([[0.4], [0.0]], 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        settings = {"robot": team, **LEVELS[level][0], **bounds}
        certificate = create_extent_barrier_certificate(
            _ROOM, _BODIES, method, 60, solver, **settings
        )
        for step in range(steps):
            if step and step % 30 == 0:
                wishes = random.choice([-1, 0, 1, 1, 1], (2, 3)) * [[0.4], [2]]
            commands.append(certificate(wishes, plant.measure()))
            plant.step(commands[-1])
            path.append(plant.within)

    sent = np.array(commands)
    broken = undrivable(sent, limits)
    if sluggish:
        changes = np.abs(np.diff(sent[:, :, 1:], axis=0, prepend=0))
        broken[:, 1:] |= (changes > 0.033 * _ACCELERATIONS + 1e-9).any(axis=1)
    return Result(least_clearance(_ROOM, _BODIES, np.concatenate(path)), int(broken.sum()))


def main() -> int:
    """Print the table, and with --publish put it in the manual."""
    rows = [["level", "runs", "steps", "with contact", "least clearance (mm)", "undrivable"]]
    failed = False
    for level, (_, methods) in LEVELS.items():
        cases = itertools.product(methods, (False, True), (False, True))
        runs = [
            joblib.delayed(run)(SEEDS * k + seed, method, level, faulty, sluggish)
            for k, (method, faulty, sluggish) in enumerate(cases)
            for seed in range(1 if level == "bare" or method == "sos" else SEEDS)
        ]
        least, broken = np.transpose(joblib.Parallel(-1)(runs))
        counts = len(runs), len(runs) * STEPS, int((least <= 0).sum())
        rows.append(
            [level, *(f"{n:,}" for n in counts), f"{1000 * least.min():.2f}", f"{broken.sum():.0f}"]
        )
        failed |= bool(broken.any() or (least.min() <= 0 and level != "bare"))
    publish("unlike", table(rows))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
