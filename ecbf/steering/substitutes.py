"""What to propose when a program has no answer, or its answer is not admitted."""

from collections.abc import Iterator
from contextlib import suppress

from ecbf.errors import SolverError
from ecbf.methods.tight import tight_program
from ecbf.model.body import SLACK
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


def regaining_answer(
    situation: Situation, standoff: float, target: Array, others: list[Rows]
) -> Command | None:
    """For a method that has no answer from within its `standoff`: lead the body back out of that.

    The lenient rows alone would let it stay in there. So the samples that are within are pushed
    out. A sample abeam of the axle cannot be pushed, and then the body is steered away instead.
    """
    body, gap, own = situation.body, situation.room_gap(), situation.view.rooms[situation.robot]
    if own.inward is None and len(gap.points) and own.depth.min() > 0:
        standoff *= gap.depth.min() / own.depth.min()  # the method goes by h / A, which is less
    within = (gap.depth < standoff).nonzero()[0]
    if gap.inward is None or not len(within):
        return None
    closing = body.robot.speed_along(gap.points[within], -gap.inward[within])
    depth = gap.depth[within]
    kept = max(depth.min(), body.standoff)
    for rate in (body.rate, body.easy_rate, 0.0):
        out = Rows(closing, rate * (depth - standoff - SLACK))
        rows = [*others, out] if rate else others
        program = tight_program(body, gap, body.rate, kept, target, rows, eager=not rate)
        with suppress(SolverError):
            return situation.as_command(planar.solve(program))
    return None


def slower(command: Command) -> Iterator[Command]:
    """Ever more cautious versions of a command."""
    return ((command[0] * a, command[1] * b) for a, b in _SLOWER)
