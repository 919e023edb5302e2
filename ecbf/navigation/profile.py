"""Driving a route with a robot whose accelerations are limited."""

import cmath
import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecbf.model.body import Body
from ecbf.model.braking import most_change, towards
from ecbf.model.robot import Command, Pose
from shapes.arguments import Array

_FOR_BENDS, _FOR_PACE = 0.95, 0.85  # shares of the limits: to change the arc, and to slow down
_BLUR = 0.3  # of the time to reach full speed: over so much of a route, a change of arc is spread
_SETTLING = 0.6  # of that time: in so long an error is mended


class Profile:
    """The pace at each pose of a route: the share of full speed from which it can still go on.

    `driven` and `headings` are at poses that are one `tick` apart at full speed.
    """

    def __init__(self, body: Body, driven: Array, headings: Array, tick: float) -> None:
        self._robot, self._tick, robot = body.robot, tick, body.robot
        top = np.array([robot.max_speed, robot.max_turn_rate])
        self._limits = np.minimum(most_change(robot), top) / robot.time_step
        self._slowness = float((top / self._limits).max())
        rates = np.diff([driven, headings], append=[driven[-1:], headings[-1:]]) / tick
        rates[:, -1] = rates[:, -2 if len(driven) > 1 else -1]
        width = 2 * round(_BLUR * self._slowness / tick / 2) + 1
        self._rates = uniform_filter1d(rates, width, mode="nearest")

        limits = self._limits[:, None]
        bending = (np.abs(np.diff(self._rates, append=self._rates[:, -1:])) / tick / limits).max(
            axis=0
        )
        self._slowing = _FOR_PACE / np.maximum(
            (np.abs(self._rates) / limits).max(axis=0), 0.1 * self._slowness
        )
        # The square of the pace may fall by twice the slowing, for each second of the route.
        self._fall = 2 * tick * self._slowing.cumsum()
        squares = np.minimum(_FOR_BENDS / (bending + 1e-9), 1.0) + self._fall
        self._squares = np.minimum.accumulate(squares[::-1])[::-1] - self._fall

    def command(self, pose: Pose, there: Pose, at: int, last: int, sent: Command) -> Command:
        """For a robot that should be `there`, at one pose, and must be at rest by the `last`."""
        robot, rates = self._robot, self._rates[:, at]
        error, askew = (
            (there.position - pose.position) / there.turn,
            cmath.phase(there.turn / pose.turn),
        )
        weights = rates * [1, robot.half_base**2]
        now = max(float(weights @ sent) / (float(weights @ rates) + 1e-12), 0.0)
        left = math.sqrt(min(self._squares[at], self._fall[last] - self._fall[at]))
        pace = min(left, now + self._slowing[at] * robot.time_step / _FOR_PACE)

        ahead = min(at + round(pace * robot.time_step / self._tick / 2), last)
        v, omega = (pace * self._rates[:, ahead]).tolist()
        gain = min(1 / (_SETTLING * self._slowness), 0.2 / robot.time_step)
        askew += math.atan(error.imag * gain / 2 * v / (v * v + (robot.max_speed / 4) ** 2))
        wanted = v + gain * error.real * (at >= last - 1), omega + 2 * gain * askew
        return towards(robot, sent, robot.limit(wanted))
