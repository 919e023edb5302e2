"""All that the gate knows of how a robot moves. A new kind of robot implements these protocols.

Points and unit directions are complex numbers in the measured body frame of their robot. Every
bound must hold for all faults within the robot's stated bounds.
"""

from collections.abc import Sequence
from typing import Any, Protocol

from ecbf.model.robot import Command
from shapes.arguments import Array


class MotionModel(Protocol):
    """What may still move one robot, such as its delayed commands. It is never modified."""

    @property
    def horizon(self) -> float:
        """The longest time, in seconds, from sending a command until the next one acts."""

    @property
    def backup(self) -> Command:
        """The next command of the backup controller, which brings the robot to rest."""

    def is_admissible(self, command: Command) -> bool:
        """Whether the robot follows `command` as modelled, if that is sent next."""

    def after(self, command: Command) -> "MotionModel":
        """The model one step later, once `command` has been sent."""

    def velocity(self, command: Command, points: Array) -> Array:
        """The velocities that `command` gives to these points of the body, without faults."""

    def farthest(self, command: Command, radius: float) -> float:
        """The most metres that a point within `radius` of the origin travels from its true place.

        That is if `command` is sent, and then only the backup.
        """

    def bound(self, team: Sequence[Any], commands: Sequence[Command], unseen: Array) -> "Bound":
        """Bound the motion of a `team` of such robots, if only the backup follows `commands`.

        The bound must also cover a robot that is refused, and sent its backup at once. `unseen`
        has the metres that each robot may have travelled since its pose was measured.
        """


class Bound(Protocol):
    """How far the points of a team's bodies can get from where they were measured (Lemma 1).

    In the methods, `robot` has the robot that each point belongs to.
    """

    @property
    def turn_bound(self) -> Array:
        """For each robot, how many radians its heading can get from the measured one."""

    def reach(self, radius: Array | float) -> Array:
        """For each robot, the most metres that a point within `radius` of its origin can move."""

    def advance(self, robot: Array, point: Array, direction: Array) -> Array:
        """The most metres that each `point` can move along `direction`. It is convex in `point`."""

    def retreats(
        self, robot: Array, point: Array, direction: Array, spread: Array, bulge: Array | float
    ) -> Array:
        """Whether each `point` never moves along `direction`, in its robot's true frame.

        That must hold for all points within `bulge` metres, and all directions within `spread`,
        of those given. To answer False is always sound.
        """
