"""The quadratic program that the methods pose and the solvers solve."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from ecbf.constraints import LinearConstraints
from ecbf.errors import SolverError
from shapes.arguments import Array

P = TypeVar("P")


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
