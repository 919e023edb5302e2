"""Routes through waypoints without stopping, for as far as nothing is in the way.

Input: a pose, a leg and the walls. Output: a checked route of arcs and lines, and what is left of
the leg. Where a wall is in the way, the caller must search for a route to the next waypoint.
"""

import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ecbf.model.body import Body
from ecbf.navigation.background import spend
from ecbf.navigation.cars.curves import Curve, Piece, curves, poses_along
from ecbf.navigation.cars.search import LOCKS
from ecbf.navigation.single.footprint import Layer
from ecbf.navigation.single.route import flaw_of
from ecbf.navigation.waypoints import Leg, left_after
from shapes.arguments import Array

PASSED = 0.6
"""The share of a waypoint's tolerance within which a route passes it. The rest is for tracking."""

_FITTED = 48  # the most waypoints that one arc is fitted to
_ROUNDABOUT = 1.25  # the longest curve that a robot which can spin takes, over the straight line
_FAR = 4  # turning radii: a waypoint that is so far away is approached already turned to the next


def glide(body: Body, layers: Sequence[Layer], start: Array, leg: Leg) -> tuple[Array, Leg]:
    """The route (K x 3) from `start`, and the rest of the leg, which is empty at its stop."""
    roomy = [layer._replace(hard=(layer.hard + layer.soft) / 2) for layer in layers]
    pieces = [start[None]]
    leg = left_after(leg, start[None], PASSED)
    while len(leg) > 1 or not leg[0].holds(pieces[-1][-1], body, 1 / 4):
        pose = pieces[-1][-1]
        for curve in _hops(body, pose, leg):
            spend(0.3)
            hop = poses_along(pose, curve, body.radius / 8)
            left = left_after(leg, hop, PASSED)
            gains = len(left) < len(leg) or leg[0].holds(hop[-1], body, 1 / 4)
            if gains and not flaw_of(hop, roomy):
                break
        else:
            return np.concatenate(pieces), leg
        pieces.append(hop[1:])
        leg = left
    return np.concatenate(pieces), ()


def targets(body: Body, leg: Leg) -> list[Array]:
    """What to search for in turn, if the next waypoint cannot be glided to: poses, then a point.

    If another waypoint follows closely, the robot should come already turned towards it.
    """
    pose = leg[0].pose
    onwards = leg[1].position - leg[0].position if leg[1:] else 0j
    near = 0 < abs(onwards) < max(2 * (body.robot.turning_radius or 0.0), body.radius)
    return [np.append(pose[:2], cmath.phase(onwards)), pose] if near else [pose]


def _hops(body: Body, pose: Array, leg: Leg) -> Iterator[Curve]:
    """Curves forwards from `pose` to the next waypoint or beyond, the smoothest first.

    A robot that can spin turns more sharply rather than go a long way round.
    """
    ahead = leg[0].position - complex(*pose[:2])
    if turning_radius := body.robot.turning_radius:
        radii = [lock * turning_radius for lock in LOCKS]
        yield from _fitted_arc(pose, leg, radii[-1])
        for radius in radii:
            direct = _direct(body, pose, leg, radius)
            yield from (curve for curve in direct if _length(curve) < abs(ahead) + 4 * radius)
        yield from _nearest_on_the_circle(ahead * cmath.rect(1, -pose[2]), radii[-1])
        return
    easy = max(body.robot.half_base, body.radius / 2)
    yield from _fitted_arc(pose, leg, easy / 4)
    for radius in (easy, easy / 4):
        direct = _direct(body, pose, leg, radius)
        yield from (curve for curve in direct if _length(curve) < _ROUNDABOUT * abs(ahead))
    yield _shortest(pose, leg[0].pose, easy / 100)


def _direct(body: Body, pose: Array, leg: Leg, radius: float) -> Iterator[Curve]:
    """Shortest curves to the next waypoint. At a far one they are turned towards the one after."""
    target = leg[0]
    ahead = leg[0].position - complex(*pose[:2])
    *posed, _ = targets(body, leg)
    if posed and abs(ahead) > max(2 * radius, body.radius):
        yield _shortest(pose, posed[0], radius)
        return
    if len(leg) > 1 and abs(ahead) > _FAR * radius:
        heading = cmath.phase(ahead) + cmath.phase((leg[1].position - target.position) / ahead) / 2
        yield _shortest(pose, np.append(target.pose[:2], heading), radius)
    yield _shortest(pose, target.pose, radius)


def _nearest_on_the_circle(local: complex, radius: float) -> Iterator[Curve]:
    """The arc at full lock that comes nearest to a point ahead, inside the turning circle."""
    side = math.copysign(radius, local.imag)
    if (length := side * cmath.phase(1j * (local / side - 1j))) > 0:
        yield [Piece(1 / side, length)]


def _length(curve: Curve) -> float:
    return sum(piece.length for piece in curve)


def _shortest(start: Array, end: Array, radius: float) -> Curve:
    found = curves(start, end, radius, reverses=False)
    return min(found, key=_length, default=[])


def _fitted_arc(pose: Array, leg: Leg, radius: float) -> Iterator[Curve]:
    """Half of the longest arc that passes several waypoints; all of it if it ends the leg.

    Stopping halfway keeps an error of heading from swinging to and fro.
    """
    some = leg[:_FITTED]
    local = (np.array([each.position for each in some]) - complex(*pose[:2])) / cmath.rect(
        1, pose[2]
    )
    ahead = np.logical_and.accumulate((local.real > 0) & (np.diff(abs(local), prepend=0.0) >= 0))
    if len(local := local[ahead]) < min(2, len(leg)):
        return
    curvatures = 2 * local.imag / abs(local) ** 2
    bearings = np.angle(local)
    lengths = abs(local) / np.sinc(bearings / math.pi)
    off = np.abs(curvatures[:, None] * abs(local) ** 2 / 2 - local.imag)
    allowed = PASSED / 2 * np.array([each.tolerance for each in some[: len(local)]])
    fits = (np.tril(off) < allowed).all(axis=1) & (np.abs(curvatures) * radius <= 1)
    fits[0] &= len(leg) == 1 and lengths[0] < abs(local[0]) + allowed[0]
    if fits.any():
        last = np.flatnonzero(fits)[-1]
        yield [Piece(curvatures[last], lengths[last if last == len(leg) - 1 else last // 2])]
