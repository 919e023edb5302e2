"""The progress checker, which watches every state of the supervisor, as in Nav2.

Input: the robots' poses and commands at each call. Output: whether the team is stuck and needs a
recovery, and which robots to warn about. The checker knows nothing of plans, so no plan can switch
it off.

A robot makes progress when it moves by its own radius into a cell of poses that it has not already
visited twice since its goal was set. A bounded space has finitely many cells, so driving to and fro
ends in a warning too.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecbf.model.body import Body
from ecbf.model.braking import stopping_time
from ecbf.model.robot import STOP, Command, Unicycle
from ecbf.navigation.single.route import pose_distance
from shapes.arguments import Array

WARN_AFTER = 10.0
"""Seconds without progress before a `StallWarning`. Large or slow robots may get longer."""
PATIENT = 3.0
"""The factor on that time while a robot waits on purpose, for a gap in traffic or for a plan."""

_QUEUEING = 12.0  # the same factor while it waits for teammates that do make progress
_STUCK = 1.5  # seconds that a single robot may be stuck before a recovery; less risks false alarms
_STUCK_TEAM = 5.0  # seconds for a team: longer, because its robots wait for each other
_STEPS = 4  # full-speed time steps of motion, below which a robot still counts as stuck
_VISITS = 2  # visits to one cell that count as progress, so that backing out of a dead end counts


@dataclass
class _Robot:
    """What is remembered of one robot's motion."""

    body: Body
    pose: Array | None = None
    command: Command = STOP
    advance: float = 0.0
    """Its recent motion in the commanded direction, in metres. Opposite motion is subtracted."""
    progressed_at: Array | None = None
    visits: Counter[tuple[int, ...]] = field(default_factory=Counter)
    stalled: float = 0.0
    """The seconds since its last progress, or since a teammate's for which it waited."""
    waited: float = 0.0
    """The seconds since its own last progress."""
    warned: bool = False

    def has_advanced(self, pose: Array, command: Command) -> bool:
        """Record the robot's new pose and command, and return whether it is moving as told.

        True means that its motion in the commanded direction, summed since the last True, exceeds a
        small threshold that allows for pose error.
        """
        body, before, (v, omega) = self.body, self.pose, self.command
        self.pose = pose
        self.command = command
        if before is not None and (size := math.hypot(v, body.radius * omega)):
            x, y, turn = (pose - before).tolist()
            driven = x * math.cos(before[2]) + y * math.sin(before[2])
            turned = math.remainder(turn, 2 * math.pi) * body.radius**2
            self.advance = max(self.advance + (v * driven + omega * turned) / size, -body.radius)
        advanced = (
            self.advance > min(_STEPS * body.robot.stride, body.radius / 4) + 2 * body.inflation
        )
        self.advance *= not advanced
        return advanced

    def has_progressed(self, pose: Array) -> bool:
        """Whether the robot has moved by its radius since the last such move, to a fresh place.

        Each such move counts as a visit to a grid cell of poses. A cell is fresh for two visits.
        """
        size = self.body.radius + 2 * self.body.inflation
        self.progressed_at = pose if self.progressed_at is None else self.progressed_at
        if pose_distance(pose, self.progressed_at, self.body.radius) < size:
            return False
        x, y, heading = self.progressed_at = pose
        cell = round(x / size), round(y / size), round(heading * 2 / math.pi) % 4
        self.visits[cell] += 1
        return self.visits[cell] <= _VISITS


class ProgressChecker:
    """Times how long the team has been stuck, and how long each robot has made no progress."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        """Set up stall detection for robots with these bodies, with all timers at zero."""
        self._robots = [_Robot(body) for body in bodies]
        self._braking = 2 * max(stopping_time(body.robot) for body in bodies)
        self._crawling = 4 * max(body.radius / _slowest(body.robot) for body in bodies)
        self._stuck_for = 0.0
        self._recoveries = 0

    def set_bodies(self, bodies: Sequence[Body]) -> None:
        """Replace each robot's body model after its shape changes. The stall timers run on."""
        for robot, body in zip(self._robots, bodies, strict=True):
            robot.body = body

    def forget_visits(self, robots: Sequence[int]) -> None:
        """Forget where these robots have been, so that returning there counts as progress again."""
        for i in robots:
            self._robots[i].visits.clear()

    def note_warned(self, robots: Sequence[int]) -> list[int]:
        """Mark these robots as having had a stall warning. Returns those not already marked."""
        new = [i for i in robots if not self._robots[i].warned]
        for i in new:
            self._robots[i].warned = True
        return new

    def observe(
        self, poses: Array, commands: Array, short: Sequence[int], waits: bool, seconds: float
    ) -> None:
        """Update the stall timers for a step of `seconds`, from poses (N x 3) and commands (2 x N).

        `short` lists the robots that are not at their goals. `waits` says that the robots with zero
        commands are waiting on purpose.
        """
        driven = np.flatnonzero(commands.any(axis=0)).tolist()
        each = zip(self._robots, poses, commands.T.tolist(), strict=True)
        moved = sum(robot.has_advanced(pose, (v, omega)) for robot, pose, (v, omega) in each)
        progressed = [i for i in short if self._robots[i].has_progressed(poses[i])]
        self._recoveries *= not progressed
        idle = not (driven or short)
        self._stuck_for = (
            0.0
            if moved or idle
            else self._stuck_for + seconds * bool(driven or (short and not waits))
        )
        for i, robot in enumerate(self._robots):
            robot.waited += seconds
            waits_its_turn = progressed and i not in driven
            if i in progressed or i not in short:
                robot.stalled = 0.0
                robot.waited = 0.0
                robot.warned = False
            elif waits_its_turn:
                robot.stalled = 0.0
            else:
                patient = waits and i not in driven and not self._recoveries
                robot.stalled += seconds / (PATIENT if patient else 1)

    def wants_recovery(self, team: bool) -> bool:
        """Whether no robot has moved for so long that the plan should be dropped.

        Returning True restarts the timer, with a longer limit if the robots still make no progress.
        """
        patience = (_STUCK_TEAM if team else _STUCK) + self._braking
        if self._stuck_for < patience * (1 + min(self._recoveries, 6) / 2):
            return False
        self._stuck_for = 0.0
        self._recoveries = self._recoveries + 1
        for robot in self._robots:
            robot.advance = 0.0
        return True

    def newly_stalled(self) -> list[int]:
        """The robots that have gone too long without progress, and have had no warning yet."""
        limit = max(WARN_AFTER, self._braking + self._crawling)
        return self.note_warned(
            [
                i
                for i, robot in enumerate(self._robots)
                if max(robot.stalled, robot.waited / _QUEUEING) > limit
            ]
        )


def _slowest(robot: Unicycle) -> float:
    return robot.reverse_speed or robot.max_speed
