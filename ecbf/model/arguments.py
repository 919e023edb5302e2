"""Validation of users' arguments. Each check returns the value or raises ArgumentError."""

import math
from functools import lru_cache
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from shapes.arguments import Array

_FLOAT = np.dtype(float)


def number(name: str, value: object, least: float = 0.0, most: float = math.inf) -> float:
    """Return `value` as a finite float from `least` to `most`, or raise ArgumentError on `name`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ArgumentError(f"{name} must be a finite number, not {value!r:.60}")
    if not least <= float(value) <= most:
        span = f"from {least:,} to {most:,}" if most < math.inf else f"at least {least:,}"
        raise ArgumentError(f"{name} must be {span}, not {value}")
    return float(value)


def positive(name: str, value: object, most: float = math.inf) -> float:
    """Return `value` as a finite float in (0, `most`], or raise ArgumentError on `name`."""
    if number(name, value, -math.inf) <= 0:
        raise ArgumentError(f"{name} must be positive, not {value}")
    return number(name, value, 0, most)


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int from `least` to `most`, or raise ArgumentError on `name`."""
    if not isinstance(value, Integral):
        raise ArgumentError(f"{name} must be a whole number, not {value!r:.60}")
    number(name, value, least, most)
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return `value` if it is a boolean, or raise ArgumentError on `name`, even for "no" or 0."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be true or false, not {value!r:.60}")
    return bool(value)


def floats(name: str, value: ArrayLike, *shape: int | None) -> Array:
    """Return `value` as a finite float array of this shape, or raise ArgumentError on `name`.

    A size of None in `shape` matches any size.
    """
    try:
        array = np.asarray(value)
        array = array if array.dtype == _FLOAT else array.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be an array of real numbers: {value!r:.60}") from None
    if not _has_shape(array.shape, shape):
        wanted = ", ".join("N" if size is None else str(size) for size in shape)
        raise ArgumentError(f"{name} must have shape ({wanted}), but has shape {array.shape}")
    if not all(map(math.isfinite, array.ravel().tolist())):
        raise ArgumentError(f"{name} must be finite, but holds NaN or infinity")
    return array


@lru_cache(64)
def _has_shape(sizes: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    """Whether an array's `sizes` match the `wanted` ones, in which None matches any size."""
    pairs = zip(wanted, sizes, strict=False)
    return len(sizes) == len(wanted) and all(want in (None, size) for want, size in pairs)


def goal_columns(goals: ArrayLike, count: int | None = None) -> Array:
    """Validate `count` robots' goals, and return them as a new 2 x N array (3 x N with headings).

    A list of points or poses, one for each robot, is accepted too.
    """
    flat = np.ndim(np.asarray(goals, dtype=object)) == 1
    array = floats("goals", goals, None)[:, None] if flat else floats("goals", goals, None, None)
    rows, columns = array.shape
    if rows in (2, 3) and count in (None, columns):
        return array.copy()
    if columns in (2, 3) and count in (None, rows):
        return array.T.copy()
    raise ArgumentError(
        f"goals must be 2 x N, or 3 x N with headings, for N = {count or 'the number of'} robots, "
        f"but have shape {array.shape}"
    )
