"""Baselines: the usual CBF-QP on a single point ahead of the axle.

In: the safe set and the body. Out: CBF constraints for that point, or for a disc about it. By
default the gate guards only the point or the disc that the method assumes, so that a comparison
shows the difference in geometry. With `assist=False` the gate guards the true body.
"""

import numpy as np

from ecbf.methods.formulation import LinearFormulation
from ecbf.model.arguments import positive
from ecbf.model.body import Body
from ecbf.model.constraints import LinearConstraints
from ecbf.model.robot import Pose
from ecbf.model.room import RoomGap
from shapes import Disc, Shape
from shapes.arguments import SMALLEST

# The default class-K gain, in 1/s. It is the gain of the paper's first case study.
_GAIN = 5.0
# A point and its four neighbours, as unit offsets.
_AROUND = np.array([0, 1, 1j, -1, -1j])


class _DiscBarrier(LinearFormulation):
    """A CBF that replaces the body by a disc of `radius` about the point ahead of the axle."""

    is_baseline = True

    def __init__(self, safe_set: Shape, body: Body, radius: float, gamma: float | None) -> None:
        """Model the body as a disc of `radius` ahead of the axle, with class-K gain `gamma`."""
        robot = body.robot
        disc = Disc(radius, center=(robot.lookahead, 0))
        centre = np.array([robot.lookahead + 0j])
        super().__init__(safe_set, Body(disc, centre, 0.0, robot, body.uncertainty, inset=radius))
        self.true_body = body
        self.gains = {"gamma": min(_GAIN, body.rate) if gamma is None else positive("gamma", gamma)}
        # In a turn, each step carries the point off its tangent. The extra standoff lets the
        # class-K term make up for that drift.
        self.standoff += robot.stride * robot.max_turn_rate / 8 / self.gains["gamma"]


class Point(_DiscBarrier):
    """The CBF `grad h . dxi >= -gamma h` at the point ahead of the axle. It ignores the body."""

    def __init__(self, safe_set: Shape, body: Body, *, gamma: float | None = None) -> None:
        """Set up the usual CBF on one point ahead of the axle, with class-K gain `gamma`."""
        super().__init__(safe_set, body, SMALLEST, gamma)

    def rows(self, pose: Pose, gap: RoomGap) -> LinearConstraints:
        """The CBF constraint `grad h . dxi >= -gamma h` on the velocity of the point ahead.

        h is the safe set's function, less a margin.
        """
        slope = self.safe_set.gradient_at(pose.to_world(gap.points)) * pose.heading.conjugate()
        h = (gap.depth - self.standoff) * self.safe_set.gradient_bound
        return LinearConstraints(
            self.body.robot.speed_along(gap.points, -slope), self.gains["gamma"] * h
        )


class Shrunk(_DiscBarrier):
    """A distance CBF at the point ahead of the axle, in a safe set shrunk by the body's radius.

    The radius is that of the smallest disc about that point which holds the body.
    """

    def __init__(self, safe_set: Shape, body: Body, *, gamma: float | None = None) -> None:
        """Set up a distance CBF for the least disc about the point ahead that holds the body."""
        radius = np.abs(body.shape.outline.vertices - body.robot.lookahead).max()
        super().__init__(safe_set, body, float(radius) + body.shape.tolerance, gamma)
        self.sight = self.body.sight(self.gains["gamma"])
        self.fits = not safe_set.geometry.buffer(-radius).is_empty

    def rows(self, pose: Pose, gap: RoomGap) -> LinearConstraints:
        """CBF constraints on the single-integrator velocity that keep the bounding disc inside.

        The safe set's signed distance is linearised at the disc's centre and four points round it.
        """
        # The signed distance has a ridge between two walls. Probing round the point finds both.
        robot = self.body.robot
        (point,) = gap.points
        around = 2 * robot.stride * _AROUND
        depth, inward = self.safe_set.nearest_at(pose.to_world(point + around))
        inward = inward * pose.heading.conjugate()
        depth -= (around * inward.conj()).real + self.body.inset
        closing = robot.speed_along(np.full(len(around), point), -inward)
        return LinearConstraints(closing, self.gains["gamma"] * (depth - self.standoff))
