"""Model-based fault detection: compare each robot's motion with its commands and fault bounds.

In: the poses and the commands sent. Out: findings, and a speed cap for each faulty robot.

A robot that moves outside its bounds is not covered by the guarantee. Slowing it shrinks its
errors, and brings a robot whose wheels saturate back within the bounds. That is tested, not proved.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecbf.model.faults import Uncertainty
from ecbf.model.robot import STOP, Command, Pose
from ecbf.model.team import Robots, each_of
from ecbf.model.walls import Finding
from ecbf.monitor.diagnosis import likely_cause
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
# Seconds without a fault after which a cap is lifted. For saturated wheels it doubles each time.
_PROBATION = 10.0
# The steps of poses and commands that are kept, to find the cause of a fault.
_HISTORY = 90
# Time constants of lag after which a command's effect is put down to rounding.
_FORGOTTEN = 6

SINGLE_INTEGRATOR = (
    "moves as if its commands were single-integrator velocities (dxi), and is not protected. The "
    "certificate takes and returns (v, omega): convert first, or use ecbf.robotarium.protect"
)


class Watchdog:
    """Watches a team, and caps the wheel speed of robots that move outside their fault bounds."""

    def __init__(self, robot: Robots, faults: Uncertainty, count: int) -> None:
        self._team = each_of(robot, count)
        self._faults = faults
        self._steps = 0
        step = self._team[0].time_step
        # The steps before a window whose commands can still move the robot within it.
        self._memory = faults.delay + math.ceil(_FORGOTTEN * faults.wheel_lag / step)
        self._poses: deque[Sequence[Pose]] = deque(maxlen=_HISTORY + 1)
        self._sent: deque[Sequence[Command]] = deque(maxlen=2 * _HISTORY + self._memory)
        self._sent.extend([[STOP] * count] * self._memory)
        self.caps: dict[int, float] = {}
        """The wheel speed, in m/s, to which each faulty robot is held."""
        self._capped_until = [0.0] * count  # in steps
        self._saturations = [0] * count
        self._told: set[int] = set()

    def forget(self) -> None:
        """Judge nothing until enough steps have been seen again, because some were missed."""
        self._poses.clear()
        self._sent.clear()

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
        if len(self._poses) <= _WINDOW or len(self._sent) < _WINDOW + self._memory:
            return []
        findings = []
        every = _EVERY if self._faults.is_late else _WINDOW
        for i in range((self._steps - 1) % every, len(poses), every):
            if self._capped_until[i] <= self._steps:
                self.caps.pop(i, None)
            if not self._is_explained(i) and (finding := self._cap(i)):
                findings.append(finding)
        return findings

    def _travel(self, i: int, steps: int) -> tuple[list[float], list[float], float]:
        """The driving and the turning in the last `steps`, as metres of a wheel, and the path.

        They go back no farther than to where the robot was repositioned or lost.
        """
        faults = self._faults
        base = self._team[i].half_track
        longest = _MOVED * self._team[i].machine.stride * faults.stretch + 2 * faults.pose_error[0]
        track = [poses[i] for poses in islice(reversed(self._poses), steps + 1)]
        driven = []
        turned = []
        path = 0.0
        for (end, after), (start, before) in pairwise(track):
            if not (length := abs(end - start)) < longest:
                break
            angle = cmath.phase(after / before)
            driven.append(((end - start) / before * cmath.rect(1.0, -angle / 2)).real)
            turned.append(base * angle)
            path += length
        return driven[::-1], turned[::-1], path

    def _commanded(self, i: int, steps: int) -> tuple[list[float], list[float]]:
        """The same of the commands that were sent."""
        sent = [commands[i] for commands in islice(reversed(self._sent), steps)][::-1]
        step, base = self._team[i].time_step, self._team[i].half_track
        return [v * step for v, _ in sent], [omega * (base * step) for _, omega in sent]

    def _is_explained(self, i: int) -> bool:
        """Whether the recent motion is within the bounds, or cannot be judged."""
        driven, turned, path = self._travel(i, _WINDOW)
        if len(driven) < _WINDOW or not (path or any(turned)):  # a frozen pose is not judged
            return True
        to_drive, to_turn = self._commanded(i, _WINDOW + self._memory)
        place, heading = self._faults.pose_error
        base = self._team[i].half_track
        # The pose error enters at both ends, and at each step by as much as the robot turns.
        noise = place * (2 + sum(map(abs, turned)) / base) + heading * path
        return self._can_sum_to(i, sum(driven), noise, to_drive, to_turn) and self._can_sum_to(
            i, sum(turned), 2 * base * heading, to_turn, to_drive
        )

    def _can_sum_to(
        self, i: int, seen: float, noise: float, told: list[float], besides: list[float]
    ) -> bool:
        """Whether the commanded travel per step, `told`, can add up to the measured travel `seen`.

        `noise` is the metres of pose error. `besides` holds the commands' other component (turning
        for driving, and the reverse), which also contributes to the wheel error.
        """
        faults = self._faults
        step = self._team[i].time_step
        allowed = noise + _FLOOR * self._team[i].stride
        excess = seen - sum(told[-_WINDOW:])  # relative to the motion with no faults
        if abs(excess) <= allowed:
            return True
        sign = math.copysign(1.0, excess)
        share = faults.wheel_error + _SCALE_ERROR
        errors = share * np.maximum(np.abs(told), np.abs(besides)) + faults.dead_band * step
        most, least = sign * np.array(told) + errors, sign * np.array(told) - errors
        steps = sliding_window_view(most[-_WINDOW - faults.delay :], faults.delay + 1).max(axis=1)
        # Lagging wheels add their debt at the window's start, less that at its end.
        allowed += faults.wheel_lag / step * (most.max() - least.min())
        return bool(sign * seen <= np.maximum(steps, steps * faults.stretch).sum() + allowed)

    def _cap(self, i: int) -> Finding | None:
        """Cap the speed of a robot that disobeys. The first time, report the likeliest cause."""
        robot = self._team[i]
        is_known = i in self._told
        # A cap needs only the latest steps. The diagnosis, which is made once, takes them all.
        seen = np.array(self._travel(i, _WINDOW if is_known else _HISTORY)[:2])
        told = np.array(
            self._commanded(i, _EVERY + self._faults.delay if is_known else len(self._sent))
        )
        if top := self._top_speed(i, seen, told):
            cap = min(self.caps.get(i, np.inf), _BELOW_TOP * top)
            seconds = _PROBATION * 2 ** self._saturations[i]
            self._saturations[i] += i not in self.caps
        else:
            cap = min(self.caps.get(i, np.inf), _CAP * robot.max_speed)
            seconds = _PROBATION
        self.caps[i] = cap
        self._capped_until[i] = self._steps + seconds / robot.time_step
        if is_known:
            return None
        self._told.add(i)
        if not top and self._is_single_integrator(i, told):
            return Finding.about(i, SINGLE_INTEGRATOR)
        return Finding.about(i, likely_cause(robot, self._faults, seen, told, cap if top else 0.0))

    def _top_speed(self, i: int, seen: Array, told: Array) -> float:
        """The wheel speed at which the robot has levelled off, below what it is told; or zero."""
        lately, earlier = (seen[:, k - _EVERY : k or None].mean(axis=1) for k in (0, -_EVERY))
        told = told[:, -_EVERY - self._faults.delay :]
        fastest = float(np.abs(lately).sum())
        slowest = (1 - self._faults.wheel_error - _SCALE_ERROR) * np.abs(told).sum(axis=0).min()
        wish = told.mean(axis=1)
        alike = lately @ wish > _ALIKE * np.hypot(*lately) * np.hypot(*wish)
        level = _ALIKE * fastest < np.abs(earlier).sum() < slowest  # and not still speeding up
        saturated = _CRAWL * self._team[i].stride < fastest < slowest and alike and level
        return fastest / self._team[i].time_step if saturated else 0.0

    def _is_single_integrator(self, i: int, told: Array) -> bool:
        shift = self._poses[-1][i].position - self._poses[-1 - _WINDOW][i].position
        driven, turned = told[:, -_WINDOW:].sum(axis=1)
        as_velocity = complex(driven, turned / self._team[i].half_track)
        follows = (shift * as_velocity.conjugate()).real > _ALIKE * abs(shift * as_velocity)
        unturned = abs(self._poses[-1][i].heading - self._poses[-1 - _WINDOW][i].heading) < 0.1
        return bool(follows and unturned and abs(as_velocity.imag) > abs(driven) / 4)
