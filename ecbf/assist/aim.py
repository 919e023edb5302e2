"""Estimating where a nominal controller is taking its robot, by bearings-only triangulation.

In: a robot's poses and nominal commands. Out: its estimated goal, and whether another robot
occupies that goal. The filter is not told the goals. But when a controller asks for no turn, its
robot faces the goal, and two such rays from different places cross there.
"""

import math
from collections.abc import Mapping

import numpy as np

from ecbf.model.robot import Command, Pose
from ecbf.model.surroundings import View

# A command counts as straight if the ratio of sideways to forward speed, one robot length ahead of
# the axle, is below this. A larger value gives more rays, but less accurate ones.
_STRAIGHT = 0.03
# A robot with no estimate of its own takes its goal to be occupied if it faces the occupied goals
# of this many other robots.
_WITNESSES = 2
# A new ray must start this many robot lengths to the side of the last one, so that their crossing
# is well conditioned.
_BASELINE = 0.25


class Aim:
    """One robot's estimated goal."""

    def __init__(self, length: float) -> None:
        """Start with no estimate of a robot's goal. `length` is about its size, in metres."""
        self._length = length
        self._turn = 0.0
        self.ray: Pose | None = None
        """The position and direction of travel with which the robot last faced its goal."""
        self.goal: complex | None = None
        """The estimated goal, or None unless the last two rays cross ahead of the robot."""

    def observe(self, pose: Pose, nominal: Command) -> None:
        """Update the estimate of the robot's goal, by intersecting its last two bearings to it.

        The robot is taken to face its goal when the nominal turn rate is near zero or changes sign.
        """
        v, omega = nominal
        before = self._turn
        self._turn = nominal[1]
        if not v or (abs(omega) * self._length > _STRAIGHT * abs(v) and omega * before >= 0):
            return
        ray = Pose(pose.position, pose.heading * math.copysign(1.0, v))
        if self.ray:
            start = (ray.position - self.ray.position) / self.ray.heading
            if abs(start.imag) < _BASELINE * self._length:
                return
            closing = -(ray.heading / self.ray.heading).imag / start.imag
            self.goal = ray.position + ray.heading / closing if closing > 0 else None
        self.ray = ray


def taken_goals(aims: Mapping[int, Aim], view: View) -> set[int]:
    """The indices of the robots whose estimated goals (`aims`) are occupied by another robot.

    A robot with no estimate is included if it faces the occupied goals of enough other robots.
    """
    reach = view.solids.reach[: view.solids.robots]
    places = np.array([pose.position for pose in view.poses[: len(reach)]])
    known = {i: aim.goal for i, aim in aims.items() if aim.goal is not None}
    robots = np.array(list(known), int)
    goals = np.array(list(known.values()), complex)
    blocks = np.abs(goals[:, None] - places) < reach[robots, None] + reach
    blocks[np.arange(len(robots)), robots] = False
    taken = set(robots[blocks.any(axis=1)].tolist())
    goals = goals[blocks.any(axis=1)]
    for i, aim in aims.items() if len(goals) >= _WITNESSES else ():
        if aim.goal is None and aim.ray:
            ahead = aim.ray.to_body(goals)
            if ((ahead.real > -reach[i]) & (np.abs(ahead.imag) < 2 * reach[i])).sum() >= _WITNESSES:
                taken.add(i)
    return taken
