"""Waypoints, and what it means to be at one or to have passed one."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from ecbf.model.arguments import floats, number, positive
from ecbf.model.body import Body
from shapes.arguments import Array
from shapes.chords import from_segment

TOLERANCE = 0.04
"""The usual tolerance of a goal or a waypoint, in metres."""
_ALIGNED = 0.08  # radians: the tolerance of a heading
_ANYWHERE = 1e9  # metres
_IF_COVERED = ("wait", "skip", "nearest")


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A place on a robot's way. Without a heading or a `pause`, it is driven through."""

    place: ArrayLike
    """(x, y), or (x, y, heading)."""
    _: KW_ONLY
    tolerance: float = TOLERANCE
    """The metres within which the robot must come."""
    pause: float = 0.0
    """The seconds for which the robot rests there."""
    if_covered: str = "wait"
    """What to do if the body cannot get there: "wait", "skip" it, or go to the "nearest" place."""

    def __post_init__(self) -> None:
        """Raise ArgumentError if a value is invalid."""
        if not np.iterable(self.place) or len(self.pose) not in (2, 3):
            raise ArgumentError(
                f"a waypoint is (x, y) or (x, y, heading), not {self.place!r:.60}. A path is a "
                "list of those, and paths is a list with a path for each robot"
            )
        positive("tolerance", self.tolerance)
        number("pause", self.pause)
        if not (isinstance(self.if_covered, str) and self.if_covered in _IF_COVERED):
            choices = ", ".join(map(repr, _IF_COVERED))
            raise ArgumentError(f"if_covered must be one of {choices}, not {self.if_covered!r:.60}")

    @classmethod
    def anywhere(cls, near: Array) -> "Waypoint":
        """The stop of a robot that waits: it may stay wherever it is, or is moved to."""
        return cls(near[:2], tolerance=_ANYWHERE)

    @property
    def is_anywhere(self) -> bool:
        """Whether every place is within its tolerance."""
        return self.tolerance >= _ANYWHERE

    @cached_property
    def pose(self) -> Array:
        """The place, as an array of two or three numbers."""
        return floats("a waypoint", self.place, None).copy()

    @cached_property
    def position(self) -> complex:
        """The place, as x + iy."""
        return complex(*self.pose[:2])

    @property
    def is_a_stop(self) -> bool:
        """Whether the robot must come to rest there."""
        return len(self.pose) == 3 or self.pause > 0

    def is_like(self, other: "Waypoint") -> bool:
        """Whether another waypoint asks for the same."""
        mine, theirs = (
            (w.pose.tolist(), w.tolerance, w.pause, w.if_covered) for w in (self, other)
        )
        return mine == theirs

    def holds(self, pose: Array, body: Body, share: float = 1.0) -> bool:
        """Whether a robot is there, within `share` of the tolerance plus its pose error."""
        noise, twist = body.uncertainty.pose_error
        near = abs(complex(pose[0], pose[1]) - self.position) < share * self.tolerance + noise
        if not near or len(self.pose) == 2:
            return near
        return math.cos(pose[2] - self.pose[2]) > math.cos(min(share * _ALIGNED + twist, math.pi))


Leg = tuple[Waypoint, ...]
"""The waypoints that a robot drives through, and then the one at which it stops."""


def passages(waypoints: Sequence[Waypoint], poses: Array, share: float = 1.0) -> list[int]:
    """For as many waypoints as a route passes in order, the index of a pose at which it has.

    It passes one by coming within `share` of its tolerance.
    """
    z = poses[[0, *range(len(poses))], :2] @ [1, 1j]
    found: list[int] = []
    at = 0
    for waypoint in waypoints:
        apart = np.abs(from_segment(np.array(waypoint.position), z[at:-1], z[at + 1 :]))
        near = np.flatnonzero(apart < share * waypoint.tolerance)
        if not len(near):
            break
        found.append(at := at + int(near[0]))
    return found


def left_after(leg: Leg, poses: Array, share: float = 1.0) -> Leg:
    """The leg without the waypoints that a route passes. Its stop always remains."""
    return leg[len(passages(leg[:-1], poses, share)) :]
