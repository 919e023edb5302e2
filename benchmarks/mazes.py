"""Seeded rooms and bodies that have a way, by a search that shares nothing with the navigator.

That search is exact for what it tries: lines and spins on a 1 cm lattice with 16 headings, each
with its swept area rasterised and compared with the walls. The scene is then turned at random.
"""

from typing import NamedTuple

import numpy as np
import shapely
import shapely.affinity
from numpy.random import Generator
from scipy import fft
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from ecbf.record.clearance import placed, radius
from ecbf.suite import rooms
from shapes import Disc, Rectangle, Region, Shape
from shapes.arguments import Array

CELL, SIZE = 0.01, (2.4, 1.5)
_STEPS = [(1, 0), (2, 1), (1, 1), (1, 2), (0, 1), (-1, 2), (-1, 1), (-2, 1)]
_STEPS += [(-x, -y) for x, y in _STEPS]
_ANGLES = np.unwrap([np.arctan2(y, x) for x, y in [*_STEPS, _STEPS[0]]])


class Problem(NamedTuple):
    """A scene, and the seconds that the way found takes at the Robotarium's limits."""

    room: Shape
    body: Shape
    start: Array
    goal: Array
    seconds: float


def walls(random: Generator, body: Shape, spare: float) -> Shape:
    """A maze, a wall with a door, a bend or clutter. Gaps are little wider than the body."""
    (length, width), kind = SIZE, random.integers(4)
    narrow = np.ptp(np.reshape(body.geometry.bounds, (2, 2))[:, 1]) + 2 * spare + 2 * CELL
    room: Shape = Rectangle(length, width)
    thick = random.choice([0.002, 0.02, 0.1])
    if kind == 0:
        for k, x in enumerate((-0.55, 0.0, 0.55)):
            gap = narrow * random.uniform(1.1, 2)
            room = room - Rectangle(
                thick, width, (x + random.uniform(-0.04, 0.04), gap * (-1) ** k)
            )
        return room
    if kind == 1:
        angle, centre = (
            _ANGLES[random.integers(3)] * random.choice([-1, 1]),
            (0, random.integers(-20, 20) * CELL),
        )
        middle = complex(*centre) + 1j * np.exp(1j * angle) * np.mean(body.geometry.bounds[1::2])
        door = Rectangle(0.5, narrow + random.uniform(0, 0.02), (middle.real, middle.imag), angle)
        return room - (Rectangle(thick, 4, centre, angle) - door)
    if kind == 2:
        lane = narrow + random.uniform(0.1, 0.9) * radius(body.geometry)
        ends = Rectangle(0.7, 0.7, (-0.85, -0.4)) | Rectangle(0.7, 0.7, (0.85, 0.4))
        lanes = Rectangle(1 + lane, lane, (-0.5, -0.4)) | Rectangle(1 + lane, lane, (0.5, 0.4))
        return ends | lanes | Rectangle(lane, 0.8)
    for _ in range(14):
        place = random.uniform(-1, 1, 2) * (0.7, 0.7)
        post = Disc(random.choice([0.001, 0.04, 0.1]), place)
        room = room - (
            post if random.random() < 0.5 else Rectangle(0.3, thick, place, random.uniform(0, 3))
        )
    return room


def pose_of(state: Array, cell: float = CELL) -> Array:
    """The pose of a state (i, j, heading)."""
    return np.array([state[0] * cell, state[1] * cell, _ANGLES[state[2]]])


def quickest(
    room: Shape, body: Shape, start: Array, goal: Array, spare: float, cell: float = CELL
) -> float:
    """The seconds of the quickest way between two states (i, j, heading) of the lattice."""
    x, y = (
        np.arange(-round(s / cell / 2) - 1, round(s / cell / 2) + 2) * cell
        for s in 2 * np.abs(np.reshape(room.geometry.bounds, (2, 2))).max(axis=0)
    )
    shape, blur = (len(x), len(y)), cell / 2**0.5
    # A wall point is within `blur` of a blocked cell's centre; and so the masks grow by that too.
    blocked = ~shapely.contains_xy(room.geometry.buffer(-blur), x[:, None], y)
    reach = int((radius(body.geometry) + spare) / cell) + 4
    around, padded = (
        np.arange(-reach, reach + 1) * cell,
        [fft.next_fast_len(n + 2 * reach) for n in shape],
    )
    spectrum = fft.rfft2(np.pad(blocked, reach, constant_values=True), padded)
    outline = body.geometry.simplify(2e-4)

    def free(poses: Array) -> Array:
        area = shapely.union_all(placed(outline, poses)).buffer(spare + 5e-4)
        mask = shapely.intersects_xy(area, around[:, None], around)
        hits = fft.irfft2(spectrum * fft.rfft2(mask, padded).conj(), padded)
        return np.flatnonzero(hits[: shape[0], : shape[1]] < 0.5)

    edges, cells, share = [], shape[0] * shape[1], np.linspace(0, 1, 12)[:, None]
    for k, (i, j) in enumerate(_STEPS):
        ahead = free([0, 0, _ANGLES[k]] + share * [i * cell, j * cell, 0]) + k * cells
        spin = free([0, 0, _ANGLES[k]] + share * [0, 0, _ANGLES[k + 1] - _ANGLES[k]]) + k * cells
        edges.append([ahead, ahead + i * shape[1] + j, np.full(len(ahead), cell * np.hypot(i, j))])
        edges.append(
            [spin, (spin + cells) % (16 * cells), np.full(len(spin), 0.055 * np.diff(_ANGLES)[k])]
        )
    source, target, length = map(np.concatenate, zip(*edges, strict=True))
    graph = coo_matrix((length, (source, target)), (16 * cells,) * 2)
    first, last = (
        k * cells + (i + shape[0] // 2) * shape[1] + j + shape[1] // 2 for i, j, k in (start, goal)
    )
    return float(dijkstra(graph, directed=False, indices=first)[last]) / 0.2


def problem(seed: int, spare: float) -> Problem:
    """The first random scene that has a way with this much to spare."""
    random = np.random.default_rng(seed)
    while True:
        body = rooms.body(random)
        room = walls(random, body, spare)
        ends = [
            np.array(
                [s * random.integers(85, 96), s * random.integers(20, 46), random.integers(16)]
            )
            for s in (-1, 1)
        ]
        if np.isfinite(seconds := quickest(room, body, ends[0], ends[1], spare)):
            break
    angle = random.uniform(-0.4, 0.4)
    rotation = np.array(
        [[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    )
    start, goal = (rotation @ pose_of(state) + [0, 0, angle] for state in ends)
    turned = Region(shapely.affinity.rotate(room.geometry, angle, (0, 0), use_radians=True))
    return Problem(turned, body, start, goal, seconds)
