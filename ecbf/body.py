"""A robot's body as the filter sees it: samples, and the margins that follow from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecbf.dynamics import Unicycle
from ecbf.uncertainty import Uncertainty
from shapes import Shape
from shapes.arguments import Array, as_complex
from shapes.outline import Outline

LEAST_CLEARANCE = 1e-4
"""The true clearance that the step check proves, in metres."""


@dataclass(frozen=True, eq=False)
class Body:
    """A shape in the body frame, on a robot. Its whole boundary is within `cover` of `points`."""

    shape: Shape
    points: Array
    cover: float
    robot: Unicycle
    uncertainty: Uncertainty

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
    def box(self) -> tuple[complex, complex]:
        """The centre and the half-diagonal of the bounding box."""
        low, high = as_complex(np.reshape(self.shape.geometry.bounds, (2, 2)))
        return complex(high + low) / 2, complex(high - low) / 2

    @cached_property
    def skin(self) -> tuple[Array, Array, Array]:
        """The outline in short straight pieces: their middles, outward normals and half-lengths."""
        rings = Outline(self.shape.geometry.segmentize(self.radius / 200)).rings
        middles = np.concatenate([(ring[:-1] + ring[1:]) / 2 for ring in rings])
        edges = np.concatenate([np.diff(ring) for ring in rings])
        return middles, -1j * np.exp(1j * np.angle(edges)), np.abs(edges) / 2

    @cached_property
    def horizon(self) -> float:
        """The time that the step check looks ahead."""
        return self.uncertainty.horizon(self.robot)

    @cached_property
    def blur(self) -> float:
        """How far the body can be from where it is measured."""
        return self.uncertainty.blur(self.radius)

    @cached_property
    def play(self) -> float:
        """Spare depth with which the step check can follow a full-speed slide in 16 pieces."""
        return self.robot.max_speed * self.horizon / 32

    @cached_property
    def margin(self) -> float:
        """With a sample nearer to a wall than this, the robot is "recovering"."""
        return self.cover + LEAST_CLEARANCE + self.blur + self.play

    @cached_property
    def standoff(self) -> float:
        """The depth that the rows keep, so that their answers pass the step check.

        On top of the margin: the next measurement's error, and what a cruise can stray by.
        """
        cruise = [(self.robot.max_speed, 0.0)] * (self.uncertainty.delay + 1)
        stray = self.uncertainty.motion(self.robot, cruise, self.radius).stray(self.radius)
        return self.margin + self.play + stray

    @cached_property
    def roomy(self) -> float:
        """The depth kept where there is a choice: one full-speed step more than the standoff."""
        return self.standoff + self.robot.max_speed * self.robot.time_step

    @cached_property
    def rate(self) -> float:
        """The gain, in 1/s, with which a command can use up half of the spare depth."""
        return 0.5 / self.horizon

    @cached_property
    def easy_rate(self) -> float:
        """A gain at which the robot starts to steer about seven full-speed steps from a wall."""
        return min(0.15 / self.robot.time_step, self.rate)

    @cached_property
    def reach(self) -> float:
        """A wall farther than this from a sample can neither bind its row nor fail its check."""
        slip = self.uncertainty.slip(self.robot, (self.robot.max_speed, 0.0))
        fastest = self.robot.fastest(self.radius) + slip * (1 + self.radius / self.robot.half_base)
        return self.roomy + fastest / self.rate
