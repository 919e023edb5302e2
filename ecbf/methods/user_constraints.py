"""The constraints that a user's barrier puts on one robot's command at one step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecbf.errors import SolverError
from ecbf.methods.common import acceleration_constraints
from ecbf.methods.gears import RELUCTANCE, in_each_gear, solve_in_gear
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.model.robot import Command, Unicycle
from ecbf.solvers import planar
from ecbf.solvers.program import Answer, Program, as_answer
from ecbf.solvers.soft import NO_SOFT_ROWS, SoftConstraints, softened
from shapes.arguments import Array

# The violation that still counts as meeting a constraint, as a fraction of full speed. It is a
# hundred times the error that is accepted from a QP solver.
_TOLERANCE = 1e-4
# The constraint 0 <= -1, which stands for a barrier that has no answer.
_IMPOSSIBLE = LinearConstraints(np.zeros((1, 2)), np.array([-1.0]))


class Rows(NamedTuple):
    """What a barrier returned, restated on the single-integrator velocity."""

    hard: LinearConstraints
    soft: SoftConstraints


class UserConstraints:
    """A user's constraints `G @ dxi <= h`, with unit normals. Only soft ones are relaxed."""

    def __init__(
        self, given: Rows | SolverError, name: str, robot: Unicycle, last: Command
    ) -> None:
        """Combine a user's CBF constraints with the robot's input limits after command `last`.

        If `given` is an error, the CBF found no answer, and the constraints are infeasible.
        """
        self.name = name
        self.robot = robot
        self.last = last
        failed = _IMPOSSIBLE, NO_SOFT_ROWS
        self.rows, self.soft = failed if isinstance(given, SolverError) else given
        self._failure = given if isinstance(given, SolverError) else None
        self._with_wheels = self.with_limits = stack([self.rows, robot.wheel_rows])
        """The user's constraints together with the robot's limits on speed and acceleration."""
        if is_acceleration_limited(robot):
            self.with_limits = stack([self._with_wheels, acceleration_constraints(robot, last)])

    def allow(self, command: Command) -> bool:
        """Whether a command satisfies all the user's constraints."""
        return self._excess(command) <= _TOLERANCE

    def bind(self, command: Command) -> bool:
        """Whether one of the user's constraints is active, or violated, at this command."""
        return self._excess(command) >= -_TOLERANCE or bool(self.slack(command).any())

    def slack(self, command: Command) -> Array:
        """The slack that each soft row needs at this command, in the units of its h."""
        return self.soft.slack(self.robot.to_single_integrator(command))

    def nearest(
        self, command: Command, wishes: Sequence[LinearConstraints] = (), soft: bool = False
    ) -> Answer:
        """Project (v, omega) onto the user's CBF constraints and the robot's input limits.

        The result also satisfies the optional constraints `wishes`, if that is feasible. If the
        acceleration limits make the problem infeasible, they are dropped too. If it is still
        infeasible, the result is a SolverError. Soft rows count only if `soft` is set.
        """
        robot = self.robot
        attempts = [stack([self.with_limits, *wishes])] * bool(wishes) + [self.with_limits]
        for rows in attempts + [self._with_wheels] * is_acceleration_limited(robot):
            program = Program(robot.target(command), rows, robot.max_speed)
            (dxi,) = solve_in_gear(planar.solve_all, [program], [self])
            if not isinstance(dxi, SolverError):
                return as_answer(robot, self.softened(program, dxi) if soft else dxi, command)
        return self._failure or SolverError(f"the program of {self.name} is infeasible")

    def softened(self, program: Program, dxi: Array | SolverError) -> Array | SolverError:
        """The solution with the soft rows too, given the solution `dxi` of the hard `program`."""
        if isinstance(dxi, SolverError) or not len(self.soft.h):
            return dxi
        if not (self.robot.gears and self.soft.slack(dxi).any()):
            return softened(program, self.soft, dxi)
        halves = in_each_gear(program, self.robot, dxi)
        starts = zip(halves, planar.solve_all(halves), strict=True)
        found = [softened(p, self.soft, u) for p, u in starts if not isinstance(u, SolverError)]
        costs = [np.sum((u - program.target) ** 2) + self.soft.cost(u) for u in found]
        return found[int(RELUCTANCE * costs[-1] < costs[0])] if found else dxi

    def _excess(self, command: Command) -> float:
        """The worst violation of the user's CBF constraints, over full speed; negative if slack."""
        excess = self.rows.G @ self.robot.to_single_integrator(command) - self.rows.h
        return float(excess.max(initial=-np.inf)) / self.robot.max_speed
