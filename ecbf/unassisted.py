"""Running a method without ecbf's manoeuvres: bare, or with only the gate behind it.

In: the nominal commands and the method. Out: the method's answers, and the proposals that the gate
checks.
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

# The fractions of a refused command that the gate tries in turn before it brakes the robot. Each
# further entry can cost one more round of the step check.
_SHARES = (0.5, 0.25, 0.1)


def printed_answers(
    methods: Sequence[Method],
    room: Room,
    solve_all: SolveAll,
    nominals: Sequence[Command],
    poses: Sequence[Pose],
) -> list[Answer]:
    """Solve each robot's CBF program as printed in the paper: safe set and wheel limits only.

    Returns a (v, omega) or a SolverError for each robot.
    """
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
    """Solve each robot's CBF-QP under a user's constraints and the robot's input limits.

    Returns the (v, omega) nearest to each nominal command, or a SolverError if there is none.
    """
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
    """Convert a QP's single-integrator solution `dxi` to (v, omega). Errors pass through.

    If the solver returned `target`, the nominal velocity, itself, the result is exactly `nominal`.
    """
    if isinstance(dxi, SolverError):
        return dxi
    return nominal if dxi is target else robot.limit(robot.from_single_integrator(dxi))


def as_proposal(robot: Unicycle, answer: Answer, nominal: Command, last: Command) -> Proposal:
    """Make a candidate command from a CBF solution, clipped to the speed and acceleration limits.

    If `answer` is an error, the candidate is to brake from the `last` command.
    """
    if isinstance(answer, SolverError):
        return Proposal(braked(robot, last), "fallback", "stop", str(answer))
    within = robot.wheel_speed(answer) <= robot.max_speed
    command = towards(robot, last, answer if within else robot.limit(answer))
    return Proposal(command, "nominal" if command == nominal else "filtered", "method")


def ever_slower(
    first: Proposal, robot: Unicycle, last: Command, things_move: bool
) -> Iterator[Proposal]:
    """Yield the candidate command `first`, then ever slower ones, for the safety shield to try.

    They approach the command that brakes from `last`. If obstacles move (`things_move`), braking
    comes next, and then `first` again, marked as acceptable even if an obstacle may hit the robot.
    """
    yield first
    (v, omega), least = first.command, braked(robot, last)
    for share in _SHARES if first.command != least else ():
        command = least[0] + share * (v - least[0]), least[1] + share * (omega - least[1])
        yield Proposal(command, "fallback", "pace", REFUSED)
    # Try braking next. If a moving obstacle may hit the braking robot too, prefer the method's
    # command.
    if things_move:
        yield Proposal(least, "fallback", "gate", EXPOSED)
        yield first._replace(fleeing=True)
