"""`protect`: one line that adds the safety filter, a record and a verdict to any rps script."""

import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import EllipsisType
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError, AssignmentError, AssumptionWarning, ExperimentError
from ecbf.filter.certificate import ExtentBarrierCertificate, create_extent_barrier_certificate
from ecbf.methods.signature import UserMethod
from ecbf.model.arguments import flag, floats, goal_columns
from ecbf.model.changing import SHAPE_NAMES
from ecbf.model.link import NavigatorLink, link_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.robot import ROBOTARIUM
from ecbf.model.team import checked, each_of
from ecbf.record.clearance import placed
from ecbf.record.files import Record
from ecbf.record.verdict import print_verdict
from ecbf.robotarium import simulator
from ecbf.robotarium.experiment import other_method
from ecbf.robotarium.loop import Obstacles
from ecbf.robotarium.recording import Setup
from ecbf.robotarium.script_runs import ScriptRuns, watch_over
from ecbf.robotarium.session import Session, current
from shapes import Shape
from shapes.arguments import Array

# Metres from the safe set's boundary, within which a sensor obstacle counts as part of that
# boundary.
_ON_A_WALL = 0.002


def protect(
    r: Any,
    safe_set: Shape,
    extent: Shape | Sequence[Shape],
    method: str | UserMethod = "sampled",
    *,
    obstacles: Obstacles = (),
    goals: ArrayLike | None = None,
    title: str = "",
    description: str = "",
    record: bool = True,
    **settings: Any,
) -> Any:
    """Wrap the Robotarium `r` in a whole-body safety filter. Use the result in place of `r`.

    The commands given to `set_velocities` are filtered at each `step`. The safe set and the bodies
    are drawn if `r` has a figure. However the script ends, the run is recorded and its verdict
    printed.

    Args:
        r: An rps `Robotarium`.
        safe_set: The shape that the bodies must stay inside, in the world frame.
        extent: A bounded shape in the body frame, or a list with one for each robot.
        method: The name of a built-in method, or your own barrier or whole filter.
        obstacles: A list of `Obstacle`, or a function from the time in seconds to such a list.
        goals: 2 x N positions or 3 x N poses, used only for the drawing and the verdict.
        title: The run's title, for figures and the upload form.
        description: The run's description, for figures and the upload form.
        record: If false, nothing is written or printed, as suits the episodes of a training
            loop.
        **settings: Further arguments of `create_extent_barrier_certificate`, such as
            `unfiltered`.
    """
    if type(r) is Protected:
        raise ArgumentError("this Robotarium is protected already")
    if not all(
        hasattr(r, name) for name in ("get_poses", "set_velocities", "step", "number_of_robots")
    ):
        raise ArgumentError(f"protect needs an rps Robotarium first, not {r!r:.60}")
    if not isinstance(title, str) or not isinstance(description, str):
        raise ArgumentError("title and description must be text")
    count = r.number_of_robots
    session = current() or Session(when_saved=print_verdict)
    extents = list(extent) if isinstance(extent, Sequence) else [extent] * count
    if len(extents) != count:
        raise ArgumentError(f"there are {count} robots, but {len(extents)} extents")

    chosen = session.method()
    settings = {**session.defaults, **other_method(settings, method, chosen), **session.settings}
    if "robot" in settings:  # rps will judge them all by its collision rules
        settings["robot"] = [
            replace(each, collision_rules=True)
            if each.collision_rules is None and not each.rules
            else each
            for each in each_of(checked(settings["robot"]), count)
        ]
    certificate = create_extent_barrier_certificate(
        safe_set, extents, method if chosen is None else chosen, **settings
    )
    setup = Setup(
        title or session.title or Path(sys.argv[0]).name,
        safe_set,
        extents,
        settings.get("robot", ROBOTARIUM),
        description,
        goals=None if goals is None else goal_columns(goals, count),
    )
    setup.warn_of_goals_outside(certificate.shapes)
    if not callable(obstacles):
        obstacle_list(obstacles)
    walls = _unknown_walls(r, safe_set, () if callable(obstacles) else obstacles)
    remarks = filter(None, [walls, _other_time_step(r, setup.fastest.time_step, certificate)])
    setup = replace(setup, remarks=list(remarks))
    for remark in setup.remarks:
        warnings.warn(remark, AssumptionWarning, stacklevel=2)
    runs = ScriptRuns(r, setup, certificate, replace(session, record=flag("record", record)))
    protected = Protected(runs)
    protected.set_obstacles(obstacles)
    watch_over(runs, protected)
    return protected


def _other_time_step(r: Any, assumed: float, certificate: ExtentBarrierCertificate) -> str:
    """A warning if the robots' time step is not the simulator's. Too short a one is refused."""
    real = getattr(r, "TIME_STEP", getattr(r, "time_step", assumed))
    if math.isclose(real, assumed):
        return ""
    text = f"the robot's time_step is {assumed:g} s, but this Robotarium steps every {real:g} s"
    parameters = certificate.parameters
    if real > assumed * parameters["stretch"] and not parameters["bare"]:
        raise ArgumentError(f"{text}, and would drive it too far. Give it time_step={real:g}")
    return f"{text}. Its accelerations and lag are allowed for only with time_step={real:g}"


def _unknown_walls(r: Any, safe_set: Shape, obstacles: Sequence[Obstacle]) -> str:
    """A warning if the simulator's range sensors see walls that the filter lacks; else ""."""
    if not len(segments := simulator.sensor_walls(r)):
        return ""
    solids = [placed(o.shape.geometry, np.array([o.pose]))[0] for o in obstacles if not o.speed]
    free = (safe_set.geometry - shapely.union_all([shapely.Polygon(), *solids])).buffer(-_ON_A_WALL)
    if not len(loose := np.flatnonzero(shapely.intersects(free, shapely.linestrings(segments)))):
        return ""
    (a, b), (c, d) = segments[loose[0]]
    return (
        f"{len(loose)} of the simulator's obstacles, such as ({a:g}, {b:g}) to ({c:g}, {d:g}), lie "
        "in the safe set. Only the range sensors see them, and robots drive through. To keep off "
        "them, protect with safe_set - shapes.Walls(r.obstacles)"
    )


class Protected:
    """A Robotarium whose commands pass through the filter, as `protect` returns it.

    Any attribute that is not listed here is forwarded to the wrapped Robotarium.
    """

    __slots__ = ("__weakref__", "_ecbf")
    _ecbf: ScriptRuns

    def __init__(self, runs: ScriptRuns) -> None:
        """Wrap `runs`, which holds the real Robotarium, its safety filter and its records."""
        object.__setattr__(self, "_ecbf", runs)

    @property
    def certificate(self) -> ExtentBarrierCertificate:
        """The filter. `certificate.last` has each robot's status at the last step."""
        return self._ecbf.certificate

    @property
    def records(self) -> list[Record]:
        """The records of the runs that have ended. A step after `debug()` begins another run."""
        return self._ecbf.records

    def set_obstacles(self, obstacles: Obstacles) -> None:
        """Replace the obstacles, by a list or a function of time. Their number may change."""
        self._ecbf.obstacles = obstacles if callable(obstacles) else obstacle_list(obstacles)

    @property
    def safe_set(self) -> Shape:
        """The present safe set."""
        return self.certificate.safe_set

    @property
    def extent(self) -> Shape | tuple[Shape, ...]:
        """The robots' present body shapes, in a tuple with one for each robot."""
        return self.certificate.extent

    def set_extent(self, extent: Shape | Sequence[Shape]) -> None:
        """Give all robots this body, or each its own from a list, from the next step on."""
        self.certificate.set_extent(extent)

    def set_safe_set(self, safe_set: Shape) -> None:
        """Keep the robots in this safe set from the next step on."""
        self.certificate.set_safe_set(safe_set)

    def is_change_safe(
        self, *, extent: Shape | Sequence[Shape] | None = None, safe_set: Shape | None = None
    ) -> bool:
        """Whether the safety guarantee would hold if this body shape or safe set were set now.

        Call it after `get_poses`.
        """
        loop = self._ecbf.running()
        loop.source = self._ecbf.obstacles
        return loop.is_change_safe(extent=extent, safe_set=safe_set)

    def prepare(
        self, *, extent: Shape | Sequence[Shape] | None = None, safe_set: Shape | None = None
    ) -> None:
        """Precompute for a body shape or safe set to be set later, so that no step is delayed."""
        self.certificate.prepare(extent=extent, safe_set=safe_set)

    def show_routes(self, routes: list[Array]) -> None:
        """Draw and record each robot's planned path (K x 2), such as `navigator.routes`."""
        self._ecbf.running().show_routes(routes)

    def get_poses(self) -> Array:
        """The poses (3 x N), as in rps. A robot whose tracking is lost keeps its last good pose."""
        return self._ecbf.running().look(np.array(self._ecbf.r.get_poses(), dtype=float))

    def set_velocities(
        self, ids: ArrayLike, velocities: ArrayLike, *, link: NavigatorLink | None = None
    ) -> None:
        """Set the nominal `(v, omega)` of the robots `ids`, as in rps. They hold until set again.

        Pass `link=navigator.link` if the whole team's commands come from a navigator.
        """
        nominal = self._ecbf.nominal
        robots = _robots_among(ids, nominal.shape[1])
        columns = np.reshape(velocities, (2, 1)) if np.shape(velocities) == (2,) else velocities
        width = 1 if np.shape(columns)[1:] == (1,) else robots.size
        nominal[:, robots] = floats("velocities", columns, 2, width)
        whole_team = np.array_equal(np.asarray(velocities), nominal)
        self._ecbf.link = link_of(velocities if whole_team else None, link)

    def step(self) -> None:
        """Filter the nominal commands, and advance the Robotarium by one step."""
        self._ecbf.step()

    def debug(self) -> None:
        """End the run: stop the robots, save the record, call rps's `debug`, print a report."""
        self._ecbf.close("completed")

    call_at_scripts_end = debug

    def initialize(self, *arguments: Any, **options: Any) -> None:
        """Let rps 2.x drive the robots to their start poses, without the safety filter.

        Raises ExperimentError if a step has already been taken.
        """
        if self._ecbf.has_stepped:
            raise ExperimentError(
                "initialize() would drive the robots without the filter, and through the walls. "
                "Take them there with ecbf.Navigator, or make and protect a new Robotarium"
            )
        self._ecbf.forget_poses()
        self._ecbf.r.initialize(*arguments, **options)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Refuse copying and pickling with ExperimentError, since the filter is stateful."""
        raise ExperimentError(
            "a protected Robotarium cannot be copied or pickled, since its filter remembers the "
            "commands of this one run. Copy the plain Robotarium, and protect each copy"
        )

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # so that isinstance(r, Robotarium) still holds
        """The wrapped Robotarium's class, so that `isinstance` checks for it still pass."""
        return type(self._ecbf.r)

    def __getattr__(self, name: str) -> Any:
        """Look up an attribute that this wrapper lacks on the wrapped Robotarium."""
        return getattr(self._ecbf.r, name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an attribute of the wrapped Robotarium. Assigning a shape raises AssignmentError."""
        if name in SHAPE_NAMES:
            raise AssignmentError(name)
        setattr(self._ecbf.r, name, value)

    def __dir__(self) -> list[str]:
        """The wrapped Robotarium's attribute names, plus this wrapper's public ones."""
        return [*dir(self._ecbf.r), *(name for name in vars(Protected) if name[0] != "_")]


def _robots_among(ids: Any, count: int) -> Array:
    """The robot indices that `ids` selects as a numpy index, which may be a slice or a mask."""
    try:
        if not isinstance(ids, slice | EllipsisType):
            given = np.asarray(ids)
            whole = given.dtype.kind == "f" and (given == np.rint(given)).all()
            ids = given.astype(int) if whole else given
        return np.arange(count)[ids].ravel()
    except (IndexError, ValueError):
        raise ArgumentError(f"ids must be from 0 to {count - 1}, not {ids!r:.60}") from None
