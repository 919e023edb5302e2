"""One line that puts the filter into any rps script."""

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

from ecbf.arguments import flag, floats, goal_columns
from ecbf.certificate import ExtentBarrierCertificate, create_extent_barrier_certificate
from ecbf.errors import ArgumentError, AssignmentError, AssumptionWarning, ExperimentError
from ecbf.methods.signature import UserMethod
from ecbf.model.changing import SHAPE_NAMES
from ecbf.model.link import NavigatorLink, link_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.robot import ROBOTARIUM
from ecbf.record.clearance import placed
from ecbf.record.files import Record
from ecbf.record.verdict import print_verdict
from ecbf.robotarium import simulator
from ecbf.robotarium.experiment import other_method
from ecbf.robotarium.loop import Obstacles
from ecbf.robotarium.recording import Scene
from ecbf.robotarium.running import warn_of_goals_outside
from ecbf.robotarium.script_runs import ScriptRuns, watch_over
from ecbf.robotarium.session import Session, current
from shapes import Shape
from shapes.arguments import Array

_ON_A_WALL = 0.002  # metres from the safe set's wall, within which a segment is that wall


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
    """Return the Robotarium `r` with whole-body safety. Use it as before from here on.

    Whatever is handed to `set_velocities` is filtered at each `step`. The floor is drawn if `r` has
    a figure. However the script ends, the run is recorded and its verdict printed.

    Args:
        obstacles: A list of `Obstacle`, or a function from seconds to one.
        goals: 2 x N or 3 x N, for the floor and the verdict.
        title, description: For figures and the upload form.
        record: False writes and prints nothing, as for the episodes of a training loop.
        **settings: Those of `create_extent_barrier_certificate`, such as `unfiltered`.
    """
    if type(r) is Protected:
        raise ArgumentError("this Robotarium is protected already")
    if not all(
        hasattr(r, name) for name in ("get_poses", "set_velocities", "step", "number_of_robots")
    ):
        raise ArgumentError(f"protect needs an rps Robotarium first, not {r!r:.60}")
    if not isinstance(title, str) or not isinstance(description, str):
        raise ArgumentError("title and description must be text")
    count, session = r.number_of_robots, current() or Session(when_saved=print_verdict)
    extents = list(extent) if isinstance(extent, Sequence) else [extent] * count
    if len(extents) != count:
        raise ArgumentError(f"there are {count} robots, but {len(extents)} extents")

    chosen = session.method()
    settings = {**session.defaults, **other_method(settings, method, chosen), **session.settings}
    certificate = create_extent_barrier_certificate(
        safe_set, extents, method if chosen is None else chosen, **settings
    )
    scene = Scene(
        title or session.title or Path(sys.argv[0]).name,
        safe_set,
        extents,
        settings.get("robot", ROBOTARIUM),
        description,
        goals=None if goals is None else goal_columns(goals, count),
    )
    warn_of_goals_outside(scene)
    if not callable(obstacles):
        obstacle_list(obstacles)
    if remark := _unknown_walls(r, safe_set, () if callable(obstacles) else obstacles):
        warnings.warn(remark, AssumptionWarning, stacklevel=2)
        scene = replace(scene, remarks=[remark])
    runs = ScriptRuns(r, scene, certificate, replace(session, record=flag("record", record)))
    protected = Protected(runs)
    protected.set_obstacles(obstacles)
    watch_over(runs, protected)
    return protected


def _unknown_walls(r: Any, safe_set: Shape, obstacles: Sequence[Obstacle]) -> str:
    """What to say if the simulator has walls for its range sensors that the filter has not."""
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
    """A Robotarium behind the filter. All that is not defined here is the Robotarium's own."""

    __slots__ = ("__weakref__", "_ecbf")
    _ecbf: ScriptRuns

    def __init__(self, runs: ScriptRuns) -> None:
        object.__setattr__(self, "_ecbf", runs)

    @property
    def certificate(self) -> ExtentBarrierCertificate:
        """The filter. `certificate.last` has each robot's status at the last step."""
        return self._ecbf.certificate

    @property
    def records(self) -> list[Record]:
        """The record, once the run has ended. Steps after an end-of-script call begin another."""
        return self._ecbf.records

    def set_obstacles(self, obstacles: Obstacles) -> None:
        """Say where the obstacles are from now on. They may come and go."""
        self._ecbf.obstacles = obstacles if callable(obstacles) else obstacle_list(obstacles)

    @property
    def safe_set(self) -> Shape:
        """The present safe set."""
        return self.certificate.safe_set

    @property
    def extent(self) -> Shape | list[Shape]:
        """The present extents, in a list with one for each robot."""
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
        """Whether the guarantee would hold across this change. Ask after this step's get_poses."""
        loop = self._ecbf.running()
        loop.source = self._ecbf.obstacles
        return loop.is_change_safe(extent=extent, safe_set=safe_set)

    def prepare(
        self, *, extent: Shape | Sequence[Shape] | None = None, safe_set: Shape | None = None
    ) -> None:
        """Do the costly part of a later change now, so that it does not hold up a step."""
        self.certificate.prepare(extent=extent, safe_set=safe_set)

    def show_routes(self, routes: list[Array]) -> None:
        """Draw and record each robot's planned way, such as `navigator.routes`."""
        self._ecbf.running().show_routes(routes)

    def get_poses(self) -> Array:
        """As in rps. A robot that is not being tracked keeps its last good pose."""
        return self._ecbf.running().look(np.array(self._ecbf.r.get_poses(), dtype=float))

    def set_velocities(
        self, ids: ArrayLike, velocities: ArrayLike, *, link: NavigatorLink | None = None
    ) -> None:
        """As in rps: (v, omega) for these robots, until they are told otherwise.

        `link` is `navigator.link`, if the commands of the whole team are a navigator's.
        """
        nominal = self._ecbf.nominal
        robots = _robots_among(ids, nominal.shape[1])
        columns = np.reshape(velocities, (2, 1)) if np.shape(velocities) == (2,) else velocities
        width = 1 if np.shape(columns)[1:] == (1,) else robots.size
        nominal[:, robots] = floats("velocities", columns, 2, width)
        whole_team = np.array_equal(np.asarray(velocities), nominal)
        self._ecbf.link = link_of(velocities if whole_team else None, link)

    def step(self) -> None:
        """As in rps, with the commands filtered."""
        self._ecbf.step()

    def debug(self) -> None:
        """End the run: stop the robots, save the record, make rps's own call, print the verdict."""
        self._ecbf.close("completed")

    call_at_scripts_end = debug

    def initialize(self, *arguments: Any, **options: Any) -> None:
        """Simulator 2.x's drive to the start. It goes round the filter, so only before any step."""
        if self._ecbf.has_stepped:
            raise ExperimentError(
                "initialize() would drive the robots without the filter, and through the walls. "
                "Take them there with ecbf.Navigator, or make and protect a new Robotarium"
            )
        self._ecbf.forget_poses()
        self._ecbf.r.initialize(*arguments, **options)

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise ExperimentError(
            "a protected Robotarium cannot be copied or pickled, since its filter remembers the "
            "commands of this one run. Copy the plain Robotarium, and protect each copy"
        )

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # so that isinstance(r, Robotarium) still holds
        return type(self._ecbf.r)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ecbf.r, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SHAPE_NAMES:
            raise AssignmentError(name)
        setattr(self._ecbf.r, name, value)

    def __dir__(self) -> list[str]:
        return [*dir(self._ecbf.r), *(name for name in vars(Protected) if name[0] != "_")]


def _robots_among(ids: Any, count: int) -> Array:
    """The robots that `ids` picks, as an index of numpy's would: a slice or a mask will do."""
    try:
        if not isinstance(ids, slice | EllipsisType):
            given = np.asarray(ids)
            whole = given.dtype.kind == "f" and (given == np.rint(given)).all()
            ids = given.astype(int) if whole else given
        return np.arange(count)[ids].ravel()
    except (IndexError, ValueError):
        raise ArgumentError(f"ids must be from 0 to {count - 1}, not {ids!r:.60}") from None
