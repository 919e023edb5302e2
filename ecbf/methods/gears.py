"""Solves programs over an input set that is not convex: the bow tie of a car that can reverse.

Each half is convex. The program is solved on both, and the car changes gear only if it gains much.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ecbf.errors import SolverError
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.model.robot import Command, Unicycle
from ecbf.solvers.program import Program, SolveAll
from shapes.arguments import Array

# The other gear must take this many times as much off the cost as the present one does...
RELUCTANCE = 3.0
# ...and more than driving at this share of full speed would.
_LEAST_GAIN = 0.02
# Below this share of full speed, a car is in no gear.
_ROLLING = 1e-4


class Driven(Protocol):
    """A robot, and the command that it was last sent."""

    robot: Unicycle
    last: Command


def solve_in_gear(
    solve_all: SolveAll, programs: list[Any], team: Sequence[Driven]
) -> list[Array | SolverError]:
    """Each robot's solution within its input set."""
    solutions = solve_all(programs)
    for i, each in enumerate(team):
        if each.robot.gears and not isinstance(solutions[i], SolverError):
            solutions[i] = _best(solve_all, programs[i], each.robot, each.last[0], solutions[i])
    return solutions


def in_each_gear(program: Program, robot: Unicycle, dxi: Array) -> list[Program]:
    """The program held to each half of the input set, first to that in which `dxi` lies."""
    return [_held(program, rows) for rows in robot.gears[:: -1 if dxi[0] < 0 else 1]]


def _best(
    solve_all: SolveAll, program: Any, robot: Unicycle, speed: float, free: Array
) -> Array | SolverError:
    """`free` is the solution on the convex hull of the input set."""
    target = getattr(program, "linear", program).target
    gear = int((speed if abs(speed) > _ROLLING * robot.max_speed else target[0]) < 0)
    drivable = robot.steers(robot.from_single_integrator(free))
    if drivable and (int(free[0] < 0) == gear or np.array_equal(free, target)):
        return free
    present, other = solve_all([_held(program, robot.gears[k]) for k in (gear, 1 - gear)])
    if isinstance(present, SolverError) or isinstance(other, SolverError):
        return other if isinstance(present, SolverError) else present
    kept, changed = (target @ target - (u - target) @ (u - target) for u in (present, other))
    worth = changed > RELUCTANCE * max(kept, 0.0) + (_LEAST_GAIN * robot.max_speed) ** 2
    return other if worth else present


def _held(program: Any, rows: LinearConstraints) -> Any:
    if isinstance(program, Program):
        return program._replace(rows=stack([program.rows, rows]))
    return program._replace(linear=_held(program.linear, rows))
