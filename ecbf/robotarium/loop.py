"""The one loop: poses, nominal commands, the filter, the robots, the record."""

import io
import platform
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timezone
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ecbf.certificate import ExtentBarrierCertificate
from ecbf.errors import AssumptionWarning, BarrierError, ExperimentError
from ecbf.methods.catalogue import BOUNDS
from ecbf.model.braking import braked, is_sluggish
from ecbf.model.faults import Uncertainty
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Unicycle
from ecbf.outcome import EVENTS
from ecbf.record.files import STOPPED, Record, Recorder, describe
from ecbf.record.verdict import judge
from ecbf.robotarium import simulator
from ecbf.robotarium.cast import Cast
from ecbf.robotarium.faults import Injector
from ecbf.robotarium.floor import Floor
from ecbf.robotarium.session import Session
from ecbf.robotarium.tracking import Tracking
from ecbf.version import __version__
from shapes import Shape
from shapes.arguments import Array


@dataclass(frozen=True)
class Scene:
    """What a record says about its run, before the first step."""

    title: str
    safe_set: Shape
    extents: Sequence[Shape]
    robot: Unicycle
    description: str = ""
    start: Array | None = None
    goals: Array | None = None
    waypoints: Array | None = None
    planned_steps: int = 0
    """Zero for a script, whose length is not known."""
    obstacles: Sequence[Obstacle] = field(default_factory=list)
    remarks: Sequence[str] = ()
    """What the verdict is to mention."""


class Loop:
    """Puts the filter between commands and a Robotarium's wheels, and records what happens."""

    def __init__(
        self,
        robots: Any,
        scene: Scene,
        certificate: ExtentBarrierCertificate,
        session: Session,
        draw: bool,
    ) -> None:
        self.robots, self.scene, self.certificate, self._session = (
            robots,
            scene,
            certificate,
            session,
        )
        self.time, self.steps, self._draw = 0.0, 0, draw
        count, bounds = len(scene.extents), {name: certificate.parameters[name] for name in BOUNDS}
        self._injector = Injector(session.faults, scene.robot, count)
        self._tracking = Tracking(scene.robot, [Uncertainty(**bounds), session.faults], count)
        self._ids, self._sent = np.arange(count), np.zeros((2, count))
        self._true, self._looked = np.full((3, count), np.nan), False
        self._began = self._clock = time.perf_counter()
        self._complaints = simulator.complaints(robots)
        self._cast, self._cast_at, self._reasons = Cast(scene.robot.max_speed), 0.0, Counter[str]()
        self._untracked, self._noted, self._routes = Counter[int](), 0, list[Array]()
        self._recorder: Recorder | None = None
        self._floor: Floor | None = None
        # On a busy machine, BLAS threads waiting for each other can stall a step for 0.2 s.
        self._threads = threadpool_limits(1)

    def look(self, poses: Array) -> Array:
        """Take in the simulator's poses. Returns them as measured; a lost robot's last good one."""
        before, self._clock, self._looked = self._clock, time.perf_counter(), True
        self._true = np.where(np.isfinite(poses).all(axis=0), poses, self._true)
        elapsed = self._clock - before if self._session.upload else 0.0
        for robot, how in self._tracking.update(
            self._injector.measure(poses), self._sent, elapsed
        ).items():
            if not self._untracked[robot]:
                text = f"robot {robot}'s pose {how}, so it is stopped whenever it is not tracked"
                warnings.warn(text, AssumptionWarning, stacklevel=3)
                self._note(text)
        self._untracked.update(self._tracking.lost)
        return np.nan_to_num(self._tracking.poses)

    def poses(self) -> Array:
        """This step's poses as measured. They are read now, if they have not been."""
        if not self._looked:
            if (poses := simulator.poses_now(self.robots)) is None:
                raise ExperimentError("call get_poses() after protect, and before step()")
            self.look(poses)
        return np.nan_to_num(self._tracking.poses)

    def step(self, nominal: Array, obstacles: Sequence[Obstacle]) -> None:
        """Filter these commands, record them, and let the robots take one step."""
        self.poses()
        if np.isnan(poses := self._tracking.poses).any():  # nobody can keep off a robot never seen
            return self._drive(self._sent)
        recorder = self._recorder or self._open(obstacles)
        cast, known = self._cast, len(self._cast.shapes)
        cast.update(obstacles, self.time - self._cast_at)
        self._cast_at = self.time
        for shape in cast.shapes[known:]:
            recorder.add_obstacle(shape)
            if self._floor:
                self._floor.add_obstacle(shape.geometry)

        before = time.perf_counter()
        try:
            self._sent = self.certificate(
                nominal, poses, obstacles, lost=self._tracking.lost, time=self.time
            )
        except BarrierError:  # even if the script catches it, no old command may go on acting
            self._brake()
            self.robots.set_velocities(self._ids, np.zeros_like(self._sent))
            raise
        last, seconds = self.certificate.last, time.perf_counter() - before
        self._add_row(
            clock=self._clock - self._began,
            filter_time=seconds,
            method_time=last.method_time,
            pose=poses,
            nominal=nominal,
            sent=self._sent,
            status=last.status,
            author=last.author,
            **{name: [i in getattr(last, name) for i in range(len(self._ids))] for name in EVENTS},
        )
        self._reasons.update(filter(None, last.reason))
        for finding in self.certificate.findings[self._noted :]:
            self._note(finding)
        self._noted, self.steps = len(self.certificate.findings), self.steps + 1
        if self._floor:
            self._floor.update(poses, cast.poses, cast.velocities)
        return self._drive(self._sent)

    def show_routes(self, routes: list[Array]) -> None:
        """Draw and record each robot's planned way (K x 2), if these are new."""
        if routes is not self._routes and self._recorder:
            self._routes = routes
            self._recorder.note(
                "routes", {"step": self.steps, "paths": [r.round(4) for r in routes]}
            )
            if self._floor:
                self._floor.show_routes(routes)

    def close(self, ended: str) -> Record:
        """Stop the robots, close the record, and make the end-of-script call."""
        try:
            self._stop()
        finally:
            now, entries = simulator.complaints(self.robots), dict[str, Any]()
            if now is not None and (before := self._complaints) is not None:
                entries["simulator_errors"] = {
                    k: n - before[k] for k, n in now.items() if n > before[k]
                }
            if self._untracked:
                entries["untracked"] = sum(self._untracked.values())
            reasons = dict(self._reasons.most_common(5))
            recorder = self._recorder or self._open(self.scene.obstacles)
            record = recorder.close(ended=ended, reasons=reasons, **entries)
            self._threads.restore_original_limits()
            try:
                self._end_script(record)
            finally:
                if self._session.when_saved:
                    self._session.when_saved(record)
        return record

    def _end_script(self, record: Record) -> None:
        """The simulator knows nothing of bodies. Its praise of an unsafe run is not shown."""
        if self._session.quiet:
            return
        if self._session.upload or not self.steps or judge(record).least_clearance >= 0:
            simulator.end_script(self.robots)
        else:
            with redirect_stdout(io.StringIO()):
                simulator.end_script(self.robots)

    def _drive(self, sent: Array) -> None:
        commands, duration = self._injector.act(sent)
        self.time, self._looked = self.time + duration, False
        for part, command in enumerate(commands):
            if part:
                self.robots.get_poses()
            self.robots.set_velocities(self._ids, command.copy())
            self.robots.step()

    def _brake(self) -> None:
        """Bring robots that cannot stop at once to rest, as the gate would, and record that.

        Told to stop, a base would slow v and omega apart, and leave the arc that was proved safe.
        """
        robot, recorder = self.scene.robot, self._recorder
        waiting = self.certificate.parameters["delay"] + 1
        while is_sluggish(robot) and recorder and waiting:
            poses = self.poses()
            self._sent = np.array([braked(robot, tuple(last)) for last in self._sent.T]).T
            self._add_row(pose=poses, sent=self._sent, status="fallback", author="gate")
            self._drive(self._sent)
            waiting -= not self._sent.any()
        if is_sluggish(robot):
            self.certificate.reset()
            self._noted = 0

    def _add_row(self, **fields: Any) -> None:
        """Record these fields, with the time, the true poses and the obstacles."""
        assert self._recorder
        velocities = self._cast.velocities
        fields.setdefault("clock", time.perf_counter() - self._began)
        self._recorder.add(
            time=self.time,
            true_pose=self._true,
            obstacle_pose=self._cast.poses + (self.time - self._cast_at) * velocities,
            obstacle_velocity=velocities,
            **fields,
        )

    def _stop(self) -> None:
        """Stop the robots, wherever in a step the run was cut, and record where they ended."""
        if self._sent.any():
            self._brake()
        poses, none = simulator.poses_now(self.robots), np.zeros_like(self._sent)
        self.robots.set_velocities(self._ids, none.copy())
        if poses is not None and self._recorder:
            measured = self._tracking.poses if self._looked else self.look(poses)
            self._add_row(pose=measured, status=STOPPED)
        with suppress(KeyboardInterrupt):  # a testbed that has cut the run may do so again
            self.robots.step()

    def _open(self, obstacles: Sequence[Obstacle]) -> Recorder:
        start = np.nan_to_num(self._true) if self.scene.start is None else self.scene.start
        scene = self.scene = replace(self.scene, start=start, obstacles=obstacles)
        self._recorder = Recorder(self._session.folder, self._header(), self._session.upload)
        if self._draw:
            bodies, axes = (
                [shape.geometry for shape in scene.extents],
                simulator.axes_of(self.robots),
            )
            self._floor = Floor(axes, scene.safe_set.geometry, bodies, scene.goals)
        self._began = self._clock
        return self._recorder

    def _note(self, text: str) -> None:
        if self._recorder:
            self._recorder.note("findings", f"at {self.time:.1f} s, {text}")

    def _header(self) -> dict[str, Any]:
        scene, in_rps = self.scene, not isinstance(self.robots, simulator.Euler)
        headed = scene.goals is not None and len(scene.goals) == 3
        return {
            "title": scene.title,
            "description": scene.description,
            "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "from_upload": self._session.upload,
            "planned_steps": scene.planned_steps,
            "robot": asdict(scene.robot),
            "filter": self.certificate.parameters,
            "faults": asdict(self._session.faults),
            "versions": {
                "ecbf": __version__,
                "simulator": f"rps {simulator.version()}" if in_rps else "plain Euler steps",
                "python": platform.python_version(),
                **{
                    name: metadata.version(name) for name in ("numpy", "scipy", "cvxopt", "shapely")
                },
            },
            "remarks": list(scene.remarks),
            "start": scene.start,
            "goals": None if scene.goals is None else scene.goals[:2],
            "goal_headings": scene.goals[2] if scene.goals is not None and headed else None,
            "waypoints": scene.waypoints,
            "safe_set": describe(scene.safe_set),
            "extents": [describe(extent) for extent in scene.extents],
            "obstacles": [],
        }


def how_it_ended(error: BaseException | None) -> str:
    """What a record says of the exception, if any, that ended its run."""
    if error is None or (isinstance(error, SystemExit) and not error.code):
        return "completed"
    cut = isinstance(error, KeyboardInterrupt)
    return "interrupted" if cut else f"failed with {type(error).__name__}: {error}"
