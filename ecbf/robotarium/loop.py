"""The control loop that experiments and protected scripts share.

Each step reads the poses, filters the nominal commands, records a row, and drives the robots.
"""

import io
import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from time import perf_counter  # by name, so that it stays the real clock when waits are skipped
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ecbf.errors import AssumptionWarning, ExperimentError
from ecbf.filter.certificate import ExtentBarrierCertificate
from ecbf.methods.metrics import Metrics
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.faults import Uncertainty
from ecbf.model.link import NavigatorLink
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outcome import Outcome
from ecbf.record.files import STOPPED, Record
from ecbf.record.verdict import judge
from ecbf.robotarium import simulator
from ecbf.robotarium.faults import Injector
from ecbf.robotarium.floor import Floor
from ecbf.robotarium.obstacle_columns import ObstacleColumns
from ecbf.robotarium.recording import Recording, Setup
from ecbf.robotarium.resting import NOT_AT_REST, hold_still
from ecbf.robotarium.session import Session
from ecbf.robotarium.tracking import Tracking
from shapes.arguments import Array

Obstacles = Sequence[Obstacle] | Callable[[float], Sequence[Obstacle]]
"""The present obstacles, or a function from the time in seconds to the obstacles then."""


class Loop:
    """Puts the filter between commands and a Robotarium's wheels, and records what happens."""

    def __init__(
        self,
        robots: Any,
        setup: Setup,
        certificate: ExtentBarrierCertificate,
        session: Session,
        draw: bool,
        metrics: Metrics | None = None,
    ) -> None:
        """Set up a run in which the safety filter `certificate` drives the Robotarium `robots`.

        `setup` describes the run for its record, and `session` holds options such as the faults to
        inject. This limits BLAS to one thread until the run ends.
        """
        self.robots = robots
        self.setup = setup
        self.certificate = certificate
        self.time = 0.0
        self.steps = 0
        self._draw = draw
        self._session = session
        self.source: Obstacles = ()
        """The obstacles, or their function, which is also called during the final braking."""
        count = len(setup.extents)
        self._bounds = Uncertainty.among(certificate.parameters)
        self._injector = Injector(session.faults, setup.robot, count)
        self._tracking = Tracking(setup.robot, self._bounds | session.faults.bounds, count)
        self._ids = np.arange(count)
        self._sent = np.zeros((2, count))
        self._true = np.full((3, count), np.nan)
        self._looked = False
        self._opened = False
        self._began = self._clock = perf_counter()
        self._complaints = simulator.complaints(robots)
        self._obstacles_seen = ObstacleColumns(setup.fastest.max_speed)
        self._untracked = Counter[int]()
        self._noted = 0
        self._routes: list[Array] = []
        self._recording: Recording | None = None
        self._floor: Floor | None = None
        self._shapes = certificate.shapes
        self._metrics = metrics or Metrics(count)
        self._take_metrics()
        # On a busy machine, BLAS threads waiting for each other can stall a step for 0.2 s.
        self._threads = threadpool_limits(1)

    @property
    def sent(self) -> Array:
        """The commands of the last step."""
        return self._sent.copy()

    @property
    def is_recorded(self) -> bool:
        """Whether the run keeps a record."""
        return self._session.record

    def wait_for_rest(self) -> None:
        """Hold the robots still until they rest. The testbed hands them over while they roll."""
        if not hold_still(self.robots, self.setup.fastest.machine, self._bounds):
            warnings.warn(NOT_AT_REST, AssumptionWarning, stacklevel=3)
            self.certificate.findings.append(NOT_AT_REST)
        self._began = self._clock = perf_counter()

    def look(self, poses: Array) -> Array:
        """Take in the simulator's poses (3 x N), and return them as measured, with injected faults.

        A robot whose tracking is lost keeps its last good pose, and is warned about once.
        """
        if self._looked and np.array_equal(poses, self._true):  # read twice in one step
            return np.nan_to_num(self._tracking.poses)
        before = self._clock
        self._clock = perf_counter()
        self._looked = True
        self._take_metrics()
        self._true = np.where(np.isfinite(poses).all(axis=0), poses, self._true)
        elapsed = self._clock - before if self._session.upload else 0.0
        newly_lost = self._tracking.update(self._injector.measure(poses), self._sent, elapsed)
        for robot, how in newly_lost.items():
            if not self._untracked[robot]:
                text = f"robot {robot}'s pose {how}, so it is stopped whenever it is not tracked"
                warnings.warn(text, AssumptionWarning, stacklevel=3)
                self._note(text)
        self._untracked.update(self._tracking.lost)
        return np.nan_to_num(self._tracking.poses)

    def poses(self) -> Array:
        """This step's measured poses, which are read from the simulator if that is still to do."""
        if not self._looked:
            if (poses := simulator.poses_now(self.robots)) is None:
                raise ExperimentError("call get_poses() after protect, and before step()")
            self.look(poses)
        return np.nan_to_num(self._tracking.poses)

    def obstacles(self) -> Sequence[Obstacle]:
        """The obstacles at this step."""
        return obstacle_list(self.source(self.time) if callable(self.source) else self.source)

    def is_change_safe(self, **shapes: Any) -> bool:
        """Whether the safety guarantee would hold if a new `extent` or `safe_set` were set now."""
        poses = self.poses()
        lost = self._tracking.lost
        return self.certificate.is_change_safe(poses, self.obstacles(), lost=lost, **shapes)

    def step(
        self, nominal: Array, obstacles: Sequence[Obstacle], link: NavigatorLink | None
    ) -> None:
        """Pass `nominal` commands (2 x N) through the safety filter, record, and step the robots.

        `link` is the filter's channel to the navigator that planned the commands, if one did.
        """
        self.poses()
        if np.isnan(poses := self._tracking.poses).any():  # an unseen robot cannot be avoided
            return self._drive(self._sent)
        self._open(obstacles)
        self._take_metrics()
        if self._recording or self._floor:
            self._obstacles_seen.update(obstacles, self.time)

        before = perf_counter()
        lost = self._tracking.lost
        try:
            self._sent = self.certificate(
                nominal, poses, obstacles, lost=lost, time=self.time, link=link
            )
        except Exception:  # even if the script catches it, no old command may go on acting
            self._brake()
            self._sent = np.zeros_like(self._sent)
            self.robots.set_velocities(self._ids, self._sent.copy())
            raise
        times = {"clock": self._clock - self._began, "filter_time": perf_counter() - before}
        if slack := self.certificate.last.slack:
            self._metrics.log_slack(slack)
        self._add_row(self.certificate.last, **times, pose=poses, nominal=nominal, sent=self._sent)
        for finding in self.certificate.findings[self._noted :]:
            self._note(finding)
        self._noted = len(self.certificate.findings)
        self.steps = self.steps + 1
        if self._floor:
            self._floor.update(poses, self._obstacles_seen)
            if self._session.camera:
                self._session.camera(self._floor.axes.figure)
        return self._drive(self._sent)

    def show_routes(self, routes: list[Array]) -> None:
        """Draw and record each robot's planned path (K x 2), if these are new."""
        if routes is not self._routes and self._opened:
            self._routes = routes
            if self._recording:
                paths = [route.round(4) for route in routes]
                self._recording.note("routes", {"step": self.steps, "paths": paths})
            if self._floor:
                self._floor.show_routes(routes)

    def remark(self, text: str) -> None:
        """Add `text`, unless empty, to the run's record, as a note for its printed report."""
        if text and self._recording:
            self._recording.note("remarks", text)

    def close(self, ended: str) -> Record | None:
        """Stop the robots and end the run. Returns its saved record, or None if none is kept.

        `ended` says how it ended, such as "completed". A recorded run also makes rps's
        end-of-script call, unless it is set to be quiet.
        """
        try:
            self._stop()
        finally:
            self.abandon()
            self._open(self.setup.obstacles)
            record = self._close_record(self._recording, ended) if self._recording else None
        return record

    def cut(self, poses: Array) -> Record | None:
        """End the run at these poses, from which the robots have since been put somewhere else."""
        self.abandon()
        self._true = poses
        self._follow_obstacles()
        self._add_row(pose=poses, status=STOPPED)
        self._session = replace(self._session, quiet=True)
        return self._close_record(self._recording, "completed") if self._recording else None

    def go_on_from(self, earlier: "Loop", poses: Array) -> None:
        """Take over the drawing of a run that was cut, and its look at this step's poses."""
        self._floor = earlier._floor
        self._draw = False
        if earlier._looked:
            self.look(poses)

    def abandon(self) -> None:
        """Undo the run's global effects: restore the BLAS threads, and disconnect `log_metrics`."""
        self._threads.restore_original_limits()
        if Metrics.active is self._metrics:
            Metrics.active = None

    def _take_metrics(self) -> None:
        """Send the user's `log_metrics` values to this run's record, or nowhere if it has none."""
        Metrics.active = self._metrics if self._session.record else None

    def _close_record(self, recording: Recording, ended: str) -> Record:
        """Save and return the run's record, with how it `ended` and the simulator's error counts.

        Before returning, make rps's end-of-script call, and call the `when_saved` callback.
        """
        now = simulator.complaints(self.robots)
        entries = dict[str, Any](ended=ended)
        if now is not None and (before := self._complaints) is not None:
            entries["simulator_errors"] = {
                k: n - before[k] for k, n in now.items() if n > before[k]
            }
        if self._untracked:
            entries["untracked"] = sum(self._untracked.values())
        record = recording.close(**entries)
        try:
            self._end_script(record)
        finally:
            if self._session.when_saved:
                self._session.when_saved(record)
        return record

    def _end_script(self, record: Record) -> None:
        """Make the simulator's end-of-script call, and hide its output if a body collided.

        The simulator knows nothing of the extents, so it could report such a run as free of errors.
        """
        if self._session.quiet:
            return
        if self._session.upload or not self.steps or judge(record).least_clearance >= 0:
            simulator.end_script(self.robots)
        else:
            with redirect_stdout(io.StringIO()):
                simulator.end_script(self.robots)

    def _drive(self, sent: Array) -> None:
        """Pass the commands through the injected faults to the simulator, and advance the time."""
        commands, duration = self._injector.act(sent)
        self.time = self.time + duration
        self._looked = False
        for part, command in enumerate(commands):
            if part:
                self.robots.get_poses()
            self.robots.set_velocities(self._ids, command.copy())
            self.robots.step()

    def _brake(self) -> None:
        """Send the gate's backup commands until they are zero, and record those steps.

        Given a zero command at once, a robot with limits on acceleration would slow v and omega
        independently, and so leave the arc that was proved safe.
        """
        braking = self._opened and any(map(is_acceleration_limited, self.setup.team))
        while braking:
            poses = self.poses()
            self._sent = self.certificate.brake()
            self._follow_obstacles()
            self._add_row(pose=poses, sent=self._sent, status="fallback", author="gate")
            self._drive(self._sent)
            braking = bool(self._sent.any())

    def _follow_obstacles(self) -> None:
        """Update the obstacle poses to record, for a time step in which the filter does not run.

        They come from the user's function of time, or are extrapolated if there is none or it
        fails.
        """
        if callable(self.source):
            try:
                return self._obstacles_seen.update(self.obstacles(), self.time)
            except Exception as error:  # such as a recorded path that ends with the run
                self.source = ()
                if self._recording and self._sent.any():
                    text = f"obstacles({self.time:.2f}) raised {type(error).__name__}"
                    self._recording.note(
                        "remarks", f"{text}, so from then on they are extrapolated"
                    )
        return self._obstacles_seen.coast(self.time)

    def _follow_shapes(self) -> None:
        """If the filter's safe set or bodies have changed, record and draw the new ones."""
        if (shapes := self.certificate.shapes) != self._shapes:
            self._shapes = shapes
            extents = shapes.extents(len(self._ids))
            if self._recording:
                self._recording.change_shapes(
                    shapes.safe_set, extents, self.certificate.parameters["gains"]
                )
            if self._floor:
                self._floor.show_shapes(shapes.safe_set.geometry, [e.geometry for e in extents])

    def _add_row(self, outcome: Outcome | None = None, **fields: Any) -> None:
        """Record one time step, with `fields` and the filter's `outcome`, if a record is kept.

        Any change of safe set or bodies is recorded and drawn first.
        """
        self._follow_shapes()
        if self._recording:
            fields.setdefault("clock", perf_counter() - self._began)
            self._recording.add(
                self._obstacles_seen,
                self._metrics,
                outcome,
                time=self.time,
                true_pose=self._true,
                **fields,
            )

    def _stop(self) -> None:
        """Stop the robots, wherever in a step the run was cut, and record them until they rest."""
        if self._sent.any():
            self._brake()
        self._sent = np.zeros_like(self._sent)
        faults = self._session.faults.bounds
        faults = faults | self._bounds if self._session.upload else faults
        steps = math.ceil(faults.settling(self.setup.fastest) / self.setup.fastest.time_step - 1e-9)
        with suppress(KeyboardInterrupt):  # a testbed that has cut the run may do so again
            for _ in range(1 + steps * bool(self.steps)):
                poses = simulator.poses_now(self.robots)
                if poses is not None and self._recording:
                    measured = self._tracking.poses if self._looked else self.look(poses)
                    self._follow_obstacles()
                    self._add_row(pose=measured, status=STOPPED)
                self._drive(self._sent)

    def _open(self, obstacles: Sequence[Obstacle]) -> None:
        """Create the run's record and live drawing, where enabled, on the first call only."""
        if self._opened:
            return
        start = np.nan_to_num(self._true) if self.setup.start is None else self.setup.start
        self._shapes = shapes = self.certificate.shapes
        setup = replace(
            self.setup, safe_set=shapes.safe_set, extents=shapes.extents(len(self._ids))
        )
        setup = self.setup = replace(setup, start=start, obstacles=obstacles)
        self._opened = True
        self._began = self._clock
        if self._session.record:
            name = simulator.name_of(self.robots)
            self._recording = Recording(setup, self.certificate.parameters, self._session, name)
        if self._draw:
            bodies = [shape.geometry for shape in setup.extents]
            axes = simulator.axes_of(self.robots)
            self._floor = Floor(axes, setup.safe_set.geometry, bodies, setup.goals)

    def _note(self, text: str) -> None:
        """Add `text`, with the time, to the record's list of violated safety assumptions."""
        if self._recording:
            self._recording.note("findings", f"at {self.time:.1f} s, {text}")


def how_it_ended(error: BaseException | None) -> str:
    """ "completed", "interrupted" or "failed with ...", for the exception (if any) ending a run."""
    if error is None or (isinstance(error, SystemExit) and not error.code):
        return "completed"
    cut = isinstance(error, KeyboardInterrupt)
    return "interrupted" if cut else f"failed with {type(error).__name__}: {error}"
