"""Soft constraints: a QP whose rows may be violated, each at a cost that is quadratic in its slack.

The best slack of a row is its violation, so the slacks drop out, and the cost is convex and
piecewise quadratic in the two inputs. Newton's method with an exact line search minimises it.
"""

from typing import NamedTuple

import numpy as np

from ecbf.errors import SolverError
from ecbf.model.constraints import LinearConstraints
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from shapes.arguments import Array

_MOST_STEPS = 50
_CONVERGED = 1e-10  # a step shorter than this share of a typical input ends the search


class SoftConstraints(NamedTuple):
    """The rows G u <= h + s, whose slacks s >= 0 add sum(weights * s**2) to the cost."""

    G: Array
    h: Array
    weights: Array

    def slack(self, u: Array) -> Array:
        """Each row's least slack at the input u."""
        return np.maximum(self.G @ u - self.h, 0.0)

    def cost(self, u: Array) -> float:
        """What those slacks cost."""
        return float(self.weights @ self.slack(u) ** 2)


NO_SOFT_ROWS = SoftConstraints(np.zeros((0, 2)), np.zeros(0), np.zeros(0))


def softened(program: Program, soft: SoftConstraints, u: Array) -> Array:
    """Minimise the program's cost plus that of the slacks, from the solution `u` of the program."""
    for _ in range(_MOST_STEPS if soft.slack(u).any() else 0):
        step = _newton_point(program, soft, u) - u
        u = u + (share := _best_share(program, soft, u, step)) * step
        if share * np.hypot(*step) < _CONVERGED * program.scale:
            break
    return u


def _newton_point(program: Program, soft: SoftConstraints, u: Array) -> Array:
    """The minimum, under the hard rows, of the quadratic that the cost is near u."""
    root = np.sqrt(soft.weights) * (soft.slack(u) > 0)
    Q, R = np.linalg.qr(np.vstack([np.eye(2), root[:, None] * soft.G]))
    # In the variable y = R u that is again a projection.
    target = Q.T @ np.append(program.target, root * soft.h)
    back = np.linalg.inv(R)
    G = program.rows.G @ back
    size = np.maximum(np.hypot(*G.T), 1e-100)
    rows = LinearConstraints(G / size[:, None], program.rows.h / size)
    (y,) = planar.solve_all([Program(target, rows, program.scale)])
    return u if isinstance(y, SolverError) else back @ y


def _best_share(program: Program, soft: SoftConstraints, u: Array, step: Array) -> float:
    def slope(share: float) -> float:
        at = u + share * step
        return float(step @ (at - program.target + soft.G.T @ (soft.weights * soft.slack(at))))

    low, high = 0.0, 1.0
    for _ in range(50 if slope(high) > 0 else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if slope(middle) > 0 else (middle, high)
    return high
