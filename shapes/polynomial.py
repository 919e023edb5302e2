"""A shape given as the superlevel set of a user's polynomial in x and y.

In: the coefficients. Out: a `Shape` whose polygon is traced by marching squares and refined by
Newton's method. A quadtree with Taylor bounds then verifies that no boundary was missed.
"""

import math
from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
import shapely
from numpy.polynomial.polynomial import polyder, polyval2d

from shapes.arguments import SMALLEST, Array, as_pairs, length, number
from shapes.base import CURVE_TOLERANCE, Shape
from shapes.errors import ShapeError

_GRID = 1000  # grid points along each axis; more trace thinner details, more slowly
_HIGHEST_DEGREE = 16  # the highest total degree that is accepted; higher ones cost more to evaluate
# undecided cells on a quadtree level, beyond which the curve counts as not smooth
_MOST_CELLS = 150_000
_QUARTERS = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])  # the directions of a cell's four children


class Polynomial(Shape):
    """The points where a polynomial in x and y is at least zero.

    `terms` is `{(i, j): coefficient of x^i y^j}`, or a sympy expression in symbols named x and y.
    The set must lie within `|x|, |y| < reach` and have a smooth boundary. The boundary is traced on
    a grid of spacing `reach / 500`. A piece or a hole that is too thin for that grid raises
    `ShapeError`.
    """

    def __init__(self, terms: Mapping[tuple[int, int], float] | Any, reach: float = 2.0) -> None:
        """Make the set where a polynomial is non-negative, which must lie in `|x|, |y| < reach`.

        `terms` is `{(i, j): coefficient of x^i y^j}`, or a sympy expression in x and y.
        """
        self.terms = _read_terms(terms)
        self.degree = max(i + j for i, j in self.terms)
        self.reach = length("reach", reach)
        self._coefficients = np.zeros((self.degree + 1, self.degree + 1))
        for power, coefficient in self.terms.items():
            self._coefficients[power] = coefficient
        self._slopes = [polyder(self._coefficients, axis=axis) for axis in (0, 1)]
        self.tolerance = CURVE_TOLERANCE * max(1.0, self.reach)

        axis = np.linspace(-self.reach, self.reach, _GRID)
        grid = axis + 1j * axis[:, None]
        levels = self.level_at(grid)
        self.geometry = self._trace(axis, levels)
        self._require_all_traced()
        self.gradient_bound = self._bound_gradient(grid[levels >= 0], axis[1] - axis[0])

    def level_at(self, z: Array) -> Array:
        """Return the polynomial's value at complex points."""
        return np.asarray(polyval2d(z.real, z.imag, self._coefficients))

    def gradient_at(self, z: Array) -> Array:
        """Return the polynomial's gradient at complex points, as complex numbers."""
        dx, dy = (np.asarray(polyval2d(z.real, z.imag, slope)) for slope in self._slopes)
        return dx + 1j * dy

    def _trace(self, axis: Array, levels: Array) -> shapely.Geometry:
        """Return the polygon of the zero contour of `levels`, traced by marching squares."""
        if max(levels[[0, -1]].max(), levels[:, [0, -1]].max()) >= 0:
            raise ShapeError(
                f"the polynomial is not negative all around |x|, |y| = {self.reach:g}. "
                "It must be positive inside a bounded set: check its sign, or raise reach="
            )
        geometry = shapely.Polygon()
        for line in contourpy.contour_generator(axis, axis, levels).lines(0.0):
            with np.errstate(all="ignore"):  # where the gradient vanishes, `_refine` says so
                ring = self._refine(np.asarray(line) @ [1, 1j])
            geometry ^= shapely.Polygon(as_pairs(ring[:-1]))
        if geometry.is_empty:
            raise ShapeError(f"the polynomial is nowhere positive within reach={self.reach:g}")
        return geometry

    def _refine(self, ring: Array) -> Array:
        """Return a closed contour of complex points, refined onto the polynomial's zero set.

        Newton steps move the vertices, and edges that are out of tolerance are halved. Raises
        ShapeError if that does not converge.
        """
        for _ in range(12):
            for _ in range(3):
                ring = ring - self.level_at(ring) / self.gradient_at(ring).conj()
            middle = (ring[:-1] + ring[1:]) / 2
            coarse = np.abs(self.level_at(middle) / self.gradient_at(middle)) > self.tolerance / 2
            if not coarse.any() and shapely.LinearRing(as_pairs(ring[:-1])).is_simple:
                return ring
            ring = np.insert(ring, coarse.nonzero()[0] + 1, middle[coarse])
        raise ShapeError("the polynomial's boundary is not smooth: its gradient vanishes there")

    def _require_all_traced(self) -> None:
        """Raise ShapeError unless the traced outline has all of the polynomial's zero set.

        The square is subdivided as a quadtree, until a Taylor bound decides every cell. Either the
        sign is constant in the cell, and must agree with the outline. Or the level is monotone
        there, so that the cell has at most one arc of boundary, and that arc must be the outline's.
        """
        second = [polyder(slope, axis=axis) for slope in self._slopes for axis in (0, 1)]
        third = [np.abs(polyder(entry, axis=axis)) for entry in second for axis in (0, 1)]
        z = np.zeros(1, complex)
        half = self.reach
        while len(z):
            if len(z) > _MOST_CELLS or half < SMALLEST / 100:
                raise ShapeError(
                    f"the polynomial's boundary is not smooth near {_place(z[len(z) // 2])}"
                )
            half /= 2
            z = (z[:, None] + half * _QUARTERS).ravel()
            radius = half * math.sqrt(2)
            level = self.level_at(z)
            slope = self.gradient_at(z)
            far = np.abs(as_pairs(z)).T + half
            bend = np.linalg.norm([polyval2d(z.real, z.imag, entry) for entry in second], axis=0)
            bend += radius * np.linalg.norm(
                [polyval2d(far[0], far[1], entry) for entry in third], axis=0
            )
            constant = np.abs(level) > radius * (np.abs(slope) + bend * radius / 2)
            monotone = ~constant & (np.abs(slope) > 4 * bend * radius)

            zeros = z[monotone]
            for _ in range(4):
                zeros = zeros - self.level_at(zeros) / self.gradient_at(zeros).conj()
            wrong = z[constant][self.outline.holds(z[constant]) != (level[constant] > 0)]
            suspects = np.append(zeros, wrong)
            if len(missed := suspects[np.abs(self.nearest_at(suspects)[0]) > 2 * self.tolerance]):
                raise ShapeError(
                    f"the polynomial has a wall or a piece near {_place(missed[0])} that is too "
                    "thin to trace. Lower reach=, or make that part a shape of its own"
                )
            z = z[~constant & ~monotone]

    def _bound_gradient(self, inside: Array, cell: float) -> float:
        """Return an upper bound on the norm of the polynomial's gradient inside the shape.

        It is the maximum at the grid points `inside` and on the outline, plus a Hessian term for
        the grid spacing `cell`.
        """
        points = np.concatenate([inside, self.outline.vertices])
        x, y = np.abs(as_pairs(points)).max(axis=0) + cell
        second = [polyder(slope, axis=axis) for slope in self._slopes for axis in (0, 1)]
        hessian = math.hypot(*(float(polyval2d(x, y, np.abs(entry))) for entry in second))
        return float(np.abs(self.gradient_at(points)).max() + hessian * cell * math.sqrt(2))

    def __repr__(self) -> str:
        return f"Polynomial({self.terms}, reach={self.reach:g})"


def _place(z: complex) -> str:
    """Format a complex point as "(x, y)" for a message."""
    return f"({z.real:.3g}, {z.imag:.3g})"


def _read_terms(terms: Any) -> dict[tuple[int, int], float]:
    """Validate a dictionary or a sympy expression, and return it as {(i, j): coefficient}."""
    if hasattr(terms, "free_symbols"):
        symbols = {symbol.name: symbol for symbol in terms.free_symbols}
        if set(symbols) != {"x", "y"} or not terms.is_polynomial():
            raise ShapeError(f"{terms} is not a polynomial in symbols named x and y")
        terms = {power: float(c) for power, c in terms.as_poly(symbols["x"], symbols["y"]).terms()}
    if not isinstance(terms, Mapping) or not terms:
        raise ShapeError("terms must be {(i, j): coefficient}, or a sympy expression in x and y")
    for power in terms:
        pair = isinstance(power, tuple) and len(power) == 2
        if not pair or not all(isinstance(n, int) and n >= 0 for n in power):
            raise ShapeError(f"{power!r} is not a pair of whole powers (i, j)")
        if sum(power) > _HIGHEST_DEGREE:
            raise ShapeError(f"a polynomial's degree may be at most {_HIGHEST_DEGREE}")
    return {power: number("a coefficient", value) for power, value in terms.items()}
