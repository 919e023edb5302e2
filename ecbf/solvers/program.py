"""The quadratic program that the methods pose and the solvers solve."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from ecbf.errors import SolverError
from ecbf.model.constraints import LinearConstraints
from ecbf.model.robot import Command, Unicycle
from shapes.arguments import Array

P = TypeVar("P")

SolveAll = Callable[[list[Any]], list[Any]]
"""Solves a list of programs, and returns a solution or a SolverError for each."""

Answer = Command | SolverError
"""A method's result for one robot: a command, or an error that says why there is none."""


class Program(NamedTuple):
    """Minimise |u - target|^2 subject to the constraints `rows`, and |u| <= max_norm if given.

    `scale` is the size of a typical u. Solvers measure their tolerances against it.
    """

    target: Array
    rows: LinearConstraints
    scale: float = 1.0
    max_norm: float | None = None


def solve_each(solve: Callable[[P], Array], programs: Sequence[P]) -> list[Array | SolverError]:
    """Apply `solve` to each optimisation problem, and list its solution or its SolverError."""
    answers: list[Array | SolverError] = []
    for program in programs:
        try:
            answers.append(solve(program))
        except SolverError as error:
            answers.append(error)
    return answers


def as_answer(robot: Unicycle, dxi: Array | SolverError, nominal: Command) -> Answer:
    """A solution as (v, omega), and as exactly `nominal` if that solved it. Errors pass through."""
    if isinstance(dxi, SolverError):
        return dxi
    if robot.allows(nominal) and dxi.tolist() == [nominal[0], robot.lookahead * nominal[1]]:
        return nominal
    return robot.limit(robot.from_single_integrator(dxi))
