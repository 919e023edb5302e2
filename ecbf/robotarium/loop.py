"""The loop: poses, nominal commands, the filter, the robots, the record."""

import os
import platform
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict
from datetime import datetime, timezone
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ecbf.arguments import floats
from ecbf.certificate import ExtentBarrierCertificate
from ecbf.errors import ArgumentError
from ecbf.model.robot import ROBOTARIUM
from ecbf.robotarium import simulator
from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.faults import Faults, Injector
from ecbf.robotarium.floor import Floor, has_display
from ecbf.robotarium.record import STOPPED, Record, Recorder, describe
from ecbf.robotarium.verdict import judge
from ecbf.version import __version__
from shapes.arguments import Array

NO_FAULTS = Faults()


def run(
    experiment: Experiment,
    folder: str | os.PathLike[str],
    *,
    faults: Faults = NO_FAULTS,
    show: bool = False,
    drive_in: bool = False,
    upload: bool = False,
    paced: bool = True,
    quiet: bool = False,
    progress: Callable[[range], Iterable[int]] = iter,
    when_saved: Callable[[Record], None] | None = None,
) -> Record:
    """Run an experiment and save its record in `folder`, beside any earlier ones.

    However the run ends, the robots are stopped, the record is saved, `when_saved` is called and
    the simulator gets its end-of-script call. Then an exception, or Ctrl-C, carries on upwards.

    Args:
        faults: To inject.
        show: Draw the floor, and run in real time unless `paced` is off.
        drive_in: Let a 2.x simulator drive the robots to the start, as the testbed does.
        upload: This is an upload's run: `show` and `drive_in` are on, and the record says so.
        quiet: Leave out the end-of-script call, which only prints in a simulator.
        progress: Wraps the range of steps, as `tqdm` does.
    """
    certificate = experiment.certificate()
    recorder = Recorder(Path(folder), _header(experiment, certificate, faults, upload))
    loop = _Loop(experiment, certificate, faults, recorder)
    ended = "completed"
    try:
        loop.start(show or upload, paced, drive_in or upload)
        # On a busy machine, BLAS threads waiting for each other can stall a step for 0.2 s.
        with threadpool_limits(1):
            for _ in progress(range(experiment.steps)):
                loop.step()
    except BaseException as error:
        cut = isinstance(error, KeyboardInterrupt)
        ended = "interrupted" if cut else f"failed with {type(error).__name__}: {error}"
        raise
    finally:
        try:
            loop.stop()
        finally:
            record = recorder.close(ended=ended, **loop.summary())
            try:
                if when_saved:
                    when_saved(record)
            finally:
                if loop.robots and not quiet:
                    loop.robots.finish()
    return record


class _Loop:
    def __init__(
        self,
        experiment: Experiment,
        certificate: ExtentBarrierCertificate,
        faults: Faults,
        recorder: Recorder,
    ) -> None:
        self._experiment, self._certificate, self._recorder = experiment, certificate, recorder
        self._injector = Injector(faults, experiment.robot, experiment.robots)
        self.robots: simulator.Simulator | simulator.Euler | None = None
        self._floor: Floor | None = None
        self._reasons: Counter[str] = Counter()
        self._obstacles = experiment.obstacles_at(0.0)
        self._time = self._began = 0.0
        self._keep_time = False

    def start(self, show: bool, paced: bool, drive_in: bool) -> None:
        experiment, start = self._experiment, np.asarray(self._experiment.start)
        if experiment.robot == ROBOTARIUM:
            self.robots = simulator.Simulator(start, show, show and paced, drive_in)
        else:
            self.robots = simulator.Euler(start, experiment.robot.time_step)
        if show:
            extents = [extent.geometry for extent in experiment.extents]
            obstacles = [obstacle.shape.geometry for obstacle in self._obstacles]
            room = experiment.safe_set.geometry
            self._floor = Floor(self.robots.axes, room, extents, obstacles, experiment.goals)
        # Without its own figure the PyPI simulator does not keep time.
        self._keep_time = show and paced and self.robots.axes is None and has_display()
        self._began = time.perf_counter()

    def step(self) -> None:
        assert self.robots
        experiment, certificate = self._experiment, self._certificate
        true_poses, clock = self.robots.poses(), time.perf_counter()
        poses = self._injector.measure(true_poses)
        nominal = experiment.controller(poses.copy(), self._time)
        if experiment.robots == 1 and np.shape(nominal) == (2,):
            nominal = np.reshape(nominal, (2, 1))
        nominal = floats("the controller's command", nominal, 2, experiment.robots)
        obstacle_poses = self._obstacle_poses()

        before = time.perf_counter()
        sent = certificate(nominal, poses, self._obstacles)
        spent = time.perf_counter() - before
        self._reasons.update(filter(None, certificate.last.reason))
        times = self._time, clock - self._began, spent
        self._recorder.add(
            *times, poses, true_poses, nominal, sent, certificate.last.status, obstacle_poses
        )
        if self._floor:
            self._floor.update(poses, obstacle_poses)

        commands, duration = self._injector.act(sent)
        self._time += duration
        for part, command in enumerate(commands):
            if part:
                self.robots.poses()
            self.robots.step(command)
        if self._keep_time:
            time.sleep(max(0.0, clock + duration - time.perf_counter()))

    def stop(self) -> None:
        clock = time.perf_counter() - self._began
        if self.robots and (poses := self.robots.stop()) is not None:
            none, measured = np.zeros((2, poses.shape[1])), self._injector.measure(poses)
            ahead = self._experiment.robot.time_step
            obstacles = [
                np.asarray(o.pose) + ahead * np.asarray(o.velocity) for o in self._obstacles
            ]
            self._recorder.add(
                self._time,
                clock,
                0.0,
                measured,
                poses,
                none,
                none,
                STOPPED,
                np.reshape(obstacles, (-1, 3)).T,
            )

    def summary(self) -> dict[str, Any]:
        errors = self.robots.errors() if self.robots else {}
        return {"simulator_errors": errors, "reasons": dict(self._reasons.most_common(5))}

    def _obstacle_poses(self) -> Array:
        obstacles = self._experiment.obstacles_at(self._time)
        if len(obstacles) != len(self._obstacles):
            raise ArgumentError("obstacles(t) must return the same obstacles at all times")
        self._obstacles = obstacles
        return np.reshape([obstacle.pose for obstacle in obstacles], (-1, 3)).T


def _header(
    experiment: Experiment, certificate: ExtentBarrierCertificate, faults: Faults, upload: bool
) -> dict[str, Any]:
    in_rps = experiment.robot == ROBOTARIUM
    return {
        "title": experiment.title,
        "description": experiment.description,
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "from_upload": upload,
        "planned_steps": experiment.steps,
        "robot": asdict(experiment.robot),
        "filter": certificate.parameters,
        "faults": asdict(faults),
        "versions": {
            "ecbf": __version__,
            "simulator": f"rps {simulator.version()}" if in_rps else "plain Euler steps",
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in ("numpy", "scipy", "cvxopt", "shapely")},
        },
        "start": experiment.start,
        "goals": experiment.goals,
        "safe_set": describe(experiment.safe_set),
        "extents": [describe(extent) for extent in experiment.extents],
        "obstacles": [describe(obstacle.shape) for obstacle in experiment.obstacles_at(0.0)],
    }


def print_verdict(record: Record) -> None:
    """Print the verdict, if the run got far enough to have one, and where the record is."""
    if len(record.rows):
        print(judge(record))
    print(f"The record is {record.path.name} and {record.path.stem}.npy in {record.path.parent}")


def run_as_script(experiment: Experiment) -> None:
    """Run, in a window if possible; save the record under runs/, print the verdict, and exit."""
    folder = Path("runs", f"{Path(sys.argv[0]).stem}-{datetime.now():%Y%m%d-%H%M%S}")
    try:
        record = run(experiment, folder, show=has_display(), when_saved=print_verdict)
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"For the figure and the video: ecbf report {folder}")
    sys.exit(0 if judge(record).safe else 1)
