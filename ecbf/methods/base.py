"""What the certificate needs from a method."""

from abc import ABC, abstractmethod
from typing import Any

from ecbf.body import Body
from ecbf.dynamics import Pose
from ecbf.program import Program, Rows, stack
from ecbf.walls import Gap, Wall
from shapes import Shape
from shapes.arguments import Array


class Method(ABC):
    """Poses the program that keeps one body in one safe set."""

    gains: dict[str, float]
    """The constants in use, whether derived or given."""

    def __init__(self, safe_set: Shape, body: Body) -> None:
        self.safe_set, self.body = safe_set, body
        self.wall = Wall("the safe set", safe_set)
        self.standoff = body.standoff
        """The least depth at which the method means to keep the samples."""

    def survey(self, pose: Pose) -> Gap:
        """Bound each sample's depth from below by h / A, which is quicker than measuring it."""
        points = self.body.points
        depth = self.safe_set.level_at(pose.to_world(points)) / self.safe_set.gradient_bound
        return Gap(self.body, self.wall, points, depth, self.wall.depth)

    @abstractmethod
    def program(self, pose: Pose, gap: Gap, target: Array, others: list[Rows]) -> Any:
        """The program for the dxi nearest to `target`, with the rows of `others` as well."""


class LinearMethod(Method):
    """A method whose constraints are rows, so that its program is a QP."""

    @abstractmethod
    def rows(self, pose: Pose, gap: Gap) -> Rows:
        """The constraints on dxi."""

    def program(self, pose: Pose, gap: Gap, target: Array, others: list[Rows]) -> Program:
        rows = stack([self.rows(pose, gap), *others])
        return Program(target, rows, self.body.robot.max_speed)
