"""A method on its own, with no manoeuvres of ours: bare, or with the gate alone behind it.

In: the nominal commands and the method. Out: its answers, and the proposals that the gate hears.
"""

from collections.abc import Iterator, Sequence

from ecbf.errors import SolverError
from ecbf.gate.admission import Proposal
from ecbf.methods.base import Method
from ecbf.methods.catalogue import SolveAll
from ecbf.methods.own import Answer
from ecbf.methods.user_constraints import UserConstraints
from ecbf.model.braking import braked, towards
from ecbf.model.robot import Command, Pose, Unicycle
from ecbf.model.room import Room
from ecbf.monitor.reasons import EXPOSED, REFUSED
from ecbf.solvers.program import Program
from shapes.arguments import Array

_SHARES = (0.5, 0.25, 0.1)  # of a refused command, which the gate hears before it brakes


def printed_answers(
    methods: Sequence[Method],
    room: Room,
    solve_all: SolveAll,
    nominals: Sequence[Command],
    poses: Sequence[Pose],
) -> list[Answer]:
    """The answers of a built-in method's programs, on the safe set and the wheel limits alone."""
    robot = methods[0].body.robot
    programs, targets = [], list(map(robot.target, nominals))
    for method, pose, target in zip(methods, poses, targets, strict=True):
        gap = room.gap(method.body, pose, method.sight)
        programs.append(method.program(pose, gap, target, [robot.wheel_rows]))
    return [
        _as_answer(robot, *each)
        for each in zip(solve_all(programs), targets, nominals, strict=True)
    ]


def barrier_answers(
    robot: Unicycle,
    team: Sequence[UserConstraints],
    solve_all: SolveAll,
    nominals: Sequence[Command],
) -> list[Answer]:
    """The commands nearest to the nominal ones that a user's barrier and the robot allow."""
    targets = list(map(robot.target, nominals))
    programs = [
        Program(target, constraints.with_limits, robot.max_speed)
        for constraints, target in zip(team, targets, strict=True)
    ]
    return [
        constraints.nearest(nominal)
        if isinstance(dxi, SolverError)
        else _as_answer(robot, dxi, target, nominal)
        for constraints, dxi, target, nominal in zip(
            team, solve_all(programs), targets, nominals, strict=True
        )
    ]


def _as_answer(
    robot: Unicycle, dxi: Array | SolverError, target: Array, nominal: Command
) -> Answer:
    if isinstance(dxi, SolverError):
        return dxi
    return nominal if dxi is target else robot.limit(robot.from_single_integrator(dxi))


def as_proposal(robot: Unicycle, answer: Answer, nominal: Command, last: Command) -> Proposal:
    """An answer, held to the robot's limits on speed and acceleration. With none, it brakes."""
    if isinstance(answer, SolverError):
        return Proposal(braked(robot, last), "fallback", "stop", str(answer))
    within = robot.wheel_speed(answer) <= robot.max_speed
    command = towards(robot, last, answer if within else robot.limit(answer))
    return Proposal(command, "nominal" if command == nominal else "filtered", "method")


def ever_slower(
    first: Proposal, robot: Unicycle, last: Command, things_move: bool
) -> Iterator[Proposal]:
    """A proposal, and then the same slowed down towards braking."""
    yield first
    (v, omega), least = first.command, braked(robot, last)
    for share in _SHARES if first.command != least else ():
        command = least[0] + share * (v - least[0]), least[1] + share * (omega - least[1])
        yield Proposal(command, "fallback", "pace", REFUSED)
    if things_move:  # if a moving obstacle may hit a robot that brakes too, the method has its way
        yield Proposal(least, "fallback", "gate", EXPOSED)
        yield first._replace(fleeing=True)
