"""Holding a plan's command to the true gaps. A rollout may graze a wall; the robot slides along."""

import numpy as np

from ecbf.constraints import LinearConstraints, stack
from ecbf.errors import SolverError
from ecbf.model.body import SLACK
from ecbf.model.robot import STOP, Command
from ecbf.model.surroundings import own_spare
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from ecbf.steering.situation import Situation

TOUCHES = 1e-6
"""With no more clearance than this, a body counts as over a wall."""

_FLANK = 0.25  # of its radius: a point with less leverage is on a body's flank
_LEAST = 1e-4  # metres beyond the blur, within which the gate can prove next to nothing


def slid(now: Situation, aim: Command, first: dict[int, float]) -> Command:
    """The command nearest to `aim` with which the leading end keeps its standoff.

    Turning away swings the tail in. So the rest of the body may enter each wall's margin, and then
    use half of the clearance that it `first` had there, unless it can roll away on a round flank. A
    wall that it has been over is left to the plan.
    """
    if aim == STOP:
        return STOP
    body, robot, solids, gaps = now.body, now.body.robot, now.view.solids, now.all_gaps()
    spare, extra = own_spare(gaps, solids), np.full(len(gaps.wall), SLACK)
    levers = np.abs((gaps.point * gaps.inward.conj()).imag)
    for wall, clearance in first.items():
        its = gaps.wall == wall
        rolls = its.any() and levers[its][gaps.depth[its].argmin()] < _FLANK * body.radius
        inflation, margin = (
            x[now.index] + x[solids.other(wall)] for x in (solids.inflation, solids.margin)
        )
        held = max((clearance - inflation) * (0.98 if rolls else 0.5), _LEAST)
        floor = inflation + held if clearance > TOUCHES else -np.inf
        extra[its] = (margin - floor) * (0.5 if wall < solids.room else 1.0)
    leading = (levers > robot.stride) & (gaps.point.real * aim[0] > 0)  # a round end only rolls
    kept = np.where(leading, np.maximum(spare - (body.standoff - body.margin), 0), np.inf)

    owed = extra < np.inf
    G = robot.speed_along(gaps.point[owed], -gaps.inward[owed])
    h = (
        min(body.rate, 1 / body.commitment(now.sent[now.index]))
        * np.minimum(spare + extra, kept)[owed]
    )
    # What is below its floor rises, if it can. If not it holds, unless it is all but touching.
    holding = np.maximum(h, np.where(gaps.depth[owed] < _LEAST, h / 100, 0.0))
    for bounds in (h, holding):
        rows = now.rate_feasible(stack([LinearConstraints(G, bounds), robot.wheel_rows]))
        (dxi,) = planar.solve_all([Program(robot.to_single_integrator(aim), rows, robot.max_speed)])
        if not isinstance(dxi, SolverError):
            return now.as_command(dxi)
    return STOP
