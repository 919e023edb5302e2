"""What every shape offers, and the shapes that `&`, `|` and `-` make."""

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
"""How far the outline of a curved shape may be from its curve, per metre of size above 1 m."""

_SEAM = 1e-7  # gaps and slivers thinner than twice this are rounding, not geometry


class BoundarySamples(NamedTuple):
    """Points on a boundary (K x 2), and the distance `tau` along it from one to the next."""

    points: Array
    tau: float


class Shape(ABC):
    """A closed region of the plane: the points where `level` is at least zero.

    As a safe set its level is the paper's h; as an extent it is the paper's -E.
    The methods that end in `_at` take complex points and skip the checks on their argument.
    """

    gradient_bound: float = 1.0
    """A bound on the length of `gradient` inside the shape: the paper's A."""

    tolerance: float = 0.0
    """How far `geometry`, and so `distance`, may be from the true shape, in metres."""

    degree: int | None = None
    """The degree of `level`, if that is a polynomial."""

    traced: bool = False
    """Whether `geometry` was traced on a grid, wholly or in part, and so may lack details."""

    geometry: shapely.Geometry
    """The shape as a shapely polygon."""

    @abstractmethod
    def level_at(self, z: Array) -> Array:
        """The level function."""

    @abstractmethod
    def gradient_at(self, z: Array) -> Array:
        """The gradient of the level function, as complex numbers."""

    def nearest_at(self, z: Array) -> tuple[Array, Array]:
        """The signed distance from the boundary, and the unit vector in which it grows."""
        return self.outline.nearest(z)

    def sign_at(self, z: Array) -> Array:
        """Something that is negative just outside the shape as its user defined it."""
        return self.level_at(z)

    def level(self, points: ArrayLike) -> Array:
        """K x 2 points -> K levels: positive inside, zero on the boundary."""
        return self.level_at(as_complex(points))

    def gradient(self, points: ArrayLike) -> Array:
        """K x 2 points -> K x 2 gradients of `level`."""
        return as_pairs(self.gradient_at(as_complex(points)))

    def distance(self, points: ArrayLike) -> Array:
        """K x 2 points -> K distances from the boundary, positive inside."""
        return self.nearest_at(as_complex(points))[0]

    def contains(self, points: ArrayLike) -> Array:
        """K x 2 points -> K booleans. The boundary counts as inside."""
        return self.level(points) >= 0

    def boundary_samples(self, count: int) -> BoundarySamples:
        """Points at equal arc length. No boundary point is farther than tau / 2 from one."""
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
        """The edges of `geometry`."""
        return Outline(self.geometry)

    @cached_property
    def chords(self) -> Chords:
        """The outline at three levels of detail."""
        return chords_of(self.geometry)

    @property
    def bounded(self) -> bool:
        """False for a half-plane, and for combinations that stay open like one."""
        return bool(np.abs(self.geometry.bounds).max() < 0.999 * WORLD)

    def _repr_svg_(self) -> str:
        return as_svg(self.geometry)

    def __and__(self, other: Shape) -> Shape:
        return Combination(self, "&", other)

    def __or__(self, other: Shape) -> Shape:
        return Combination(self, "|", other)

    def __sub__(self, other: Shape) -> Shape:
        return Combination(self, "-", other)


class Placement:
    """A turn by `angle` about the origin, then a move to `center`."""

    def __init__(self, center: ArrayLike, angle: float) -> None:
        self.shift = complex(*numbers("center", center, (2,)))
        self.angle = number("angle", angle)
        self.turn = cmath.exp(1j * self.angle)
        if abs(self.shift) >= WORLD:
            raise ShapeError(f"center must be within {WORLD:g} m of the origin")

    def to_world(self, z: Array) -> Array:
        """Place points of the shape's own frame."""
        return z * self.turn + self.shift

    def to_local(self, z: Array) -> Array:
        """The inverse of `to_world`."""
        return (z - self.shift) * self.turn.conjugate() if self.shift or self.angle else z

    def __str__(self) -> str:
        center = f", center=({self.shift.real:g}, {self.shift.imag:g})" if self.shift else ""
        return center + (f", angle={self.angle:g}" if self.angle else "")


class Region(Shape):
    """A shape given by a valid shapely polygon or multipolygon. Its level is signed distance."""

    def __init__(self, geometry: shapely.Geometry) -> None:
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
        return self.nearest_at(z)[0]

    def gradient_at(self, z: Array) -> Array:
        return self.nearest_at(z)[1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<{len(self.outline.vertices)} vertices>)"


class Combination(Region):
    """Intersection, union or difference. Only the result's own boundary counts as wall."""

    def __init__(self, left: Shape, operator: str, right: Shape) -> None:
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
        if not self._parts:
            return self.level_at(z)
        left, operator, right = self._parts
        one, other = left.sign_at(z), right.sign_at(z)
        if operator == "|":  # where two parts meet, rounding must not open a gap
            return np.maximum(one, other) + _SEAM
        return np.minimum(one, other if operator == "&" else -other)

    def __repr__(self) -> str:
        return self._text
