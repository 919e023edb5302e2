"""Delay compensation: a predictor of the poses at which new commands will act.

In: measured poses and the commands in flight. Out: predicted poses, smoothed by a fixed-gain
filter. Posing the constraints at those poses cancels the delay. `DelayEstimator` identifies the
true delay for the navigator.
"""

import cmath
from collections import deque
from collections.abc import Sequence

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Command, Pose, Unicycle
from ecbf.model.wheels import Wheels
from shapes.arguments import Array

# The filter's gain: the weight of each new measurement in the estimate. A smaller gain removes more
# noise, and corrects the estimate more slowly.
_TRUST = 0.15
# The forgetting factor, per step, of each candidate delay's squared error. Nearer to 1, the
# estimate is steadier and adapts more slowly.
_MEMORY = 0.98


class Prediction:
    """Predicts a team's poses from the commands in flight, and smooths their noise away."""

    def __init__(self, robot: Unicycle, faults: Uncertainty) -> None:
        self._time_step = robot.time_step
        self._error = faults.pose_error
        self._is_exact = not (faults.is_late or any(faults.pose_error))
        self._before: list[Pose] = []
        self.seconds = faults.delay * robot.time_step + faults.likely_lag
        """How far ahead the poses are predicted."""

    def predict(self, poses: Sequence[Pose], team: Sequence[Wheels]) -> Sequence[Pose]:
        """Where the robots would come to rest if told to now, smoothed with the last prediction."""
        if self._is_exact:
            return poses
        ahead = []
        for i, wheels in enumerate(team):
            pose = after_commands(poses[i], wheels.pending, self._time_step)
            if self._before:
                pose = self._smoothed(pose, self._before[i].after(wheels.last, self._time_step))
            ahead.append(pose)
        self._before = ahead
        return ahead

    def forget(self) -> None:
        """Drop the last prediction, which is no longer one step old."""
        self._before = []

    def _smoothed(self, pose: Pose, expected: Pose) -> Pose:
        """Move `pose` towards `expected`, but by no more than the bound on the pose error."""
        position, heading = self._error
        shift = (expected.position - pose.position) * (1 - _TRUST)
        turn = cmath.phase(expected.heading / pose.heading) * (1 - _TRUST)
        shift *= min(1.0, position / (abs(shift) + 1e-300))
        return Pose(
            pose.position + shift, pose.heading * cmath.rect(1.0, max(-heading, min(turn, heading)))
        )


def after_commands(pose: Pose, in_flight: Sequence[Command], time_step: float) -> Pose:
    """Where a robot will be once these commands (newest first) have each acted for a step."""
    for command in reversed(in_flight):
        pose = pose.after(command, time_step)
    return pose


class DelayEstimator:
    """Finds how many steps late the commands act, by least squares on how the robots move.

    The filter must assume the bound on the delay. A navigator tracks better with the true one.
    """

    def __init__(self, robot: Unicycle, most: int, count: int) -> None:
        """Start estimating the command delay of `count` robots, from 0 to `most` steps."""
        self._robot = robot
        self._before = np.zeros((3, 0))
        self._sent = deque([np.zeros((2, count))] * (most + 1), maxlen=most + 1)
        # Until there is evidence, prefer the longest delay and assume no lag.
        self._misfit = np.arange(most + 1) * -1e-12
        self._lag_sums = np.array([0.0, (robot.stride / 500) ** 2])

    @property
    def at_rest(self) -> Array:
        """For each robot, whether no command that moves it can still act."""
        return np.count_nonzero(self._sent, axis=(0, 1)) == 0

    @property
    def steps(self) -> int:
        """The delay, in steps, that best explains the recent motion."""
        return int(self._misfit.argmin())

    @property
    def lag(self) -> float:
        """The seconds by which the direction of travel lags the heading.

        This is half a step if the plant takes Euler steps, and zero if it drives true arcs.
        """
        share = self._lag_sums.item(0) / self._lag_sums.item(1)
        return min(max(share, 0.0), 0.5) * self._robot.time_step

    def observe(self, x: Array, sent: Array) -> None:
        """Update the estimates of the command delay, and of the travel's lag behind the heading.

        `x` has the new poses (3 x N), and `sent` the commands (2 x N) that were sent a step before.
        """
        robot = self._robot
        before = self._before
        self._before = x.copy()
        self._sent.appendleft(sent)
        if len(self._sent) > 1 and before.size:
            shift, turn = x[:2] - before[:2], (x[2] - before[2] + np.pi) % (2 * np.pi) - np.pi
            seen = np.array([shift[0] * np.cos(x[2]) + shift[1] * np.sin(x[2]), turn])
            errors = (np.array(self._sent) * robot.time_step - seen) * [[1], [robot.half_base]]
            squares = np.minimum(errors**2, (2 * robot.stride) ** 2).sum(axis=(1, 2))
            self._misfit = _MEMORY * self._misfit + squares
        if before.size:
            self._fit_lag(x, before)

    def _fit_lag(self, x: Array, before: Array) -> None:
        """Add the step from poses `before` to `x` to a least-squares fit of the integration lag.

        That is how far the direction of travel lags the heading halfway through a step.
        """
        turn = (x[2] - before[2] + np.pi) % (2 * np.pi) - np.pi
        shift = (x[0] - before[0] + 1j * (x[1] - before[1])) * np.exp(-1j * (before[2] + turn / 2))
        bend = (shift.real * turn)[np.abs(shift) < 2 * self._robot.stride]
        slip = shift.imag[np.abs(shift) < 2 * self._robot.stride]
        self._lag_sums += [-slip @ bend, bend @ bend]

    def in_flight(self, robot: int) -> list[Command]:
        """One robot's commands that have yet to act, newest first."""
        return [tuple(self._sent[age][:, robot].tolist()) for age in range(self.steps)]


def coasted(team: Sequence[Wheels]) -> Array:
    """Each robot's time integral of `(v, lookahead * omega)` over its delayed commands (N x 2)."""
    if not team[0].pending:
        return np.zeros((len(team), 2))
    scales = [(w.robot.time_step, w.robot.time_step * w.robot.lookahead) for w in team]
    return np.sum([wheels.pending for wheels in team], axis=1) * np.array(scales)
