"""A shape given implicitly, as the superlevel set of any function `h(x, y)`.

In: the function and a bounding box. Out: a `Shape` whose polygon is traced by marching squares,
with each vertex refined by bisection.
"""

import math
from collections.abc import Callable
from typing import Any

import contourpy
import numpy as np
import shapely
from numpy.typing import ArrayLike

from shapes.arguments import Array, as_complex, as_pairs, length, numbers
from shapes.base import BoundarySamples, Region, Shape
from shapes.errors import ShapeError

_CELLS = 800  # grid cells along the longer side by default; more find thinner details, more slowly
_MOST_POINTS = 20_000_000  # points in any grid, which bounds memory
_MOST_VERTICES = 100_000  # about the most vertices that a traced outline may have
_HALVINGS = 30  # bisection steps, which place a vertex to about 1e-9 of a cell
# If the slope of h anywhere on the outline is below this fraction of its steepest slope, h is too
# flat to serve as a barrier function.
_DEGENERATE = 1e-3


class LevelSet(Shape):
    """The points within `bounds = (x_min, y_min, x_max, y_max)` where `h(x, y)` is positive.

    `h` takes and returns arrays. So does `gradient`, which returns `(dh/dx, dh/dy)`. Without
    `gradient`, central differences are used.

    The outline is traced on a grid of spacing `resolution`, by default 1/800 of the longer side. A
    feature thinner than 1.5 times that spacing may be missed: a wall, a hole, or the tip of a
    corner, which for a sharp corner is many cells long. The safety guarantee applies to the traced
    outline. A run also evaluates `h` itself on the bodies, and is UNSAFE if `h` is negative there.

    `level` is `h`, unless `h` is flat or discontinuous at the outline. In that case `level` is the
    signed distance.
    """

    traced = True

    def __init__(
        self,
        h: Callable[[Array, Array], ArrayLike],
        bounds: ArrayLike,
        gradient: Callable[[Array, Array], Any] | None = None,
        *,
        resolution: float | None = None,
    ) -> None:
        """Make the set where `h(x, y) > 0` within `bounds = (x_min, y_min, x_max, y_max)`.

        Its outline is traced on a grid of spacing `resolution`. `gradient` returns (dh/dx, dh/dy).
        """
        if not callable(h) or not (gradient is None or callable(gradient)):
            raise ShapeError("h and gradient must be functions of (x, y)")
        self._h = h
        self._gradient = gradient
        self._name = getattr(h, "__name__", "h")
        self._low, self._high = numbers("bounds", bounds, (4,)).reshape(2, 2)
        if (size := self._high - self._low).min() <= 0:
            raise ShapeError(f"bounds must be (x_min, y_min, x_max, y_max), not {bounds!r:.60}")
        longer = length("the size of the bounds", size.max())
        self.resolution = length(
            "resolution", longer / _CELLS if resolution is None else resolution
        )
        counts = np.ceil(size / self.resolution) + 1
        if counts.prod() > _MOST_POINTS:
            raise ShapeError(
                f"resolution={self.resolution:g} needs {counts.prod():,.0f} points, and the limit "
                f"is {_MOST_POINTS:,}. Raise it, or draw the bounds closer"
            )
        x, y = map(np.linspace, self._low, self._high, counts.astype(int))
        levels = np.vstack(
            [self._value(x + 1j * part[:, None]) for part in np.array_split(y, min(len(y), 32))]
        )
        self.geometry = self._traced(levels > 0, size / (counts - 1))
        self._step = 1e-6 * longer
        self._by_distance = not self._bound_slope(levels, x, y)

    def level_at(self, z: Array) -> Array:
        """Return the user's `h` at points `x + iy`, capped to fall to zero at the bounding box.

        If `h` is flat or discontinuous at the boundary, the signed distance is returned instead.
        """
        if self._by_distance:
            return self.nearest_at(z)[0]
        xy = as_pairs(z)
        within = np.minimum(xy - self._low, self._high - xy).min(axis=-1)
        return np.minimum(self._value(z), self.gradient_bound * within)

    def gradient_at(self, z: Array) -> Array:
        """Return the gradient of the shape's level function at points `x + iy`, as complex numbers.

        It is the user's `gradient` where that applies, or else found by central differences. If the
        level function is the signed distance, it is the unit normal.
        """
        if self._by_distance:
            return self.nearest_at(z)[1]
        slope = _central_differences(self.level_at, z, self._step)
        if self._gradient is None:
            return slope
        return np.where(self.level_at(z) < self._value(z), slope, self._given_slope(z))

    def sign_at(self, z: Array) -> Array:
        """Return the user's `h` at complex points within the bounds, and -1 outside them."""
        xy = as_pairs(z)
        return np.where(((self._low <= xy) & (xy <= self._high)).all(axis=-1), self._value(z), -1.0)

    def contains(self, points: ArrayLike) -> Array:
        """Return whether each of K x 2 points is in or on the polygon that approximates the set."""
        return self.distance(points) >= 0

    def boundary_samples(self, count: int) -> BoundarySamples:
        """Return `count` evenly spaced points on the set's polygon, and their widest spacing."""
        return Region(self.geometry).boundary_samples(count)

    def _value(self, z: Array) -> Array:
        """Evaluate the user's h at complex points."""
        return self._checked(self._h, self._name, z, ())

    def _given_slope(self, z: Array) -> Array:
        """Evaluate the user's gradient at complex points, as complex numbers."""
        dx, dy = self._checked(self._gradient, "gradient", z, (2,))
        return dx + 1j * dy

    def _checked(self, function: Any, name: str, z: Array, parts: tuple[int, ...]) -> Array:
        """Return a user's `function(x, y)` at the complex points `z`, clipped to the bounding box.

        Raises ShapeError, citing `name`, unless the result is finite with shape
        `(*parts, *z.shape)`.
        """
        x, y = map(np.clip, (z.real, z.imag), self._low, self._high)
        try:
            with np.errstate(all="ignore"):
                given = function(x.copy(), y.copy())
            given = [np.broadcast_to(part, z.shape) for part in given] if parts else given
            values = np.asarray(given).astype(float, casting="same_kind")
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            cure = "It must take arrays x and y and give real ones: use numpy's functions"
            raise ShapeError(f"{name} failed with {cause}. {cure}") from error
        if values.shape != (*parts, *z.shape):
            raise ShapeError(f"{name} gave shape {values.shape} for x and y of shape {z.shape}")
        if len(bad := np.flatnonzero(~np.isfinite(values)) % max(z.size, 1)):
            place = f"({np.ravel(x)[bad[0]]:.4g}, {np.ravel(y)[bad[0]]:.4g})"
            raise ShapeError(f"{name} is not finite at {place}. It must be, all over the bounds")
        return values

    def _traced(self, inside: Array, cell: Array) -> shapely.Geometry:
        """Return the polygon around the True points of the grid `inside`, by marching squares.

        `cell` is the grid's spacing in x and y. Each vertex is moved to `h = 0` by bisection.
        """
        if not inside.any():
            raise ShapeError(
                f"the set is empty: {self._name} is nowhere positive on a grid of "
                f"{self.resolution:.3g} m within the bounds. Check its sign, or lower resolution="
            )
        inside = np.pad(inside, 1)
        if np.count_nonzero(np.diff(inside)) > _MOST_VERTICES / 2:
            raise ShapeError(
                f"the outline of {self._name} has too many vertices: raise resolution="
            )

        def bisected(middles: Array) -> Array:
            """Return K x 2 points just inside `h = 0`, by bisecting the grid edges it crosses.

            `middles` are the midpoints of those edges, in grid indices.
            """
            one, other = np.floor(middles + 0.25).astype(int), np.ceil(middles - 0.25).astype(int)
            first = inside[one[:, 1], one[:, 0], None]
            good, bad = (
                self._low + cell * (np.where(first, a, b) - 1)
                for a, b in ((one, other), (other, one))
            )
            for _ in range(_HALVINGS):
                middle = (good + bad) / 2
                within = ((self._low <= middle) & (middle <= self._high)).all(axis=1)
                holds = (within & (self._value(as_complex(middle)) > 0))[:, None]
                good, bad = np.where(holds, middle, good), np.where(holds, bad, middle)
            return good

        tracer = contourpy.contour_generator(z=inside.astype(float), fill_type="OuterOffset")
        parts: Any = tracer.filled(0.5, 2)
        rings = (np.split(points, offsets[1:-1]) for points, offsets in zip(*parts, strict=True))
        rough = shapely.MultiPolygon([(shell, holes) for shell, *holes in rings])
        exact = shapely.make_valid(
            shapely.transform(rough, bisected), method="structure", keep_collapsed=False
        )
        if not exact.area > 0:
            raise ShapeError(f"the set is empty: where {self._name} is positive, it has no area")
        return Region(exact.simplify(self.resolution / 1000)).geometry

    def _bound_slope(self, levels: Array, x: Array, y: Array) -> bool:
        """Return whether h can serve as a barrier function, and if so estimate `gradient_bound`.

        h cannot serve if it is flat or discontinuous at the outline. A user's gradient that
        disagrees with central differences raises ShapeError.
        """
        z = self.outline.evenly_spaced(max(400, len(self.outline.rings)))[0]
        z = z[
            (np.minimum(as_pairs(z) - self._low, self._high - as_pairs(z)) > 2 * self._step).all(
                axis=1
            )
        ]
        with np.errstate(all="ignore"):
            steepest = float(np.hypot(*np.gradient(levels, y, x))[levels > 0].max())
            slopes = _central_differences(self._value, z, self._step)
        least, most = np.abs(slopes).min(initial=steepest), np.abs(slopes).max(initial=steepest)
        if not (most < 10 * steepest < math.inf and least > _DEGENERATE * steepest):
            return False
        if (
            self._gradient
            and len(z)
            and np.median(np.abs(self._given_slope(z) / slopes - 1)) > 0.01
        ):
            raise ShapeError(f"gradient is not that of {self._name}. Correct it, or leave it out")
        self.gradient_bound = float(most)
        return True

    def __repr__(self) -> str:
        return f"LevelSet({self._name}, ({', '.join(f'{b:g}' for b in (*self._low, *self._high))}))"


def _central_differences(function: Callable[[Array], Array], z: Array, step: float) -> Array:
    """Return a function's numerical gradient at complex points, as complex numbers."""
    east, west, north, south = function(np.add.outer(step * np.array([1, -1, 1j, -1j]), z))
    return ((east - west) + 1j * (north - south)) / (2 * step)
