"""Reachability: a bound on where robots can get if a new command is followed only by braking.

In: the new commands, the commands in flight and the fault bounds. Out: how far any point of a body
can move, in all directions or along a given one. docs/guarantee.md derives the bounds.

The command that acts in a step is one of the last `delay + 1`. So the last step that moves a robot
can apply only the new command, and each earlier step can apply one more of the older commands.
Braking repeats the new command at a shrinking scale. Every bound here is proportional to the
command, so braking counts as that command held for some extra steps.
"""

from collections.abc import Sequence

import numpy as np

from ecbf.model.body import Body
from ecbf.model.braking import braking_steps, is_acceleration_limited
from ecbf.model.robot import Command
from shapes.arguments import Array

# The number of long steps that stand for the braking phase. More steps give a tighter bound on a
# curved path, and take longer to evaluate.
_PIECES = 3


def farthest(body: Body, commands: Sequence[Command]) -> float:
    """A bound, in metres, on how far any body point can get from where it was measured.

    `commands` are the new (v, omega) and the delayed ones that may still act, newest first. Only
    braking follows them.
    """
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
    """Directional bounds on how far the points of a team's bodies can move.

    `commands` is N x (delay + 1) x 2, newest first. `unseen` is added to each robot's position
    error, for robots that are not being tracked. The bounds also cover a robot that brakes from its
    `last` command instead of taking the new one. In the methods, points and unit directions are in
    the measured body frames, and `robot` gives the robot that each belongs to.
    """

    def __init__(
        self, body: Body, commands: Array, unseen: Array, last: Array | None = None
    ) -> None:
        """Bound each robot's travel and rotation under `commands` followed by braking.

        `commands` is N x (delay + 1) x 2, newest first. `unseen` is each robot's extra position
        error in metres. Braking from the `last` command sent is covered too.
        """
        faults, self._base = body.uncertainty, body.robot.half_track
        self._step = step = faults.stretch * body.robot.time_step
        self._shift, self._twist = faults.pose_error[0] + unseen, faults.pose_error[1]
        self._lengths = np.full(commands.shape[1::-1], step)
        if last is not None and is_acceleration_limited(body.robot):
            # Cover braking from the new command and from the last one, as a few long steps in which
            # either command may act.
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
        # Wheel error changes v by at most `slip`, and omega by at most `slip` over half the track.
        self._slip = slip = faults.wheel_error * np.maximum(np.abs(v), self._base * np.abs(omega))

        # The most that each step can drive forwards and backwards, and turn left and right. The
        # turns are then summed, to bound the heading after each step.
        spin = slip / self._base
        rates = np.array([v + slip, slip - v, omega + spin, spin - omega])
        forth, back, left, right = self._lengths * np.maximum(
            np.maximum.accumulate(rates, axis=1), 0.0
        )
        left, right = (self._twist + turns[::-1].cumsum(axis=0)[::-1] for turns in (left, right))
        self._path = np.maximum(forth, back).sum(axis=0)
        self.turn_bound = np.maximum(left[0], right[0])
        """For each robot, how many radians its heading can get from the measured one."""
        self._leftwards = np.maximum(forth * left, back * right).sum(axis=0)
        self._rightwards = np.maximum(forth * right, back * left).sum(axis=0)

    def reach(self, radius: Array | float) -> Array:
        """For each robot, the most metres a point within `radius` of its axle moves until rest."""
        return self._shift + self._path + self.turn_bound * radius

    def advance(self, robot: Array, point: Array, direction: Array) -> Array:
        """A bound on how far each body-frame `point` can move along `direction` before a stop.

        The bound is convex in the point. After the robot drives s and turns phi, a point has moved
        by the integral of exp(i phi) ds, plus (exp(i phi) - 1) times the point. The code bounds the
        first-order terms, the sideways drift and the higher-order remainder in turn.
        """
        lever = point.conj() * direction
        along, across, swing = direction.real, direction.imag, lever.imag
        fastest = total = np.zeros(swing.shape)
        steps = zip(
            self._rates(robot, along, swing), self._lengths.take(robot, axis=1), strict=True
        )
        for rate, seconds in steps:  # each earlier step may apply one more command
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
        """For each body-frame `point`, whether no pending command moves it along `direction`.

        This holds for all points within `bulge` metres and all directions within `spread` of those
        given, in the true frame of its `robot` at any instant, whatever the measured pose.
        """
        slip = self._slip[:, robot]
        speed = np.abs(self._v[:, robot]) + slip
        spin = np.abs(self._omega[:, robot]) + slip / self._base
        allowance = spread * (speed + spin * np.abs(point)) + spin * bulge
        # Within an Euler step, the heading turns away from the direction of travel.
        allowance += speed * spin * self._step
        rates = self._rates(robot, direction.real, (point.conj() * direction).imag)
        return (rates + allowance <= 1e-15).all(axis=0)

    def _rates(self, robot: Array, along: Array, swing: Array) -> Array:
        """Under each pending command, a bound on body points' speeds along given directions.

        `along` and `swing` are those speeds per unit of v and of omega. Wheel error is included.
        """
        v, omega, slip = (part.take(robot, axis=1) for part in (self._v, self._omega, self._slip))
        return v * along + omega * swing + slip * (np.abs(along) + np.abs(swing) / self._base)
