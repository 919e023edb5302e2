"""The gate's motion model for wheels that lag behind their command, and have a dead band.

A wheel's speed w follows its input u by T w' = u - w. So all that it will still roll is what it is
yet to be given, plus T w: its debt. The model bounds the robot's debt in many directions of the
plane of (v, omega). docs/guarantee.md has the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.reach import Schedule, UnicycleBound
from ecbf.model.robot import STOP, Command, Unicycle
from ecbf.model.wheels import Wheels
from shapes.arguments import Array

TAIL = 1e-11
"""The metres of debt that a retreat may ignore at each step, since a debt never reaches zero.

In a million steps two robots can lose 0.02 mm to it, which the least clearance covers.
"""

# The debt is bounded along these directions of (v, track_width * omega). They include both axes,
# so that driving straight on owes no turn. With more, the bound between them is tighter.
_COUNT = 128
_ANGLE = 2 * np.pi / _COUNT
_DIRECTIONS = np.exp(1j * _ANGLE * np.arange(_COUNT)).round(16)
_AXES = [0, _COUNT // 2, _COUNT // 4, 3 * _COUNT // 4]  # forwards, backwards, left and right
# Each direction's weights on the left and the right wheel, and then the sizes of those.
_PER_WHEEL = np.column_stack([_DIRECTIONS.real / 2 + side * _DIRECTIONS.imag for side in (-1, 1)])
_WEIGHTS = np.hstack([_PER_WHEEL, np.abs(_PER_WHEEL)])
_CORNERS = np.array([(-1, -1, 1, 1), (-1, 1, -1, 1)])


def wheel_inputs(v: Any, turn: Any, wheel_error: float, dead_band: Any) -> Array:
    """The range of each wheel's input: the middles for left and right, and then the half-widths.

    `turn` is omega times half the track. A dead band takes up to its width off a wheel's speed.
    """
    told = np.array([v - turn, v + turn])
    most = (1 + wheel_error) * np.abs(told)
    least = np.maximum((1 - wheel_error) * np.abs(told) - dead_band, 0.0)
    return np.concatenate([np.sign(told) * (most + least), most - least]) / 2


@dataclass(slots=True)
class LaggingWheels:
    """Wheels that follow, with a lag and a dead band, the commands that `prompt` would obey."""

    prompt: Wheels
    debt: Array
    """For each direction, a bound in metres on the motion along it that the wheels owe."""
    rolling: Command = STOP
    """For predictions: the velocity of a robot with the longest delay and the likely lag."""

    @classmethod
    def at_rest(cls, prompt: Wheels) -> "LaggingWheels":
        """A robot that stands, and owes nothing."""
        return cls(prompt, np.zeros(_COUNT))

    @property
    def robot(self) -> Unicycle:
        return self.prompt.robot

    @property
    def last(self) -> Command:
        return self.prompt.last

    @property
    def pending(self) -> tuple[Command, ...]:
        """The commands in flight, and before them the debt, as a command that lasts one step."""
        steps = self.prompt.faults.likely_lag / self.robot.time_step
        return *self.prompt.in_flight, (steps * self.rolling[0], steps * self.rolling[1])

    @property
    def horizon(self) -> float:
        return self.prompt.faults.horizon(self.robot)

    @property
    def backup(self) -> Command:
        return self.prompt.backup

    def is_admissible(self, command: Command) -> bool:
        return self.prompt.is_admissible(command)

    def velocity(self, command: Command, points: Array) -> Array:
        return self.prompt.velocity(command, points)

    def one_step(self) -> tuple[float, float]:
        return self.prompt.one_step()

    def after(self, command: Command) -> "LaggingWheels":
        faults, step = self.prompt.faults, self.robot.time_step
        if not (lag := faults.wheel_lag):
            return LaggingWheels(self.prompt.after(command), self.debt)
        acting = (command, *self.prompt.in_flight)
        v, omega = np.array(acting).T
        inputs = wheel_inputs(
            v, omega * self.robot.half_track, faults.wheel_error, faults.dead_band
        )
        steady = lag * (_WEIGHTS @ inputs).max(axis=1, initial=0.0)
        # The debt tends to that of the fastest input: less in a short step, more in a long one.
        kept = math.exp(-step / lag)
        excess = self.debt - steady
        debt = steady + np.maximum(excess * kept, excess * kept**faults.stretch)
        oldest = complex(*acting[-1])
        rolling = oldest + (complex(*self.rolling) - oldest) * math.exp(-step / faults.likely_lag)
        return LaggingWheels(self.prompt.after(command), debt, (rolling.real, rolling.imag))

    def farthest(self, command: Command, radius: float) -> float:
        forth, back, left, right = map(self.debt.item, _AXES)
        base, prompt = self.robot.half_track, self.prompt
        owed = max(forth, back) + max(left, right) * radius / (2 * base)
        # A dead band slows a wheel, and so can turn the robot or make a spin creep.
        seconds = prompt.lasts(command) + prompt.slack_seconds(command)
        moving = any(command) or any(map(any, prompt.in_flight))
        slip = prompt.faults.dead_band * (1 + radius / base) * moving
        return prompt.farthest(command, radius) + owed + slip * seconds

    def bound(
        self, team: Sequence["LaggingWheels"], commands: Sequence[Command], unseen: Array
    ) -> "LaggingBound":
        prompt = [each.prompt for each in team]
        slack = [
            max(each.slack_seconds(new), each.slack_seconds(each.last))
            for each, new in zip(prompt, commands, strict=True)
        ]
        schedule = self.prompt.schedule(prompt, commands)
        debts = [each.debt for each in team]
        faults = self.prompt.faults
        return LaggingBound(self.robot, faults, schedule, unseen, np.array(debts), np.array(slack))


class LaggingBound(UnicycleBound):
    """Lemma 1 with a debt, and with the range of each wheel's input in place of its slip.

    Args:
        debt: Robots x directions.
        slack: For each robot, the seconds of braking for which the dead band is counted apart.
    """

    def __init__(
        self,
        robot: Unicycle,
        faults: Uncertainty,
        schedule: Schedule,
        unseen: Array,
        debt: Array,
        slack: Array,
    ) -> None:
        v, omega, self._seconds = schedule
        self._base = base = robot.half_track
        self._shift = faults.pose_error[0] + unseen
        self._twist = faults.pose_error[1]
        self._debt = debt
        self._dead = faults.dead_band * slack
        self._inputs = wheel_inputs(v, omega * base, faults.wheel_error, faults.dead_band)
        # While a command is braked, either wheel may fall into the dead band.
        band = np.where(slack > 0, np.inf, faults.dead_band) if slack.any() else None
        self._braked_inputs = (
            self._inputs
            if band is None
            else wheel_inputs(v, omega * base, faults.wheel_error, band)
        )

        # The most that each span, the debt and the slack can add: forwards, back, left and right.
        rates = np.einsum("dw,wsr->dsr", _WEIGHTS[_AXES], self._inputs)
        spans = self._seconds * np.maximum(np.maximum.accumulate(rates, axis=1), 0.0)
        apart = np.stack([debt.T[_AXES], np.outer([1, 1, 2, 2], self._dead)], axis=1)
        parts = np.concatenate([spans, apart], axis=1)
        parts[2:] /= 2 * base
        totals = parts.sum(axis=1)
        self._path = parts[:2].max(axis=0).sum(axis=0)
        turned = totals[2:].max(axis=0)
        self.turn_bound = self._twist + turned
        fastest_spin = robot.fastest(base) * (1 + faults.wheel_error) / base
        self._step_turn = np.minimum(turned, fastest_spin * faults.stretch * robot.time_step)

        # A lag blurs the order of the spans. So all of the turn is taken to precede all of the
        # drive, except for the share that the two have in common, of which half does.
        shares = parts / (totals[:, None] + 1e-300)
        common = np.minimum(shares[:2, None], shares[None, 2:]).sum(axis=2)
        drift = totals[:2, None] * totals[None, 2:] * (1 - common**2 / 2)
        askew = self._twist * totals[:2].max(axis=0)
        self._leftwards = askew + drift[0, 0] + drift[1, 1]
        self._rightwards = askew + drift[0, 1] + drift[1, 0]

    def retreats(
        self, robot: Array, point: Array, direction: Array, spread: Array, bulge: Array | float
    ) -> Array:
        """Whether neither a command nor more than the tail of the debt moves `point` that way.

        Both are convex in the direction and the lever, so the corners of their ranges suffice.
        """
        # Within an Euler step, the heading turns away from the direction of travel.
        along_off, swing_off = spread + self._step_turn[robot], spread * np.abs(point) + bulge
        along, swing = direction.real, (point.conj() * direction).imag
        retreating = np.ones(np.broadcast(along, swing, along_off).shape, bool)
        for a, b in _CORNERS.T:
            corner = np.broadcast_arrays(along + a * along_off, swing + b * swing_off)
            retreating &= (self._greatest(self._braked_inputs, robot, *corner) <= 1e-15).all(axis=0)
            retreating &= self._owed(robot, *corner) <= TAIL
        return retreating

    def _foreshortened(self, robot: Array, along: Array) -> Array:
        return self._path[robot] * np.where(self.turn_bound[robot] > np.pi, 1.0, np.abs(along))

    def _first_order(self, robot: Array, along: Array, swing: Array) -> Array:
        slack = self._dead[robot] * np.maximum(np.abs(along), np.abs(swing) / self._base)
        return super()._first_order(robot, along, swing) + self._owed(robot, along, swing) + slack

    def _rates(self, robot: Array, along: Array, swing: Array) -> Array:
        return self._greatest(self._inputs, robot, along, swing)

    def _greatest(self, inputs: Array, robot: Array, along: Array, swing: Array) -> Array:
        """For each span, the greatest `along * v + swing * omega` of inputs in these ranges."""
        left, right, left_off, right_off = inputs.take(robot, axis=2)
        on_left, on_right = (along - swing / self._base) / 2, (along + swing / self._base) / 2
        middle = on_left * left + on_right * right
        return middle + np.abs(on_left) * left_off + np.abs(on_right) * right_off

    def _owed(self, robot: Array, along: Array, swing: Array) -> Array:
        """The debt along any direction, which is a positive sum of the two known ones beside it."""
        direction = along + 1j * swing / (2 * self._base)
        # A NaN is given some index, and stays a NaN in the result.
        before = np.floor(np.nan_to_num(np.angle(direction)) / _ANGLE).astype(int) % _COUNT
        after = (before + 1) % _COUNT
        of_before, of_after = (np.abs((direction / _DIRECTIONS[k]).imag) for k in (after, before))
        owed = of_before * self._debt[robot, before] + of_after * self._debt[robot, after]
        return owed / math.sin(_ANGLE)
