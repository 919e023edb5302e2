"""Shapes with straight edges. The level of each is its signed distance."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from shapes import arguments
from shapes.arguments import WORLD, Array, as_complex, as_pairs, number, numbers
from shapes.base import Placement, Region
from shapes.errors import ShapeError

MOST_VERTICES = 100_000


class HalfPlane(Region):
    """normal . y <= offset."""

    degree = 1

    def __init__(self, normal: ArrayLike, offset: float) -> None:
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
        depth = self._offset - (z * self._outward.conjugate()).real
        return depth, np.full(np.shape(z), -self._outward)

    def __repr__(self) -> str:
        return f"HalfPlane(({self._outward.real:g}, {self._outward.imag:g}), {self._offset:g})"


class Polygon(Region):
    """K x 2 vertices, convex or not, in either winding; likewise for each of the holes."""

    def __init__(
        self,
        vertices: ArrayLike,
        holes: Sequence[ArrayLike] = (),
        center: ArrayLike = (0, 0),
        angle: float = 0.0,
    ) -> None:
        self.placement = Placement(center, angle)
        rings = [as_complex(ring, "vertices") for ring in (vertices, *holes)]
        if sum(ring.size for ring in rings) > MOST_VERTICES:
            raise ShapeError(f"a polygon may have at most {MOST_VERTICES:,} vertices")
        if any(ring.ndim != 1 or len(np.unique(ring)) < 3 for ring in rings):
            raise ShapeError("a polygon needs a K x 2 array of at least 3 different vertices")
        shell, *inner = (as_pairs(self.placement.to_world(ring)) for ring in rings)
        super().__init__(shapely.Polygon(shell, inner))


class Rectangle(Polygon):
    """`length` along x and `width` along y: whole sides, not halves."""

    def __init__(
        self, length: float, width: float, center: ArrayLike = (0, 0), angle: float = 0.0
    ) -> None:
        self.length = arguments.length("length", length)
        self.width = arguments.length("width", width)
        x, y = self.length / 2, self.width / 2
        super().__init__([(x, -y), (x, y), (-x, y), (-x, -y)], center=center, angle=angle)

    def __repr__(self) -> str:
        return f"Rectangle({self.length:g}, {self.width:g}{self.placement})"
