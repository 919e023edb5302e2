"""A bare run: the answer of the method's program is sent, with no gate and so no guarantee."""

from collections.abc import Sequence

from ecbf.errors import SolverError
from ecbf.gate.admission import Proposal
from ecbf.methods.base import Method
from ecbf.model.robot import STOP, Command, Pose
from ecbf.model.room import Room
from ecbf.steering.proposers import SolveAll

_HUGE = 1000  # times the wheel limit, beyond which solvers lose digits


def bare_step(
    methods: Sequence[Method],
    room: Room,
    solve_all: SolveAll,
    nominals: list[Command],
    poses: list[Pose],
) -> list[Proposal]:
    """Each robot's program has its method's rows and the wheel limits. With no answer, it stops."""
    robot, programs, decisions = methods[0].body.robot, [], []
    loads = [robot.wheel_speed(nominal) / robot.max_speed for nominal in nominals]
    targets = [
        robot.to_single_integrator(u) / max(load / _HUGE, 1)
        for u, load in zip(nominals, loads, strict=True)
    ]
    for method, pose, target in zip(methods, poses, targets, strict=True):
        gap = room.gap(method.body, pose, method.sight)
        programs.append(method.program(pose, gap, target, [robot.wheel_rows]))
    for dxi, target, nominal in zip(solve_all(programs), targets, nominals, strict=True):
        if isinstance(dxi, SolverError):
            decisions.append(Proposal(STOP, "fallback", "stop", str(dxi)))
        elif dxi is target:
            decisions.append(Proposal(nominal, "nominal", "method"))
        else:
            decisions.append(
                Proposal(robot.limit(robot.from_single_integrator(dxi)), "filtered", "method")
            )
    return decisions
