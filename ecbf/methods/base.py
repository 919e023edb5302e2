"""What the certificate needs from a method."""

from abc import ABC, abstractmethod
from typing import Any

from ecbf.constraints import LinearConstraints, stack
from ecbf.model.body import Body
from ecbf.model.robot import Pose
from ecbf.model.room import RoomGap
from ecbf.solvers.program import Program
from shapes import Shape
from shapes.arguments import Array


class Method(ABC):
    """Poses the program that keeps one body in one safe set."""

    gains: dict[str, float]
    """The constants in use, whether derived or given."""
    is_theorem = False
    """Whether it is one of the paper's two, for which "tight" may stand in."""
    is_baseline = False
    """Whether it is here for comparison, and does not keep the whole body safe by itself."""

    def __init__(self, safe_set: Shape, body: Body) -> None:
        self.safe_set, self.body = safe_set, body
        self.true_body = body
        """The same as `body`, unless the method believes in a simpler one."""
        self.standoff = body.standoff
        """The least depth at which the method means to keep the samples."""
        self.sight: float | None = None
        """How far it needs the samples' distances from the wall. None if h / A will do."""
        self.fits = True
        """False if the body that it believes in has room nowhere, so that no motion can help."""

    @abstractmethod
    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> Any:
        """The program for the dxi nearest to `target`, with the rows of `others` as well."""

    def may_hold_back(self, pose: Pose, gap: RoomGap, target: Array) -> bool:
        """Whether its constraints forbid this dxi, and may do so although it leaves the wall."""
        return False


class LinearMethod(Method):
    """A method whose constraints are rows, so that its program is a QP."""

    @abstractmethod
    def rows(self, pose: Pose, gap: RoomGap) -> LinearConstraints:
        """The constraints on dxi."""

    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> Program:
        rows = stack([self.rows(pose, gap), *others] if len(gap.points) else others)
        return Program(target, rows, self.body.robot.max_speed)


class Unconstrained(Method):
    """Has no constraints of its own. It stands in for a user's method, which supplies them."""

    def __init__(self, safe_set: Shape, body: Body) -> None:
        super().__init__(safe_set, body)
        self.gains, self.sight = {}, body.sight(body.rate)

    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> Program:
        return Program(target, stack(others), self.body.robot.max_speed)
