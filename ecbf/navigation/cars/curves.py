"""Paths of arcs and lines: the curves of Dubins (1957), and of Reeds and Shepp (1990).

Input: two poses, or a pose and a point. Output: the curves between them, among which is the
shortest. Walls are not considered.

Every such curve leaves its start along one of the two turning circles there, and reaches its end
along one. What lies between the two arcs depends on one number, which the distance between the
circles' centres determines. Any arc can be driven either way round its circle.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from shapes.arguments import Array

_SIDES = (1, -1)  # left and right
_QUARTERS = (math.pi / 2, -math.pi / 2)
_NOTHING = 1e-7  # turning radii: a piece that is shorter is only a rounding error


class Piece(NamedTuple):
    """An arc or a line. A negative length is driven backwards."""

    curvature: float
    length: float


Curve = Sequence[Piece]


def curves(start: Array, goal: Array, radius: float, reverses: bool) -> list[Curve]:
    """The curves of this turning radius from a pose to a pose, or to a point (x, y)."""
    place = complex(*(goal[:2] - start[:2])) * cmath.rect(1 / radius, -start[2])
    if len(goal) == 2:
        words = _to_point(place)
    else:
        words = _to_pose(place, float(goal[2] - start[2]), reverses)
    found: list[Curve] = []
    for word in words:
        forwards = [(side, _round(length) if side else length) for side, length in word]
        ways = [forwards] * all(length > -_NOTHING for _, length in forwards)
        if reverses:
            ways.append([(side, math.remainder(n, math.tau) if side else n) for side, n in word])
        for way in ways:
            found.append([Piece(side / radius, n * radius) for side, n in way if abs(n) > _NOTHING])
    return found


def _round(angle: float) -> float:
    return (angle + _NOTHING) % math.tau - _NOTHING


def _to_point(place: complex) -> Iterator[list[tuple[int, float]]]:
    for side in _SIDES:
        offset = place - 1j * side
        if (square := abs(offset) ** 2 - 1) > -_NOTHING:
            for line in (way * math.sqrt(abs(square)) for way in (1, -1)):
                yield [(side, side * cmath.phase(offset / (line - 1j * side))), (0, line)]


def _to_pose(place: complex, heading: float, reverses: bool) -> Iterator[list[tuple[int, float]]]:
    for first, last in product(_SIDES, _SIDES):
        between = place + cmath.rect(last, heading) * 1j - 1j * first
        for middle in _middles(first, last, abs(between), reverses):
            shift, turn = _across(first, middle, last)
            leaves = cmath.phase(between / shift) if abs(shift) > _NOTHING else 0.0
            yield [(first, first * leaves), *middle, (last, last * (heading - leaves - turn))]


def _middles(
    first: int, last: int, apart: float, reverses: bool
) -> Iterator[list[tuple[int, float]]]:
    """What can lie between unit circles on these sides, whose centres are so far apart."""
    leads, trails = (
        [[], *([(-side, quarter)] for quarter in _QUARTERS if reverses)] for side in (first, last)
    )
    for lead, trail in product(leads, trails):
        shift = _across(first, [*lead, (0, 0.0), *trail], last)[0]
        shift *= cmath.rect(1, -sum(side * length for side, length in lead))
        if (square := apart**2 - shift.imag**2) > -_NOTHING:
            for way in (1, -1):
                yield [*lead, (0, way * math.sqrt(abs(square)) - shift.real), *trail]
    if first == last and apart <= 4:
        yield from ([(-first, way * 2 * math.asin(apart / 4))] for way in (1, -1))
    if first != last and reverses:
        for cosine, second in ((2 + apart) / 4, -1), ((20 - apart**2) / 16, 1):
            if abs(cosine) <= 1:
                for arc in (math.acos(cosine), -math.acos(cosine)):
                    yield [(-first, arc), (first, second * arc)]


def _across(first: int, middle: list[tuple[int, float]], last: int) -> tuple[complex, float]:
    """How far the last circle's centre lies from the first's, and the turn between the two arcs."""
    shift, turn, side = 0j, 0.0, first
    for following, length in (*middle, (last, 0.0)):
        shift += cmath.rect(1, turn) * complex(0 if following else length, following - side)
        turn = turn + following * length
        side = following
    return shift, turn


def driven(starts: Array, curvatures: Array | float, lengths: Array | float) -> Array:
    """The poses (K x 3) that these pieces lead to from `starts`, which is one pose or K."""
    x, y, heading = np.transpose(starts)
    turn = np.multiply(curvatures, lengths)
    chord = lengths * np.sinc(turn / math.tau) * np.exp(1j * (heading + turn / 2))
    return np.column_stack([x + chord.real, y + chord.imag, heading + turn])


def poses_along(start: Array, curve: Curve, spacing: float, angle: float = 0.05) -> Array:
    """The route (K x 3) of a curve, with poses at most `spacing` metres and `angle` apart."""
    poses = [start[None]]
    for curvature, length in curve:
        count = math.ceil(abs(length) * max(1 / spacing, abs(curvature) / angle))
        poses.append(driven(poses[-1][-1], curvature, np.arange(1, count + 1) * (length / count)))
    return np.concatenate(poses)
