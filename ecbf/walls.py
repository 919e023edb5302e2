"""What a body must stay clear of, and how far its samples are from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.body import Body
from ecbf.dynamics import Pose
from shapes import Shape
from shapes.arguments import Array


class Wall(NamedTuple):
    """The boundary of the safe set or, given a pose, of a solid such as another robot.

    The true boundary may be up to `doubt` nearer than this one, during the coming steps.
    """

    name: str
    shape: Shape
    pose: Pose | None = None
    doubt: float = 0.0

    def nearest(self, z: Array) -> tuple[Array, Array]:
        """The depth of world points on the allowed side, and the direction in which it grows."""
        if self.pose is None:
            return self.shape.nearest_at(z)
        inside, inward = self.shape.nearest_at(self.pose.to_body(z))
        return -inside, inward * -self.pose.turn

    def depth(self, z: Array) -> Array:
        """A lower bound on the true depth of world points."""
        return self.nearest(z)[0] - (self.doubt + self.shape.tolerance)

    def vertices(self) -> Array:
        """The vertices of the outline, in the world frame."""
        vertices = self.shape.outline.vertices
        return vertices if self.pose is None else self.pose.to_world(vertices)

    def points_near(self, centre: complex, reach: float, spacing: float) -> Array:
        """The vertices within reach of a world point, with more on the edges, `spacing` apart."""
        points = self.vertices()
        if spacing < math.inf:
            local = centre if self.pose is None else self.pose.to_body(np.array(centre))
            box = shapely.Point(local.real, local.imag).buffer(reach, 1).bounds
            edges = shapely.clip_by_rect(self.shape.geometry.boundary, *box)
            points = shapely.get_coordinates(edges.segmentize(spacing)) @ np.array([1, 1j])
            points = points if self.pose is None else self.pose.to_world(points)
        return points[np.abs(points - centre) < reach]

    def lies_under(self, body: Body, pose: Pose) -> bool:
        """Whether some ring of this wall starts under the body.

        A ring can lie wholly under the body, far from every sample. Any point of it shows that.
        """
        marks = self.shape.outline.landmarks
        if self.pose is not None:
            marks = self.pose.to_world(marks)
        elif len(marks) == 1:
            return False  # a body that covers the only ring has its samples outside
        marks = pose.to_body(marks)
        marks = marks[np.abs(marks) <= body.radius]
        return bool(len(marks) and (body.shape.level_at(marks) >= 0).any())


@dataclass
class Gap:
    """How much room some of a body's samples have towards one wall.

    The samples left out have at least `body.reach`.
    """

    body: Body
    wall: Wall
    points: Array
    """The samples, in the body frame."""
    depth: Array
    """For each, a lower bound on `room` there."""
    room: Callable[[Array], Array]
    """World points -> how far they are from leaving the region allowed to this robot."""
    inward: Array | None = None
    """For each sample, the direction away from the wall in the body frame, if it was measured."""
    least: float = field(init=False)

    def __post_init__(self) -> None:
        self.least = float(self.depth.min())

    @classmethod
    def measure(cls, body: Body, pose: Pose, wall: Wall) -> "Gap":
        """Measure the samples' distances from the wall.

        Of very many samples, only those near the wall are all measured. The others borrow from a
        neighbour, less their distance from it.
        """
        places, error = pose.to_world(body.points), wall.doubt + wall.shape.tolerance
        stride = max(len(places) // 200, 1)
        depth, inward = wall.nearest(places[::stride])
        if stride > 1:
            lender = np.arange(len(places)) // stride
            depth, inward = depth[lender] - np.abs(places - places[lender * stride]), inward[lender]
            near = depth < body.roomy + error
            depth[near], inward[near] = wall.nearest(places[near])
        depth -= error
        return cls(body, wall, body.points, depth, wall.depth, inward * pose.turn.conjugate())

    def measured(self, pose: Pose) -> "Gap":
        """This gap with true distances and directions, if it only has an estimate."""
        return self if self.inward is not None else Gap.measure(self.body, pose, self.wall)


@dataclass
class Scene:
    """One robot's surroundings at one step."""

    pose: Pose
    room: Gap
    clear: list[Gap] = field(default_factory=list)
    """Gaps wider than the margin: the step check keeps them open."""
    touching: list[Gap] = field(default_factory=list)
    """Gaps within the margin, or beyond it: recovery reopens them."""
    neighbours: list[Gap] = field(default_factory=list)
    """Those of the clear gaps that are to other robots."""
    touched: set[int] = field(default_factory=set)
    """The robots that this one is touching."""

    def add(self, gap: Gap) -> None:
        """File a gap to a wall that stands still."""
        narrow = gap.least < gap.body.margin and gap.measured(self.pose).least < gap.body.margin
        touching = narrow or gap.wall.lies_under(gap.body, self.pose)
        (self.touching if touching else self.clear).append(gap)
