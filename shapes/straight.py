"""Shapes with straight edges. The level function of each is its signed distance."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from shapes import arguments
from shapes.arguments import WORLD, Array, as_complex, as_pairs, number, numbers
from shapes.base import Placement, Region, Shape
from shapes.errors import ShapeError

MOST_VERTICES = 100_000  # in one polygon or shape file, which bounds the time and the memory


class HalfPlane(Region):
    """The points `p` for which `dot(normal, p) <= offset`. The normal points outwards."""

    degree = 1

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        """Make the set of points `p` with `dot(normal, p) <= offset`."""
        outward = complex(*numbers("normal", normal, (2,)))
        if outward == 0:
            raise ShapeError("normal must not be zero")
        self._outward = outward / abs(outward)
        self._offset = number("offset", offset) / abs(outward)
        if abs(self._offset) >= WORLD / 2:
            raise ShapeError(f"the half-plane's edge must be within {WORLD / 2:g} m of the origin")
        corners = (self._offset + 3 * WORLD * np.array([-1j, 1j, 1j - 1, -1j - 1])) * self._outward
        world = shapely.box(-WORLD, -WORLD, WORLD, WORLD)
        super().__init__(shapely.Polygon(as_pairs(corners)) & world)

    def nearest_at(self, z: Array) -> tuple[Array, Array]:
        """Return the signed distance (positive inside) and its unit gradient at complex points."""
        depth = self._offset - (z * self._outward.conjugate()).real
        return depth, np.full(np.shape(z), -self._outward)

    def __repr__(self) -> str:
        return f"HalfPlane(({self._outward.real:g}, {self._outward.imag:g}), {self._offset:g})"


class Polygon(Region):
    """A polygon from K x 2 vertices, convex or not, in either winding order.

    Each of the `holes` is a K x 2 array of vertices too.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        holes: Sequence[ArrayLike] = (),
        center: ArrayLike = (0, 0),
        angle: float = 0.0,
    ) -> None:
        """Make a polygon from K x 2 vertices, rotated by `angle` radians and moved by `center`."""
        self.placement = Placement(center, angle)
        rings = [as_complex(ring, "vertices") for ring in (vertices, *holes)]
        if sum(ring.size for ring in rings) > MOST_VERTICES:
            raise ShapeError(f"a polygon may have at most {MOST_VERTICES:,} vertices")
        if any(ring.ndim != 1 or len(np.unique(ring)) < 3 for ring in rings):
            raise ShapeError("a polygon needs a K x 2 array of at least 3 different vertices")
        shell, *inner = (as_pairs(self.placement.to_world(ring)) for ring in rings)
        super().__init__(shapely.Polygon(shell, inner))


class Rectangle(Polygon):
    """A rectangle with `length` along x and `width` along y. These are whole sides, not halves."""

    def __init__(
        self, length: float, width: float, center: ArrayLike = (0, 0), angle: float = 0.0
    ) -> None:
        """Make a `length` (x) by `width` (y) rectangle, rotated by `angle` radians, at `center`."""
        self.length = arguments.length("length", length)
        self.width = arguments.length("width", width)
        x, y = self.length / 2, self.width / 2
        super().__init__([(x, -y), (x, y), (-x, y), (-x, -y)], center=center, angle=angle)

    def __repr__(self) -> str:
        return f"Rectangle({self.length:g}, {self.width:g}{self.placement})"


class Walls(Region):
    """Thin walls along M x 2 x 2 line segments, as simulator 2.x takes them in `obstacles=`.

    Subtract the walls from a safe set: `room - Walls(segments)`. Each wall extends half its
    thickness past the ends of its segment.
    """

    def __init__(self, segments: ArrayLike, thickness: float = 0.01) -> None:
        """Make the union of M x 2 x 2 line segments, each widened to `thickness` metres."""
        ends = numbers("segments", segments)
        self.thickness = arguments.length("thickness", thickness)
        if ends.shape[1:] != (2, 2) or not 0 < 4 * len(ends) <= MOST_VERTICES:
            raise ShapeError(
                f"segments must be M x 2 x 2, each as ((x1, y1), (x2, y2)), with M from 1 to "
                f"{MOST_VERTICES // 4:,}, but have shape {ends.shape}"
            )
        thick = shapely.buffer(shapely.linestrings(ends), self.thickness / 2, cap_style="square")
        super().__init__(shapely.union_all(thick))


def as_segments(shape: Shape, tolerance: float = 1e-3) -> Array:
    """Return a shape's outline as M x 2 x 2 segments, for the range sensors of simulator 2.x.

    The segments are within `tolerance` metres of the outline. More segments slow the sensors down.
    """
    if not isinstance(shape, Shape):
        raise ShapeError(f"as_segments needs a shape, not {shape!r:.60}")
    outline = shape.geometry.simplify(arguments.length("tolerance", tolerance))
    rings = [np.array(ring.coords) for ring in shapely.get_rings(shapely.get_parts(outline))]
    segments = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    return segments[np.abs(segments.mean(axis=1)).max(axis=1) < 0.999 * WORLD]
