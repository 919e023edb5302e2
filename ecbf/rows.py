"""Linear constraints, as the wheel limits and every method state them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shapes.arguments import Array


class Rows(NamedTuple):
    """Linear constraints G u <= h, with G of shape (K, m) and h of shape (K,)."""

    G: Array
    h: Array


def stack(parts: Sequence[Rows]) -> Rows:
    """Join several sets of rows into one."""
    G, h = zip(*parts, strict=True)
    return Rows(np.concatenate(G), np.concatenate(h))
