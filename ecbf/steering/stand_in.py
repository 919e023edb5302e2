"""The first fallback for the paper's two theorems: the "tight" CBF-QP stands in for them.

In: each robot's `Situation`, with its theorem's answer. Out: that answer, replaced where needed.

The theorems' constraints depend on the normals of the body's outline. In a narrow place they can
conflict, or forbid the very turn that would gain clearance. Switching at each step between such an
answer and a manoeuvre would make the robot chatter, so the switch has hysteresis.
"""

import math
from collections.abc import Sequence

from ecbf.errors import SolverError
from ecbf.methods.base import Method
from ecbf.methods.tight import tight_program
from ecbf.model.robot import STOP
from ecbf.solvers import planar
from ecbf.steering.situation import Situation

# The dwell time: seconds for which the theorem must do as well as "tight" to regain control.
_DWELL = 0.5
# The theorem does as well as "tight" if it makes this fraction of the progress that "tight" does.
_AS_WELL = 0.8
# A wall is beside the robot if the sine of its angle from straight ahead exceeds this, and ahead of
# the robot if the cosine does.
_BESIDE = 0.7
# "tight" stands in only if it achieves this fraction of the nominal command. Less is no help.
_USEFUL = 0.25


class StandIn:
    """Decides for each robot whether "tight" answers in place of its method."""

    def __init__(self, methods: Sequence[Method]) -> None:
        """Set up the signed-distance CBF-QP as a fallback for "sampled" and "sos" robots."""
        self._robots = [i for i, method in enumerate(methods) if method.is_theorem]
        self._until, self._time = dict.fromkeys(self._robots, -math.inf), 0.0
        self._active = set[int]()

    def misled(self, robot: int) -> None:
        """Switch a robot to the fallback signed-distance CBF-QP, for at least the dwell time.

        Call it when the robot's own CBF has forbidden a command that leads away from a boundary.
        """
        self._until[robot] = self._time + _DWELL
        self._active.add(robot)

    def answer(self, team: Sequence[Situation]) -> None:
        """Advance one step, and put the signed-distance CBF-QP's command in `answer` where due.

        That fallback is tried for a robot whose own CBF stalls in a corridor, or lately did worse.
        """
        self._time += team[0].body.robot.time_step
        for i in self._robots:
            now = team[i]
            wanted = self._time < self._until[i] or (now.is_hindered() and _is_in_a_corridor(now))
            if not (wanted and now.answer and now.nominal != STOP and self._stands_in(now)):
                self._active.discard(i)

    def _stands_in(self, now: Situation) -> bool:
        """Solve the fallback signed-distance CBF-QP. Returns whether it replaced `now.answer`.

        It does if it makes useful progress, and the robot's own CBF does, or lately did, worse.
        """
        body = now.body
        program = tight_program(
            body, now.measured_gap(), body.rate, body.standoff, now.target, now.rows
        )
        (dxi,) = planar.solve_all([program._replace(rows=now.rate_feasible(program.rows))])
        if (
            isinstance(dxi, SolverError)
            or (share := now.share(command := now.as_command(dxi))) < _USEFUL
        ):
            return False
        if not isinstance(now.answer, tuple) or now.share(now.answer) < _AS_WELL * share:
            self._until[now.index] = self._time + _DWELL
            self._active.add(now.index)
        if now.index in self._active:
            now.answer, now.author = command, "tight"
        return now.index in self._active


def _is_in_a_corridor(now: Situation) -> bool:
    """Whether the safe set's boundary is within a body radius on both sides, and not ahead."""
    gap = now.measured_gap()
    if gap.inward is None or not len(gap.points):
        return False
    inward = gap.inward[gap.depth < now.body.radius]
    ahead = -inward.real * math.copysign(1.0, now.nominal[0]) > _BESIDE
    return bool(
        (inward.imag > _BESIDE).any() and (inward.imag < -_BESIDE).any() and not ahead.any()
    )
