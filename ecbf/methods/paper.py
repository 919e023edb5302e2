"""Theorem 3 of "Extent-Compatible Control Barrier Functions" (Srinivasan et al., 2021), in full.

The safe set is {y : h(y) >= 0}, and the robot's extent at the state x is {y : E(x, y) <= 0}. Take
samples y_i of the extent's boundary, at most tau apart. If the command u satisfies

    dE/dt (x, y_i, u) + gamma h(y_i) >= (B + gamma A) tau        at every sample,

then the whole extent stays in the safe set. A and B are Lipschitz constants, in y, of h and dE/dt.

This is an ordinary barrier. Copy the file, change a line, and run it:

    ecbf run polar_lp --method paper.py:theorem_3 --bare
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecbf import Seen, Unicycle
from shapes import Shape


def theorem_3(
    seen: Seen,
    gamma: float | None = None,
    A: float | None = None,
    B: float | None = None,
    tau: float | None = None,
) -> tuple[NDArray, NDArray]:
    """The theorem's rows `G @ (v, omega) <= bound`. A constant that is not given is derived."""
    assert seen.safe_set and seen.extent
    samples, spacing = boundary_samples(seen.extent, len(seen.points))  # in the body frame
    h = seen.safe_set.level(seen.points)  # the same samples, in the world

    A = seen.safe_set.gradient_bound if A is None else A
    B = lipschitz_constant(seen.extent, seen.robot) if B is None else B
    tau = spacing if tau is None else tau
    if gamma is None:
        # B / A makes the two terms of the margin equal. Clip it, so that one time step closes 15 to
        # 50% of the gap to a wall, but never so far that the margin would exceed 3 tau.
        steepness = np.linalg.norm(seen.extent.gradient(samples), axis=1).min()
        whole_gap = steepness / A / seen.robot.time_step
        gamma = max(np.clip(B / A, 0.15 * whole_gap, 0.5 * whole_gap), B / (2 * A))

    return -dE_dt(seen.extent, samples), gamma * h - (B + gamma * A) * tau


def dE_dt(extent: Shape, points: NDArray) -> NDArray:
    """K x 2: the rate of E per unit of v and of omega, at world points that stand still.

    `points` says where they are now, in the body frame. There, (a, b) moves at (omega b - v,
    -omega a). E is minus the extent's level, so that it is negative inside.
    """
    dE_da, dE_db = -extent.gradient(points).T
    a, b = points.T
    return np.column_stack([-dE_da, dE_da * b - dE_db * a])


@lru_cache
def lipschitz_constant(extent: Shape, robot: Unicycle) -> float:
    """B: the steepest slope of dE/dt along the boundary, for any command that the wheels allow.

    It is taken within each edge of the outline, which leaves out the jump at a corner.
    """
    start, end = extent.edges.transpose(1, 0, 2)
    change = dE_dt(extent, (start + 3 * end) / 4) - dE_dt(extent, (3 * start + end) / 4)
    apart = np.linalg.norm(end - start, axis=1) / 2
    slopes = np.abs(change @ robot.extreme_commands).max(axis=1) / apart
    return float(slopes[apart > 5e-7].max())  # on a shorter edge, rounding would decide


boundary_samples = lru_cache(Shape.boundary_samples)
