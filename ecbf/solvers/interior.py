"""The solver "cvxopt": a primal-dual interior-point method, with every solution verified.

In: `Program`s. Out: a solution or a SolverError for each. Redundant constraints are dropped first,
and feasible programs are solved in block-diagonal batches. A solution is accepted on its residuals
and duality gap, whatever status cvxopt reports.
"""

from typing import Any, NamedTuple

import cvxopt
import cvxopt.solvers
import numpy as np

from ecbf.errors import SolverError
from ecbf.model.constraints import LinearConstraints
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from shapes.arguments import Array

# Passed with each call: importing rps loosens cvxopt's global options.
OPTIONS = {"show_progress": False, "abstol": 1e-9, "reltol": 1e-9, "feastol": 1e-8, "maxiters": 40}

# The largest constraint violation and duality gap accepted, in units of the program's scale.
_ACCURACY = 1e-6
# The least initial slack, as a fraction of the target's worst constraint violation. It keeps the
# starting point strictly inside the cone.
_LEAST_SLACK = 0.01
# Programs per call of cvxopt, whose time is mostly overhead until the matrix gets large.
_BATCH = 10


class _Reduced(NamedTuple):
    """A program in units of its scale, with unit normals and without redundant constraints."""

    program: Program
    target: Array
    rows: LinearConstraints
    feasible: bool
    """Whether a feasible point is known. Constraints are pruned only if one is."""


def solve(program: Program) -> Array:
    """Solve one minimum-deviation QP with cvxopt. Returns the optimum, or raises SolverError."""
    (answer,) = solve_all([program])
    if isinstance(answer, SolverError):
        raise answer
    return answer


def solve_all(programs: list[Program]) -> list[Array | SolverError]:
    """Solve independent QPs with cvxopt, in batches. Returns an optimum or SolverError for each."""
    answers: list[Array | SolverError] = [program.target for program in programs]
    reduced = {i: _reduce(p) for i, p in enumerate(programs) if not _allows_target(p)}
    # An infeasible program would spoil its whole batch, and take cvxopt many iterations.
    for i in [i for i in reduced if not reduced[i].feasible and planar.can_solve(programs[i])]:
        (answers[i],) = planar.solve_all([programs[i]])
        if isinstance(answers[i], SolverError):
            del reduced[i]
        else:
            reduced[i] = _reduce(programs[i], answers[i])
    sure = [i for i in reduced if reduced[i].feasible]
    batches = [sure[first : first + _BATCH] for first in range(0, len(sure), _BATCH)]
    batches += [[i] for i in reduced if not reduced[i].feasible]
    for batch in batches:
        for i, answer in zip(batch, _solve_together([reduced[i] for i in batch]), strict=True):
            answers[i] = answer
    return answers


def _allows_target(program: Program) -> bool:
    """Whether a QP's nominal input meets all its constraints, and so is itself the optimum."""
    target, (G, h), _, max_norm = program
    within = bool((G.dot(target) <= h).all())
    return within and (max_norm is None or float(target @ target) <= max_norm**2)


def _reduce(program: Program, known: Any = None) -> _Reduced:
    """Normalise a QP, and drop the constraints that cannot be active at the optimum.

    That needs a feasible point: `known`, or else a multiple of the nominal input, if one is found.
    """
    target = program.target / program.scale
    G, h = program.rows
    lengths = np.sqrt(np.einsum("ij,ij->i", G, G))
    useful = (lengths > 1e-12 * np.abs(h)) | (h < 0)
    lengths = np.maximum(lengths[useful], 1e-100)
    G, h = G.compress(useful, 0) / lengths[:, None], h[useful] / (lengths * program.scale)

    # If a point p is feasible, the optimum lies in the ball whose diameter runs from p to the
    # target. That stays true without the constraints whose boundaries miss the ball, so dropping
    # them does not change the optimum.
    if known is None:
        load = G.dot(target)
        point = target * np.divide(h, load, np.ones(len(h)), where=load > 0).min(initial=1.0)
    else:
        point = known / program.scale
    feasible = program.max_norm is None and bool((G.dot(point) <= h + 1e-10).all())
    if feasible:
        meets = G.dot(point + target) + float(np.linalg.norm(point - target)) >= 2 * (h - 1e-9)
        G, h = G.compress(meets, 0), h[meets]
    return _Reduced(program, target, LinearConstraints(G, h), feasible)


def _solve_together(batch: list[_Reduced]) -> list[Array | SolverError]:
    """Solve a batch as one block-diagonal QP. If that fails, solve its programs one by one."""
    width = len(batch[0].target)
    ends = np.cumsum([0] + [len(item.rows.h) for item in batch])
    G = np.zeros((ends[-1], width * len(batch)), order="F")
    for i, item in enumerate(batch):
        G[ends[i] : ends[i + 1], i * width : (i + 1) * width] = item.rows.G
    h = np.concatenate([item.rows.h for item in batch])
    target = np.concatenate([item.target for item in batch])
    _, _, scale, max_norm = batch[0].program

    try:
        u = _minimise(target, G, h, None if max_norm is None else max_norm / scale, batch)
    except SolverError as error:
        if len(batch) > 1:
            return [answer for item in batch for answer in _solve_together([item])]
        return [SolverError(str(error), batch[0].program)]
    return [
        part * item.program.scale for part, item in zip(u.reshape(-1, width), batch, strict=True)
    ]


def _warm_start(item: _Reduced) -> tuple[Array, Array, Array]:
    """A QP's initial point, slacks and multipliers for the interior-point method.

    They assume that only the most violated constraint is active. That is usually close to the
    truth, and saves a third of the iterations.
    """
    G, h = item.rows
    if not len(h):
        return item.target, h, h
    excess = G.dot(item.target) - h
    worst = excess.argmax()
    broken = max(excess.item(worst), _ACCURACY)
    point = item.target - broken * G[worst]
    slack = np.abs(h - G.dot(point)) + _LEAST_SLACK * broken
    weight = slack**-2
    return point, slack, weight * (broken / weight.sum())


@np.errstate(all="ignore")  # the multipliers of an infeasible program overflow
def _minimise(
    target: Array, G: Array, h: Array, max_norm: float | None, batch: list[_Reduced]
) -> Array:
    """Minimise |u - target|^2 subject to G u <= h and |u| <= max_norm, by cvxopt, and return u.

    `batch` has the QPs that were stacked into this one, for the warm start. Raises SolverError if
    the solution fails a check of its feasibility and duality gap.
    """
    size, linear = len(target), len(h)
    arguments: dict[str, Any] = {"options": OPTIONS}
    solver = cvxopt.solvers.qp
    if max_norm is not None:
        G = np.vstack([G, np.zeros(size), -np.eye(size)])
        h = np.concatenate([h, [max_norm], np.zeros(size)])
        solver = cvxopt.solvers.coneqp
        arguments["dims"] = {"l": linear, "q": [size + 1], "s": []}
    else:
        start = map(np.concatenate, zip(*map(_warm_start, batch), strict=True))
        arguments["initvals"] = dict(zip("xsz", map(cvxopt.matrix, start), strict=True))
    try:
        result = solver(*map(cvxopt.matrix, (np.eye(size), -target, G, h)), **arguments)
        u, multipliers = (np.array(result[key], dtype=float).ravel() for key in "xz")
        slack = h - G.dot(u)
        multipliers[:linear] = np.maximum(multipliers[:linear], 0)
        residual = u - target + multipliers.dot(G)
    except Exception as error:  # cvxopt raises several kinds, often on an infeasible program
        raise SolverError(f"cvxopt failed: {type(error).__name__}: {error}") from error

    # cvxopt's status is not trusted either way. The duality gap bounds the distance to the optimum.
    violation = -slack[:linear].min(initial=0.0)
    if max_norm is not None:
        violation = max(violation, np.linalg.norm(u) - max_norm)
    gap = residual.dot(residual) / 2 + multipliers.dot(slack)
    if not (violation <= _ACCURACY and gap <= _ACCURACY * (1 + np.abs(target).max())):
        reason = "is inaccurate" if result.get("status") == "optimal" else "was not found"
        raise SolverError(f"cvxopt's answer {reason}: the program may be infeasible")
    return u
