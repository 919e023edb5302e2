"""When a recovery that makes nothing worse gets nowhere, and the way out of an overlap then."""

import math
from collections.abc import Mapping

import numpy as np

from ecbf.model.robot import Command
from ecbf.steering.situation import Situation
from shapes.arguments import Array
from shapes.chords import unit

_STILL, _IDLE, _BARGING = 0.3, 2.0, 1.5  # seconds
_CRAWL = 1 / 64  # the share of full speed below which it stands still
_LEAST_GAIN, _OF_OVERLAP = 1e-4, 1 / 2  # a gain needs both: metres, and a share of the overlap left
_SHALLOW = 1 / 4  # of its radius: the deepest overlap that a drive along the wall is to mend
_HOMING = 6  # rounds of the search for a place inside


class Impasse:
    """Watches one robot's recovery."""

    def __init__(self) -> None:
        self._best, self._place, self._out = -math.inf, 0j, 0j
        self._still = self._idle = self._barging = 0.0
        self.granted = False
        """Whether the robot has been granted some clearance to spend. That happens once."""
        self.overlapped: set[int] = set()
        """The walls that it has been over."""

    def watch(
        self, situation: Situation, contacts: Mapping[int, float], last: Command, squeezed: bool
    ) -> bool:
        """Take in one step, and return whether the grant is made now. `last` was last sent.

        A drive along the safe set's wall counts as a gain, unless it sinks in: from flush, a turn
        is slow to show.
        """
        body, robot, place = situation.body, situation.body.robot, situation.pose.position
        wall, clearance = min(contacts.items(), key=lambda contact: contact[1])
        self.overlapped |= {touched for touched, gap in contacts.items() if gap < 0}
        flush = wall == situation.view.solids.room and clearance > -_SHALLOW * body.radius
        gained = clearance - self._best > max(_LEAST_GAIN, -_OF_OVERLAP * clearance)
        along = abs(place - self._place) > body.radius and clearance > self._best - body.margin
        if gained or (flush and along):
            self._best, self._place, self._idle = max(clearance, self._best), place, 0.0
        self._idle += robot.time_step
        still = robot.wheel_speed(last) < _CRAWL * robot.max_speed
        self._still = self._still + robot.time_step if still else 0.0

        stuck = self._still > _STILL or self._idle > _IDLE
        if stuck and (flush or clearance > 0) and not (squeezed or self.granted):
            self.granted, self._still, self._idle = True, 0.0, 0.0
            return True
        # The direction is kept for a while. Taken afresh it can swing round faster than the robot.
        if stuck and clearance < 0 and self._barging <= 0:
            self._barging, self._out = _BARGING, _apart(situation, contacts)
        self._barging = self._barging - robot.time_step if clearance < 0 else 0.0
        return False

    def way_out(self, situation: Situation) -> complex:
        """Where to head regardless of the overlaps, in the body frame; zero if they are to count.

        Where outlines cross, every small move may deepen the overlap somewhere.
        """
        return self._out * situation.pose.turn.conjugate() if self._barging > 0 else 0j


def _apart(situation: Situation, contacts: Mapping[int, float]) -> complex:
    """The direction out of all that the robot overlaps, in the world frame."""
    solids, poses, robot = situation.view.solids, situation.view.poses, situation.robot
    middle, away = situation.pose.to_world(solids.box_centre[[robot]]), np.zeros(1, complex)
    for other in {solids.other(wall) for wall, clearance in contacts.items() if clearance < 0}:
        if other >= solids.room:
            away += _towards_room(situation, other, middle, -contacts[other])
        else:  # Two that lie side by side, or on top of each other, must not leave the same way.
            split = poses[min(other, robot)].turn * np.sign(other - robot)
            offset = middle - poses[other].to_world(solids.box_centre[other])
            away += unit(offset + split * situation.body.robot.stride)
    return complex(unit(away)[0])


def _towards_room(situation: Situation, wall: int, middle: Array, overlap: float) -> Array:
    """The direction to where a wall leaves room for the body, so out of a corner or a hollow too.

    It is zero where there is too little room all round, so that barging could only do harm.
    """
    solids, pose = situation.view.solids, situation.view.poses[wall]
    home, side, depths = pose.to_body(middle), solids.side[wall], []
    for _ in range(_HOMING):
        depth, inward = solids.shapes[wall].nearest_at(home)
        home = home + side * inward * np.maximum(situation.body.radius - side * depth, 0.0) / 2
        depths.append(side * depth[0])
    return unit(pose.to_world(home) - middle) * (depths[-1] - depths[0] > overlap / 2)
