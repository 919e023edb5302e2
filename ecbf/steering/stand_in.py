"""The first fallback for the paper's two theorems: the "tight" CBF-QP stands in for them.

Their constraints go by which way the body's outline faces. In a narrow place they can contradict
each other, or forbid the very turn that would gain room. Switching at each step between such an
answer and a manoeuvre would shake the robot, so the switch has hysteresis.
"""

import math
from collections.abc import Sequence

from ecbf.errors import SolverError
from ecbf.methods.base import Method
from ecbf.methods.tight import tight_program
from ecbf.model.robot import STOP
from ecbf.solvers import planar
from ecbf.steering.situation import Situation

_DWELL = 0.5  # seconds for which the theorem must do as well again, before it has the robot back
_AS_WELL = 0.8  # the share of the stand-in's progress that counts as doing as well
_BESIDE = 0.7  # the sine of its angle from straight ahead, beyond which a wall is to one side
_USEFUL = 0.25  # the share of the nominal command below which standing in is no help


class StandIn:
    """Decides for each robot whether "tight" answers in place of its method."""

    def __init__(self, methods: Sequence[Method]) -> None:
        self._robots = [i for i, method in enumerate(methods) if method.is_theorem]
        self._until, self._time = dict.fromkeys(self._robots, -math.inf), 0.0
        self._active = set[int]()

    def misled(self, robot: int) -> None:
        """Note that a robot's theorem has just forbidden a command that gains room."""
        self._until[robot] = self._time + _DWELL
        self._active.add(robot)

    def answer(self, team: Sequence[Situation]) -> None:
        """Replace the answers of the robots for which it stands in at this step."""
        self._time += team[0].body.robot.time_step
        for i in self._robots:
            now = team[i]
            wanted = self._time < self._until[i] or (now.is_hindered() and _is_in_a_corridor(now))
            if not (wanted and now.answer and now.nominal != STOP and self._stands_in(now)):
                self._active.discard(i)

    def _stands_in(self, now: Situation) -> bool:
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
    """Whether there is a wall on each side of the body, and none ahead, within its radius."""
    gap = now.measured_gap()
    if gap.inward is None or not len(gap.points):
        return False
    inward = gap.inward[gap.depth < now.body.radius]
    ahead = -inward.real * math.copysign(1.0, now.nominal[0]) > _BESIDE
    return bool(
        (inward.imag > _BESIDE).any() and (inward.imag < -_BESIDE).any() and not ahead.any()
    )
