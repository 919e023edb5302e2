"""Walls, which a robot must keep clear of, and the reasons and findings that name them."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    """What a wall belongs to."""

    ROBOT = 0
    SAFE_SET = 1
    OBSTACLE = 2
    UNFILTERED = 3


class Wall(NamedTuple):
    """The outline of a robot, an obstacle or the safe set, or a collision rule with a robot.

    A wall stays equal to itself from step to step, in whatever order the obstacles are given.
    """

    kind: Kind
    number: int = 0
    """A robot's place among the filtered ones, an unfiltered one's column, an obstacle's track."""
    rule: int = 0
    """Zero for the outline, and k for the k-th collision rule."""


SAFE_SET = Wall(Kind.SAFE_SET)

Pair = tuple[int, Wall]
"""A filtered robot and one of its walls."""

Contacts = Mapping[Pair, float]
"""The least signed distance, in metres, of each pair that is within its safety margins."""

Reason = tuple[str | Wall, ...]
"""The words of a message, with walls in place of their names."""


class Finding(NamedTuple):
    """A sign that a robot or an obstacle has broken an assumption of the guarantee."""

    subject: Wall
    reason: Reason

    @classmethod
    def about(cls, robot: int, *reason: str | Wall) -> "Finding":
        """A finding whose subject is a filtered robot."""
        return cls(Wall(Kind.ROBOT, robot), reason)
