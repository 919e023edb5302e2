"""One line that puts the filter into any rps script."""

import atexit
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ecbf.arguments import floats, goal_columns
from ecbf.certificate import ExtentBarrierCertificate, create_extent_barrier_certificate
from ecbf.errors import ArgumentError, AssumptionWarning, ExperimentError
from ecbf.methods.signature import UserMethod
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.planned import Planned
from ecbf.model.robot import ROBOTARIUM
from ecbf.navigation.controllers import Hostile
from ecbf.record.clearance import placed
from ecbf.record.files import Record
from ecbf.record.verdict import print_verdict
from ecbf.robotarium import simulator
from ecbf.robotarium.experiment import LONGEST, other_method
from ecbf.robotarium.loop import Loop, Scene, how_it_ended
from ecbf.robotarium.running import warn_of_goals_outside
from ecbf.robotarium.session import Session, current
from shapes import Shape
from shapes.arguments import Array

Obstacles = Sequence[Obstacle] | Callable[[float], Sequence[Obstacle]]

_ON_A_WALL = 0.002  # metres from the safe set's wall, within which a segment is that wall


class TimeIsUp(BaseException):
    """Ends a script at the time that the command line has set. No `except Exception` stops it."""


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
    **settings: Any,
) -> Any:
    """Return the Robotarium `r` with whole-body safety. Use it as before from here on.

    Whatever is handed to `set_velocities` is filtered at each `step`. The floor is drawn if `r` has
    a figure. However the script ends, the run is recorded and its verdict printed.

    Args:
        obstacles: A list of `Obstacle`, or a function from seconds to one.
        goals: 2 x N or 3 x N, for the floor and the verdict.
        title, description: For figures and the upload form.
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
    protected = Protected(r, scene, certificate, session)
    protected.set_obstacles(obstacles)
    session.protected.append(protected)
    if not current():
        atexit.register(protected._close_at_exit)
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

    __slots__ = ("_ecbf",)
    _ecbf: "_State"

    def __init__(
        self, r: Any, scene: Scene, certificate: ExtentBarrierCertificate, session: Session
    ) -> None:
        object.__setattr__(self, "_ecbf", _State(r, scene, certificate, session))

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

    def show_routes(self, routes: list[Array]) -> None:
        """Draw and record each robot's planned way, such as `navigator.routes`."""
        self._ecbf.running().show_routes(routes)

    def get_poses(self) -> Array:
        """As in rps. A robot that is not being tracked keeps its last good pose."""
        return self._ecbf.running().look(np.array(self._ecbf.r.get_poses(), dtype=float))

    def set_velocities(self, ids: ArrayLike, velocities: ArrayLike) -> None:
        """As in rps: (v, omega) for these robots, until they are told otherwise."""
        nominal = self._ecbf.nominal
        try:
            robots = np.atleast_1d(
                np.arange(nominal.shape[1])[np.asarray(ids)] if np.size(ids) else []
            )
        except IndexError:
            raise ArgumentError(
                f"ids must be from 0 to {nominal.shape[1] - 1}, not {ids!r:.60}"
            ) from None
        columns = np.reshape(velocities, (2, 1)) if np.shape(velocities) == (2,) else velocities
        width = 1 if np.shape(columns)[1:] == (1,) else robots.size
        nominal[:, robots.ravel().astype(int)] = floats("velocities", columns, 2, width)
        plan = Planned.behind(velocities)
        self._ecbf.plan = plan if plan is not None and np.array_equal(plan, nominal) else None

    def step(self) -> None:
        """As in rps, with the commands filtered."""
        self._ecbf.step()

    def debug(self) -> None:
        """End the run: stop the robots, save the record, make rps's own call, print the verdict."""
        self._ecbf.close("completed")

    call_at_scripts_end = debug

    def _close_at_exit(self) -> None:
        self._ecbf.close(how_it_ended(getattr(sys, "last_value", None)))

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # so that isinstance(r, Robotarium) still holds
        return type(self._ecbf.r)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ecbf.r, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._ecbf.r, name, value)

    def __dir__(self) -> list[str]:
        return [*dir(self._ecbf.r), "certificate", "records", "set_obstacles", "show_routes"]


class _State:
    """All that a protected Robotarium keeps, apart from the names of the Robotarium itself."""

    def __init__(
        self, r: Any, scene: Scene, certificate: ExtentBarrierCertificate, session: Session
    ) -> None:
        self.r, self.scene, self.certificate, self._session = r, scene, certificate, session
        self.nominal, self.records = np.zeros((2, len(scene.extents))), list[Record]()
        self.obstacles: Obstacles = ()
        self.plan: Planned | None = None
        self._loop: Loop | None = None
        self._hostile = (
            None if session.hostile is None else Hostile(scene.safe_set, session.hostile)
        )

    def running(self) -> Loop:
        if not self._loop:
            self.certificate.reset()
            draw = self._session.draw and not self.records and bool(simulator.axes_of(self.r))
            self._loop = Loop(self.r, self.scene, self.certificate, self._session, draw)
        return self._loop

    def step(self) -> None:
        loop, seconds = self.running(), self._session.seconds
        if seconds is not None and loop.steps >= round(seconds / self.scene.robot.time_step):
            raise TimeIsUp
        if current() and loop.time > LONGEST:
            raise ExperimentError(f"the script was still running after {LONGEST} s: set --seconds")
        obstacles = self.obstacles(loop.time) if callable(self.obstacles) else self.obstacles
        nominal = self.nominal if self.plan is None else self.plan
        if self._hostile:
            nominal = self._hostile(loop.poses(), loop.time)
        loop.step(nominal, obstacle_list(obstacles))

    def close(self, ended: str) -> None:
        if not self.records or (self._loop and self._loop.steps):
            loop, self._loop = self.running(), None
            self.nominal[:], self.plan = 0, None
            try:
                self.records.append(loop.close(ended))
            finally:
                self.scene = loop.scene


def finish(protected: Protected, ended: str) -> tuple[Scene, list[Record]]:
    """End a protected script's run, if it has not done so itself. Returns what there is of it."""
    state = protected._ecbf
    state.close(ended)
    return state.scene, state.records
