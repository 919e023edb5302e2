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

_TOLERANCE = 1e-4  # of full speed: a hundred times the error that we accept from a QP solver
_IMPOSSIBLE = LinearConstraints(np.zeros((1, 2)), np.array([-1.0]))


class UserConstraints:
    """G @ dxi <= h, with rows of length one. They are never relaxed."""

    def __init__(
        self, given: LinearConstraints | SolverError, name: str, robot: Unicycle, last: Command
    ) -> None:
        """`given` is an error if the barrier said that it has no answer."""
        self.name, self._robot = name, robot
        self.rows = _IMPOSSIBLE if isinstance(given, SolverError) else given
        self._failure = given if isinstance(given, SolverError) else None
        self._with_wheels = self.with_limits = stack([self.rows, robot.wheel_rows])
        """With the robot's limits on speed and acceleration."""
        if is_acceleration_limited(robot):
            self.with_limits = stack([self._with_wheels, acceleration_constraints(robot, last)])

    def allow(self, command: Command) -> bool:
        """Whether a command meets them."""
        return self._excess(command) <= _TOLERANCE

    def bind(self, command: Command) -> bool:
        """Whether a command rests on one of them."""
        return self._excess(command) >= -_TOLERANCE

    def nearest(self, command: Command, wishes: Sequence[LinearConstraints] = ()) -> Answer:
        """The nearest command that meets them. It meets our `wishes` too, if one can.

        If the robot cannot get there in one step, it is the nearest that it could hold.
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
        excess = self.rows.G @ self._robot.to_single_integrator(command) - self.rows.h
        return float(excess.max(initial=-np.inf)) / self._robot.max_speed
