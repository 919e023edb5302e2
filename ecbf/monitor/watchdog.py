"""Model-based fault detection: compare each robot's motion with its commands and fault bounds.

In: the poses and the commands sent. Out: findings, and a speed cap for each faulty robot.

A robot that moves outside its bounds is not covered by the guarantee. Slowing it shrinks its
errors, and brings a robot whose wheels saturate back within the bounds. That is tested, not proved.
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

# The steps over which motion is compared. Over several steps a speed error accumulates, and the
# pose error does not. A longer window detects smaller errors, but later.
_WINDOW = 12
# The steps between two checks of a robot if there is a delay; otherwise it is once per window. A
# faulty robot's speed is also estimated over this many steps.
_EVERY = 6
# The error allowed for a simulator's rounding and Euler steps: this fraction of the motion...
_SCALE_ERROR = 0.02
# ...plus this fraction of a stride (one full-speed step).
_FLOOR = 0.15
# A robot that moves more strides than this in one step was repositioned, and is not judged.
_MOVED = 4
# The speed cap for a robot that does not follow its commands, as a fraction of full speed.
_CAP = 0.5
# The lowest top speed that is put down to saturated wheels, as a fraction of full speed.
_CRAWL = 0.2
# A robot whose wheels saturate is capped at this fraction of its observed top speed.
_BELOW_TOP = 0.95
# Two motions have the same direction if the cosine between them exceeds this.
_ALIKE = 0.9
# Seconds without a fault after which a cap is lifted. A cap for saturated wheels is never lifted.
_PROBATION = 10.0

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
    """A report that one robot has violated an assumption of the guarantee."""

    robot: int
    text: str


class Watchdog:
    """Watches a team, and caps the wheel speed of robots that move outside their fault bounds."""

    def __init__(self, robot: Unicycle, faults: Uncertainty, count: int) -> None:
        """Start checking that `count` robots follow their commands within the bounds `faults`."""
        self._robot, self._faults, self._steps = robot, faults, 0
        self._poses: deque[Sequence[Pose]] = deque(maxlen=_WINDOW + 1)
        self._sent: deque[Sequence[Command]] = deque(maxlen=_WINDOW + faults.delay)
        self._sent.extend([[STOP] * count] * faults.delay)
        # robot -> (speed cap, step at which it ends)
        self._caps: dict[int, tuple[float, float]] = {}
        self._told: set[int] = set()

    def observe(
        self, poses: Sequence[Pose], last: Sequence[Command], lost: Sequence[int]
    ) -> list[Finding]:
        """Record new poses and the `last` commands, and cap the speed of robots that disobey them.

        Returns a report for each robot that is first found to move outside its error bounds. `lost`
        lists the untracked robots. The robots are checked in turn, to spread the work over steps.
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
        """Scale each faulty robot's candidate commands to its speed cap, and return the list."""
        for i, (cap, _) in self._caps.items():
            proposals[i] = self._capped(proposals[i], cap)
        return proposals

    def _capped(self, proposals: Iterator[Proposal], cap: float) -> Iterator[Proposal]:
        """Yield the candidate commands, each scaled down to a wheel speed of at most `cap` m/s."""
        for proposal in proposals:
            if (share := cap / (self._robot.wheel_speed(proposal.command) + 1e-300)) < 1:
                status = "filtered" if proposal.status == "nominal" else proposal.status
                v, omega = proposal.command
                command = v * share, omega * share
                proposal = proposal._replace(command=command, status=status, author="watchdog")
            yield proposal

    def _judge(self, i: int) -> Finding | None:
        """Cap robot i's speed and return a report, if its commands cannot explain its motion.

        Returns None if the recent motion is within the bounds on delay and error, or if the robot
        was untracked, repositioned or frozen.
        """
        robot, faults, base = self._robot, self._faults, self._robot.half_track
        place, heading = faults.pose_error
        longest = _MOVED * robot.stride * faults.stretch + 2 * place
        track, driven, turned, path = [poses[i] for poses in self._poses], [], [], 0.0
        for (start, before), (end, after) in pairwise(track):
            if not (length := abs(end - start)) < longest:  # the robot was repositioned, or is lost
                return None
            angle, path = cmath.phase(after / before), path + length
            driven.append(((end - start) / before * cmath.rect(1.0, -angle / 2)).real)
            turned.append(base * angle)  # as the distance that a wheel rolls
        if not (path or any(turned)):  # the measured pose is frozen
            return None

        sent = [commands[i] for commands in self._sent]
        to_drive = [v * robot.time_step for v, _ in sent]
        to_turn = [omega * (base * robot.time_step) for _, omega in sent]
        # The pose error enters at both ends, and at each step by as much as the robot turns.
        noise = place * (2 + sum(map(abs, turned)) / base) + heading * path
        if self._is_explained(sum(driven), noise, to_drive, to_turn) and self._is_explained(
            sum(turned), 2 * base * heading, to_turn, to_drive
        ):
            return None
        shift = track[-1].position - track[0].position
        return self._cap(i, np.array([driven, turned]), np.array([to_drive, to_turn]), shift)

    def _is_explained(
        self, seen: float, noise: float, asked: list[float], besides: list[float]
    ) -> bool:
        """Whether the commanded travel per step, `asked`, can sum to the measured travel `seen`.

        The bounds on delay, step length and wheel error are allowed for, and `noise` metres of pose
        error. `besides` holds the commands' other component (turning for driving, and the reverse),
        which also contributes to the wheel error.
        """
        faults, allowed = self._faults, noise + _FLOOR * self._robot.stride
        excess = seen - sum(asked[-_WINDOW:])  # relative to the motion with no faults
        if abs(excess) <= allowed:
            return True
        sign, share = math.copysign(1.0, excess), faults.wheel_error + _SCALE_ERROR
        most = [sign * a + share * max(abs(a), abs(b)) for a, b in zip(asked, besides, strict=True)]
        steps = (max(most[k : k + faults.delay + 1]) for k in range(_WINDOW))
        return sign * seen <= sum(max(step, step * faults.stretch) for step in steps) + allowed

    def _cap(self, i: int, seen: Array, asked: Array, shift: complex) -> Finding:
        """Cap the speed of robot i, which disobeys its commands, and report the likeliest cause.

        `seen` and `asked` are the measured and commanded driving and turning, as 2 x steps. `shift`
        is the robot's displacement over those steps.
        """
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
