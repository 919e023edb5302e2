"""Time-optimal path parametrisation (TOPP) of a route, under speed and acceleration limits.

Input: a route. Output: the fastest speed at each pose from which the robot can still take the bends
and stop in time. The backward pass is done once, and the forward pass step by step.

The path parameter s, or *progress*, is the time in seconds to reach a pose at the speed limits. The
*pace* is ds/dt: the share of the fastest speed at which that part of the route can be driven.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited, most_change
from ecbf.model.robot import Command
from ecbf.navigation.background import spend
from ecbf.navigation.single.footprint import places
from ecbf.navigation.single.route import cusps_of, moves, sampled, seconds
from shapes.arguments import Array

_PER_STEP = 4  # the fewest poses kept per time step at full pace; more locate a robot more finely
# About the fewest poses per body radius driven, which matters with long time steps.
_PER_RADIUS = 16
_WINDOW = 1.0  # body radii over which curvature is smoothed, since a route is made of short arcs
# Turning radii, in its place for a car, which has too little lock to spare to make up for more.
_CARS_WINDOW = 0.2
# The share of the acceleration limits that the profile uses; the rest is for feedback.
_EFFORT = 0.95
_CARS_EFFORT = 0.7  # in its place for a car, which must not run past a cusp
_EARLY = 1.2  # the factor on the braking distance that must be clear of the walls
_NODES_PER_WINDOW = 8  # nodes of the backward pass per smoothing window; more are finer, but slower

BrakingRoom = Callable[[Array, Array], Array]
"""Given K poses and 2 x K arcs (length, turn) from them, the share of each arc that is clear."""


class SpeedProfile:
    """A route, sampled at equal steps of progress, with the pace allowed at each pose."""

    def __init__(self, body: Body, route: Array, room: BrakingRoom | None = None) -> None:
        """With `room`, the pace is also one from which the robot can brake along its arc."""
        self._robot = robot = body.robot
        self.per_step = max(_PER_STEP, int(_PER_RADIUS * robot.stride / body.radius))
        """The number of poses per time step at full pace."""
        self.tick = robot.time_step / self.per_step
        times = seconds(route, robot)
        at = np.arange(math.ceil(times[-1] / self.tick) + 1) * self.tick
        self.poses = sampled(route, times, at)
        self.cusps: list[int] = []
        """The indices at which the robot stops to change gear."""
        for k in cusps_of(route, robot):
            self.cusps.append(round(times[k] / self.tick))
            self.poses[self.cusps[-1]] = route[k]
        self.places = places(self.poses)
        self.last = len(at) - 1
        self.driven = np.append(0, moves(self.poses)[0].real.cumsum())
        """The signed distance that has been driven at each pose."""
        self._limited = is_acceleration_limited(robot)
        self._effort = _CARS_EFFORT if robot.turning_radius else _EFFORT
        if self._limited:
            window = _CARS_WINDOW * (robot.turning_radius or 0.0) or _WINDOW * body.radius
            self._backward_pass(window / robot.max_speed, room)

    def _backward_pass(self, window: float, room: BrakingRoom | None) -> None:
        """Store the speed limit at each pose: the backward pass of time-optimal parametrisation.

        The limit is x = p^2, for the greatest fraction p of full speed from which the bends ahead
        can be taken. With r the (v, omega) at full speed, smoothed over `window` seconds, and s the
        path parameter, the acceleration is r dp/dt + x dr/ds.
        """
        robot, tick = self._robot, self.tick
        top = np.array([robot.max_speed, robot.max_turn_rate])
        limits = np.minimum(most_change(robot), top)[:, None] / robot.time_step
        slowness = float((top[:, None] / limits).max())
        along = np.array([self.driven, self.poses[:, 2]])
        rates = np.diff(along, append=along[:, -1:]) / tick
        rates[:, -1] = rates[:, -2 if self.last else -1]
        width = 2 * round(window / tick / 2) + 1
        gears = [part for part in np.split(rates, self.cusps, axis=1) if part.size]
        gears = [uniform_filter1d(part, width, mode="nearest") for part in gears]
        self._rates = rates = np.hstack(gears)
        bends = np.hstack([np.diff(part, append=part[:, -1:]) for part in gears])

        # Relative to the acceleration limits: the size of r, and its derivative along the route.
        self._size = np.maximum(np.abs(rates) / (self._effort * limits), 0.02 * slowness)
        self._growth = np.sign(rates) * bends / (tick * self._effort * limits)
        self._fall = 2 * tick * (1 / self._size.max(axis=0)).cumsum()

        spacing = max(width // _NODES_PER_WINDOW, 1)
        nodes = np.arange(0, self.last + 1, spacing)
        span = 2 * spacing * tick
        spend(len(nodes) / 500)
        bending = np.maximum.reduceat(np.abs(self._growth).max(axis=0), nodes)
        size, growth = self._size[:, nodes], self._growth[:, nodes]
        slack = np.maximum(size - span * growth, 1e-9)
        ceilings = 1 / np.maximum(bending, 1.0)
        if room:  # from the pace p, braking covers as much as p^2 size / 2 seconds at full pace
            stopping = _EARLY * size.max(axis=0) / 2
            ceilings = np.minimum(ceilings, room(self.poses[nodes], rates[:, nodes] * stopping))
        squares = ceilings.tolist()
        slopes, offsets = (size / slack).T.tolist(), (span / slack).T.tolist()
        for k in reversed(range(len(nodes) - 1)):
            a, b = slopes[k]
            c, d = offsets[k]
            later = squares[k + 1]
            squares[k] = min(squares[k], a * later + c, b * later + d)
        self._squares = np.interp(np.arange(self.last + 1), nodes, squares)

    def index(self, progress: float) -> int:
        """The index of the last route pose reached within `progress` seconds at full speed."""
        return int(min(progress / self.tick + 1e-6, self.last))

    def pace_of(self, at: int, command: Command) -> float:
        """The fraction of full speed along the route that `command` gives at pose index `at`.

        It is found by projection onto the route's (v, omega), and is 1 without acceleration limits.
        """
        if not self._limited:
            return 1.0
        weights = self._rates[:, at] * [
            1,
            0 if self._robot.turning_radius else self._robot.half_base**2,
        ]
        return max(float(weights @ command) / (float(weights @ self._rates[:, at]) + 1e-12), 0.0)

    def abreast(self, at: int, ahead: float, askew: float, lever: float) -> tuple[Command, float]:
        """The (v, omega) and signed seconds that slide route pose `at` until level with a robot.

        The pose is `ahead` metres in front of the robot and turned by `askew` radians from it. A
        radian counts as `lever` metres.
        """
        v, omega = self._rates[:, at].tolist()
        size = v * v + (lever * omega) ** 2 + (self._robot.max_speed / 10) ** 2
        return (v, omega), -(ahead * v + lever**2 * askew * omega) / size

    def next_pace(self, at: int, stop: int, pace: float, duration: float) -> float:
        """The greatest fraction of full speed that acceleration limits allow in `duration` seconds.

        The robot is at route pose index `at` with the fraction `pace`, and must be able to take the
        bends ahead and to stop at index `stop`. Without acceleration limits, the result is 1.
        """
        if not self._limited:
            return 1.0
        left = math.sqrt(max(min(self._squares[at], self._fall[stop] - self._fall[at]), 0.0))
        gain = ((1 / self._effort - self._growth[:, at] * pace**2) / self._size[:, at]).min()
        return float(min(left, pace + max(gain, 0.0) * duration))

    def velocity(self, at: int, stop: int, sent: Command) -> Command:
        """The feedforward (v, omega) at route pose index `at`, for a robot that stops at `stop`.

        If acceleration is limited, it speeds up from the last command, `sent`.
        """
        step = self._robot.time_step
        if not self._limited:
            ahead = min(at + self.per_step, stop)
            turn = self.poses.item(ahead, 2) - self.poses.item(at, 2)
            return (self.driven.item(ahead) - self.driven.item(at)) / step, turn / step
        pace = self.next_pace(at, stop, self.pace_of(at, sent), step)
        halfway = min(at + round(pace * self.per_step / 2), stop - (stop in self.cusps))
        v, omega = (pace * self._rates[:, halfway]).tolist()
        return v, omega

    def advanced(
        self, progress: float, pace: float, limit: float, span: float
    ) -> tuple[float, float]:
        """Simulate `span` seconds along the route, and return the new (progress, pace).

        `progress` is the position, in seconds of travel at full speed, which may not pass `limit`.
        `pace` is the speed, as a fraction of full speed.
        """
        limit = min([limit, *(k * self.tick for k in self.cusps if k > self.index(progress))])
        stop = self.index(limit)
        new = self.next_pace(min(self.index(progress + pace * span), stop), stop, pace, span)
        mean = (pace + new) / 2 if self._limited else 1.0
        return max(min(progress + mean * span, limit, self.last * self.tick), progress), new

    def poses_at(self, progress: Array) -> Array:
        """The route's poses (K x 3) reached after `progress` seconds of travel at full speed."""
        return sampled(self.poses, self.tick * np.arange(self.last + 1), progress)
