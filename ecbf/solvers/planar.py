"""The solver "planar": an exact dual active-set method for QPs in two variables, in numpy.

In: a `Program`. Out: its optimum, or a SolverError if it is infeasible.

At most two constraints are active at the optimum. Starting from the target, each iteration takes
the most violated constraint, and solves exactly for it and the active ones. Each iteration moves
farther from the target, so no active set repeats and the last one is optimal. The fewest iterations
are needed if the constraints' normals have similar lengths.
"""

import math

import numpy as np

from ecbf.errors import SolverError
from ecbf.model.constraints import LinearConstraints
from ecbf.solvers.program import Program, solve_each
from shapes.arguments import Array

# The allowance for rounding, relative to the size of the coordinates involved.
_TOLERANCE = 1e-13
# (a, b, c, index): the constraint a x + b y <= c with a unit normal (a, b), and its index in G.
_Line = tuple[float, float, float, np.intp]


def can_solve(program: Program) -> bool:
    """Whether a program has two variables and only linear constraints."""
    return len(program.target) == 2 and program.max_norm is None


def solve(program: Program) -> Array:
    """Project the nominal input onto a two-variable QP's constraints, by an active-set method.

    Raises SolverError if they are infeasible, or if the program is not of that form.
    """
    if not can_solve(program):
        raise SolverError("the planar solver takes two variables and linear rows only", program)
    point, (G, h), scale, _ = program
    if not len(h):
        return point
    x0, y0 = x, y = point.tolist()
    size = scale + math.hypot(x0, y0)
    active: list[_Line] = []
    for _ in range(2 * len(h) + 10):
        excess = G.dot(point) - h
        for line in active:
            excess[line[3]] = 0.0  # an active constraint holds exactly, apart from rounding
        if (worst := excess.item(row := excess.argmax())) <= 0:
            return point
        a, b = G[row].tolist()
        tolerance = _TOLERANCE * (size + abs(x) + abs(y))
        # A constraint with a shorter normal may still be violated by a greater distance.
        if worst <= 2 * tolerance * math.hypot(a, b):
            excess /= np.hypot(*G.T) + 1e-200
            if excess.item(row := excess.argmax()) <= 2 * tolerance:
                return point
            a, b = G[row].tolist()
        if not ((length := math.hypot(a, b)) > 0 and math.isfinite(worst)):
            break
        line = (a / length, b / length, h.item(row) / length, row)
        if not (found := _nearest_on(line, active, x0, y0, tolerance)):
            break
        x, y, active = found
        point = np.array((x, y))
    raise SolverError("the program is infeasible", program)


def solve_soft(target: float, slopes: Array, bounds: Array, give: float) -> float:
    """The x that minimises (x - target)^2 + y^2, subject to slopes * x <= bounds + give * y.

    The slack variable y makes the constraints soft. Nearly always only the most violated constraint
    is active, and then the solution has a closed form.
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
    """The point of `line` nearest to (x0, y0) that satisfies `others`, with its active set.

    Returns None if no point of the line satisfies them.
    """
    a, b, c, _ = line
    # The line is c (a, b) + t (-b, a). On it, each other constraint reads slope * t <= spare.
    t = a * y0 - b * x0
    active = [line]
    rows = []
    for other in others:
        p, q, r, _ = other
        slope = a * q - b * p
        spare = r - c * (a * p + b * q)
        rows.append((slope, spare))
        if slope * t > spare + tolerance and abs(slope) > _TOLERANCE:
            t = spare / slope
            active = [line, other]
    for slope, spare in rows:
        if slope * t > spare + tolerance + _TOLERANCE * abs(t):
            return None
    return c * a - t * b, c * b + t * a, active


def solve_all(programs: list[Program]) -> list[Array | SolverError]:
    """Solve each two-variable QP by an active-set method, giving an optimum or a SolverError."""
    return solve_each(solve, programs)
