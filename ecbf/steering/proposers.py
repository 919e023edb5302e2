"""Who proposes a command, and in which order the gate hears them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ecbf.errors import SolverError
from ecbf.gate.admission import Proposal
from ecbf.methods.base import Method
from ecbf.methods.tight import tight_rows
from ecbf.model.braking import is_sluggish
from ecbf.model.robot import STOP
from ecbf.rows import stack
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from ecbf.steering.lookahead import LookAhead
from ecbf.steering.pace import slower
from ecbf.steering.situation import Situation

SolveAll = Callable[[list[Any]], list[Any]]

_LEAST_SHARE = 0.15  # of a route's command, below which it is steered and not slowed
_LEAVING = 0.1  # the share of its speed at which a body must gain room, to be leaving a margin


def proposals(now: Situation, method: Method, lookahead: LookAhead) -> Iterator[Proposal]:
    """One robot's proposals. The first proposer that has a command is heard, and no other."""
    first = (
        _leave(now, method)  # the nominal command leads away from the wall that holds it
        or lookahead.propose(now)  # the method's answer will not do
        or _route(now)  # the command is a navigator's
        or _stop(now)  # the robot is told to stand
        or _method(now)
    )
    if first:
        yield first
        yield from slower(first, now)  # if the gate refuses these too, the robot brakes


def solve(team: Sequence[Situation], methods: Sequence[Method], solve_all: SolveAll) -> None:
    """Fill in the methods' answers, in one batch. None is asked within a margin, or on a route."""
    asked = [now for now in team if not (now.planned or now.touching)]
    programs = [
        methods[now.index].program(now.pose, now.gap, now.target, now.rows) for now in asked
    ]
    if is_sluggish(team[0].body.robot):
        programs = [_followable(program, now) for program, now in zip(programs, asked, strict=True)]
    for now, dxi in zip(asked, solve_all(programs), strict=True):
        now.answer = dxi if isinstance(dxi, SolverError) else now.as_command(dxi)


def _followable(program: Any, now: Situation) -> Any:
    if isinstance(program, Program):
        return program._replace(rows=now.followable(program.rows))
    return program._replace(linear=_followable(program.linear, now))


def _leave(now: Situation, method: Method) -> Proposal | None:
    """The nominal command as it is, if it takes the body no nearer. That needs no search."""
    held = now.touching or (not now.planned and method.may_hold_back(now.pose, now.gap, now.target))
    if not held or now.view.moving:
        return None
    robot, gaps = now.body.robot, now.all_gaps()
    command = now.nominal if now.allowed else robot.limit(now.nominal)
    if command == STOP or not 0 < (least := gaps.depth.min(initial=np.inf)) < np.inf:
        return None
    closing = robot.speed_along(gaps.point, -gaps.inward) @ robot.to_single_integrator(command)
    within = now.touching or isinstance(now.answer, SolverError)
    gain = _LEAVING * abs(command[0]) if within else 0.0
    leaves = closing + gain <= now.body.easy_rate * (gaps.depth - least)
    return now.proposal(command, "leave") if leaves.all() else None


def _stop(now: Situation) -> Proposal | None:
    """Within its own margin a theorem may move a robot that has no need to."""
    at_ease = now.nominal == STOP and now.answer != STOP and not now.view.moving
    return now.proposal(now.braking, "stop") if at_ease else None


def _method(now: Situation) -> Proposal | None:
    return now.proposal(now.answer, "method") if isinstance(now.answer, tuple) else None


def _route(now: Situation) -> Proposal | None:
    """The command, slowed along its arc to meet the rows; or else the nearest that does.

    Its route was checked for the least room that there can be, so it gets the "tight" rows.
    """
    if not now.planned:
        return None
    body, robot = now.body, now.body.robot
    v, omega = robot.limit(now.nominal)
    rows = tight_rows(body, now.measured_gap(), body.rate, body.standoff, np.sign(v))[0]
    program = Program(
        robot.to_single_integrator((v, omega)), stack([rows, *now.rows]), robot.max_speed
    )
    load = program.rows.G @ program.target
    shares = np.divide(program.rows.h, load, np.ones(len(load)), where=load > 1e-12)
    share = max(float(shares.min(initial=1.0)), 0.0)
    command = now.nominal if share >= 1 and now.allowed else (v * share, omega * share)
    if share < _LEAST_SHARE and isinstance(
        dxi := planar.solve_all([_followable(program, now)])[0], np.ndarray
    ):
        command = now.as_command(dxi)
    return now.proposal(command, "route")._replace(fleeing=True)  # to stop would be no defence
