"""Linear constraints, as the wheel limits and every method state them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shapes.arguments import Array


class LinearConstraints(NamedTuple):
    """Linear constraints G u <= h, with G of shape (K, m) and h of shape (K,)."""

    G: Array
    h: Array


def stack(parts: Sequence[LinearConstraints]) -> LinearConstraints:
    """Concatenate several sets of constraints into one."""
    if len(parts) == 1:
        return parts[0]
    G, h = zip(*parts, strict=True)
    return LinearConstraints(np.concatenate(G), np.concatenate(h))
