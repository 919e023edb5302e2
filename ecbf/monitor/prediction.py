"""Where the robots will be when a new command acts. Steering from there wins back the delay."""

import cmath
from collections.abc import Sequence

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Command, Pose, Unicycle
from shapes.arguments import Array

_TRUST = 0.15  # the share of each new measurement in the estimate


class Prediction:
    """Predicts a team's poses from the commands in flight, and smooths their noise away."""

    def __init__(self, robot: Unicycle, faults: Uncertainty) -> None:
        self._robot, self._error = robot, faults.pose_error
        self._before: list[Pose] = []

    def predict(
        self, poses: Sequence[Pose], in_flight: Sequence[Sequence[Command]], last: Sequence[Command]
    ) -> list[Pose]:
        """The poses after the commands in flight (newest first). `last` were sent a step ago."""
        step, ahead = self._robot.time_step, []
        for i, pose in enumerate(poses):
            for command in reversed(in_flight[i]):
                pose = pose.after(command, step)
            ahead.append(
                self._smoothed(pose, self._before[i].after(last[i], step)) if self._before else pose
            )
        self._before = ahead
        return ahead

    def _smoothed(self, pose: Pose, expected: Pose) -> Pose:
        """Lean towards what was expected, but by no more than the pose error could explain."""
        (position, heading), shift = self._error, (expected.position - pose.position) * (1 - _TRUST)
        turn = cmath.phase(expected.turn / pose.turn) * (1 - _TRUST)
        shift *= min(1.0, position / (abs(shift) + 1e-300))
        return Pose(
            pose.position + shift, pose.turn * cmath.rect(1.0, max(-heading, min(turn, heading)))
        )


def coasted(robot: Unicycle, in_flight: Sequence[Sequence[Command]]) -> Array:
    """For each robot, the integral of the dxi of its commands in flight (N x 2)."""
    if not in_flight[0]:
        return np.zeros((len(in_flight), 2))
    totals = np.sum(in_flight, axis=1)
    return totals * [robot.time_step, robot.time_step * robot.lookahead]
