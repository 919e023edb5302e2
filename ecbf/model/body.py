"""A robot's body, and the room that it keeps. docs/method.md draws how these lengths stack."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ecbf.model.braking import braking_steps, is_acceleration_limited, most_change
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import COLLISION_RULES, Command, Unicycle
from shapes import Shape
from shapes.arguments import Array, as_complex

SLACK = 2.5e-4
"""Metres between one threshold and the next, so that rounding does not flip a robot across."""

_EARLY = 1.25  # how much sooner than they must the proposers brake, so that the gate seldom has to
_NOSE = max(ahead for ahead, _ in COLLISION_RULES)
_STEERING_STEPS = 1 / 0.15  # how many full-speed steps from a wall a robot starts to steer


@dataclass(frozen=True, eq=False)
class Body:
    """A shape in the body frame, on a robot.

    Its whole boundary is within `cover + inset` of `points`. They lie on it, unless the body is a
    disc of radius `inset` that is known by its centre.
    """

    shape: Shape
    points: Array
    cover: float
    robot: Unicycle
    uncertainty: Uncertainty
    inset: float = 0.0

    @classmethod
    def sampled(cls, shape: Shape, count: int, robot: Unicycle, faults: Uncertainty) -> "Body":
        """The body with `count` samples at equal arc length."""
        points, tau = shape.boundary_samples(count)
        return cls(shape, as_complex(points), tau / 2 + shape.tolerance, robot, faults)

    @cached_property
    def radius(self) -> float:
        """The distance from the axle to the farthest point of the body."""
        return float(np.abs(self.shape.outline.vertices).max()) + self.shape.tolerance

    @cached_property
    def cores(self) -> list[complex]:
        """A point well inside each separate part."""
        parts = shapely.get_parts(self.shape.geometry)
        return as_complex(shapely.get_coordinates(shapely.point_on_surface(parts))).tolist()

    @cached_property
    def inflation(self) -> float:
        """How far the body, or a point of a collision rule, can be from where it is measured."""
        return self.uncertainty.blur(max(self.radius, _NOSE))

    @cached_property
    def margin(self) -> float:
        """With less clearance than this, the robot is "recovering"."""
        return self.inflation + self.cover + SLACK

    @cached_property
    def standoff(self) -> float:
        """The clearance that the rows keep, so that their answers pass the gate.

        On top of the margin: the next measurement's error, and how far wrong wheels and a wrong
        heading can take a side of the body before a stop would act. That is for a straight drive
        at half speed. A faster one needs more room, or the gate slows it.
        """
        robot, faults = self.robot, self.uncertainty
        path = robot.max_speed / 2 * faults.horizon(robot)
        veer = faults.wheel_error * path / robot.half_track
        tracking_margin = veer * self.radius + path * (faults.pose_error[1] + veer / 2)
        return self.margin + SLACK + self.inflation + tracking_margin

    @cached_property
    def rate(self) -> float:
        """The gain, in 1/s, with which one step uses up half of the spare clearance."""
        return 0.5 / (self.uncertainty.stretch * self.robot.time_step)

    @cached_property
    def easy_rate(self) -> float:
        """A gain at which the robot steers early and gently."""
        return min(1 / (_STEERING_STEPS * self.robot.time_step), self.rate)

    def commitment(self, last: Command) -> float:
        """For how many seconds' worth the next command may move the robot, with its braking."""
        robot, horizon = self.robot, self.uncertainty.horizon(self.robot)
        if not is_acceleration_limited(robot):
            return horizon
        faster = (
            abs(a) + (b if b < math.inf else 0.0)
            for a, b in zip(last, most_change(robot), strict=True)
        )
        braking = braking_steps(robot, *faster) * self.uncertainty.stretch * robot.time_step
        return _EARLY * (horizon + braking)

    def sight(self, rate: float) -> float:
        """The clearance beyond which no row of this gain can bind."""
        lasting = self.robot.max_speed * self.uncertainty.horizon(self.robot)
        if is_acceleration_limited(self.robot):
            top = self.robot.max_speed, self.robot.max_turn_rate
            lasting = self.robot.fastest(self.radius) * self.commitment(top)
        closing = max(self.robot.fastest(self.radius) / rate, lasting)
        return self.standoff + self.robot.stride + closing
