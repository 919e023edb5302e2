"""Tells which robot is which, when the number of columns changes during a run."""

from collections.abc import Sequence

import numpy as np

from ecbf.errors import ArgumentError
from shapes.arguments import Array


def known(x: Array, unseen: Sequence[int]) -> Array:
    """A copy of the poses (3 x N), with NaN in the columns of the robots that were not seen."""
    return np.where(np.isin(np.arange(x.shape[1]), unseen), np.nan, x)


def staying(
    before: Array, now: Array, reach: Array, likely: Array, rolling: Array
) -> tuple[dict[int, int], list[int]]:
    """The new column of each old robot that is still there, and those that may be newcomers too.

    Raises ArgumentError if two robots cannot be told apart, or if one that is still `rolling` may
    be a newcomer, to which its braking command must not be sent.

    Args:
        before: The old robots' poses, 3 x M.
        now: The new team's poses, 3 x N.
        reach: The metres by which each old robot's measured position can have changed at all.
        likely: M x N, whether the steps since a robot was seen can have taken it to a pose.
        rolling: For each old robot, whether it is still to be braked.
    """
    apart = np.abs(([1, 1j] @ before[:2])[:, None] - [1, 1j] @ now[:2])
    may_be = apart <= reach[:, None] + 1e-9
    doubtful = may_be & ~likely
    if (may_be.sum(axis=0) > 1).any() or (may_be.sum(axis=1) > 1).any() or doubtful[rolling].any():
        raise ArgumentError(
            f"x has {now.shape[1]} columns after {before.shape[1]}, and it is not clear which "
            "robot is which. Let the robots come to rest, and call reset() before the change"
        )
    return {int(old): int(new) for old, new in np.argwhere(may_be)}, doubtful.nonzero()[1].tolist()
