"""The first fallback for the paper's two theorems: the "tight" CBF-QP stands in for them.

In: each robot's `Situation`, with its theorem's answer. Out: that answer, replaced where needed.

The theorems' constraints depend on the normals of the body's outline. In a narrow place they can
conflict, or forbid the very turn that would gain clearance. Switching at each step between such an
answer and a manoeuvre would make the robot chatter, so the switch has hysteresis.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ecbf.assist.manoeuvres import solved
from ecbf.errors import SolverError
from ecbf.gate.proposal import Proposal
from ecbf.methods.situation import Situation
from ecbf.methods.tight import tight_program
from ecbf.model.robot import STOP
from ecbf.solvers.program import Answer

# The dwell time: seconds for which the theorem must do as well as "tight" to regain control.
_DWELL = 0.5
# The theorem does as well as "tight" if it makes this fraction of the progress that "tight" does.
_AS_WELL = 0.8
# A wall is beside the robot if the sine of its angle from straight ahead exceeds this, and ahead of
# the robot if the cosine does.
_BESIDE = 0.7
# "tight" stands in only if it achieves this fraction of the nominal command. Less is no help.
_USEFUL = 0.25

_STANDS_IN = ("the theorem's constraints held back a safe command, so tight stood in",)


class StandIn:
    """Decides for each robot whether "tight" answers in place of its theorem."""

    def __init__(self) -> None:
        self._time = 0.0
        self._until = defaultdict[int, float](float)
        self._active: set[int] = set()
        self._replaced: set[int] = set()

    def answers(
        self, situations: Sequence[Situation], answers: Sequence[Answer | None]
    ) -> list[Answer | None]:
        """Advance one step, and return the `answers` with those of "tight" put in where due.

        It is tried for a robot whose theorem stalls in a corridor, forbids a command that leads
        away from the wall, or lately did worse.
        """
        self._time += situations[0].body.robot.time_step
        results = list(answers)
        self._replaced.clear()
        for i, situation in enumerate(situations):
            answer = results[i]
            if answer and self._is_due(situation, answer) and (own := self._own(situation, answer)):
                results[i] = own
                self._replaced.add(i)
            else:
                self._active.discard(i)
        return results

    def propose(self, situation: Situation, answer: Answer | None) -> Proposal | None:
        """The manoeuvre that reports an answer as that of "tight", if it is."""
        if situation.index in self._replaced and isinstance(answer, tuple):
            return Proposal(answer, "fallback", "tight", _STANDS_IN)
        return None

    def _is_due(self, situation: Situation, answer: Answer) -> bool:
        if not situation.formulation.is_theorem or situation.nominal == STOP:
            return False
        if _is_misled(situation):
            self._take_over(situation.index)
        lately = self._time < self._until[situation.index]
        return lately or (situation.is_hindered(answer) and _is_in_a_corridor(situation))

    def _take_over(self, robot: int) -> None:
        self._until[robot] = self._time + _DWELL
        self._active.add(robot)

    def _own(self, situation: Situation, theorems: Answer) -> Answer | None:
        """The answer of "tight", if it is useful and the theorem does, or lately did, worse."""
        body = situation.body
        gap = situation.measured_gap()
        program = tight_program(
            body, gap, body.rate, body.standoff, situation.target, situation.rows
        )
        command = solved(situation, program)
        if isinstance(command, SolverError) or (share := situation.share(command)) < _USEFUL:
            return None
        if isinstance(theorems, SolverError) or situation.share(theorems) < _AS_WELL * share:
            self._take_over(situation.index)
        return command if situation.index in self._active else None


def _is_in_a_corridor(situation: Situation) -> bool:
    """Whether the safe set's boundary is within a body radius on both sides, and not ahead."""
    gap = situation.measured_gap()
    if gap.inward is None or not len(gap.points):
        return False
    inward = gap.inward[gap.depth < situation.body.radius]
    ahead = -inward.real * math.copysign(1.0, situation.nominal[0]) > _BESIDE
    return bool(
        (inward.imag > _BESIDE).any() and (inward.imag < -_BESIDE).any() and not ahead.any()
    )


def _is_misled(situation: Situation) -> bool:
    """Whether the theorem forbids a nominal command that keeps or gains the least clearance."""
    if not situation.formulation.may_hold_back(situation.pose, situation.gap, situation.target):
        return False
    body = situation.body
    gaps = situation.all_gaps()
    closing = body.robot.speed_along(gaps.point, -gaps.inward) @ situation.wanted
    spare = gaps.depth - gaps.depth.min(initial=np.inf)
    return bool(len(spare) and (closing <= body.easy_rate * spare).all())
