"""The gate's motion models for a unicycle: without limits on acceleration, and with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ecbf.model.braking import braked, braking_steps, can_follow, slowing_steps
from ecbf.model.faults import Uncertainty
from ecbf.model.reach import Schedule, UnicycleBound
from ecbf.model.robot import STOP, Command, Unicycle
from shapes.arguments import Array

# The number of long spans that stand for braking. More give a tighter bound on a curved path, and
# take longer to evaluate.
_BRAKING_SPANS = 3

Self = TypeVar("Self", bound="Wheels")


@dataclass(slots=True)
class Wheels:
    """A unicycle that follows any command within its wheel limits. Its backup is a stop.

    The command that acts in a step is one of the last `delay + 1`. So the last step that moves the
    robot can apply only the new command, and each earlier step can apply one older command more.
    """

    robot: Unicycle
    faults: Uncertainty
    in_flight: tuple[Command, ...]
    """The commands that were sent and may still act, newest first."""
    last: Command = STOP

    @classmethod
    def at_rest(cls: type[Self], robot: Unicycle, faults: Uncertainty) -> Self:
        """A robot that stands, and has been told nothing else."""
        return cls(robot, faults, (STOP,) * faults.delay)

    @property
    def horizon(self) -> float:
        return self.faults.latency(self.robot)

    @property
    def pending(self) -> tuple[Command, ...]:
        """The commands, newest first, by which predictions take the robot on for a step each."""
        return self.in_flight

    @property
    def backup(self) -> Command:
        return STOP

    def is_admissible(self, command: Command) -> bool:
        """A robot would distort a command beyond its limits. NaN is within none."""
        return self.robot.allows(command)

    def after(self: Self, command: Command) -> Self:
        return type(self)(self.robot, self.faults, (command, *self.in_flight)[:-1], command)

    def velocity(self, command: Command, points: Array) -> Array:
        return command[0] + 1j * command[1] * points

    def farthest(self, command: Command, radius: float) -> float:
        base = self.robot.half_track
        slip = self.faults.wheel_error * (1 + radius / base)
        fastest = 0.0
        for v, omega in (command, *self.in_flight):
            v, omega = abs(v), abs(omega)
            fastest = max(fastest, v + omega * radius + slip * max(v, base * omega))
        return fastest * self.lasts(command)

    def bound(
        self, team: Sequence[Any], commands: Sequence[Command], unseen: Array
    ) -> UnicycleBound:
        return UnicycleBound(self.robot, self.faults, self.schedule(team, commands), unseen)

    def one_step(self) -> tuple[float, float]:
        """The most metres and radians that the next step can move the robot, if it brakes."""
        v, omega = np.abs([self.last, *self.in_flight]).max(axis=0).tolist()
        base, faults = self.robot.half_track, self.faults
        if faults.wheel_lag:  # the wheels may still be faster than any recent command
            v, omega = self.robot.max_speed, self.robot.max_turn_rate
        slip = faults.wheel_error * max(v, base * omega) + faults.dead_band
        seconds = faults.stretch * self.robot.time_step * (1 + 1e-9)
        return (v + slip) * seconds, (omega + slip / base) * seconds

    def lasts(self, command: Command) -> float:
        """The seconds for which `command`, or one in flight, counts as acting."""
        return self.horizon

    def slack_seconds(self, command: Command) -> float:
        """The seconds for which braking from `command` may act, beyond those that it counts as.

        They matter for an error that does not shrink with the command.
        """
        return 0.0

    def schedule(self, team: Sequence["Wheels"], commands: Sequence[Command]) -> Schedule:
        """One longest step for each robot's new command, and one for each in flight."""
        spans = [(new, *wheels.in_flight) for new, wheels in zip(commands, team, strict=True)]
        v, omega = np.array(spans).T
        return Schedule(v, omega, np.full(v.shape, self.faults.stretch * self.robot.time_step))


@dataclass(slots=True)
class BrakingWheels(Wheels):
    """A unicycle with limits on acceleration. Its backup slows the last command along its arc.

    Braking repeats a command at a shrinking scale. Every bound is proportional to the command, so
    braking counts as that command held for some extra steps.
    """

    @property
    def backup(self) -> Command:
        return braked(self.robot, self.last)

    def is_admissible(self, command: Command) -> bool:
        return can_follow(self.robot, self.last, command) and self.robot.allows(command)

    def lasts(self, command: Command) -> float:
        steps = braking_steps(self.robot, *command)
        return self.horizon + steps * self.faults.stretch * self.robot.time_step

    def slack_seconds(self, command: Command) -> float:
        if not (steps := slowing_steps(self.robot, *command)):
            return 0.0
        slack = steps + self.faults.delay - braking_steps(self.robot, *command)
        return slack * self.faults.stretch * self.robot.time_step

    def schedule(self, team: Sequence[Wheels], commands: Sequence[Command]) -> Schedule:
        """Braking from the new command or from the last, as long spans in which either may act."""
        spans, steps = [], []
        for new, wheels in zip(commands, team, strict=True):
            spans.append((new, *[wheels.last] * _BRAKING_SPANS, *wheels.in_flight))
            refused = braking_steps(wheels.robot, *wheels.last)
            steps.append(max(1 + braking_steps(wheels.robot, *new), refused))
        v, omega = np.array(spans).T
        seconds = np.full(v.shape, self.faults.stretch * self.robot.time_step)
        seconds[: 1 + _BRAKING_SPANS] *= np.outer(
            [0] + [1 / _BRAKING_SPANS] * _BRAKING_SPANS, steps
        )
        return Schedule(v, omega, seconds)
