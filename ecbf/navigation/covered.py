"""What becomes of waypoints that a body cannot get to.

Input: a robot's leg, and the space that is free. Output: the leg to plan instead, by each
waypoint's `if_covered`, and which waypoints were left out or moved.
"""

import cmath
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.navigation.background import spend
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.waypoints import TOLERANCE, Leg, Waypoint
from shapes.arguments import Array, as_pairs

_NEARBY = np.add.outer(*np.linspace(-2, 2, 41) * [[1], [1j]]).ravel()  # in body radii
_HEADINGS = np.arange(16) * np.pi / 8
_OWN_SIDE = 0.05  # the weight of the distance from the robot, in choosing the nearest place


class Course(NamedTuple):
    """The leg that is planned for a robot."""

    leg: Leg
    stand_ins: dict[Waypoint, Waypoint | None]
    """What takes the place of each covered waypoint. None stands for one that is skipped."""
    waits: bool = False
    """Whether the leg ends early, before a waypoint that is covered."""
    queues: bool = False
    """Whether it is only a teammate that covers it."""


class Reach:
    """The places in `free` that a body may get to from `start`. It errs on the side of yes."""

    def __init__(self, member: PlannedBody, free: shapely.Geometry, start: Array) -> None:
        self._member = member
        self._free = free
        self._start = start

    @cached_property
    def _part(self) -> shapely.Geometry:
        """Where the inscribed disc about the axle can go."""
        spend(3)
        core = max(self._member.footprint.core, 0.0)
        parts = shapely.get_parts(self._free.buffer(-core, quad_segs=2))
        part = shapely.union_all(parts[shapely.contains_xy(parts, *self._start[:2])])
        shapely.prepare(part)
        return part if core else self._free.envelope.buffer(self._member.body.radius)

    @cached_property
    def _roomy(self) -> shapely.Geometry:
        spend(3)
        roomy = self._free.buffer(-self._member.soft, quad_segs=3)
        shapely.prepare(roomy)
        return roomy

    def includes(self, pose: Array) -> bool:
        """Whether the body fits at a pose, or at (x, y) with some heading, and may get there."""
        inside = shapely.contains_xy(self._part, *pose[:2])
        return bool(inside and self._member.fits(self._free, pose))

    def has_room(self, pose: Array) -> bool:
        """Whether the body has its soft clearance at a pose, and may get there."""
        inside = shapely.contains_xy(self._part, *pose[:2])
        return bool(inside and self._member.fits(self._roomy, pose))

    def nearest(self, waypoint: Waypoint, origin: complex) -> Array | None:
        """The place nearest to a waypoint at which the body has room, on the side of `origin`."""
        if self._part.is_empty:
            return None
        footprint = self._member.footprint
        point = shapely.Point(waypoint.pose[:2])
        edge = complex(*shapely.shortest_line(self._part, point).coords[0])
        z = np.append(edge + footprint.radius * _NEARBY, complex(*self._start[:2]))
        score = np.abs(z - waypoint.position) + _OWN_SIDE * np.abs(z - origin)
        score[-1] -= footprint.radius / 8  # so that a robot that is there already stays
        z = as_pairs(z[score.argsort(kind="stable")])
        headings = waypoint.pose[2:] if len(waypoint.pose) == 3 else _HEADINGS
        for place in z[shapely.contains_xy(self._part, z)]:
            spend(0.15)
            poses = np.column_stack([np.tile(place, (len(headings), 1)), headings])
            if shapely.contains(self._roomy, footprint.placed(poses)).any():
                return np.append(place, waypoint.pose[2:])
        return None


def course_for(
    member: PlannedBody,
    room: shapely.Geometry,
    free: shapely.Geometry,
    start: Array,
    leg: Leg,
    detours: bool = False,
) -> Course:
    """The leg to plan in `free`. One that walls make impossible is left for the planner to refuse.

    `room` is the free space with the obstacles taken away. With `detours`, the "nearest" that the
    robot comes to a covered point that it drives through is its way round what covers it.
    """
    stop = leg[-1]
    if len(leg) == 1 and stop.if_covered == "wait" and stop.tolerance <= TOLERANCE:
        return Course(leg, {})
    reach = Reach(member, free, start)
    kept = [Waypoint(start)]
    stand_ins: dict[Waypoint, Waypoint | None] = {}
    choices = [each.if_covered for each in leg]
    if detours:
        choices[:-1] = ["skip" if each == "nearest" else each for each in choices[:-1]]
    opened = _open(reach, member, kept[0], leg, choices)
    for waypoint, choice, is_open in zip(leg, choices, opened, strict=True):
        if is_open:
            kept.append(waypoint)
        elif moved := _moved(reach, waypoint, choice, kept[-1].position):
            kept.append(moved)
            stand_ins[waypoint] = moved
        elif choice != "wait":
            stand_ins[waypoint] = Waypoint(kept[-1].pose) if waypoint is stop else None
        elif Reach(member, room, start).includes(waypoint.pose):
            if waypoint is not stop:
                kept = _short_of(reach, member.body.radius, kept, waypoint)
            return Course(tuple(kept[1:] or kept), stand_ins, waits=True)
        else:
            member.require_fit(room, waypoint.pose, "the waypoint")
            kept.append(waypoint)
    if stop in stand_ins:
        kept[-1] = stand_ins[stop] = replace(kept[-1], tolerance=TOLERANCE)
    return Course(tuple(kept[1:] or kept), stand_ins)


def _open(
    reach: Reach, member: PlannedBody, start: Waypoint, leg: Leg, choices: list[str]
) -> list[bool]:
    """Which waypoints are not covered.

    A point that may be skipped is given up already if the body has no room to drive through it, or
    if it lies where the robot must swerve for one that has none.
    """
    z = np.array([waypoint.position for waypoint in (start, *leg)])
    skippable = np.array([*(each == "skip" for each in choices[:-1]), False])
    is_open = np.array(
        [
            reach.has_room(np.append(each.pose, heading)) if optional else reach.includes(each.pose)
            for each, heading, optional in zip(leg, np.angle(np.diff(z)), skippable, strict=True)
        ]
    )
    along = np.abs(np.diff(z)).cumsum()
    swerve = member.body.radius + 1.5 * (member.body.robot.turning_radius or 0.0)
    for at in along[skippable & ~is_open]:
        is_open &= ~skippable | (np.abs(along - at) > swerve)
    return is_open.tolist()


def _moved(reach: Reach, waypoint: Waypoint, choice: str, origin: complex) -> Waypoint | None:
    """A stand-in for a covered waypoint: within its tolerance, or the nearest if that will do."""
    within = np.inf if choice == "nearest" else waypoint.tolerance - TOLERANCE
    place = reach.nearest(waypoint, origin) if within > 0 else None
    if place is None or abs(complex(*place[:2]) - waypoint.position) > within:
        return None
    return replace(waypoint, place=place, tolerance=min(waypoint.tolerance, TOLERANCE))


def _short_of(
    reach: Reach, radius: float, kept: list[Waypoint], covered: Waypoint
) -> list[Waypoint]:
    """The waypoints up to a place on the way to a covered one, with room to wait and to go on."""
    while True:
        last = kept[-1].position
        gap = covered.position - last
        for length in np.arange(abs(gap) - radius, radius, -radius / 2):
            z = last + gap * (np.array([length, length + radius]) / abs(gap))
            if all(reach.has_room(np.append(xy, cmath.phase(gap))) for xy in as_pairs(z)):
                return [*kept, Waypoint(as_pairs(z)[0])]
        if len(kept) == 1 or abs(gap) > 2 * radius:
            return kept
        kept = kept[:-1]
