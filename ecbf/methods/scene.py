"""The scene: all that the filter's parts are told at one step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ecbf.methods.layout import Layout
from ecbf.methods.seen import World
from ecbf.methods.situation import Situation, situations
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Command, Pose
from ecbf.model.surroundings import View
from ecbf.model.walls import Wall
from ecbf.model.wheels import Wheels


class Request(NamedTuple):
    """What the filtered robots are asked to do at one step, and where they are."""

    layout: Layout
    nominals: list[Command]
    poses: list[Pose]
    obstacles: dict[Wall, Obstacle]
    """The obstacles, and then the unfiltered robots."""
    lost: list[int]
    avoiding: Sequence[bool] | None
    """For each robot, whether its trajectory avoids moving obstacles. None without a navigator."""
    world: World
    """The whole team in the user's own columns, as a user's method is shown it."""


@dataclass(slots=True)
class Scene:
    """A request, with what the filter remembers and predicts. Distances are measured on demand.

    The gate uses the measured poses. The method uses those predicted for when its commands act.
    """

    request: Request
    wheels: Sequence[Wheels]
    """For each robot, the commands that may still move it."""
    predicted: Sequence[Pose]
    later: float
    """The seconds from the measurement to the predicted poses."""
    caps: Mapping[int, float]
    """The wheel speed, in m/s, to which each robot that misbehaves is held."""
    _ahead: View | None = None
    _measured: View | None = None
    _situations: list[Situation] | None = None

    @property
    def lost(self) -> list[int]:
        """The robots that are not being tracked."""
        return self.request.lost

    @property
    def world(self) -> World:
        """What a user's method is shown."""
        return self.request.world.after_delay(self.predicted, self.later)

    @property
    def ahead(self) -> View:
        """The distances of the bodies that the method assumes, at the predicted poses."""
        if self._ahead is None:
            request = self.request
            self._ahead = request.layout.assumed.look(self.predicted, request.obstacles, self.later)
        return self._ahead

    @property
    def measured(self) -> View:
        """The distances of the bodies that the gate guards, at the measured poses."""
        if self._measured is None:
            request, guarded = self.request, self.request.layout.guarded
            same = (
                self.predicted is request.poses and request.layout.assumed.bodies is guarded.bodies
            )
            known = self._ahead if same else None
            self._measured = known or guarded.look(request.poses, request.obstacles)
        return self._measured

    @property
    def situations(self) -> list[Situation]:
        """Each robot's part of the scene, with the constraints that all programs share."""
        if self._situations is None:
            layout, nominals, poses, _, _, avoiding, _ = self.request
            self._situations = situations(
                self.ahead, layout, nominals, poses, self.wheels, avoiding
            )
        return self._situations
