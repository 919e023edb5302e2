"""A shape given by a user's own polynomial."""

import math
from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
import shapely
from numpy.polynomial.polynomial import polyder, polyval2d

from shapes.arguments import Array, as_pairs, length, number
from shapes.base import CURVE_TOLERANCE, Shape
from shapes.errors import ShapeError

_GRID = 1000
_HIGHEST_DEGREE = 16


class Polynomial(Shape):
    """The points where a polynomial in x and y is at least zero.

    `terms` is {(i, j): coefficient of x^i y^j}, or a sympy expression in symbols named x and y.
    The set must be bounded, by `reach` in |x| and |y|, and have a smooth boundary. That is traced
    on a grid of spacing reach / 500: a separate piece or hole smaller than a cell can be missed.
    """

    def __init__(self, terms: Mapping[tuple[int, int], float] | Any, reach: float = 2.0) -> None:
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
        self.gradient_bound = self._bound_gradient(grid[levels >= 0], axis[1] - axis[0])

    def level_at(self, z: Array) -> Array:
        return np.asarray(polyval2d(z.real, z.imag, self._coefficients))

    def gradient_at(self, z: Array) -> Array:
        dx, dy = (np.asarray(polyval2d(z.real, z.imag, slope)) for slope in self._slopes)
        return dx + 1j * dy

    def _trace(self, axis: Array, levels: Array) -> shapely.Geometry:
        if max(levels[[0, -1]].max(), levels[:, [0, -1]].max()) >= 0:
            raise ShapeError(
                f"the polynomial is not negative all around |x|, |y| = {self.reach:g}. "
                "It must be positive inside a bounded set: check its sign, or raise reach="
            )
        geometry = shapely.Polygon()
        for line in contourpy.contour_generator(axis, axis, levels).lines(0.0):
            ring = self._refine(np.asarray(line) @ [1, 1j])
            geometry ^= shapely.Polygon(as_pairs(ring[:-1]))
        if geometry.is_empty:
            raise ShapeError(f"the polynomial is nowhere positive within reach={self.reach:g}")
        return geometry

    def _refine(self, ring: Array) -> Array:
        """Move a closed contour onto the curve, and halve its edges until they follow it."""
        for _ in range(12):
            for _ in range(3):
                ring = ring - self.level_at(ring) / self.gradient_at(ring).conj()
            middle = (ring[:-1] + ring[1:]) / 2
            coarse = np.abs(self.level_at(middle) / self.gradient_at(middle)) > self.tolerance / 2
            if not coarse.any() and shapely.LinearRing(as_pairs(ring[:-1])).is_simple:
                return ring
            ring = np.insert(ring, coarse.nonzero()[0] + 1, middle[coarse])
        raise ShapeError("the polynomial's boundary is not smooth: its gradient vanishes there")

    def _bound_gradient(self, inside: Array, cell: float) -> float:
        """The largest gradient on grid and outline, plus what the Hessian adds within a cell."""
        points = np.concatenate([inside, self.outline.vertices])
        x, y = np.abs(as_pairs(points)).max(axis=0) + cell
        second = [polyder(slope, axis=axis) for slope in self._slopes for axis in (0, 1)]
        hessian = math.hypot(*(float(polyval2d(x, y, np.abs(entry))) for entry in second))
        return float(np.abs(self.gradient_at(points)).max() + hessian * cell * math.sqrt(2))

    def __repr__(self) -> str:
        return f"Polynomial({self.terms}, reach={self.reach:g})"


def _read_terms(terms: Any) -> dict[tuple[int, int], float]:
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
