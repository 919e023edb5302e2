"""The navigator: a nominal controller that plans routes for whole bodies and follows them.

This is the public interface. `execution.supervisor` decides when to plan and what to execute.
Input: measured poses, the time and the obstacles. Output: nominal commands for the safety filter.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from ecbf.model.arguments import floats, whole
from ecbf.model.body import Body
from ecbf.model.changing import MOST_SHAPES, HasShapes, ShapeLibrary, Shapes, required
from ecbf.model.faults import BOUNDS, Uncertainty
from ecbf.model.fit import shapes_of
from ecbf.model.link import LinkedCommands, NavigatorLink
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outsiders import outsider_list
from ecbf.model.robot import ROBOTARIUM, Unicycle
from ecbf.model.team import Robots, checked, each_of
from ecbf.navigation.execution.agenda import Agenda
from ecbf.navigation.execution.supervisor import Supervisor
from ecbf.navigation.paths import listed, one_for_each, path_of
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.waypoints import TOLERANCE, Waypoint
from shapes import Shape
from shapes.arguments import Array

# Boundary samples that the filter is assumed to use; they set the clearance it needs.
_SAMPLES = 200

Goals = ArrayLike | Waypoint | Sequence[Waypoint]
Path = Array | Sequence[ArrayLike | Waypoint]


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
        goals: 2 x N positions, 3 x N poses, or a `Waypoint` for each robot. The attribute `goals`
            can be set at any time.
        robot: The robot model with its limits, or a list with one for each robot.
        via: Sets of goals to reach in order before `goals`, each in the same form. They are driven
            through, unless they have headings or a pause. Then the robots wait for each other.
        paths: In place of `via`, a list for each robot of its own points, poses or `Waypoint`s
            before its goal. Each robot keeps its own pace.
        pause: The seconds for which a robot rests at each of those, if it is not a `Waypoint`.
        tolerance: Likewise, the metres within which it must come, to its goal too.
        if_covered: Likewise, what it does if it cannot get there: "wait", "skip" or "nearest".
        unfiltered: Robots that the navigator does not command. It plans around them, and
            returns zero commands for them, which you should replace.
        **bounds: The filter's fault bounds, such as `delay` and `wheel_lag`, for which the
            routes leave clearance. If the filter's bounds are wider, the navigator adopts them and
            replans before the robots set off.
    """

    def __init__(
        self,
        safe_set: Shape,
        extent: Shape | Sequence[Shape],
        goals: Goals,
        robot: Robots = ROBOTARIUM,
        *,
        via: Sequence[Goals] = (),
        paths: Sequence[Path] = (),
        pause: float = 0.0,
        tolerance: float = TOLERANCE,
        if_covered: str = "wait",
        unfiltered: Sequence[int] = (),
        **bounds: Any,
    ) -> None:
        """Set up a planner and tracking controller that drives bodies to `goals` in `safe_set`.

        Nothing is planned until the first call. The class docstring describes the arguments.
        """
        self._robot = checked(robot)
        extents = shapes_of(safe_set, extent, robot)
        self.shapes = Shapes(safe_set, tuple(extents) if isinstance(extent, Sequence) else extent)
        self._library = ShapeLibrary(self.shapes)
        self._usual = Waypoint((0, 0), tolerance=tolerance, pause=pause, if_covered=if_covered)
        self._goals = copy.copy(goals)
        self._via = list(listed("via", via))
        self._paths = [path_of(path, self._usual) for path in listed("paths", paths)]
        # The arrays of goals that the user may change in place, each with what it last held.
        self._arrays = {"given": (goals, goals.copy())} if isinstance(goals, np.ndarray) else {}
        self._new_paths: dict[int, list[Waypoint]] = {}
        if self._via and self._paths:
            raise ArgumentError("give the navigator via or paths, not both")
        for stage in (*self._via, goals):
            try:
                one_for_each(stage, self._count, self._usual)
            except ArgumentError as error:
                counted = f". paths has {len(self._paths)} lists" * bool(self._paths)
                raise ArgumentError(f"{error}{counted}") from None
        self.unfiltered = outsider_list(unfiltered, self._count)
        """The indices of the robots that the navigator does not command."""
        self.bounds = bounds
        """The fault bounds that were passed to the constructor."""
        self.link = NavigatorLink(Uncertainty(), self.shapes)
        """The channel to and from the filter: `certificate(u, x, link=navigator.link)`."""
        self.allow_for(**bounds)

    def allow_for(self, **bounds: Any) -> None:
        """Forget all plans, and from now on leave clearance for these bounds on disturbances.

        They are named as for the filter. An `Experiment` calls this with its filter's bounds.
        """
        if unknown := set(bounds) - set(BOUNDS):
            name = min(unknown)
            cure = ". Give those to each call: navigator(x, t, obstacles)" * (name == "obstacles")
            raise ArgumentError(f"Navigator takes the bounds {', '.join(BOUNDS)}, not {name}{cure}")
        self.link.bounds = Uncertainty(**bounds)
        self.link.wider_bounds = None
        self._bodies: dict[tuple[Shape, Unicycle], PlannedBody] = {}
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
        self._agenda: Agenda | None = None
        self._time = -np.inf
        self._robots = self._count
        self.link.sent = None
        self.link.lost = ()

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
        self._planned_bodies(
            self._library.changed(self.shapes, safe_set, extent, self._count), self._count or 1
        )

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
        kinds = list(zip(shapes.extents(robots), each_of(self._robot, robots), strict=True))
        for extent, robot in set(kinds) - set(self._bodies):
            body = Body.sampled(extent, _SAMPLES, robot, self.link.bounds)
            self._bodies[extent, robot] = PlannedBody(body)
        return [self._bodies[kind] for kind in kinds]

    @property
    def _count(self) -> int | None:
        """The number of robots, if a list of shapes, of robots or of paths gives it."""
        lists = self.shapes.extent, self._robot, tuple(self._paths)
        counts = sorted({len(each) for each in lists if isinstance(each, tuple) and each})
        if counts[1:]:
            raise ArgumentError(
                f"extent, robot and paths must be as long, but have {counts[0]} and {counts[-1]}"
            )
        return counts[0] if counts else None

    @property
    def robot(self) -> Robots:
        """The robot model that it plans for, or one for each robot."""
        return self._robot

    @property
    def state(self) -> str:
        """What the navigator is doing, such as "planning", "following" or "tracking"."""
        return self._supervisor.state.name.lower() if self._supervisor else "stopping"

    @property
    def goals(self) -> Array:
        """The final goals, 3 x N if all have headings, and otherwise 2 x N.

        Setting them, or changing this array in place, discards `via`, and the waypoints of each
        robot whose goal is a new one.
        """
        self._heed_arrays()
        poses = [path[-1].pose for path in self._waypoints(final=True)[0]]
        goals = np.transpose([pose[: min(map(len, poses))] for pose in poses])
        if "read" not in self._arrays or not np.array_equal(self._arrays["read"][0], goals):
            self._arrays["read"] = goals, goals.copy()
        return self._arrays["read"][0]

    @goals.setter
    def goals(self, goals: Goals) -> None:
        new = one_for_each(goals, self._robots, self._usual)
        self._arrays = {}
        if not self._robots:  # only the first call tells how many robots these are for
            self._goals = copy.copy(goals)
            self._via = []
            self._new_paths = {}
            return
        paths = self._waypoints(final=True)[0]
        size = min(len(path[-1].pose) for path in paths)
        for i, (goal, path) in enumerate(zip(new, paths, strict=True)):
            as_read = replace(self._usual, place=path[-1].pose[:size])
            on_via = self._via and self._agenda and self._agenda.itineraries[i].has_waypoints
            if on_via or not (goal.is_like(path[-1]) or goal.is_like(as_read)):
                self._replace(i, [goal])
        self._via = []

    def _heed_arrays(self) -> None:
        arrays = self._arrays
        for array, before in arrays.values():
            if not np.array_equal(array, before):
                self.goals = array
                before[...] = array
        self._arrays = arrays

    def set_path(self, robot: int, path: Path) -> None:
        """Give one robot new waypoints, of which the last is its goal. The others drive on.

        Giving it again the path that it is still driving changes nothing.
        """
        robot = whole("robot", robot, 0, self.goals.shape[1] - 1)
        if not (new := path_of(path, self._usual)):
            raise ArgumentError("a path needs at least a goal")
        old = self._new_paths.get(robot, [])
        same = len(old) == len(new) and all(map(Waypoint.is_like, old, new))
        if not same or (new[1:] and self._agenda and self._agenda.itineraries[robot].is_over):
            self._replace(robot, new)

    def _replace(self, robot: int, path: list[Waypoint]) -> None:
        self._new_paths[robot] = path
        if self._agenda:
            self._agenda.replace(robot, path)

    @property
    def via(self) -> list[Goals]:
        """The sets of goals that come before the final goals."""
        return list(self._via)

    @property
    def missed(self) -> list[tuple[int, Waypoint]]:
        """Each covered waypoint or goal that a robot has skipped or only come near, with whose."""
        return list(self._agenda.missed) if self._agenda else []

    @property
    def finished(self) -> bool:
        """Whether all robots that the navigator commands are at rest at their final goals.

        That is within `tolerance` and 0.08 rad, plus `pose_error`, unless the goal is in `missed`.
        """
        return bool(self._supervisor and self._supervisor.finished)

    def __call__(self, x: ArrayLike, t: float, obstacles: Sequence[Obstacle] = ()) -> Array:
        """The nominal commands (2 x N) for poses `x` (3 x N) and `obstacles` at `t` seconds."""
        poses = floats("x", x, 3, self._count)
        link = self.link
        if link.wider_bounds:
            self.allow_for(**vars(link.wider_bounds))
        self._heed_arrays()
        if t < self._time or poses.shape[1] != self._robots or not self._supervisor:
            self.reset()
            self._robots = count = poses.shape[1]
            self._agenda = Agenda(*self._waypoints())
            members = self._planned_bodies(self.shapes, count)
            unfiltered = outsider_list(self.unfiltered, count)
            self._supervisor = Supervisor(self.safe_set, members, unfiltered, self._agenda)
        self._time = t
        commands = self._supervisor.step(poses.T, t, obstacle_list(obstacles), link)
        self.routes = self._supervisor.routes
        self.plans = self._supervisor.plans
        link.begin(commands)
        return LinkedCommands.of(commands, link)

    def _waypoints(self, final: bool = False) -> tuple[list[list[Waypoint]], list[Waypoint]]:
        """Each robot's waypoints or only its `final` one, and the stops at which the team meets."""
        count = self._robots or self._count
        goals = one_for_each(self._goals, count, self._usual)
        stages = [one_for_each(each, len(goals), self._usual) for each in self._via * (not final)]
        paths = [
            self._new_paths.get(i) or [*own, *(stage[i] for stage in stages), goals[i]]
            for i, own in enumerate(self._paths or [[]] * len(goals))
        ]
        return paths, [w for stage in stages if all(w.is_a_stop for w in stage) for w in stage]
