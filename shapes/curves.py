"""Shapes with a smooth boundary: superellipses, and the paper's bent superellipse (polar Lp).

Each has its level function and gradient in closed form. Its polygon is made by adaptive subdivision
of the curve.
"""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from shapes.arguments import Array, as_pairs, length, number, numbers
from shapes.base import CURVE_TOLERANCE, Placement, Shape
from shapes.errors import ShapeError


def _p_norm(u: Array, w: Array, p: float) -> Array:
    """Return (|u|^p + |w|^p)^(1/p), elementwise."""
    if p == 4:  # the paper's exponent, which is much quicker without calls of pow
        u, w = u * u, w * w
        return np.sqrt(np.sqrt(u * u + w * w))
    u, w = np.abs(u), np.abs(w)
    if p <= 16:
        return (u**p + w**p) ** (1 / p)
    larger = np.maximum(np.maximum(u, w), 1e-300)  # so that no power overflows
    return larger * ((u / larger) ** p + (w / larger) ** p) ** (1 / p)


def _odd_power(u: Array, p: float) -> Array:
    """Return the signed power sign(u) |u|^p."""
    return np.sign(u) * np.abs(u) ** p


class _PNormCurve(Shape):
    """The image of the unit ball of a p-norm under a smooth map."""

    def __init__(self, p: float, size: float, center: ArrayLike, angle: float) -> None:
        """Set the p-norm's exponent (at least 2), the shape's pose, and its polygon's tolerance.

        The tolerance grows with `size`, the longest semi-axis, once that exceeds 1 m.
        """
        self.p = number("p", p)
        if self.p < 2:
            raise ShapeError(f"p must be at least 2, not {p}")
        self.placement = Placement(center, angle)
        self.tolerance = CURVE_TOLERANCE * max(1.0, size)

    @abstractmethod
    def _from_ball(self, u: Array, w: Array) -> Array:
        """Map points (u, w) of the unit p-norm ball to complex points in the shape's own frame."""

    def _curve(self, t: Array) -> Array:
        """Return boundary points in the world frame, for polar angles `t` on the unit ball."""
        norm = _p_norm(np.cos(t), np.sin(t), self.p)
        return self.placement.to_world(self._from_ball(np.cos(t) / norm, np.sin(t) / norm))

    @cached_property
    def geometry(self) -> shapely.Polygon:  # type: ignore[override]
        """The shape as a polygon, subdivided until it is within `tolerance` of the curve."""
        # An arc without an inflection is at most twice as far from its chord as its midpoint is.
        # The quarter points are tested too, to catch an arc with an inflection.
        t = np.linspace(0, 2 * np.pi, 65)
        while True:
            z = self._curve(t)
            quarters = t[:-1] + np.diff(t) * np.array([[0.25], [0.5], [0.75]])
            chord = np.diff(z)
            between = quarters[1]
            sag = np.abs(((self._curve(quarters) - z[:-1]) * chord.conj()).imag).max(axis=0)
            coarse = sag > self.tolerance / 2 * np.abs(chord)
            if not coarse.any():
                return shapely.Polygon(as_pairs(z[:-1]))
            t = np.sort(np.concatenate([t, between[coarse]]))


class Superellipse(_PNormCurve):
    """The set `1 - |x/a|^p - |y/b|^p >= 0`, for any `p >= 2`. An even `p` makes it polynomial."""

    def __init__(
        self, a: float, b: float, p: float = 4, center: ArrayLike = (0, 0), angle: float = 0.0
    ) -> None:
        """Make `|x/a|^p + |y/b|^p <= 1`, rotated by `angle` radians and moved to `center`."""
        self.a, self.b = length("a", a), length("b", b)
        super().__init__(p, max(self.a, self.b), center, angle)
        self.gradient_bound = self.p / min(self.a, self.b)
        self.degree = int(self.p) if self.p % 2 == 0 else None
        self._far = 1e100 ** (1 / self.p)  # beyond this many semi-axes the power would overflow

    def _from_ball(self, u: Array, w: Array) -> Array:
        """Map points (u, w) of the unit p-norm ball to `a u + i b w`, in the shape's own frame."""
        return self.a * u + 1j * self.b * w

    def _to_ball(self, z: Array) -> tuple[Array, Array]:
        """Map world points to the coordinates (u, w) in which the shape is the unit p-norm ball."""
        z = self.placement.to_local(z)
        u, w = z.real / self.a, z.imag / self.b
        if self.p > 16:
            return np.clip(u, -self._far, self._far), np.clip(w, -self._far, self._far)
        return u, w

    def level_at(self, z: Array) -> Array:
        """Return `1 - |x/a|^p - |y/b|^p` at complex points, with x and y in the shape's frame."""
        u, w = self._to_ball(z)
        return 1 - np.abs(u) ** self.p - np.abs(w) ** self.p

    def gradient_at(self, z: Array) -> Array:
        """Return the gradient of `1 - |x/a|^p - |y/b|^p` at complex points, as complex numbers."""
        u, w = self._to_ball(z)
        slope = _odd_power(u, self.p - 1) / self.a + 1j * _odd_power(w, self.p - 1) / self.b
        return -self.p * self.placement.turn * slope

    def __repr__(self) -> str:
        return f"Superellipse({self.a:g}, {self.b:g}, p={self.p:g}{self.placement})"


class Ellipse(Superellipse):
    """The set `1 - (x/a)^2 - (y/b)^2 >= 0`, with semi-axes `a` and `b`."""

    def __init__(self, a: float, b: float, center: ArrayLike = (0, 0), angle: float = 0.0) -> None:
        """Make an ellipse of semi-axes `a` and `b`, rotated by `angle` radians, at `center`."""
        super().__init__(a, b, 2, center, angle)

    def __repr__(self) -> str:
        return f"Ellipse({self.a:g}, {self.b:g}{self.placement})"


class Disc(Ellipse):
    """The set `1 - (x^2 + y^2) / radius^2 >= 0`."""

    def __init__(self, radius: float, center: ArrayLike = (0, 0), angle: float = 0.0) -> None:
        """Make a disc of `radius` metres about `center`."""
        self.radius = length("radius", radius)
        super().__init__(radius, radius, center, angle)

    def nearest_at(self, z: Array) -> tuple[Array, Array]:
        """Return the signed distance (positive inside) and its unit gradient at complex points."""
        inward = self.placement.shift - z
        return self.radius - np.abs(inward), np.exp(1j * np.angle(inward))

    def __repr__(self) -> str:
        return f"Disc({self.radius:g}{self.placement})"


class PolarLp(_PNormCurve):
    """A rounded bar of half-length `sigma[0]` and half-width `sigma[1]`, bent by `theta_k` radians.

    With curvature `kappa = theta_k / (2 sigma[0])`, let `s` run along the bent centre line and `r`
    across it. The level is `|kappa| (1 - |(s / sigma[0], r / sigma[1])|_p)`, the paper's `h`. That
    expression vanishes for a straight bar, so the factor `|kappa|` is then left out. The gradient
    is undefined at the centre, where zero is returned.
    """

    def __init__(
        self,
        sigma: ArrayLike = (1.0, 0.4),
        theta_k: float = math.pi / 2,
        p: float = 4,
        center: ArrayLike = (0, 0),
        angle: float = 0.0,
    ) -> None:
        """Make a rounded bar of half-length and half-width `sigma`, bent by `theta_k` radians.

        A larger exponent `p` gives squarer corners. Raises ShapeError if the bar overlaps itself.
        """
        long, wide = (length("sigma", value) for value in numbers("sigma", sigma, (2,)))
        super().__init__(p, max(long, wide), center, angle)
        self.sigma = (long, wide)
        self.theta_k = number("theta_k", theta_k)
        self.kappa = self.theta_k / (2 * long) if abs(self.theta_k) > 1e-12 else 0.0
        inner = 1 - abs(self.kappa) * wide  # the inner edge's length over the centre line's
        if inner <= 0 or abs(self.theta_k) >= 2 * math.pi:
            most = min(2 * math.pi, 2 * long / wide)
            raise ShapeError(f"|theta_k| must be below {most:.4g}, or the bar overlaps itself")
        self._scale = abs(self.kappa) or 1.0
        self.gradient_bound = self._scale * max(1 / wide, 1 / (long * inner))

    def _from_ball(self, u: Array, w: Array) -> Array:
        """Map points (u, w) of the unit p-norm ball to complex points in the bent bar's own frame.

        u runs along the bar's curved centre line, and w across it.
        """
        s, r = self.sigma[0] * u, self.sigma[1] * w
        half = self.kappa * s / 2
        chord = s * np.sinc(half / np.pi) * np.exp(-1j * half)
        return chord + 1j * r * np.exp(-2j * half)

    def _to_ball(self, z: Array) -> tuple[Array, Array, Array]:
        """Map world points to the coordinates (u, w) in which the shape is the unit p-norm ball.

        Also returns the spoke: the vector from the centre of curvature to each point, scaled and
        rotated so that it is 1 at the shape's origin.
        """
        z = self.placement.to_local(z)
        long, wide = self.sigma
        spoke = 1.0 - 1j * self.kappa * z
        if self.kappa == 0:
            return z.real / long, z.imag / wide, spoke
        u = np.arctan2(spoke.imag, spoke.real) * (-2 / self.theta_k)
        if abs(self.kappa) > 1e-3:
            return u, (np.abs(spoke) - 1.0) / (self.kappa * wide), spoke
        # This form of (|spoke| - 1) / kappa avoids cancellation for a small curvature.
        across = (2 * z.imag + self.kappa * np.abs(z) ** 2) / (np.abs(spoke) + 1)
        return u, across / wide, spoke

    def level_at(self, z: Array) -> Array:
        """Return the bent bar's barrier function h, positive inside, at points `x + iy`.

        h is `|curvature| (1 - |(u, w)|_p)`, where u and w run from -1 to 1 along and across the
        bar. A straight bar has no factor `|curvature|`.
        """
        u, w, _ = self._to_ball(z)
        return self._scale * (1.0 - _p_norm(u, w, self.p))

    def gradient_at(self, z: Array) -> Array:
        """Return the gradient of the bar's barrier function h at `x + iy`, as `hx + i hy`."""
        u, w, spoke = self._to_ball(z)
        norm = np.maximum(_p_norm(u, w, self.p), 1e-300)
        stretch = np.maximum(np.abs(spoke), 1e-100)
        along = _odd_power(u / norm, self.p - 1) / (self.sigma[0] * stretch)
        across = _odd_power(w / norm, self.p - 1) / self.sigma[1]
        return -self._scale * self.placement.turn * (along + 1j * across) * spoke / stretch

    def __repr__(self) -> str:
        sigma = f"({self.sigma[0]:g}, {self.sigma[1]:g})"
        return f"PolarLp({sigma}, theta_k={self.theta_k:g}, p={self.p:g}{self.placement})"
