"""A body and a wall that are too near for samples to tell anything: outline against outline.

The distance between two polygons that do not meet is reached at a vertex of one of them.
"""

import math

import numpy as np

from ecbf.check import leaves_alone
from ecbf.dynamics import Command, Pose, arc
from ecbf.program import Rows
from ecbf.uncertainty import Motion
from ecbf.walls import Gap
from shapes.arguments import Array

DIP = 2e-5
"""How far below its best so far the clearance may go. Turning away from a wall needs a little."""

TOUCHING = 4e-5
"""A body found with less clearance than this, after all errors, is not taken to be inside."""

_MOST_LOOKS = 12  # poses measured along one motion
_CROSSING_SPACING = 2.5e-4


class Contact:
    """The vertices of a body and of a wall that are near the other, in the body frame.

    `clearance` is their least distance from the other outline; in an overlap, minus its depth.
    """

    def __init__(self, gap: Gap, pose: Pose) -> None:
        body, wall = gap.body, gap.wall
        self.body, self.wall, self._pose = body, wall, pose
        own = np.concatenate([body.shape.outline.vertices, body.points])
        depth, inward = wall.nearest(pose.to_world(own))
        # A thin wall can run through the body with no vertex of either far into the other.
        spacing = _CROSSING_SPACING if depth.min() < 0 else math.inf
        other = pose.to_body(wall.points_near(pose.position, body.radius + body.reach, spacing))
        inside, away = body.shape.nearest_at(other)

        self._points, self._split = np.concatenate([own, other]), len(own)
        self._depth = np.concatenate([depth, -inside])
        self._inward = np.concatenate([inward * pose.turn.conjugate(), away])
        # A vertex of the wall that the body merely slides past would hold it up if it had a row.
        juts = wall.nearest(pose.to_world(other - inside * away))[0] > -inside - 5 * DIP
        self._has_row = np.concatenate([np.ones(len(own), bool), juts | (inside > 0)])

        self.clearance = float(self._depth.min())
        self._error = wall.doubt + wall.shape.tolerance + body.shape.tolerance
        self.unsure = self._error + body.blur
        """How far the true clearance can be from `clearance`."""
        self.inside = self.clearance - self.unsure >= TOUCHING
        self.dip = DIP + body.blur / 4
        self.floor = self.clearance - self.dip

    @property
    def aim(self) -> float:
        """A little above the floor, which leaves room for what the rows cannot see."""
        return self.floor + self.dip / 4

    def away(self) -> complex:
        """The mean direction of escape at the worst points. It is short if they disagree."""
        weights = np.exp((self.clearance - self._depth) / (5 * DIP))
        return complex((weights * self._inward).sum() / weights.sum())

    def rows(self, aim: float) -> Rows:
        """To first order, no point uses more than half of its height above `aim`."""
        near = self._has_row & (self._depth < self.clearance + self.body.reach)
        closing = self.body.robot.speed_along(self._points[near], -self._inward[near])
        return Rows(closing, self.body.rate * np.maximum(self._depth[near] - aim, 0.0))

    def clearance_at(self, position: Array, turn: Array) -> Array:
        """The clearance at each of these poses, which are relative to the present one."""
        moved = np.abs(position).max() + np.abs(turn - 1).max() * self.body.radius
        near = self._depth <= self.clearance + 2 * moved
        own = self._points[: self._split][near[: self._split]]
        other = self._points[self._split :][near[self._split :]]
        position, turn = position[:, None], turn[:, None]
        depth = self.wall.nearest(self._pose.to_world(own * turn + position))[0]
        inside = self.body.shape.nearest_at((other - position) * turn.conj())[0]
        return np.hstack([depth, -inside]).min(axis=1)

    def after(self, command: Command, share: float = 1.0) -> float:
        """The clearance after a share of one step: the worse of the arc and the Euler step."""
        time = np.array([share * self.body.robot.time_step])
        position, turn = arc(command, time)
        return float(
            self.clearance_at(np.append(position, command[0] * time), turn.repeat(2)).min()
        )

    def wastes(self, command: Command) -> bool:
        """Whether steps this long would use up the room to turn in, before the turn can pay.

        A straight step along a curved wall loses a little that the rows do not see.
        """
        robot = self.body.robot
        stride = abs(command[0]) * robot.time_step
        closing = robot.speed_along(self._points, -self._inward) @ robot.to_single_integrator(
            command
        )
        loss = (self._depth - closing * robot.time_step).min() - self.after(command)
        crawling = abs(command[0]) < robot.max_speed / 6
        return not crawling and bool(loss * self.body.radius > stride * max(self.dip / 5, 5 * DIP))

    def keeps_floor(self, command: Command) -> bool:
        """Whether the step, without faults, is above the floor at its middle and at its end."""
        return self.after(command) >= self.floor and self.after(command, 0.5) >= self.floor

    def stays_apart(self, motion: Motion) -> bool:
        """The step check, for a body that is truly inside: it provably does not meet the wall."""
        radius = self.body.radius
        need = self._error + motion.stray(radius)
        if need < self.clearance:
            span = motion.latest - motion.earliest
            path = span * (abs(motion.command[0]) + abs(motion.command[1]) * radius)
            looks = min(math.ceil(path / (self.clearance - need)) + 1, _MOST_LOOKS)
            times = motion.earliest + (np.arange(looks) + 0.5) * span / looks
            if self.clearance_at(*arc(motion.command, times)).min() > need + path / (2 * looks):
                return True
        return leaves_alone(self.body, self.wall, self._pose, motion)
