"""Who proposes a command, and in which order the gate hears them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecbf.constraints import stack
from ecbf.errors import SolverError
from ecbf.gate.admission import Proposal
from ecbf.methods.base import Method
from ecbf.methods.catalogue import SolveAll
from ecbf.methods.tight import tight_constraints
from ecbf.methods.user_constraints import UserConstraints
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.robot import STOP
from ecbf.monitor.reasons import STANDS_IN
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from ecbf.steering.mpc import SamplingMpc
from ecbf.steering.pace import slower
from ecbf.steering.situation import Situation
from ecbf.steering.stand_in import StandIn

_LEAST_SHARE = 0.15  # of a route's command, below which it is steered and not slowed
_LEAVING = 0.1  # the share of its speed at which a body must gain room, to be leaving a margin


def proposals(
    now: Situation, method: Method, mpc: SamplingMpc, stand_in: StandIn
) -> Iterator[Proposal]:
    """One robot's proposals. The first proposer that has a command is heard, and no other."""
    first = (
        _leave(now, method)  # the nominal command leads away from the wall that holds it
        or mpc.propose(now)  # the method's answer will not do
        or _route(now)  # the command is a navigator's
        or _stop(now)  # the robot is told to stand
        or _method(now)
    )
    if first and first.author == "leave" and not now.touching:
        stand_in.misled(now.index)
    if now.constraints:
        yield from _within_constraints(now, now.constraints, first)
    elif first:
        yield first
        yield from slower(first, now)  # if the gate refuses these too, the robot brakes


def solve(team: Sequence[Situation], methods: Sequence[Method], solve_all: SolveAll) -> None:
    """Fill in these robots' answers, in one batch."""
    programs = [methods[now.index].program(now.pose, now.gap, now.target, now.rows) for now in team]
    if team and is_acceleration_limited(team[0].body.robot):
        programs = [
            _rate_feasible(program, now) for program, now in zip(programs, team, strict=True)
        ]
    for k, now in enumerate(team):
        if now.constraints:  # added last, since ours give way to braking and the user's do not
            programs[k] = programs[k]._replace(rows=stack([now.constraints.rows, programs[k].rows]))
    for now, dxi in zip(team, solve_all(programs), strict=True):
        now.answer = dxi if isinstance(dxi, SolverError) else now.as_command(dxi)


def _within_constraints(
    now: Situation, constraints: UserConstraints, asked: Proposal | None
) -> Iterator[Proposal]:
    """A user's barrier has the last word: it filters what our proposers ask for, too.

    A proposal breaks its constraints only if they have no answer, or after the gate has refused
    those that meet them.
    """
    own = now.barrier_answer()
    if isinstance(own, SolverError):
        first = asked or now.proposal(now.braking, "stop")
        yield (first := first._replace(status="fallback", reason=str(own)))
        yield from slower(first, now)
        return
    last = now.proposal(own, "method")._replace(fleeing=bool(asked and asked.fleeing))
    if asked and asked.author != "method":
        allowed = constraints.allow(asked.command)
        command = asked.command if allowed else constraints.nearest(asked.command, now.rows)
        if isinstance(command, SolverError):  # they allow one command only, and rounding lost it
            command = own
        if asked.author == "lookahead":
            first = asked._replace(command=command)
        else:  # the nominal command, perhaps slowed by us
            author = asked.author if allowed and command != now.nominal else "method"
            first = now.proposal(command, author)._replace(fleeing=asked.fleeing)
        yield first
        yield from (each for each in slower(first, now) if constraints.allow(each.command))
        if constraints.allow(now.braking):
            return
    yield last
    yield from slower(last, now)


def _rate_feasible(program: Any, now: Situation) -> Any:
    if isinstance(program, Program):
        return program._replace(rows=now.rate_feasible(program.rows))
    return program._replace(linear=_rate_feasible(program.linear, now))


def _leave(now: Situation, method: Method) -> Proposal | None:
    """The nominal command as it is, if it takes the body no nearer. That needs no search."""
    answered = not now.planned and now.author == "method"
    held = now.touching or (answered and method.may_hold_back(now.pose, now.gap, now.target))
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
    return now.proposal(now.braking, "stop") if at_ease and not now.constraints else None


def _method(now: Situation) -> Proposal | None:
    if not isinstance(now.answer, tuple):
        return None
    if now.author == "method":
        return now.proposal(now.answer, "method")
    return Proposal(now.answer, "fallback", now.author, STANDS_IN)


def _route(now: Situation) -> Proposal | None:
    """The command, slowed along its arc to meet the rows; or else the nearest that does.

    Its route was checked for the least room that there can be, so it gets the "tight" rows.
    """
    if not now.planned:
        return None
    body, robot = now.body, now.body.robot
    v, omega = robot.limit(now.nominal)
    rows = tight_constraints(body, now.measured_gap(), body.rate, body.standoff, np.sign(v))[0]
    program = Program(
        robot.to_single_integrator((v, omega)), stack([rows, *now.rows]), robot.max_speed
    )
    load = program.rows.G @ program.target
    shares = np.divide(program.rows.h, load, np.ones(len(load)), where=load > 1e-12)
    share = max(float(shares.min(initial=1.0)), 0.0)
    command = now.nominal if share >= 1 and now.allowed else (v * share, omega * share)
    if share < _LEAST_SHARE and isinstance(
        dxi := planar.solve_all([_rate_feasible(program, now)])[0], np.ndarray
    ):
        command = now.as_command(dxi)
    return now.proposal(command, "route")._replace(fleeing=True)  # to stop would be no defence
