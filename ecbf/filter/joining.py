"""Tells which robot is which, when the number of columns changes during a run."""

import numpy as np

from ecbf.errors import ArgumentError
from shapes.arguments import Array


def staying(before: Array, now: Array, reach: Array) -> dict[int, int]:
    """The new column of each old robot that is still there, judged by the poses (3 x N).

    `reach` has the metres by which each old robot's measured position can have changed. Raises
    ArgumentError if two robots are too near to each other to be told apart.
    """
    apart = np.abs(([1, 1j] @ before[:2])[:, None] - [1, 1j] @ now[:2])
    may_be = apart <= reach[:, None] + 1e-9
    if (may_be.sum(axis=0) > 1).any() or (may_be.sum(axis=1) > 1).any():
        raise ArgumentError(
            f"x has {now.shape[1]} columns after {before.shape[1]}, and it is not clear which "
            "robot is which. Let the robots come to rest, and call reset() before the change"
        )
    return {int(old): int(new) for old, new in np.argwhere(may_be)}
