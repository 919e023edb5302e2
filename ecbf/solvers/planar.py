"""An exact solver for programs in two variables, in numpy alone.

The answer rests on at most two rows. Start from the target, take the most violated row, and
solve exactly for it and the rows now rested on; repeat. Each round moves farther from the
target, so no set of rows comes twice, and the end is the optimum. It takes the fewest rounds if
the rows are of like lengths.
"""

import math

import numpy as np

from ecbf.constraints import LinearConstraints
from ecbf.errors import SolverError
from ecbf.solvers.program import Program, solve_each
from shapes.arguments import Array

_TOLERANCE = 1e-13  # in units of the largest coordinate in play
_Line = tuple[float, float, float, np.intp]  # a x + b y <= c, with (a, b) of length one; its row


def can_solve(program: Program) -> bool:
    """Whether a program has two variables and linear rows only."""
    return len(program.target) == 2 and program.max_norm is None


def solve(program: Program) -> Array:
    """Return the optimum, or raise SolverError if the rows contradict each other."""
    if not can_solve(program):
        raise SolverError("the planar solver takes two variables and linear rows only", program)
    point, (G, h), scale, _ = program
    if not len(h):
        return point
    x0, y0 = x, y = point.tolist()
    size = scale + math.hypot(x0, y0)
    resting: list[_Line] = []
    for _ in range(2 * len(h) + 10):
        excess = G.dot(point) - h
        for line in resting:
            excess[line[3]] = 0.0  # but for rounding
        if (worst := excess.item(row := excess.argmax())) <= 0:
            return point
        a, b = G[row].tolist()
        tolerance = _TOLERANCE * (size + abs(x) + abs(y))
        if worst <= 2 * tolerance * math.hypot(a, b):  # a shorter row may be farther off
            excess /= np.hypot(*G.T) + 1e-200
            if excess.item(row := excess.argmax()) <= 2 * tolerance:
                return point
            a, b = G[row].tolist()
        if not ((length := math.hypot(a, b)) > 0 and math.isfinite(worst)):
            break
        line = (a / length, b / length, h.item(row) / length, row)
        if not (found := _nearest_on(line, resting, x0, y0, tolerance)):
            break
        x, y, resting = found
        point = np.array((x, y))
    raise SolverError("the program is infeasible", program)


def solve_soft(target: float, slopes: Array, bounds: Array, give: float) -> float:
    """The x that minimises (x - target)^2 + y^2, subject to slopes * x <= bounds + give * y.

    Nearly always it rests on the most violated row alone, and then it has a closed form.
    """
    lengths = np.hypot(slopes, give)
    excess = (slopes * target - bounds) / lengths
    row = excess.argmax()
    push = excess.item(row) / lengths.item(row)
    if push <= 0:
        return target
    x, y = target - push * slopes.item(row), push * give
    excess = slopes * x - bounds
    if excess.item(excess.argmax()) <= give * y + _TOLERANCE:
        return x
    G = np.column_stack([slopes, np.full(len(slopes), -give)])
    return solve(Program(np.array([target, 0.0]), LinearConstraints(G, bounds))).item(0)


def _nearest_on(
    line: _Line, others: list[_Line], x0: float, y0: float, tolerance: float
) -> tuple[float, float, list[_Line]] | None:
    """The point of `line` nearest to (x0, y0) that `others` allow, and the rows it rests on."""
    a, b, c, _ = line
    # The line is c (a, b) + t (-b, a), and each other row reads: slope * t <= spare.
    t, resting, rows = a * y0 - b * x0, [line], []
    for other in others:
        p, q, r, _ = other
        slope, spare = a * q - b * p, r - c * (a * p + b * q)
        rows.append((slope, spare))
        if slope * t > spare + tolerance and abs(slope) > _TOLERANCE:
            t, resting = spare / slope, [line, other]
    for slope, spare in rows:
        if slope * t > spare + tolerance + _TOLERANCE * abs(t):
            return None
    return c * a - t * b, c * b + t * a, resting


def solve_all(programs: list[Program]) -> list[Array | SolverError]:
    """Solve each program. A failure takes the place of its answer."""
    return solve_each(solve, programs)
