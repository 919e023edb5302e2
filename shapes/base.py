"""The `Shape` interface, and constructive solid geometry with `&`, `|` and `-`.

A shape has two representations: an implicit level function with its gradient, and a polygon that
gives signed distances and boundary samples.
"""

from __future__ import annotations

import cmath
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from shapes.arguments import WORLD, Array, as_complex, as_pairs, number, numbers
from shapes.chords import Chords, chords_of
from shapes.display import as_svg
from shapes.errors import ShapeError
from shapes.outline import Outline

CURVE_TOLERANCE = 5e-6
"""The most by which a curved shape's polygon deviates from the curve, in metres.

For a shape larger than 1 m, the tolerance is this number times the size in metres. Lowering it
gives polygons with more vertices.
"""

_SEAM = 1e-7  # metres; gaps and slivers thinner than twice this are removed as rounding error


class BoundarySamples(NamedTuple):
    """Points on a boundary (K x 2), and a bound `tau` on the arc length between neighbours."""

    points: Array
    tau: float


class Shape(ABC):
    """A closed region of the plane: the points where `level` is at least zero.

    For a safe set, `level` is the paper's barrier function `h`. For an extent (a robot's body),
    `level` is the negative of the paper's extent function `E`. Shapes combine by `&`
    (intersection), `|` (union) and `-` (difference). The methods that end in `_at` take points as
    complex numbers `x + iy`, and do not validate them.
    """

    gradient_bound: float = 1.0
    """An upper bound on the norm of `gradient` inside the shape: the paper's constant `A`."""

    tolerance: float = 0.0
    """How far `geometry`, and so `distance`, may be from the true shape, in metres."""

    degree: int | None = None
    """The degree of `level` if it is a polynomial, or else None."""

    traced: bool = False
    """Whether `geometry` was traced on a grid, wholly or in part, and so may lack details."""

    geometry: shapely.Geometry
    """The shape as a shapely polygon."""

    @abstractmethod
    def level_at(self, z: Array) -> Array:
        """Return the level function (positive inside, zero on the boundary) at points `x + iy`."""

    @abstractmethod
    def gradient_at(self, z: Array) -> Array:
        """Return the gradient of the level function h at points `x + iy`, as `hx + i hy`."""

    def nearest_at(self, z: Array) -> tuple[Array, Array]:
        """Return the signed distance (positive inside) and its unit gradient at complex points."""
        return self.outline.nearest(z)

    def sign_at(self, z: Array) -> Array:
        """Return a value for each point `x + iy`, negative exactly outside the user-defined shape.

        If the polygon was traced from a user's function, this evaluates the function itself.
        """
        return self.level_at(z)

    def level(self, points: ArrayLike) -> Array:
        """Return the shape's function h at K x 2 points: positive inside, zero on the boundary."""
        return self.level_at(as_complex(points))

    def gradient(self, points: ArrayLike) -> Array:
        """Return the K x 2 gradient of the shape's function h (positive inside) at K x 2 points."""
        return as_pairs(self.gradient_at(as_complex(points)))

    def distance(self, points: ArrayLike) -> Array:
        """Return the signed distance of each of K x 2 points from the boundary, positive inside."""
        return self.nearest_at(as_complex(points))[0]

    def contains(self, points: ArrayLike) -> Array:
        """Return whether each of K x 2 points is in the shape. The boundary counts as inside."""
        return self.level(points) >= 0

    def boundary_samples(self, count: int) -> BoundarySamples:
        """Return `count` boundary points evenly spaced by arc length, and their spacing `tau`.

        No point of the boundary is farther than `tau / 2` from a sample.
        """
        if not isinstance(count, int | np.integer) or count < 1:
            raise ShapeError(f"the number of samples must be a positive integer, not {count!r}")
        if not self.bounded:
            raise ShapeError(f"{self!r:.80} is unbounded, so its boundary cannot be sampled")
        z, spacing = self.outline.evenly_spaced(count)
        slope = self.gradient_at(z)
        z -= self.level_at(z) / slope.conj()  # one Newton step, from the outline onto the curve
        # A curve is longer than its outline by less than the tolerance per radian that it turns.
        turn = np.abs(np.angle(slope / np.roll(slope, 1))).max()
        return BoundarySamples(as_pairs(z), spacing + self.tolerance * float(turn))

    @cached_property
    def outline(self) -> Outline:
        """The edges of the shape's polygon, indexed for nearest-point queries."""
        return Outline(self.geometry)

    @property
    def edges(self) -> Array:
        """The edges of the shape's polygon, as K x 2 x 2: each edge's start and end, as (x, y)."""
        ends = [np.column_stack([ring[:-1], ring[1:]]) for ring in self.outline.rings]
        return as_pairs(np.concatenate(ends))

    @cached_property
    def chords(self) -> Chords:
        """The boundary as a bounding-volume hierarchy of segments, in three levels of detail."""
        return chords_of(self.geometry)

    @property
    def bounded(self) -> bool:
        """Whether the shape is bounded. A half-plane is not, and a combination may not be."""
        return bool(np.abs(self.geometry.bounds).max() < 0.999 * WORLD)

    def _repr_svg_(self) -> str:
        """Return the picture that a notebook shows for this shape."""
        return as_svg(self.geometry)

    def __and__(self, other: Shape) -> Shape:
        """Return the intersection of the two shapes."""
        return Combination(self, "&", other)

    def __or__(self, other: Shape) -> Shape:
        """Return the union of the two shapes."""
        return Combination(self, "|", other)

    def __sub__(self, other: Shape) -> Shape:
        """Return this shape with `other` cut out of it."""
        return Combination(self, "-", other)


class Placement:
    """A rigid transform: a rotation by `angle` about the origin, then a translation by `center`."""

    def __init__(self, center: ArrayLike, angle: float) -> None:
        """Make the transform that rotates by `angle` radians, then translates by `center`."""
        self.shift = complex(*numbers("center", center, (2,)))
        self.angle = number("angle", angle)
        self.turn = cmath.exp(1j * self.angle)
        if abs(self.shift) >= WORLD:
            raise ShapeError(f"center must be within {WORLD:g} m of the origin")

    def to_world(self, z: Array) -> Array:
        """Transform complex points from the shape's own frame to the world frame."""
        return z * self.turn + self.shift

    def to_local(self, z: Array) -> Array:
        """Transform complex points from the world frame to the shape's own frame."""
        return (z - self.shift) * self.turn.conjugate() if self.shift or self.angle else z

    def __str__(self) -> str:
        """Return ", center=..., angle=..." for a shape's repr, leaving out whichever is zero."""
        center = f", center=({self.shift.real:g}, {self.shift.imag:g})" if self.shift else ""
        return center + (f", angle={self.angle:g}" if self.angle else "")


class Region(Shape):
    """A shape given by a valid shapely polygon or multipolygon. Its level is signed distance."""

    def __init__(self, geometry: shapely.Geometry) -> None:
        """Wrap a shapely polygon. Raises ShapeError if it is empty, invalid or too far out."""
        if not isinstance(geometry, shapely.Polygon | shapely.MultiPolygon) or geometry.is_empty:
            raise ShapeError("a region needs a shapely polygon that is not empty")
        if not geometry.is_valid:
            reason = shapely.is_valid_reason(geometry).replace("[", " at (").replace("]", ")")
            raise ShapeError(f"the outline crosses itself or encloses nothing: {reason}")
        if np.abs(geometry.bounds).max() > 1.001 * WORLD:
            raise ShapeError(
                f"the outline reaches past the limit of {WORLD:g} m from the origin. "
                "Is it in millimetres, or in map coordinates? Lengths are in metres"
            )
        self.geometry = shapely.remove_repeated_points(shapely.force_2d(geometry))

    def level_at(self, z: Array) -> Array:
        """Return the signed distance at complex points, positive inside."""
        return self.nearest_at(z)[0]

    def gradient_at(self, z: Array) -> Array:
        """Return the unit gradient of the signed distance at complex points."""
        return self.nearest_at(z)[1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<{len(self.outline.vertices)} vertices>)"


class Combination(Region):
    """The intersection, union or difference of two shapes.

    The level is the signed distance to the result's own boundary, so an edge of an operand that
    lies inside the result is not a wall.
    """

    def __init__(self, left: Shape, operator: str, right: Shape) -> None:
        """Make the intersection ("&"), union ("|") or difference ("-") of two shapes.

        Raises ShapeError if it is empty.
        """
        if not isinstance(right, Shape):
            raise ShapeError(f"{operator} combines two shapes, but got {right!r:.60}")
        self._text = f"({left!r} {operator} {right!r})"
        combine = {"&": shapely.intersection, "|": shapely.union, "-": shapely.difference}
        geometry = combine[operator](left.geometry, right.geometry)
        seam = _SEAM if operator == "|" else -_SEAM
        for offset in (seam, -seam):
            geometry = geometry.buffer(offset, join_style="mitre", mitre_limit=1e4)
        if geometry.is_empty:
            raise ShapeError(f"{self._text:.200} is empty")
        super().__init__(geometry.simplify(_SEAM / 100))
        self.tolerance = max(left.tolerance, right.tolerance) + 2 * _SEAM
        self.traced = left.traced or right.traced
        self._parts = (left, operator, right) if self.traced else None

    def sign_at(self, z: Array) -> Array:
        """Return a value for each point `x + iy` that is negative outside the combined shape.

        It is the signed distance, unless an operand was traced from a user's function. Then the
        operands' own values are combined by min or max, so that tracing hides no detail.
        """
        if not self._parts:
            return self.level_at(z)
        left, operator, right = self._parts
        one, other = left.sign_at(z), right.sign_at(z)
        if operator == "|":  # where two parts meet, rounding must not open a gap
            return np.maximum(one, other) + _SEAM
        return np.minimum(one, other if operator == "&" else -other)

    def __repr__(self) -> str:
        return self._text
