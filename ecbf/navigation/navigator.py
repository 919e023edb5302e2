"""The navigator: a nominal controller that plans for the true bodies, and follows its plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.arguments import floats, goal_columns, number
from ecbf.errors import ArgumentError
from ecbf.model.body import Body
from ecbf.model.changing import MOST_SHAPES, HasShapes, ShapeLibrary, Shapes, required
from ecbf.model.faults import Uncertainty
from ecbf.model.fit import shapes_of
from ecbf.model.link import LinkedCommands, NavigatorLink
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outsiders import outsider_list
from ecbf.model.robot import ROBOTARIUM, Unicycle
from ecbf.navigation.execution.supervisor import Supervisor
from ecbf.navigation.single.planned_body import PlannedBody
from shapes import Shape
from shapes.arguments import Array

_SAMPLES = 200  # that the filter is taken to have
_AT_FIRST = 8  # sets of goals for which the first call plans


class Navigator(HasShapes):
    """Takes bodies to their goals, forwards and in reverse: `certificate(navigator(x, t), x)`.

    It plans from the measured poses at its first call, round where obstacles stand and where they
    will be. It plans again, a little at each call, whenever things turn out otherwise.

    Args:
        safe_set: Any shape, in the world frame.
        extent: A bounded shape in the body frame, or a list with one for each robot.
        goals: 2 x N, or 3 x N with headings. They can be set anew at any time.
        robot: The time step and the limits.
        via: Goals to reach first, one set after another, with a `pause` of so many seconds at each.
        unfiltered: Robots that are not its own. It plans round them; fill in their commands.
        **bounds: `delay`, `pose_error`, `stretch` and `wheel_error`, to leave room for. If the
            filter has wider ones, it takes those over, and plans once more before it sets off.

    A call raises NoRouteError, which says why, if it finds no way even with no obstacles about.
    """

    def __init__(
        self,
        safe_set: Shape,
        extent: Shape | Sequence[Shape],
        goals: ArrayLike,
        robot: Unicycle = ROBOTARIUM,
        *,
        via: Sequence[ArrayLike] = (),
        pause: float = 0.0,
        unfiltered: Sequence[int] = (),
        **bounds: Any,
    ) -> None:
        extents = shapes_of(safe_set, extent, robot)
        self.shapes = Shapes(safe_set, tuple(extents) if isinstance(extent, Sequence) else extent)
        self._library, self._robot = ShapeLibrary(self.shapes), robot
        self._pause, self._stages = number("pause", pause), [*via, goals]
        for stage in self._stages:
            goal_columns(stage, self._count)
        self.unfiltered = outsider_list(unfiltered, self._count)
        """The robots that are not its own."""
        self.bounds = bounds
        """The fault bounds that it was made with."""
        self.link = NavigatorLink(Uncertainty())
        """What it and the filter tell each other: `certificate(u, x, link=navigator.link)`."""
        self.allow_for(**bounds)

    def allow_for(self, **bounds: Any) -> None:
        """Leave room for these fault bounds, and start afresh. An experiment gives its own."""
        if unknown := set(bounds) - set(vars(Uncertainty())):
            raise ArgumentError(
                f"Navigator takes the bounds {', '.join(vars(Uncertainty()))}, not {unknown.pop()}"
            )
        self.link.bounds, self.link.wider_bounds = Uncertainty(**bounds), None
        self._bodies: dict[Shape, PlannedBody] = {}
        self.prepare()
        self.reset()

    def reset(self) -> None:
        """Start afresh, with the robots at rest. A call with an earlier time does that too."""
        self.routes: list[Array] = []
        """Each robot's planned path (K x 2). A new plan makes a new list."""
        self.plans = 0
        """How many plans have been made."""
        self._supervisor: Supervisor | None = None
        self._stage, self._time, self._rested, self._robots = 0, -np.inf, 0.0, self._count
        self.link.sent, self.link.lost = None, ()

    def set_extent(self, extent: Shape | Sequence[Shape]) -> None:
        """Plan again, for this body or a list with one for each robot. Tell the filter too."""
        self._change(None, required("extent", extent))

    def set_safe_set(self, safe_set: Shape) -> None:
        """Plan again, in this safe set. Tell the filter too."""
        self._change(required("safe_set", safe_set), None)

    def prepare(
        self, *, extent: Shape | Sequence[Shape] | None = None, safe_set: Shape | None = None
    ) -> None:
        """Do the costly part of a later change now, so that it does not hold up a step."""
        self._members(self._library.changed(self.shapes, safe_set, extent, self._count), 1)

    def _change(self, safe_set: Shape | None, extent: Shape | Sequence[Shape] | None) -> None:
        shapes = self._library.changed(self.shapes, safe_set, extent, self._robots)
        if shapes != self.shapes and self._supervisor and self._robots:
            self._supervisor.set_shapes(shapes.safe_set, self._members(shapes, self._robots))
        self.shapes = shapes

    def _members(self, shapes: Shapes, robots: int) -> list[PlannedBody]:
        """The planner's model of each robot's body. Those of known extents are used again."""
        if len(self._bodies) > MOST_SHAPES:
            self._bodies.clear()
        for extent in set(extents := shapes.extents(robots)) - set(self._bodies):
            body = Body.sampled(extent, _SAMPLES, self._robot, self.link.bounds)
            self._bodies[extent] = PlannedBody(body)
        return [self._bodies[extent] for extent in extents]

    @property
    def _count(self) -> int | None:
        """The number of robots, if the extents say."""
        return len(self.shapes.extent) if isinstance(self.shapes.extent, tuple) else None

    @property
    def state(self) -> str:
        """The supervisor's state, such as "planning", "following" or "tracking"."""
        return self._supervisor.state.name.lower() if self._supervisor else "stopping"

    @property
    def goals(self) -> Array:
        """The last goals. Setting them drops any that were to come before."""
        return goal_columns(self._stages[-1], self._robots)

    @goals.setter
    def goals(self, goals: ArrayLike) -> None:
        self._stages, self._stage = [goal_columns(goals, self._robots)], 0

    @property
    def via(self) -> list[ArrayLike]:
        """The goals that come before the last."""
        return self._stages[:-1]

    @property
    def finished(self) -> bool:
        """Whether its robots rest at their last goals, to 4 cm and 0.08 rad plus `pose_error`."""
        last = self._stage == len(self._stages) - 1
        return bool(last and self._supervisor and self._supervisor.rests_at(self.goals.T, True))

    def __call__(self, x: ArrayLike, t: float, obstacles: Sequence[Obstacle] = ()) -> Array:
        """Poses (3 x N), seconds, and the obstacles as they are now -> nominal commands (2 x N)."""
        poses, link = floats("x", x, 3, self._count), self.link
        if link.wider_bounds:
            self.allow_for(**vars(link.wider_bounds))
        if t < self._time or poses.shape[1] != self._robots or not self._supervisor:
            self.reset()
            self._robots = count = poses.shape[1]
            unfiltered = outsider_list(self.unfiltered, count)
            self._supervisor = Supervisor(
                self.safe_set, self._members(self.shapes, count), unfiltered
            )
        supervisor, self._time = self._supervisor, t

        coming = self._stages[self._stage :][: 2 if supervisor.plans else _AT_FIRST]
        stages = [goal_columns(goals, self._robots).T for goals in coming]
        if len(stages) > 1:
            rests = supervisor.rests_at(stages[0], with_dead=False)
            self._rested = self._rested + self._robot.time_step if rests else 0.0
            if self._rested > self._pause:
                self._stage, self._rested, stages = self._stage + 1, 0.0, stages[1:]
        commands = supervisor.step(poses.T, t, stages, obstacle_list(obstacles), link)
        self.routes, self.plans, link.sent, link.lost = (
            supervisor.routes,
            supervisor.plans,
            None,
            (),
        )
        return LinkedCommands.of(commands, link)
