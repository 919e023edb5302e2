"""The manoeuvres that need no memory."""

from collections.abc import Callable

import numpy as np

from ecbf.gate.proposal import Proposal
from ecbf.methods.gears import solve_in_gear
from ecbf.methods.situation import Situation
from ecbf.methods.tight import tight_constraints
from ecbf.model.constraints import stack
from ecbf.model.robot import STOP
from ecbf.solvers import planar
from ecbf.solvers.program import Answer, Program

Manoeuvre = Callable[[Situation, Answer | None], Proposal | None]
"""Given a robot and its program's answer, proposes a command, or None to leave it to the next."""

# If the constraints would slow a route's command below this fraction, the QP steers it instead, so
# that the robot does not stall.
_LEAST_SHARE = 0.15


def route(situation: Situation, answer: Answer | None) -> Proposal | None:
    """A navigator's command, slowed along its arc to meet the constraints of "tight".

    Those serve whatever the method, since a route may have very little clearance.
    """
    if not situation.planned:
        return None
    body, robot = situation.body, situation.body.robot
    v, omega = robot.limit(situation.nominal)
    gap = situation.measured_gap()
    own = tight_constraints(body, gap, body.rate, body.route_standoff, np.sign(v))[0]
    rows = stack([own, *situation.rows])
    target = robot.to_single_integrator((v, omega))
    load = rows.G @ target
    shares = np.divide(rows.h, load, np.ones(len(load)), where=load > 1e-12)
    share = max(float(shares.min(initial=1.0)), 0.0)
    command = situation.nominal if share >= 1 and situation.allowed else (v * share, omega * share)
    if share < _LEAST_SHARE:
        steered = solved(situation, Program(target, rows, robot.max_speed))
        command = steered if isinstance(steered, tuple) else command
    # Stopping would not protect the robot from a moving obstacle.
    return situation.proposal(command, "route")._replace(fleeing=True)


def stop(situation: Situation, answer: Answer | None) -> Proposal | None:
    """Braking, for a robot that is told to stand and that its program would push off a wall."""
    if situation.nominal == STOP and answer != STOP and not situation.view.moving:
        return situation.proposal(situation.wheels.backup, "stop")
    return None


def answered(situation: Situation, answer: Answer | None) -> Proposal | None:
    """The method's own answer."""
    return situation.proposal(answer, "method") if isinstance(answer, tuple) else None


def solved(situation: Situation, program: Program) -> Answer:
    """The answer to a manoeuvre's own QP, within the robot's limits."""
    limited = situation.with_acceleration_limits(program)
    return situation.as_answer(solve_in_gear(planar.solve_all, [limited], [situation.wheels])[0])
