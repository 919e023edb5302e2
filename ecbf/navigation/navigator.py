"""The navigator: a nominal controller that plans routes for whole bodies and follows them.

This is the public interface. `execution.supervisor` decides when to plan and what to execute.
Input: measured poses, the time and the obstacles. Output: nominal commands for the safety filter.
"""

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

# Boundary samples that the filter is assumed to use; they set the clearance it needs.
_SAMPLES = 200
# The most sets of goals that the first call plans for, before the robots move.
_STAGES_PLANNED_AHEAD = 8


class Navigator(HasShapes):
    """A motion planner and tracking controller: `certificate(navigator(x, t), x)`.

    It drives whole bodies to their goals, forwards and in reverse. The first call plans from the
    measured poses, around static obstacles and the predicted motion of moving ones. When the goals,
    the obstacles or the robots' motion depart from the plan, the navigator replans, and spreads
    that work over many calls.

    `routes` has each robot's planned path (K x 2), and `plans` counts the plans made. Pass `link`
    to the filter with the commands; see `NavigatorLink`.

    A call raises `NoRouteError`, with the reason, if no route is found even without the obstacles.

    Args:
        safe_set: Any shape, in the world frame.
        extent: A bounded shape in the body frame, or a list with one for each robot.
        goals: 2 x N positions, or 3 x N poses. The attribute `goals` can be set at any time.
        robot: The robot model: its time step, and its limits on speed and acceleration.
        via: Sets of goals to reach in order before `goals`, each in the same form.
        pause: The seconds for which the robots rest at each set of `via` goals.
        unfiltered: Robots that the navigator does not command. It plans around them, and
            returns zero commands for them, which you should replace.
        **bounds: The fault bounds `delay`, `pose_error`, `stretch` and `wheel_error`, for which
            routes leave clearance. If the filter's bounds are wider, the navigator adopts them and
            replans before the robots set off.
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
        """Set up a planner and tracking controller that drives bodies to `goals` in `safe_set`.

        Nothing is planned until the first call. The class docstring describes the arguments.
        """
        extents = shapes_of(safe_set, extent, robot)
        self.shapes = Shapes(safe_set, tuple(extents) if isinstance(extent, Sequence) else extent)
        self._library, self._robot = ShapeLibrary(self.shapes), robot
        self._pause, self._stages = number("pause", pause), [*via, goals]
        for stage in self._stages:
            goal_columns(stage, self._count)
        self.unfiltered = outsider_list(unfiltered, self._count)
        """The indices of the robots that the navigator does not command."""
        self.bounds = bounds
        """The fault bounds that were passed to the constructor."""
        self.link = NavigatorLink(Uncertainty(), self.shapes)
        """The channel to and from the filter: `certificate(u, x, link=navigator.link)`."""
        self.allow_for(**bounds)

    def allow_for(self, **bounds: Any) -> None:
        """Forget all plans, and from now on leave clearance for these bounds on disturbances.

        The bounds are `delay`, `pose_error`, `stretch` (of the sampling period) and `wheel_error`.
        An `Experiment` calls this with its filter's bounds.
        """
        if unknown := set(bounds) - set(vars(Uncertainty())):
            raise ArgumentError(
                f"Navigator takes the bounds {', '.join(vars(Uncertainty()))}, not {unknown.pop()}"
            )
        self.link.bounds, self.link.wider_bounds = Uncertainty(**bounds), None
        self._bodies: dict[Shape, PlannedBody] = {}
        self.prepare()
        self.reset()

    def reset(self) -> None:
        """Forget all plans, and assume that the robots are at rest.

        A call with an earlier time than the previous call's also resets the navigator.
        """
        self.routes: list[Array] = []
        """Each robot's planned path (K x 2). A new plan makes a new list."""
        self.plans = 0
        """How many plans have been made."""
        self._supervisor: Supervisor | None = None
        self._stage, self._time, self._rested, self._robots = 0, -np.inf, 0.0, self._count
        self.link.sent, self.link.lost = None, ()

    def set_extent(self, extent: Shape | Sequence[Shape]) -> None:
        """Replan for a new body, or a list with one for each robot. Set it on the filter too."""
        self._change(None, required("extent", extent))

    def set_safe_set(self, safe_set: Shape) -> None:
        """Replan in a new safe set. Set it on the filter too."""
        self._change(required("safe_set", safe_set), None)

    def prepare(
        self, *, extent: Shape | Sequence[Shape] | None = None, safe_set: Shape | None = None
    ) -> None:
        """Cache the planner's models for a robot shape or safe set that will be set later.

        Nothing changes yet, but the later change then does not delay a control step.
        """
        self._planned_bodies(self._library.changed(self.shapes, safe_set, extent, self._count), 1)

    def _change(self, safe_set: Shape | None, extent: Shape | Sequence[Shape] | None) -> None:
        """Switch to a new safe set or robot shape (None keeps it), and drop the outdated plans."""
        shapes = self._library.changed(self.shapes, safe_set, extent, self._robots)
        if shapes != self.shapes and self._supervisor and self._robots:
            self._supervisor.set_shapes(shapes.safe_set, self._planned_bodies(shapes, self._robots))
        self.shapes = self.link.shapes = shapes

    def _planned_bodies(self, shapes: Shapes, robots: int) -> list[PlannedBody]:
        """The footprint and planning clearances of each of `robots` robots, cached by shape."""
        if len(self._bodies) > MOST_SHAPES:
            self._bodies.clear()
        for extent in set(extents := shapes.extents(robots)) - set(self._bodies):
            body = Body.sampled(extent, _SAMPLES, self._robot, self.link.bounds)
            self._bodies[extent] = PlannedBody(body)
        return [self._bodies[extent] for extent in extents]

    @property
    def _count(self) -> int | None:
        """The number of robots if each was given its own shape; None if they share one."""
        return len(self.shapes.extent) if isinstance(self.shapes.extent, tuple) else None

    @property
    def state(self) -> str:
        """What the navigator is doing, such as "planning", "following" or "tracking"."""
        return self._supervisor.state.name.lower() if self._supervisor else "stopping"

    @property
    def goals(self) -> Array:
        """The final goals, 2 x N or 3 x N. Setting them discards the intermediate `via` goals."""
        return goal_columns(self._stages[-1], self._robots)

    @goals.setter
    def goals(self, goals: ArrayLike) -> None:
        """Replace the final goals (2 x N or 3 x N), and discard the intermediate ones."""
        self._stages, self._stage = [goal_columns(goals, self._robots)], 0

    @property
    def via(self) -> list[ArrayLike]:
        """The sets of goals that come before the final goals."""
        return self._stages[:-1]

    @property
    def finished(self) -> bool:
        """Whether all robots that the navigator commands are at rest at their final goals.

        The tolerance is 4 cm and 0.08 rad, plus `pose_error`.
        """
        last = self._stage == len(self._stages) - 1
        return bool(last and self._supervisor and self._supervisor.rests_at(self.goals.T, True))

    def __call__(self, x: ArrayLike, t: float, obstacles: Sequence[Obstacle] = ()) -> Array:
        """The nominal commands (2 x N) for poses `x` (3 x N) and `obstacles` at `t` seconds."""
        poses, link = floats("x", x, 3, self._count), self.link
        if link.wider_bounds:
            self.allow_for(**vars(link.wider_bounds))
        if t < self._time or poses.shape[1] != self._robots or not self._supervisor:
            self.reset()
            self._robots = count = poses.shape[1]
            unfiltered = outsider_list(self.unfiltered, count)
            self._supervisor = Supervisor(
                self.safe_set, self._planned_bodies(self.shapes, count), unfiltered
            )
        supervisor, self._time = self._supervisor, t

        coming = self._stages[self._stage :][: 2 if supervisor.plans else _STAGES_PLANNED_AHEAD]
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
