"""Lemma 1 for unicycles: how far a point of the body can move under a schedule of commands.

A schedule is a list of spans of time, from the last back to the first. Each span has a length and a
command, and in it that command or the command of any later span may act. docs/guarantee.md derives
the bounds.
"""

from typing import NamedTuple

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Unicycle
from shapes.arguments import Array


class Schedule(NamedTuple):
    """The commands that may still move a team, and for how long. Each array is spans x robots."""

    v: Array
    omega: Array
    seconds: Array


class UnicycleBound:
    """The gate's `Bound` for unicycles whose wheels follow the command that acts."""

    def __init__(
        self, robot: Unicycle, faults: Uncertainty, schedule: Schedule, unseen: Array
    ) -> None:
        self._v, self._omega, self._seconds = v, omega, seconds = schedule
        self._base = robot.half_track
        self._step = faults.stretch * robot.time_step
        self._shift = faults.pose_error[0] + unseen
        self._twist = faults.pose_error[1]
        # Wheel error changes v by at most `slip`, and omega by at most `slip` over half the track.
        self._slip = slip = faults.wheel_error * np.maximum(np.abs(v), self._base * np.abs(omega))

        # The most that each span can drive forwards and backwards, and turn left and right. The
        # turns are then summed, to bound the heading after each span.
        spin = slip / self._base
        rates = np.array([v + slip, slip - v, omega + spin, spin - omega])
        forth, back, left, right = seconds * np.maximum(np.maximum.accumulate(rates, axis=1), 0.0)
        left, right = (self._twist + turns[::-1].cumsum(axis=0)[::-1] for turns in (left, right))
        self._path = np.maximum(forth, back).sum(axis=0)
        self.turn_bound: Array = np.maximum(left[0], right[0])
        self._leftwards = np.maximum(forth * left, back * right).sum(axis=0)
        self._rightwards = np.maximum(forth * right, back * left).sum(axis=0)

    def reach(self, radius: Array | float) -> Array:
        """The position error, the path length, and the swing of a point at `radius`."""
        return self._shift + self._path + self.turn_bound * radius

    def advance(self, robot: Array, point: Array, direction: Array) -> Array:
        """The first-order terms of a point's motion, its sideways drift, and the remainder.

        After the robot drives s and turns phi, a point has moved by the integral of exp(i phi) ds,
        plus (exp(i phi) - 1) times the point.
        """
        lever = point.conj() * direction
        along, across, swing = direction.real, direction.imag, lever.imag
        first = self._first_order(robot, along, swing) + self._twist * np.abs(swing)
        sideways = np.maximum(across * self._leftwards[robot], -across * self._rightwards[robot])
        turn = self.turn_bound[robot]
        rest = (
            self._foreshortened(robot, along)
            + np.maximum(-lever.real, 0.0)
            + np.abs(swing) * (turn / 3)
        )
        return self._shift[robot] + first + sideways + rest * (turn * turn / 2)

    def retreats(
        self, robot: Array, point: Array, direction: Array, spread: Array, bulge: Array | float
    ) -> Array:
        """Whether no command of the schedule moves `point` along `direction`, at any pose."""
        slip = self._slip[:, robot]
        speed = np.abs(self._v[:, robot]) + slip
        spin = np.abs(self._omega[:, robot]) + slip / self._base
        allowance = spread * (speed + spin * np.abs(point)) + spin * bulge
        # Within an Euler step, the heading turns away from the direction of travel.
        allowance += speed * spin * self._step
        rates = self._rates(robot, direction.real, (point.conj() * direction).imag)
        return np.asarray((rates + allowance <= 1e-15).all(axis=0))

    def _foreshortened(self, robot: Array, along: Array) -> Array:
        """A bound on the travel along a direction of which a turn can take a share back."""
        return self._path[robot]

    def _first_order(self, robot: Array, along: Array, swing: Array) -> Array:
        fastest = total = np.zeros(swing.shape)
        rates = self._rates(robot, along, swing)
        for rate, seconds in zip(rates, self._seconds.take(robot, axis=1), strict=True):
            fastest = np.maximum(fastest, rate)
            total = total + fastest * seconds
        return total

    def _rates(self, robot: Array, along: Array, swing: Array) -> Array:
        """For each span's command, the greatest `along * v + swing * omega` of wrong wheels."""
        v, omega, slip = (part.take(robot, axis=1) for part in (self._v, self._omega, self._slip))
        return v * along + omega * swing + slip * (np.abs(along) + np.abs(swing) / self._base)
