"""Seeded problems for teams in the arena, that can be solved by moving one robot at a time."""

from typing import NamedTuple

import numpy as np
import shapely
from numpy.random import Generator

from benchmarks.mazes import pose_of, quickest
from ecbf.record.clearance import placed
from shapes import Disc, Ellipse, Polygon, Rectangle, Region, Shape, Superellipse
from shapes.arguments import Array

ARENA, CELL, SPARE = Rectangle(3.12, 1.92), 0.02, 0.025
BODIES = [
    Rectangle(0.11, 0.10),
    Ellipse(0.11, 0.07),
    Rectangle(0.2, 0.12),
    Disc(0.08),
    Superellipse(0.1, 0.07),
    Polygon([(0.15, 0.0), (-0.06, 0.09), (-0.06, -0.09)]),
    Polygon([(-0.07, -0.06), (0.11, -0.06), (0.11, 0.06), (0, 0.06), (0, 0.11), (-0.07, 0.11)]),
]
_RULES = Disc(0.0675, (0.025, 0)) | Disc(0.055)


class Crowd(NamedTuple):
    """A scene, and the seconds that it takes with one robot moving at a time."""

    room: Shape
    bodies: list[Shape]
    starts: Array
    goals: Array
    seconds: float


def floor(random: Generator, kind: int) -> Shape:
    """Open, with one door, or cluttered."""
    if kind == 1:
        return ARENA - (
            Rectangle(0.06, 2)
            - Rectangle(1, random.uniform(0.3, 0.45), (0, random.uniform(-0.4, 0.4)))
        )
    room: Shape = ARENA
    for centre in random.uniform(-1, 1, (6 * (kind == 2), 2)) * (1.2, 0.7):
        room = room - (
            Disc(0.08, centre)
            if random.random() < 0.5
            else Rectangle(0.3, 0.05, centre, random.uniform(0, 3))
        )
    return room


def size(seed: int) -> int:
    """The number of robots, from 2 to 18."""
    return 2 + seed * 7 % 17


def crowd(seed: int) -> Crowd:
    """The seed also gives the kind of floor and the number of robots."""
    random, count = np.random.default_rng(seed), size(seed)
    while True:
        room, bodies = (
            floor(random, seed % 3),
            [BODIES[k] for k in random.integers(len(BODIES), size=count)],
        )
        grown = [body | _RULES for body in bodies]
        starts, goals = _states(random, room, grown), _states(random, room, grown)
        if np.isfinite(seconds := one_at_a_time(room, grown, starts, goals)):
            start, goal = (
                np.transpose([pose_of(state, CELL) for state in ends]) for ends in (starts, goals)
            )
            return Crowd(room, bodies, start, goal, seconds)


def one_at_a_time(
    room: Shape, bodies: list[Shape], starts: list[Array], goals: list[Array]
) -> float:
    """The seconds, if the first robot that can always drives straight to its goal."""
    now, left, total, refused = list(starts), list(range(len(bodies))), 0.0, 0
    while left and refused < len(left):
        i = left.pop(0)
        others = shapely.union_all([_at(bodies[j], now[j]) for j in range(len(now)) if j != i])
        blocked = others.dwithin(_at(bodies[i], goals[i]), SPARE)
        free = Region(room.geometry - others)
        seconds = (
            np.inf
            if blocked
            else quickest(free, bodies[i], now[i], goals[i], SPARE - CELL / 2, CELL)
        )
        if np.isfinite(seconds):
            now[i], total, refused = goals[i], total + seconds, 0
        else:
            left, refused = [*left, i], refused + 1
    return np.inf if left else total


def _at(body: Shape, state: Array) -> shapely.Geometry:
    return placed(body.geometry.simplify(2e-4), pose_of(state, CELL)[None])[0]


def _states(random: Generator, room: Shape, bodies: list[Shape]) -> list[Array]:
    states, taken = list[Array](), room.geometry.boundary
    while len(states) < len(bodies):
        state = random.integers([-72, -42, 0], [73, 43, 16])
        body = _at(bodies[len(states)], state)
        if room.geometry.covers(body) and not taken.dwithin(body, 0.06):
            states, taken = [*states, state], taken | body
    return states
