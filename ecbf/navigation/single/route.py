"""Measures along a route, and the exact collision check of the body that sweeps it.

A route is K x 3 closely spaced poses, between which the robot moves by linear interpolation. The
check takes a route and the walls, and returns the worst violation, if there is one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecbf.model.braking import is_acceleration_limited
from ecbf.model.robot import ROBOTARIUM, Unicycle
from ecbf.navigation.single.footprint import Layer, places
from shapes.arguments import Array

# Clearance that a route must gain per metre of motion, away from a start or goal that has less than
# the hard clearance.
_REGAIN = 0.1
_SLIP = 0.03  # the most that a route may move sideways, as a share of how far its body moves
_HALVINGS = 12  # the most bisections between two poses; a route that is still in doubt then fails


def moves(poses: Array) -> tuple[Array, Array]:
    """The displacement and the turn from each of K x 3 poses to the next.

    The displacement is forward + i left, in the frame of the mean of the two headings.
    """
    turn = np.diff(poses[:, 2])
    return np.diff(places(poses)) * np.exp(-1j * (poses[:-1, 2] + turn / 2)), turn


def cusps_of(poses: Array, robot: Unicycle) -> Array:
    """The indices of the poses at which a robot must stop, to change between forwards and back.

    One that can spin need not, unless it brakes slowly and the route folds back sharply.
    """
    shift, turn = moves(poses)
    links = np.flatnonzero(np.abs(shift.real) > 1e-9)
    folds = np.diff(np.sign(shift.real[links])) != 0
    if not robot.turning_radius:
        straight = (np.abs(shift) > 2 * robot.half_base * np.abs(turn) + robot.stride / 4)[links]
        folds &= (straight[:-1] | straight[1:]) & is_acceleration_limited(robot)
    return links[1:][folds]


def swept(poses: Array, radius: float) -> Array:
    """For each of a path's K x 3 poses, a bound on the distance travelled since the first.

    The bound holds for every body point within `radius` of the axle.
    """
    shift, turn = moves(poses)
    return np.append(0, np.cumsum(np.abs(shift) + radius * np.abs(turn)))


def seconds(poses: Array, robot: Unicycle) -> Array:
    """The time at which each pose is reached at the speed limits, ignoring acceleration."""
    shift, turn = moves(poses)
    parts = np.abs(shift), robot.half_base * np.abs(turn)
    durations = (np.maximum(*parts) if robot.apart else np.add(*parts)) / robot.max_speed
    if robot.reverse_speed:
        durations = np.maximum(durations, -shift.real / robot.reverse_speed)
    return np.append(0, np.cumsum(durations))


def portion(poses: Array, robot: Unicycle, begin: float, end: float) -> Array:
    """The part of a route between two of its `seconds`."""
    times = seconds(poses, robot)
    ends = sampled(poses, times, np.array([begin, end]))
    return np.vstack([ends[0], poses[(times > begin) & (times < end)], ends[1]])


def sampled(poses: Array, along: Array, at: Array) -> Array:
    """Interpolate poses at the values `at` of a parameter whose values at the poses are `along`."""
    return np.column_stack([np.interp(at, along, column) for column in poses.T])


def required_clearance(layer: Layer, poses: Array, ends: Array) -> Array:
    """The wall clearance required at each pose of a route (K x 3), in metres.

    It is `layer.hard`, relaxed near a start or goal that itself has less. `ends` holds the actual
    clearances of the first and the last pose.
    """
    along = swept(poses, layer.footprint.radius)
    away = np.array([along, along[-1] - along]) - layer.footprint.radius / 2
    return np.minimum(layer.hard, (0.9 * ends[:, None] + _REGAIN * np.maximum(away, 0)).min(axis=0))


class Flaw(NamedTuple):
    """The worst place of a route that fails its check."""

    pose: Array
    lack: float
    """The shortfall of clearance there, in metres. Zero if the route slips sideways instead."""


def flaw_of(poses: Array, layers: Sequence[Layer], robot: Unicycle = ROBOTARIUM) -> Flaw | None:
    """The worst place where a route lacks clearance or slips sideways; None if it passes.

    Clearance is measured exactly at the poses, and changes no faster than the body moves. Where
    that bound leaves less than half of the required clearance between two poses, the interval is
    bisected. For a `robot` that cannot reverse, moving backwards counts as slipping.
    """
    for layer in layers:
        along = swept(poses, layer.footprint.radius)
        clearance = layer.exactly(poses)
        at = along
        hard = required_clearance(layer, poses, clearance[[0, -1]])
        for _ in range(_HALVINGS):
            floor = np.interp(at, along, hard)
            lack = np.where(clearance > 0, 0.8 * floor - clearance, layer.hard + 1e-9)
            unsure = np.flatnonzero(clearance[:-1] + clearance[1:] - np.diff(at) < floor[1:])
            if lack.max() > 0 or not len(unsure):
                break
            middles = (at[unsure] + at[unsure + 1]) / 2
            at = np.insert(at, unsure + 1, middles)
            clearance = np.insert(
                clearance, unsure + 1, layer.exactly(sampled(poses, along, middles))
            )
        if lack.max() > 0 or len(unsure):
            worst = np.flatnonzero(lack >= lack.max() - 1e-12)
            return Flaw(sampled(poses, along, at[worst[[len(worst) // 2]]])[0], float(lack.max()))

    shift = moves(poses)[0]
    radius = layers[0].footprint.radius
    slip = np.maximum(np.abs(shift.imag), 0.0 if robot.top_reverse else -shift.real)
    excess = slip - _SLIP * np.diff(swept(poses, radius)) - radius / 3000
    return Flaw(poses[excess.argmax()], 0.0) if excess.max(initial=0.0) > 0 else None


def pose_distance(pose: Array, other: Array, radius: float) -> float:
    """How far a point within `radius` of the axle can move between two poses.

    The distance is infinite if either x is not finite, which stands for an unknown pose.
    """
    x, y, turn = (pose - other).tolist()
    if not math.isfinite(x):
        return math.inf
    return math.hypot(x, y) + radius * abs(math.remainder(turn, 2 * math.pi))
