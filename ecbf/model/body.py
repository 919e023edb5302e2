"""A robot's body: its shape, its boundary samples, and the clearances and gains derived for it.

docs/concepts.md shows how the pose-error inflation, the margin and the standoff add up.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from ecbf.model.braking import braking_steps, is_acceleration_limited, most_change
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Command, Unicycle
from shapes import Shape
from shapes.arguments import Array, as_complex

SLACK = 2.5e-4
"""Metres between one clearance threshold and the next, so that rounding cannot cause chatter."""

# The factor by which the constraints overestimate the time to stop. Proposed commands then brake
# earlier than they must, so that the gate seldom has to.
_EARLY = 1.25
# A robot starts to steer this many full-speed steps from a wall. More is earlier and gentler.
_STEERING_STEPS = 1 / 0.15


@dataclass(frozen=True, eq=False)
class Body:
    """A shape in the body frame, with the robot that carries it and that robot's fault bounds.

    The whole boundary is within `cover + inset` metres of the samples `points`. The samples lie on
    the boundary, unless the body is a disc of radius `inset` whose only sample is its centre.
    """

    shape: Shape
    points: Array
    cover: float
    robot: Unicycle
    uncertainty: Uncertainty
    inset: float = 0.0

    @classmethod
    def sampled(cls, shape: Shape, count: int, robot: Unicycle, faults: Uncertainty) -> "Body":
        """Make a body with `count` boundary samples, evenly spaced by arc length."""
        points, tau = shape.boundary_samples(count)
        return cls(shape, as_complex(points), tau / 2 + shape.tolerance, robot, faults)

    @cached_property
    def radius(self) -> float:
        """The distance from the axle to the farthest point of the body."""
        return float(np.abs(self.shape.outline.vertices).max()) + self.shape.tolerance

    @cached_property
    def cores(self) -> list[complex]:
        """One point well inside each connected part of the body."""
        parts = shapely.get_parts(self.shape.geometry)
        return as_complex(shapely.get_coordinates(shapely.point_on_surface(parts))).tolist()

    @cached_property
    def span(self) -> float:
        """The radius about the axle that holds the body, and the points of its collision rules."""
        return max([self.radius, *(rule.ahead for rule in self.robot.rules)])

    @cached_property
    def inflation(self) -> float:
        """The most, in metres, that pose error can displace a point within `span` of the axle."""
        return self.uncertainty.blur(self.span)

    @cached_property
    def margin(self) -> float:
        """The safety margin in metres: pose error, plus boundary-sampling error, plus a little.

        With less clearance than this, the robot's status is "recovering".
        """
        return self.inflation + self.cover + SLACK

    @cached_property
    def tracking_margin(self) -> float:
        """How far wrong wheels and a wrong heading take a side of the body before a stop would act.

        That is in a straight drive at half speed. A faster one needs more, or the gate slows it.
        """
        robot, faults = self.robot, self.uncertainty
        path = robot.max_speed / 2 * faults.horizon(robot)
        veer = faults.wheel_error * path / robot.half_track
        veer += faults.dead_band * faults.horizon(robot) / (2 * robot.half_track)
        return veer * self.radius + path * (faults.pose_error[1] + veer / 2)

    @cached_property
    def standoff(self) -> float:
        """The clearance, in metres, that the CBFs keep so that their commands pass the gate.

        It is the safety margin, the next measurement's error and the tracking margin.
        """
        return self.margin + SLACK + self.inflation + self.tracking_margin

    @cached_property
    def route_standoff(self) -> float:
        """The standoff from walls and obstacles on a route, which leaves out lag and dead band.

        A route goes so near only in a narrow passage, and there the gate slows the robot instead.
        """
        prompt = replace(self.uncertainty, wheel_lag=0.0, dead_band=0.0)
        return replace(self, uncertainty=prompt).standoff

    @cached_property
    def rate(self) -> float:
        """The class-K gain, in 1/s, at which the longest step can halve the barrier value."""
        return 0.5 / (self.uncertainty.stretch * self.robot.time_step)

    @cached_property
    def easy_rate(self) -> float:
        """A low class-K gain, in 1/s, for steering away from a boundary early and gently."""
        return min(1 / (_STEERING_STEPS * self.robot.time_step), self.rate)

    def commitment(self, last: Command) -> float:
        """The time horizon, in seconds, over which the next command must be safe.

        It covers the delay, one step and the lag. With acceleration limits, it adds the braking
        from the fastest command that can follow `last`, and a safety factor.
        """
        robot = self.robot
        horizon = self.uncertainty.horizon(self.robot)
        if not is_acceleration_limited(robot):
            return horizon
        faster = (
            abs(a) + (b if b < math.inf else 0.0)
            for a, b in zip(last, most_change(robot), strict=True)
        )
        braking = braking_steps(robot, *faster) * self.uncertainty.stretch * robot.time_step
        return _EARLY * (horizon + braking)

    def sight(self, rate: float) -> float:
        """The clearance, in metres, beyond which no CBF constraint with gain `rate` is active."""
        lasting = self.robot.max_speed * self.uncertainty.horizon(self.robot)
        if is_acceleration_limited(self.robot):
            top = self.robot.max_speed, self.robot.max_turn_rate
            lasting = self.robot.fastest(self.radius) * self.commitment(top)
        closing = max(self.robot.fastest(self.radius) / rate, lasting)
        return self.standoff + self.robot.stride + closing
