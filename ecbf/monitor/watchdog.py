"""Comparing how robots move with what their commands and the fault bounds allow.

A robot that does something else is outside the guarantee. Slowing it down shrinks its errors, and
brings one whose wheels top out back within its bounds. That is tested, not proved.
"""

import cmath
import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecbf.gate.admission import Proposal
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import STOP, Command, Pose, Unicycle
from shapes.arguments import Array

_WINDOW, _EVERY = 12, 6  # steps: over several, a wrong speed adds up and the pose error does not
_SCALE_ERROR = 0.02  # of a motion, and...
_FLOOR = 0.15  # ...of a stride: what a simulator's rounding and its Euler steps may add
_MOVED = 4  # strides in one step, beyond which a robot was put somewhere, and did not drive there
_CAP, _CRAWL = 0.5, 0.2  # shares of full speed: for a robot that strays; the least top speed
_BELOW_TOP = 0.95  # the share of its own top speed that a slow robot is held to
_ALIKE = 0.9  # the cosine between two motions that count as the same
_PROBATION = 10.0  # seconds of good conduct, after which any other gets its speed back

SLOW = "is slower than it is told to be, and is held to {cap:.2f} m/s from now on"
ASTRAY = (
    "does not move as it is told to, so it is slowed down and the guarantee is void. Send exactly "
    "what the certificate returns, and set delay, pose_error, stretch and wheel_error high enough"
)
SINGLE_INTEGRATOR = (
    "moves as if its commands were single-integrator velocities (dxi), and is not protected. The "
    "certificate takes and returns (v, omega): convert first, or use ecbf.robotarium.protect"
)


class Finding(NamedTuple):
    """What a robot did that it should not have."""

    robot: int
    text: str


class Watchdog:
    """Watches a team, and caps the wheel speed of robots that misbehave."""

    def __init__(self, robot: Unicycle, faults: Uncertainty, count: int) -> None:
        self._robot, self._faults, self._steps = robot, faults, 0
        self._poses: deque[Sequence[Pose]] = deque(maxlen=_WINDOW + 1)
        self._sent: deque[Sequence[Command]] = deque(maxlen=_WINDOW + faults.delay)
        self._sent.extend([[STOP] * count] * faults.delay)
        self._caps: dict[int, tuple[float, float]] = {}  # robot -> the speed, and until what step
        self._told: set[int] = set()

    def observe(
        self, poses: Sequence[Pose], last: Sequence[Command], lost: Sequence[int]
    ) -> list[Finding]:
        """Take in new poses and the commands sent before them. Each robot is reported once.

        The robots take turns to be judged, so that no one call bears it all.
        """
        if self._poses:
            self._sent.append(last)
        self._poses.append(
            [Pose(np.nan, np.nan) if i in lost else p for i, p in enumerate(poses)]
            if lost
            else poses
        )
        self._steps += 1
        if len(self._poses) <= _WINDOW:
            return []
        findings, every = [], _EVERY if self._faults.delay else _WINDOW
        for i in range((self._steps - 1) % every, len(poses), every):
            if i in self._caps and self._caps[i][1] <= self._steps:
                del self._caps[i]
            if (finding := self._judge(i)) and i not in self._told:
                self._told.add(i)
                findings.append(finding)
        return findings

    def restrain(self, proposals: list[Iterator[Proposal]]) -> list[Iterator[Proposal]]:
        """The proposals, slowed down along their arcs for the robots that are capped."""
        for i, (cap, _) in self._caps.items():
            proposals[i] = self._capped(proposals[i], cap)
        return proposals

    def _capped(self, proposals: Iterator[Proposal], cap: float) -> Iterator[Proposal]:
        for proposal in proposals:
            if (share := cap / (self._robot.wheel_speed(proposal.command) + 1e-300)) < 1:
                status = "filtered" if proposal.status == "nominal" else proposal.status
                v, omega = proposal.command
                command = v * share, omega * share
                proposal = proposal._replace(command=command, status=status, author="watchdog")
            yield proposal

    def _judge(self, i: int) -> Finding | None:
        """Cap one robot, if it has lately driven or turned by more or less than it may have."""
        robot, faults, base = self._robot, self._faults, self._robot.half_track
        place, heading = faults.pose_error
        longest = _MOVED * robot.stride * faults.stretch + 2 * place
        track, driven, turned, path = [poses[i] for poses in self._poses], [], [], 0.0
        for (start, before), (end, after) in pairwise(track):
            if not (length := abs(end - start)) < longest:  # it was put there, or is lost
                return None
            angle, path = cmath.phase(after / before), path + length
            driven.append(((end - start) / before * cmath.rect(1.0, -angle / 2)).real)
            turned.append(base * angle)  # as the way of a wheel
        if not (path or any(turned)):  # its pose is frozen
            return None

        sent = [commands[i] for commands in self._sent]
        to_drive = [v * robot.time_step for v, _ in sent]
        to_turn = [omega * (base * robot.time_step) for _, omega in sent]
        # The pose error enters at both ends, and at each step by as much as the robot turns.
        noise = place * (2 + sum(map(abs, turned)) / base) + heading * path
        if self._may_be(sum(driven), noise, to_drive, to_turn) and self._may_be(
            sum(turned), 2 * base * heading, to_turn, to_drive
        ):
            return None
        shift = track[-1].position - track[0].position
        return self._cap(i, np.array([driven, turned]), np.array([to_drive, to_turn]), shift)

    def _may_be(self, seen: float, noise: float, asked: list[float], besides: list[float]) -> bool:
        """Whether the steps `asked` can add up to what was `seen`, under some faults."""
        faults, allowed = self._faults, noise + _FLOOR * self._robot.stride
        excess = seen - sum(asked[-_WINDOW:])  # over what it would be with no faults
        if abs(excess) <= allowed:
            return True
        way, share = math.copysign(1.0, excess), faults.wheel_error + _SCALE_ERROR
        most = [way * a + share * max(abs(a), abs(b)) for a, b in zip(asked, besides, strict=True)]
        steps = (max(most[k : k + faults.delay + 1]) for k in range(_WINDOW))
        return way * seen <= sum(max(step, step * faults.stretch) for step in steps) + allowed

    def _cap(self, i: int, seen: Array, asked: Array, shift: complex) -> Finding:
        """Cap one robot, and name the likeliest cause. `seen` and `asked` are 2 x steps."""
        robot, lately = self._robot, seen[:, -_EVERY:].mean(axis=1)
        told = asked[:, -_EVERY - self._faults.delay :]
        fastest, (cap, until) = float(np.abs(lately).sum()), self._caps.get(i, (np.inf, 0.0))
        short = (
            fastest < (1 - self._faults.wheel_error - _SCALE_ERROR) * np.abs(told).sum(axis=0).min()
        )
        alike = lately @ told.mean(axis=1) > _ALIKE * np.hypot(*lately) * np.hypot(
            *told.mean(axis=1)
        )
        if short and alike and fastest > _CRAWL * robot.stride:
            self._caps[i] = min(cap, _BELOW_TOP * fastest / robot.time_step), np.inf
            return Finding(i, SLOW.format(cap=self._caps[i][0]))

        if until < np.inf:
            self._caps[i] = _CAP * robot.max_speed, self._steps + _PROBATION / robot.time_step
        driven, turned = asked[:, -_WINDOW:].sum(axis=1)
        as_velocity = complex(driven, turned / robot.half_track)
        follows = (shift * as_velocity.conjugate()).real > _ALIKE * abs(shift * as_velocity)
        return Finding(
            i, SINGLE_INTEGRATOR if follows and abs(as_velocity.imag) > abs(driven) / 4 else ASTRAY
        )
