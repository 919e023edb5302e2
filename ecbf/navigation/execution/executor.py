"""The interface between the supervisor and the controllers that execute a plan."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import shapely

from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Command, Pose
from ecbf.navigation.plan import Plan
from shapes.arguments import Array

KEEP_DRIVING = 0.7
"""Seconds for which a robot keeps to its old route, while a new one is planned."""


class Observation(NamedTuple):
    """The state at one call. `poses`, `predicted` and `sent` cover only the commanded robots."""

    time: float
    acts_at: float
    """When a command that is sent now will act."""
    poses: Array
    """K x 3, as measured."""
    predicted: list[Pose]
    """Where the robots will be once the delayed commands already sent have acted."""
    sent: list[Command]
    """The commands that the filter sent at the previous step."""
    at_rest: bool
    """Whether every command that may still act, for any robot, is zero."""
    moving: Sequence[Obstacle]
    """The moving obstacles, including any moving robots that are not commanded."""


class Executor(Protocol):
    """Turns a plan into commands."""

    plan: Plan
    routes: list[Array]
    """The poses (K x 3) to draw for each robot. The list is replaced whenever they change."""

    def commands(self, now: Observation) -> list[Command]:
        """Each commanded robot's next nominal (v, omega), to follow the plan from state `now`."""

    def done(self, now: Observation) -> list[bool]:
        """For each robot, whether it has been brought to the end of its route."""

    def references(self, now: Observation) -> list[Array]:
        """For each robot, the pose on its route that it has come to."""

    def has_failed(self, now: Observation) -> bool:
        """Whether the plan can no longer be executed, so that a new one is needed."""

    def poses_left(self, now: Observation) -> list[Array]:
        """For each robot, poses (K x 3) along the part of its route that remains."""

    def halt(
        self, robots: Sequence[int], now: Observation, solids: Sequence[shapely.Geometry]
    ) -> list[Array] | None:
        """Have these robots stop a little farther on, while the others drive to their ends.

        Returns the poses (K x 3) that each robot has yet to drive, or None if there is no such
        stop clear of the new obstacles `solids`.
        """

    def continued(self, plan: Plan, now: Observation) -> "Executor | None":
        """An executor that goes on to `plan`, which starts where `halt` left the robots.

        Returns None if the new moves do not fit in among those that are being driven.
        """
