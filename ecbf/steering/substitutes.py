"""What to propose when a program has no answer, or its answer is not admitted."""

from collections.abc import Iterator

from ecbf.errors import SolverError
from ecbf.methods.tight import tight_program
from ecbf.model.robot import Command
from ecbf.rows import Rows
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from ecbf.steering.situation import Situation
from shapes.arguments import Array

_SLOWER = ((1, 1 / 2), (1 / 2, 1 / 2), (1 / 4, 1 / 8), (1 / 16, 1 / 16))  # shares of v and omega


def lenient_program(
    situation: Situation, standoff: float, target: Array, others: list[Rows]
) -> Program:
    """The least demanding rows that we have. Only a moving obstacle can make them infeasible."""
    body = situation.body
    return tight_program(body, situation.room_gap(), body.rate, standoff, target, others)


def lenient_answer(
    situation: Situation, standoff: float, target: Array, others: list[Rows]
) -> Command | None:
    """Their answer, by the solver that cannot be off."""
    try:
        answer = planar.solve(lenient_program(situation, standoff, target, others))
    except SolverError:
        return None
    return situation.as_command(answer)


def slower(command: Command) -> Iterator[Command]:
    """Ever more cautious versions of a command."""
    return ((command[0] * a, command[1] * b) for a, b in _SLOWER)
