"""Where robots can get to, if a command follows those in flight and only braking follows it.

The command that acts in a step is one of the last delay + 1. So the last step that moves a robot
can apply only the new command, and each earlier step one older command more. Braking
is the new command again, ever weaker: every bound here grows in step with a command, so all of it
counts as that command, held for some steps longer.
"""

from collections.abc import Sequence

import numpy as np

from ecbf.model.body import Body
from ecbf.model.braking import braking_steps, is_acceleration_limited
from ecbf.model.robot import Command
from shapes.arguments import Array

_PIECES = 3  # long steps for braking. The more there are, the closer is the bound on a bend


def farthest(body: Body, commands: Sequence[Command]) -> float:
    """How far any point of the body can get from its measured place, in any direction."""
    faults, base, radius = body.uncertainty, body.robot.half_track, body.radius
    slip = faults.wheel_error * (1 + radius / base)
    fastest = 0.0
    for v, omega in commands:
        v, omega = abs(v), abs(omega)
        fastest = max(fastest, v + omega * radius + slip * max(v, base * omega))
    seconds = faults.horizon(body.robot)
    if is_acceleration_limited(body.robot):
        seconds += braking_steps(body.robot, *commands[0]) * faults.stretch * body.robot.time_step
    return fastest * seconds + body.inflation


class Motion:
    """The same for a team, direction by direction.

    `commands` is N x (delay + 1) x 2, newest first. `unseen` adds to each robot's position error.
    The bounds also cover a robot that brakes after its `last` command, in place of the new one.
    Points and unit directions are in the measured body frames, and `robot` says whose they are.
    """

    def __init__(
        self, body: Body, commands: Array, unseen: Array, last: Array | None = None
    ) -> None:
        faults, self._base = body.uncertainty, body.robot.half_track
        self._step = step = faults.stretch * body.robot.time_step
        self._shift, self._twist = faults.pose_error[0] + unseen, faults.pose_error[1]
        self._lengths = np.full(commands.shape[1::-1], step)
        if last is not None and is_acceleration_limited(body.robot):
            # Both ways of braking, as a few long steps in which either command may act.
            steps = [
                max(1 + braking_steps(body.robot, *new), braking_steps(body.robot, *old))
                for new, old in zip(commands[:, 0].tolist(), last.tolist(), strict=True)
            ]
            commands = np.concatenate(
                [commands[:, :1], last[:, None].repeat(_PIECES, 1), commands[:, 1:]], axis=1
            )
            self._lengths = np.full(commands.shape[1::-1], step)
            self._lengths[: 1 + _PIECES] *= np.outer([0] + [1 / _PIECES] * _PIECES, steps)
        self._v, self._omega = v, omega = commands.transpose(2, 1, 0)
        # Wrong wheels put v off by at most this, and omega by this over half the track.
        self._slip = slip = faults.wheel_error * np.maximum(np.abs(v), self._base * np.abs(omega))

        # The most that each step can drive and turn, either way; then the heading after it.
        spin = slip / self._base
        rates = np.array([v + slip, slip - v, omega + spin, spin - omega])
        forth, back, left, right = self._lengths * np.maximum(
            np.maximum.accumulate(rates, axis=1), 0.0
        )
        left, right = (self._twist + turns[::-1].cumsum(axis=0)[::-1] for turns in (left, right))
        self._path = np.maximum(forth, back).sum(axis=0)
        self.turn_bound = np.maximum(left[0], right[0])
        """How far each heading can get from the measured one."""
        self._leftwards = np.maximum(forth * left, back * right).sum(axis=0)
        self._rightwards = np.maximum(forth * right, back * left).sum(axis=0)

    def reach(self, radius: Array | float) -> Array:
        """For each robot, how far a point within `radius` of its axle can get."""
        return self._shift + self._path + self.turn_bound * radius

    def advance(self, robot: Array, point: Array, direction: Array) -> Array:
        """How far points can get along these directions. The bound is convex in the point.

        After driving s and turning phi, a point has moved by the integral of exp(i phi) ds, plus
        (exp(i phi) - 1) times itself. Here are the terms of that, by order in phi.
        """
        lever = point.conj() * direction
        along, across, swing = direction.real, direction.imag, lever.imag
        fastest = total = np.zeros(swing.shape)
        steps = zip(
            self._rates(robot, along, swing), self._lengths.take(robot, axis=1), strict=True
        )
        for rate, seconds in steps:  # each earlier step has one command more
            fastest = np.maximum(fastest, rate)
            total = total + fastest * seconds
        first = total + self._twist * np.abs(swing)
        sideways = np.maximum(across * self._leftwards[robot], -across * self._rightwards[robot])
        turn = self.turn_bound[robot]
        rest = self._path[robot] + np.maximum(-lever.real, 0.0) + np.abs(swing) * (turn / 3)
        return self._shift[robot] + first + sideways + rest * (turn * turn / 2)

    def retreats(
        self, robot: Array, point: Array, direction: Array, spread: Array, bulge: Array | float
    ) -> Array:
        """Whether no command moves anything within `bulge` of a point along a direction.

        That holds for all directions within `spread` of the given one, in the robot's true frame
        at any instant. It depends on the commands alone, and not on the measured pose.
        """
        slip = self._slip[:, robot]
        speed = np.abs(self._v[:, robot]) + slip
        spin = np.abs(self._omega[:, robot]) + slip / self._base
        doubt = spread * (speed + spin * np.abs(point)) + spin * bulge
        doubt += speed * spin * self._step  # within an Euler step the body turns off its course
        rates = self._rates(robot, direction.real, (point.conj() * direction).imag)
        return (rates + doubt <= 1e-15).all(axis=0)

    def _rates(self, robot: Array, along: Array, swing: Array) -> Array:
        """Under each command, the greatest speed of the points along their directions."""
        v, omega, slip = (part.take(robot, axis=1) for part in (self._v, self._omega, self._slip))
        return v * along + omega * swing + slip * (np.abs(along) + np.abs(swing) / self._base)
