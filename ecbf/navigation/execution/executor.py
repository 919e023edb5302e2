"""What the supervisor gives to whatever executes a plan, and what it needs back."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Command, Pose
from ecbf.navigation.plan import Plan
from shapes.arguments import Array


class Observation(NamedTuple):
    """The robots that take commands, at one call. The lists have an entry for each of them."""

    time: float
    acts_at: float
    """When a command that is sent now will act."""
    poses: Array
    """K x 3, as measured."""
    predicted: list[Pose]
    """Where the commands in flight will leave the robots."""
    sent: list[Command]
    """What the filter sent a step ago."""
    at_rest: bool
    """Whether no command that moves a robot can still act."""
    moving: Sequence[Obstacle]


class Executor(Protocol):
    """Turns a plan into commands."""

    plan: Plan
    routes: list[Array]
    """The poses (K x 3) to draw for each robot. It is a new list whenever they change."""

    def commands(self, now: Observation) -> list[Command]:
        """Each robot's next command."""

    def is_done(self, now: Observation) -> bool:
        """Whether all robots have been brought to the ends of their routes."""

    def has_failed(self, now: Observation) -> bool:
        """Whether it cannot go on with this plan."""

    def poses_left(self, now: Observation) -> list[Array]:
        """For each robot, poses (K x 3) along what it has yet to drive."""
