"""Teams that start at the very edge of the guarantee's assumptions: `python -m benchmarks.edges`.

Each robot is measured with exactly the clearance that is assumed, to a wall or to a neighbour.
Every fault is held at its bound or switches between its extremes, and every order of the columns
is tried. The plant and the geometry here share nothing with the filter.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import joblib
import numpy as np
import shapely
from numpy.random import Generator

from benchmarks.page import publish
from ecbf import create_extent_barrier_certificate
from ecbf.errors import AssumptionWarning
from ecbf.record.clearance import placed, radius
from ecbf.report.summary import table
from ecbf.robotarium import Hostile
from ecbf.suite import rooms
from shapes import Disc, Rectangle, Shape
from shapes.arguments import Array

BOUNDS: dict[str, dict[str, Any]] = {
    "none": {},
    "wheels": {"wheel_error": 0.2, "stretch": 2},
    "all, 3 steps late": {
        "delay": 3,
        "pose_error": (0.003, 0.02),
        "stretch": 1.5,
        "wheel_error": 0.05,
    },
    "all, 6 steps late": {
        "delay": 6,
        "pose_error": (0.003, 0.02),
        "stretch": 1.5,
        "wheel_error": 0.05,
    },
}
ROOMS = [Rectangle(1.6, 1.2), Disc(0.7), Rectangle(1.6, 1.4) - Disc(0.2, (0, -0.5))]
_TO_WHEELS = np.array([[1, -0.055], [1, 0.055]])
_AT_THE_EDGE = 6e-5  # the assumed 0.05 mm, and the outlines' own tolerance


class Edge(NamedTuple):
    """A scene, the poses as first measured, and the true ones."""

    room: Shape
    bodies: list[Shape]
    bounds: dict[str, Any]
    measured: Array
    true: Array


def rule_clearance(x: Array) -> Array:
    """For poses (... x 3 x N), the least that any pair has to spare on either collision rule."""
    axles, spare = x[..., 0, :] + 1j * x[..., 1, :], []
    for z, apart in ((axles, 0.11), (axles + 0.025 * np.exp(1j * x[..., 2, :]), 0.135)):
        pairs = itertools.combinations(range(x.shape[-1]), 2)
        spare += [np.abs(z[..., i] - z[..., j]) - apart for i, j in pairs]
    return np.min(spare, axis=0, initial=np.inf)


def pose_errors(random: Generator, bounds: dict[str, Any], count: int) -> Array:
    """3 x count errors of the greatest size, mostly across the wall."""
    position, heading = bounds.get("pose_error", (0, 0))
    offset = position * np.exp(1j * np.pi / 4 * random.choice([0, 1, 2, 2, 2, 4, 6, 6, 7], count))
    return np.array([offset.real, offset.imag, heading * random.choice([-1, 1], count)])


def edge_start(seed: int, bounds: dict[str, Any], count: int) -> Edge:
    """Slide the robots in one after another, until each is only just clear of something."""
    random = np.random.default_rng(seed)
    room, flush = ROOMS[seed % 5 % 3], seed % 2 == 0
    boxes = [Rectangle(0.24, 0.16), Rectangle(0.3, 0.06), Rectangle(0.11, 0.1)]
    bodies = [boxes[random.integers(3)] if flush else rooms.body(random) for _ in range(count)]
    blurs = [np.dot(bounds.get("pose_error", (0, 0)), (1, radius(b.geometry))) for b in bodies]
    x, errors = np.zeros((3, count)), pose_errors(random, bounds, count)
    wall = room.geometry.boundary
    shapely.prepare(wall)

    def fits(i: int) -> bool:
        *others, own = (placed(bodies[j].geometry, x[None, :, j])[0] for j in range(i + 1))
        shapely.prepare(own)
        needs = [blurs[i] + inflation + _AT_THE_EDGE for inflation in (0, *blurs[:i])]
        clear = not shapely.dwithin(own, [wall, *others], needs).any() and room.geometry.covers(own)
        return clear and bool(rule_clearance((x - errors)[:, : i + 1]) > _AT_THE_EDGE)

    for i in range(count):
        x[:, i] = (
            random.uniform(-0.12, 0.12),
            0.45,
            random.choice([0, np.pi]) if flush else random.uniform(-3, 3),
        )
        x[2, i] += flush * random.choice([0, 0, 0.1]) * random.normal()
        for step in 0.02 / 2 ** np.arange(16):
            while fits(i):
                x[1, i] -= step
            x[1, i] += step
        if not fits(i):
            return edge_start(seed + 10**6, bounds, count)
    return Edge(room, bodies, bounds, x, x - errors)


def attack(
    edge: Edge, certificate: Callable[..., Array], order: Array, seed: int, steps: int
) -> Array:
    """Drive the team with hostile commands and the worst faults. Returns its true poses."""
    random, (_, _, bounds, measured, x) = np.random.default_rng(seed), edge
    count, delay, hostile = len(order), bounds.get("delay", 0), Hostile(edge.room, seed)
    steady = random.uniform(-1, 1, (2, count)) * [[0.2], [1]] if seed % 2 else None
    switching, sent, poses = random.random(3) < 0.5, [np.zeros((2, count))] * delay, [x]
    errors, signs = pose_errors(random, bounds, count), random.choice([-1, 1], (2, count))
    for step in range(steps):
        nominal = np.asarray(hostile(measured, step * 0.033) if steady is None else steady)
        sent.append(certificate(nominal[:, order], measured[:, order])[:, np.argsort(order)])
        late = random.choice([0, delay], count) if switching[0] else np.full(count, delay)
        signs = random.choice([-1, 1], (2, count)) if switching[1] else signs
        errors = pose_errors(random, bounds, count) if switching[2] else errors
        acting = np.transpose([sent[-1 - late[i]][:, i] for i in range(count)])
        wheels = _TO_WHEELS @ acting * (1 + bounds.get("wheel_error", 0) * signs)
        driven, turned = np.linalg.solve(_TO_WHEELS, wheels) * 0.033 * bounds.get("stretch", 1)
        for share in (1 / 3, 2 / 3, 1):  # along the true arc, or the Euler step
            bend = share * turned / 2 * (seed % 3 > 0)
            chord = share * driven * np.sinc(bend / np.pi) * np.exp(1j * (x[2] + bend))
            poses.append(x + [chord.real, chord.imag, share * turned])
        x = poses[-1]
        measured = x + errors
    return np.array(poses)


def meets_something(edge: Edge, poses: Array) -> bool:
    """Whether at any of these poses a body meets the wall or another body."""
    bodies = [placed(body.geometry, poses[:, :, i]) for i, body in enumerate(edge.bodies)]
    room = shapely.from_wkb(edge.room.geometry.wkb)
    shapely.prepare([room, *itertools.chain(*bodies)])
    outside = not all(shapely.contains_properly(room, body).all() for body in bodies)
    return outside or any(
        shapely.intersects(*pair).any() for pair in itertools.combinations(bodies, 2)
    )


def trial(
    seed: int, bounds: dict[str, Any], count: int, steps: int = 30
) -> list[tuple[bool, bool, bool]]:
    """For each order of the columns: whether there was contact, a broken rule, and any motion."""
    edge, results = edge_start(seed, bounds, count), []
    for order in map(np.array, itertools.permutations(range(count))):
        bodies, method = [edge.bodies[i] for i in order], ("sampled", "tight")[seed // 2 % 2]
        certificate = create_extent_barrier_certificate(
            edge.room, bodies, method, solver="planar", **bounds
        )
        with warnings.catch_warnings():  # a start at a rule's edge can be measured as past it
            warnings.simplefilter("ignore", AssumptionWarning)
            poses = attack(edge, certificate, order, seed, steps)
        moved = bool(np.abs(poses[-1] - poses[0]).max() > 1e-3)
        results.append(
            (meets_something(edge, poses), bool(rule_clearance(poses).min() <= 0), moved)
        )
    return results


def main(seeds: int = 150) -> int:
    """Print the table, and with --publish put it in docs/results.md."""
    rows, failures = [["faults", "runs", "contact", "rule broken", "robots moved"]], 0
    for name, bounds in BOUNDS.items():
        tasks = (joblib.delayed(trial)(seed, bounds, 2 + (seed % 7 == 0)) for seed in range(seeds))
        results = np.concatenate(joblib.Parallel(-1)(tasks))
        rows.append([name, *map(str, (len(results), *results.sum(axis=0)))])
        failures += results[:, :2].sum()
    publish("edges", table(rows))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
