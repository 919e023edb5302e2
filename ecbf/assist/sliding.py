"""A CBF-QP that filters the MPC's command against the exact gaps.

In: the plan's present command. Out: the nearest command that keeps the clearances. Rollouts are
approximate, so a plan may graze a wall; the filtered command slides along that wall.
"""

import numpy as np

from ecbf.assist.manoeuvres import solved
from ecbf.methods.situation import Situation
from ecbf.model.body import SLACK
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.model.robot import STOP, Command
from ecbf.model.surroundings import own_spare
from ecbf.model.walls import Wall
from ecbf.solvers.program import Program

TOUCHES = 1e-6
"""With at most this clearance, in metres, a body counts as overlapping a wall."""

# A nearest point whose lever arm about the axle is below this fraction of the body's radius is on a
# flank, on which the body can roll away without getting nearer.
_FLANK = 0.25
# The least clearance to keep beyond the pose-error inflation, in metres. With less, the gate can
# prove almost no motion safe.
_LEAST = 1e-4


def sliding_command(situation: Situation, aim: Command, first: dict[Wall, float]) -> Command:
    """Filter the MPC's command `aim` by a CBF-QP on exact distances, to slide along boundaries.

    Returns (v, omega), or a stop if the QP is infeasible. The leading end keeps its usual
    clearance, but the rest may enter a safety margin, since turning away swings the tail in.
    `first` has the clearance on entering each wall's margin. The body may use half of
    it, or almost none if it can roll away on a round side. Overlaps are left to the MPC.
    """
    if aim == STOP:
        return STOP
    body = situation.body
    view = situation.view
    gaps = situation.all_gaps()
    robot = body.robot
    solids = view.solids
    spare = own_spare(gaps, solids)
    extra = np.full(len(spare), SLACK)
    levers = np.abs((gaps.point * gaps.inward.conj()).imag)
    for wall, clearance in first.items():
        its = view.faces(gaps, wall)
        rolls = its.any() and levers[its][gaps.depth[its].argmin()] < _FLANK * body.radius
        inflation, margin = (
            x[situation.index] + x[view.solid(wall)] for x in (solids.inflation, solids.margin)
        )
        held = max((clearance - inflation) * (0.98 if rolls else 0.5), _LEAST)
        floor = inflation + held if clearance > TOUCHES else -np.inf
        extra[its] = (margin - floor) * solids.share(situation.index, view.solid(wall))
    # Points with almost no lever arm, as on a round end, only roll and do not count as leading.
    leading = (levers > robot.stride) & (gaps.point.real * aim[0] > 0)
    kept = np.where(leading, np.maximum(spare - (body.standoff - body.margin), 0), np.inf)

    constrained = extra < np.inf
    G = robot.speed_along(gaps.point[constrained], -gaps.inward[constrained])
    h = (
        min(body.rate, 1 / body.commitment(situation.wheels.last))
        * np.minimum(spare + extra, kept)[constrained]
    )
    # First require every point below its floor to gain clearance. If that is infeasible, only
    # require such points to hold their clearance, except those that almost touch.
    holding = np.maximum(h, np.where(gaps.depth[constrained] < _LEAST, h / 100, 0.0))
    for bounds in (h, holding):
        rows = stack([LinearConstraints(G, bounds), robot.wheel_rows])
        answer = solved(situation, Program(robot.to_single_integrator(aim), rows, robot.max_speed))
        if isinstance(answer, tuple):
            return answer
    return STOP
