"""Priority arbitration: which source proposes a robot's command, and what the gate tries next.

In: a robot's `Situation`. Out: its proposals in order of preference. This module also solves the
team's CBF-QPs. docs/method.md describes the programs.
"""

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

# If the constraints would slow a route's command below this fraction, the QP steers it instead, so
# that the robot does not stall.
_LEAST_SHARE = 0.15
# A body counts as leaving a margin if it gains clearance at this fraction of its speed or more.
_LEAVING = 0.1


def proposals(
    now: Situation, method: Method, mpc: SamplingMpc, stand_in: StandIn
) -> Iterator[Proposal]:
    """Yield one robot's candidate commands for the safety shield: the best, then slower ones.

    The best is the first that applies of: a nominal command that leaves a boundary, an MPC
    override, a planner's command, a requested stop, and the CBF solution. A user's CBF filters it.
    """
    first = (
        _leave(now, method)  # the nominal command leads away from the wall that holds it
        or mpc.propose(now)  # the MPC has overridden the method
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
    """Solve these robots' CBF programs in a batch, and set each `answer` to a command or error."""
    programs = [methods[now.index].program(now.pose, now.gap, now.target, now.rows) for now in team]
    if team and is_acceleration_limited(team[0].body.robot):
        programs = [
            _rate_feasible(program, now) for program, now in zip(programs, team, strict=True)
        ]
    for k, now in enumerate(team):
        # Added last, because ecbf's constraints are relaxed for braking and the user's are not.
        if now.constraints:
            programs[k] = programs[k]._replace(rows=stack([now.constraints.rows, programs[k].rows]))
    for now, dxi in zip(team, solve_all(programs), strict=True):
        now.answer = dxi if isinstance(dxi, SolverError) else now.as_command(dxi)


def _within_constraints(
    now: Situation, constraints: UserConstraints, asked: Proposal | None
) -> Iterator[Proposal]:
    """Yield a robot's candidate commands under a user's CBF, best first, for the safety shield.

    The preferred candidate `asked` is projected onto the CBF's `constraints`. A candidate violates
    them only if they are infeasible, or after the shield has refused those that satisfy them.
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
        # The feasible set is a single command, and rounding has lost it.
        if isinstance(command, SolverError):
            command = own
        if asked.author == "lookahead":
            first = asked._replace(command=command)
        else:  # the nominal command, perhaps slowed by ecbf
            author = asked.author if allowed and command != now.nominal else "method"
            first = now.proposal(command, author)._replace(fleeing=asked.fleeing)
        yield first
        yield from (each for each in slower(first, now) if constraints.allow(each.command))
        if constraints.allow(now.braking):
            return
    yield last
    yield from slower(last, now)


def _rate_feasible(program: Any, now: Situation) -> Any:
    """Add a robot's acceleration limits to a QP or SOS program, relaxed so braking is feasible.

    Only the program's own linear constraints are relaxed, and not the limits.
    """
    if isinstance(program, Program):
        return program._replace(rows=now.rate_feasible(program.rows))
    return program._replace(linear=_rate_feasible(program.linear, now))


def _leave(now: Situation, method: Method) -> Proposal | None:
    """Propose the nominal command if it keeps or gains the body's least clearance; else None.

    This applies only if no obstacle moves, and the robot is within a safety margin or its CBF
    constraints may be wrongly forbidding the command. It saves a search by the MPC.
    """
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
    """Propose braking if the nominal command is zero but the CBF solution is not; else None.

    The CBF would push a robot near a boundary away for no need. This does not apply while an
    obstacle moves, or under a user's CBF.
    """
    at_ease = now.nominal == STOP and now.answer != STOP and not now.view.moving
    return now.proposal(now.braking, "stop") if at_ease and not now.constraints else None


def _method(now: Situation) -> Proposal | None:
    """The CBF program's solution as a candidate command, or None if there is no solution.

    Its status is "fallback" if the signed-distance CBF-QP replaced the chosen method.
    """
    if not isinstance(now.answer, tuple):
        return None
    if now.author == "method":
        return now.proposal(now.answer, "method")
    return Proposal(now.answer, "fallback", now.author, STANDS_IN)


def _route(now: Situation) -> Proposal | None:
    """Propose a planner's command, scaled down to meet the CBF constraints. None if unplanned.

    If that would nearly stop the robot, the CBF-QP's solution is proposed instead. The constraints
    are the signed-distance ones whatever the method, since a route may have very little clearance.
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
    # Stopping would not protect the robot from a moving obstacle.
    return now.proposal(command, "route")._replace(fleeing=True)
