"""Where a nominal controller wants its robot to go, by bearings-only triangulation.

The filter is not told the goals. But a controller that asks for no turn has its robot facing the
goal, and two such rays from different places cross there.
"""

import math
from collections.abc import Mapping

import numpy as np

from ecbf.model.robot import Command, Pose
from ecbf.model.surroundings import View

_STRAIGHT = 0.03  # sideways over forward speed, one length ahead, below which there is no turn
_WITNESSES = 2  # robots that must have found a goal taken, before others that face it believe it
_BASELINE = 0.25  # lengths by which a new ray must start to the side of the last


class Aim:
    """One robot's estimated goal."""

    def __init__(self, length: float) -> None:
        """`length` is about the robot's size, in metres."""
        self._length, self._turn = length, 0.0
        self.ray: Pose | None = None
        """The last place from which it faced its goal, and the direction."""
        self.goal: complex | None = None
        """None until two rays have crossed ahead of the robot."""

    def observe(self, pose: Pose, nominal: Command) -> None:
        """Take in one step."""
        (v, omega), before, self._turn = nominal, self._turn, nominal[1]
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
    """The robots that cannot reach their goals because another robot stands there.

    One that is boxed in cannot triangulate. It goes by the taken goals of others that it faces.
    """
    reach = view.solids.reach[: view.solids.robots]
    places = np.array([pose.position for pose in view.poses[: len(reach)]])
    known = {i: aim.goal for i, aim in aims.items() if aim.goal is not None}
    robots, goals = np.array(list(known), int), np.array(list(known.values()), complex)
    blocks = np.abs(goals[:, None] - places) < reach[robots, None] + reach
    blocks[np.arange(len(robots)), robots] = False
    taken, goals = set(robots[blocks.any(axis=1)].tolist()), goals[blocks.any(axis=1)]
    for i, aim in aims.items() if len(goals) >= _WITNESSES else ():
        if aim.goal is None and aim.ray:
            ahead = aim.ray.to_body(goals)
            if ((ahead.real > -reach[i]) & (np.abs(ahead.imag) < 2 * reach[i])).sum() >= _WITNESSES:
                taken.add(i)
    return taken
