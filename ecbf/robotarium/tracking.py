"""Detects when pose tracking has lost a robot: its pose is NaN, frozen, or has jumped.

Input: the measured poses and the commands sent. Output: the lost robots, and the last good poses.
"""

from collections import deque
from operator import attrgetter

import numpy as np

from ecbf.model.braking import most_change
from ecbf.model.faults import Uncertainty
from ecbf.model.team import Robots, columns, each_of
from shapes.arguments import Array

_BACK_AFTER = 3  # consecutive good poses before a lost robot is trusted again
# The share of recent poses with sideways motion, above which poses count as noisy. It is more than
# one jump and its return can add up to.
_NOISY = 0.3
# The safety factor on how far a robot can move in a step, before that counts as a jump.
_LEEWAY = 1.2
_MOVING = 1e-6  # a wheel speed, in m/s, that surely changes the digits of a pose


class Tracking:
    """Keeps each robot's last good pose, and which robots are lost."""

    def __init__(self, robot: Robots, faults: Uncertainty, count: int) -> None:
        """Motion within the bounds `faults` is not taken for lost tracking."""
        team = [each.machine for each in each_of(robot, count)]
        self._time_step = team[0].time_step
        self._most_change = columns(team, most_change)
        self._faults = faults
        self._error = 2 * np.array(faults.pose_error)
        speed, self._base, spin, apart, self._fastest = columns(
            team, attrgetter("max_speed", "half_track", "max_turn_rate", "apart", "fastest_wheel")
        )
        veer = (faults.wheel_error * speed + faults.dead_band) / self._base
        self._fastest_turn = spin + veer * apart
        self._rolling = np.zeros((2, count))  # the commands, as far as the base can follow them
        steps = faults.delay + 1
        self._told_to_move = deque([np.zeros(count, bool)] * steps, maxlen=steps)
        self._before = np.full((3, count), np.nan)
        self._frozen = np.zeros(count, bool)
        self._wait = np.zeros(count, int)
        self._noisy = np.zeros(count)  # about the share of the last ten poses that showed noise
        self.poses = self._before.copy()
        """Each robot's last good pose (3 x N); NaN for a robot that has never been seen."""

    @property
    def lost(self) -> list[int]:
        """The robots whose poses cannot be trusted now."""
        return np.flatnonzero(self._wait).tolist()

    @np.errstate(invalid="ignore")
    def update(self, poses: Array, sent: Array, seconds: float) -> dict[int, str]:
        """Check poses that are `seconds` newer than the last, given the commands sent meanwhile.

        Returns the newly lost robots, each with a phrase that says what its pose did.
        """
        before, self._before = self._before, poses.copy()
        most = self._most_change  # an unfiltered robot may be told to change faster
        self._rolling = np.clip(sent, self._rolling - most, self._rolling + most)
        wheel = np.abs(self._rolling[0]) + self._base * np.abs(self._rolling[1])
        self._told_to_move.append(
            wheel * (1 - self._faults.wheel_error) > _MOVING + self._faults.dead_band
        )
        finite: Array = np.isfinite(poses.sum(axis=0))
        change = np.nan_to_num(poses, posinf=0, neginf=0) - np.nan_to_num(
            before, posinf=0, neginf=0
        )
        compared = finite & np.isfinite(before).all(axis=0)
        # A pose that stays the same to the last digit is frozen, if noise or a command should have
        # changed it. A robot cannot slide sideways, so a pose that does is noisy.
        moved = (change[0] + 1j * change[1]) * np.exp(-1j * np.nan_to_num(before[2]))
        slid = np.abs(moved.imag) > np.abs(moved.real * change[2]) + _MOVING
        self._noisy = 0.9 * self._noisy + 0.1 * slid * compared
        self._frozen |= np.all(self._told_to_move, axis=0) | (self._noisy > _NOISY)
        self._frozen &= compared & ~change.any(axis=0)

        seconds = _LEEWAY * max(seconds, self._faults.stretch * self._time_step)
        far = np.hypot(*change[:2]) > self._fastest * seconds + self._error[0]
        turned = np.abs((change[2] + np.pi) % (2 * np.pi) - np.pi)
        jumped = compared & (far | (turned > self._fastest_turn * seconds + self._error[1]))

        bad = ~finite | self._frozen | jumped
        was_lost = self._wait > 0
        self._wait = np.where(bad, _BACK_AFTER, np.maximum(self._wait - 1, 0))
        self.poses = np.where(self._wait > 0, self.poses, poses)
        return {
            i: "jumped" if jumped[i] else "froze" if finite[i] else "is not a number"
            for i in np.flatnonzero(bad & ~was_lost).tolist()
        }
