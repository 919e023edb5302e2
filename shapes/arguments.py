"""Validation of the arguments of shapes, and conversion between the two forms of a point.

Public methods take K x 2 arrays. Internally a point is the complex number x + iy, which makes a
rotation one multiplication.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shapes.errors import ShapeError

Array = NDArray[Any]

WORLD = 1e4
"""Every shape lies within this many metres of the origin in x and y. A half-plane ends there."""

SMALLEST = 1e-5
"""The smallest length that a shape's dimension may have, in metres."""


def numbers(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """Return `value` as a new array of finite floats, of the given shape if there is one."""
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ShapeError(f"{name} must be real numbers, not {value!r:.60}") from None
    if shape is not None and array.shape != shape:
        wanted = f"{shape[0]} numbers" if shape else "one number"
        raise ShapeError(f"{name} must be {wanted}, not {value!r:.60}")
    if not np.isfinite(array).all():
        raise ShapeError(f"{name} must be finite, but holds NaN or infinity")
    return array


def number(name: str, value: ArrayLike) -> float:
    """Return `value` as one finite float, or raise a ShapeError that mentions `name`."""
    return float(numbers(name, value, ()))


def length(name: str, value: ArrayLike) -> float:
    """Return `value` as a float in metres. Raises ShapeError, citing `name`, unless 1e-5 to 1e4."""
    result = number(name, value)
    if not SMALLEST <= result <= WORLD:
        raise ShapeError(
            f"{name} must be positive, from {SMALLEST:g} to {WORLD:g} m, not {result:g}"
        )
    return result


def as_complex(points: ArrayLike, name: str = "points") -> Array:
    """Turn K x 2 coordinates into K complex numbers."""
    array = numbers(name, points)
    if array.ndim == 0 or array.shape[-1] != 2:
        raise ShapeError(f"{name} must be a K x 2 array, but has shape {array.shape}")
    return array[..., 0] + 1j * array[..., 1]


def as_pairs(z: Array) -> Array:
    """Turn K complex numbers into K x 2 coordinates."""
    return np.stack([z.real, z.imag], axis=-1)
