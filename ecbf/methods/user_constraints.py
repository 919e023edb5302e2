"""The constraints that a user's barrier puts on one robot's command at one step."""

from collections.abc import Sequence

import numpy as np

from ecbf.constraints import LinearConstraints, stack
from ecbf.errors import SolverError
from ecbf.methods.common import acceleration_constraints
from ecbf.methods.own import Answer
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.robot import Command, Unicycle
from ecbf.solvers import planar
from ecbf.solvers.program import Program

# The violation that still counts as meeting a constraint, as a fraction of full speed. It is a
# hundred times the error that is accepted from a QP solver.
_TOLERANCE = 1e-4
# The constraint 0 <= -1, which stands for a barrier that has no answer.
_IMPOSSIBLE = LinearConstraints(np.zeros((1, 2)), np.array([-1.0]))


class UserConstraints:
    """A user's constraints `G @ dxi <= h`, with unit normals. They are never relaxed."""

    def __init__(
        self, given: LinearConstraints | SolverError, name: str, robot: Unicycle, last: Command
    ) -> None:
        """Combine a user's CBF constraints with the robot's input limits after command `last`.

        If `given` is an error, the CBF found no answer, and the constraints are infeasible.
        """
        self.name, self._robot = name, robot
        self.rows = _IMPOSSIBLE if isinstance(given, SolverError) else given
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
        return self._excess(command) >= -_TOLERANCE

    def nearest(self, command: Command, wishes: Sequence[LinearConstraints] = ()) -> Answer:
        """Project (v, omega) onto the user's CBF constraints and the robot's input limits.

        The result also satisfies the optional constraints `wishes`, if that is feasible. If the
        acceleration limits make the problem infeasible, they are dropped too. If it is still
        infeasible, the result is a SolverError.
        """
        robot = self._robot
        attempts = [stack([self.with_limits, *wishes])] * bool(wishes) + [self.with_limits]
        for rows in attempts + [self._with_wheels] * is_acceleration_limited(robot):
            program = Program(target := robot.target(command), rows, robot.max_speed)
            (dxi,) = planar.solve_all([program])
            if not isinstance(dxi, SolverError):
                same = dxi is target and robot.wheel_speed(command) <= robot.max_speed
                return command if same else robot.limit(robot.from_single_integrator(dxi))
        return self._failure or SolverError(f"the program of {self.name} is infeasible")

    def _excess(self, command: Command) -> float:
        """The worst violation of the user's CBF constraints, over full speed; negative if slack."""
        excess = self.rows.G @ self._robot.to_single_integrator(command) - self.rows.h
        return float(excess.max(initial=-np.inf)) / self._robot.max_speed
