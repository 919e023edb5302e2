"""A formulation: how a built-in method poses its program for one body in one safe set.

In: a pose, the body's distances from the wall, and a nominal velocity. Out: the program (a QP or a
sum-of-squares program) whose solution is the filtered velocity. See docs/method.md.
"""

from abc import ABC, abstractmethod
from typing import Any

from ecbf.model.body import Body
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.model.robot import Pose
from ecbf.model.room import RoomGap
from ecbf.solvers.program import Program
from shapes import Shape
from shapes.arguments import Array


class Formulation(ABC):
    """Poses the program that keeps one body in one safe set."""

    gains: dict[str, float]
    """The constants in use, whether derived or given."""
    is_theorem = False
    """Whether the method is one of the paper's two theorems, for which "tight" may stand in."""
    by_distance = False
    """Whether a theorem is posed with the signed distance in place of the safe set's h."""
    is_baseline = False
    """Whether the method is only for comparison, and does not itself keep the whole body safe."""

    def __init__(self, safe_set: Shape, body: Body) -> None:
        self.safe_set = safe_set
        self.body = body
        self.true_body = body
        """The robot's real body. `body` differs from it if the method assumes a simpler one."""
        self.standoff = body.standoff
        """The least distance from the wall, in metres, at which the method keeps the samples."""
        self.sight: float | None = None
        """Up to how many metres the method needs true distances. None if h / A is enough."""
        self.fits = True
        """False if the assumed body fits nowhere in the safe set, so that no motion can help."""

    @abstractmethod
    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> Any:
        """Pose the QP or SOS program for the safe single-integrator velocity nearest to `target`.

        `target` is the nominal velocity, `gap` has the body's distances to the safe set's boundary,
        and `others` are further constraints.
        """

    def may_hold_back(self, pose: Pose, gap: RoomGap, target: Array) -> bool:
        """Whether the CBF constraints may be wrongly forbidding the nominal velocity `target`.

        Some methods can forbid moving away from the safe set's boundary. By default it is False.
        """
        return False


class LinearFormulation(Formulation):
    """A method whose constraints are linear in dxi, so that its program is a CBF-QP."""

    @abstractmethod
    def rows(self, pose: Pose, gap: RoomGap) -> LinearConstraints:
        """The CBF constraints `G dxi <= h` on the single-integrator velocity, at this pose.

        `gap` has the distances from the body's samples to the safe set's boundary.
        """

    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> Program:
        """Pose the CBF-QP for the single-integrator velocity nearest to the nominal `target`.

        It has this method's safe-set constraints at the distances `gap`, and those in `others`.
        """
        rows = stack([self.rows(pose, gap), *others] if len(gap.points) else others)
        return Program(target, rows, self.body.robot.max_speed)


class Unconstrained(Formulation):
    """A method with no constraints: the placeholder for a user's method, which supplies them."""

    def __init__(self, safe_set: Shape, body: Body) -> None:
        super().__init__(safe_set, body)
        self.gains = {}
        self.sight = body.sight(body.rate)

    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> Program:
        """Pose the QP for the velocity nearest to the nominal `target`, under `others` alone."""
        return Program(target, stack(others), self.body.robot.max_speed)
