"""The progress checker, which stands above every state of the supervisor, as in Nav2.

In: the robots' poses and commands at each call. Out: whether the team is held and should recover,
and which robots to warn of. It knows nothing of plans, so no plan can switch it off.

A robot makes progress when it moves its own radius to a pose where it has not been twice since its
goal was set. A floor has only so many of those, so driving to and fro ends in a warning too.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecbf.model.body import Body
from ecbf.model.braking import stopping_time
from ecbf.model.robot import STOP, Command
from ecbf.navigation.single.route import pose_distance
from shapes.arguments import Array

WARN_AFTER = 10.0
"""Seconds without progress, after which a robot is warned of."""
PATIENT = 3.0
"""So many times as long is allowed while it stands for a gap in the traffic, or for a plan."""

_HELD = 1.5  # seconds for which a lone robot may be stopped, before the navigator recovers
_HELD_TEAM = 5.0  # the same for a team, in which robots wait for each other
_STEPS = 4  # of full speed: a robot that has moved by less has been stopped
_VISITS = 2  # to one pose that count as progress, so that backing out of a dead end does


@dataclass
class _Robot:
    """What is remembered of one robot's motion."""

    body: Body
    pose: Array | None = None
    command: Command = STOP
    advance: float = 0.0
    """How far it has lately moved the way that it was told to. Moving back takes from it."""
    progressed_at: Array | None = None
    visits: Counter[tuple[int, ...]] = field(default_factory=Counter)
    stalled: float = 0.0
    """The seconds since its last progress."""
    warned: bool = False

    def has_advanced(self, pose: Array, command: Command) -> bool:
        """Whether it has obeyed its commands, beyond noise and creep, since this was last true."""
        body, before, (v, omega) = self.body, self.pose, self.command
        self.pose, self.command = pose, command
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
        """Whether it has moved by its radius since this was last true, and to a new pose."""
        size = self.body.radius + 2 * self.body.inflation
        self.progressed_at = pose if self.progressed_at is None else self.progressed_at
        if pose_distance(pose, self.progressed_at, self.body.radius) < size:
            return False
        x, y, heading = self.progressed_at = pose
        cell = round(x / size), round(y / size), round(heading * 2 / math.pi) % 4
        self.visits[cell] += 1
        return self.visits[cell] <= _VISITS


class ProgressChecker:
    """Watches the robots that take commands."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        self._robots, robot = [_Robot(body) for body in bodies], bodies[0].robot
        self._braking = 2 * stopping_time(robot)
        self._crawling = 4 * max(body.radius for body in bodies) / robot.max_speed
        self._held, self._recoveries = 0.0, 0

    def set_bodies(self, bodies: Sequence[Body]) -> None:
        """The extents have changed. The clocks run on."""
        for robot, body in zip(self._robots, bodies, strict=True):
            robot.body = body

    def forget_visits(self, robots: Sequence[int]) -> None:
        """These robots have new goals, so any pose may be on the way to them."""
        for i in robots:
            self._robots[i].visits.clear()

    def note_warned(self, robots: Sequence[int]) -> list[int]:
        """Mark these robots as warned of until their next progress. Returns those that were not."""
        new = [i for i in robots if not self._robots[i].warned]
        for i in new:
            self._robots[i].warned = True
        return new

    def observe(
        self, poses: Array, commands: Array, short: Sequence[int], waits: bool, seconds: float
    ) -> None:
        """Take in one step of so many `seconds`, with all poses (N x 3) and commands (2 x N).

        `short` are the robots that are not at their goals. The navigator `waits` if those that it
        tells to stand do so on purpose.
        """
        driven = np.flatnonzero(commands.any(axis=0)).tolist()
        each = zip(self._robots, poses, commands.T.tolist(), strict=True)
        moved = sum(robot.has_advanced(pose, (v, omega)) for robot, pose, (v, omega) in each)
        progressed = [i for i in short if self._robots[i].has_progressed(poses[i])]
        self._recoveries *= not progressed
        idle = not (driven or short)
        self._held = (
            0.0 if moved or idle else self._held + seconds * bool(driven or (short and not waits))
        )
        for i, robot in enumerate(self._robots):
            waits_its_turn = progressed and i not in driven
            if i in progressed or i not in short:
                robot.stalled, robot.warned = 0.0, False
            elif waits_its_turn:
                robot.stalled = 0.0
            else:
                patient = waits and i not in driven and not self._recoveries
                robot.stalled += seconds / (PATIENT if patient else 1)

    def wants_recovery(self, team: bool) -> bool:
        """Whether nobody has moved for so long that the plan should be dropped. True only once."""
        patience = (_HELD_TEAM if team else _HELD) + self._braking
        if self._held < patience * (1 + min(self._recoveries, 6) / 2):
            return False
        self._held, self._recoveries = 0.0, self._recoveries + 1
        for robot in self._robots:
            robot.advance = 0.0
        return True

    def newly_stalled(self) -> list[int]:
        """The robots to warn of now."""
        limit = max(WARN_AFTER, self._braking + self._crawling)
        return self.note_warned(
            [i for i, robot in enumerate(self._robots) if robot.stalled > limit]
        )
