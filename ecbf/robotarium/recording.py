"""Records a run as it goes: its header, a row for each step, and its notes."""

import platform
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timezone
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ecbf.errors import AssumptionWarning
from ecbf.methods.metrics import Metrics
from ecbf.model.changing import Shapes
from ecbf.model.obstacles import Obstacle
from ecbf.model.outcome import EVENTS, Outcome
from ecbf.model.robot import Unicycle
from ecbf.model.team import Robots, each_of
from ecbf.record.clearance import Gauge
from ecbf.record.files import Record, Recorder, describe
from ecbf.robotarium.level_check import negative_level
from ecbf.robotarium.obstacle_columns import ObstacleColumns
from ecbf.robotarium.session import Session
from ecbf.version import __version__
from shapes import Shape
from shapes.arguments import Array

_REASONS = 5  # how many of the commonest reasons for substitute commands a record keeps


@dataclass(frozen=True)
class Setup:
    """The description of a run that goes into its record's header, before the first step."""

    title: str
    safe_set: Shape
    extents: Sequence[Shape]
    robot: Robots
    description: str = ""
    start: Array | None = None
    goals: Array | None = None
    waypoints: Array | None = None
    planned_steps: int = 0
    """Zero for a script, whose length is not known."""
    obstacles: Sequence[Obstacle] = field(default_factory=list)
    remarks: Sequence[str] = ()
    """Notes for the verdict to mention."""

    def warn_of_goals_outside(self, shapes: Shapes) -> None:
        """Warn of goals outside this safe set. At one with a heading, the whole body must fit."""
        safe_set = shapes.safe_set
        extents = shapes.extents(len(self.extents))
        for i, goal in enumerate(() if self.goals is None else self.goals.T):
            if len(goal) == 3:
                gauge = Gauge(safe_set.geometry, [extents[i].geometry], [])
                inside = gauge.measure(goal[None, :, None]).distance.min() > 0
            else:
                inside = safe_set.contains(goal)
            if not inside:
                text = f"robot {i}'s goal ({goal[0]:g}, {goal[1]:g}) puts it outside the safe set"
                warnings.warn(text, AssumptionWarning, stacklevel=3)

    @property
    def team(self) -> list[Unicycle]:
        """Each robot's model."""
        return each_of(self.robot, len(self.extents))

    @property
    def fastest(self) -> Unicycle:
        """The model of the fastest robot. All have its time step."""
        return max(self.team, key=lambda robot: robot.max_speed)


class Recording:
    """A record that is being written. It turns the loop's objects into rows and header entries."""

    def __init__(
        self, setup: Setup, parameters: dict[str, Any], session: Session, simulator: str
    ) -> None:
        """Create a run's record files, with a header from `setup` and the filter's `parameters`.

        `session` gives the folder and the injected faults, and `simulator` the simulator's name.
        """
        header = _header(setup, parameters, session, simulator)
        self._recorder = Recorder(session.folder, header, session.upload)
        self._unfiltered = parameters["unfiltered"]
        self._rows = 0
        self._stages = [(0, setup.safe_set, tuple(setup.extents))]
        self._outlines = [setup.safe_set, *setup.extents]
        self._reasons = Counter[str]()
        self._obstacles = 0
        self._metrics = 0
        self.note = self._recorder.note

    def add(
        self,
        obstacles: ObstacleColumns,
        metrics: Metrics,
        outcome: Outcome | None = None,
        **fields: Any,
    ) -> None:
        """Record one time step: `fields`, obstacles, logged metrics and the filter's outcome."""
        for shape in obstacles.shapes[self._obstacles :]:
            self._recorder.add_column("obstacles", describe(shape))
        for name in metrics.names[self._metrics :]:
            self._recorder.add_column("metrics", name)
        self._obstacles = len(obstacles.shapes)
        self._metrics = len(metrics.names)
        fields["metrics"] = metrics.taken()
        if outcome is not None:
            robots = range(len(outcome.status))
            fields |= {name: [i in getattr(outcome, name) for i in robots] for name in EVENTS}
            fields |= {"status": outcome.status, "author": outcome.author}
            fields["method_time"] = outcome.method_time
            self._reasons.update(filter(None, outcome.reason))
        fields["shapes"] = len(self._stages) - 1
        self._rows = self._rows + 1
        self._recorder.add(
            obstacle_pose=obstacles.poses, obstacle_velocity=obstacles.velocities, **fields
        )

    def change_shapes(self, safe_set: Shape, extents: tuple[Shape, ...], gains: Any) -> None:
        """Record new shapes and the gains derived for them, which apply from the next step on."""
        new = [each for each in dict.fromkeys([safe_set, *extents]) if each not in self._outlines]
        self._outlines += new
        self._stages.append((self._rows, safe_set, extents))
        change = {
            "number": len(self._stages) - 1,
            "new": [describe(shape) for shape in new],
            "safe_set": self._outlines.index(safe_set),
            "extents": [self._outlines.index(extent) for extent in extents],
            "gains": gains,
        }
        self._recorder.add_change(change)

    def close(self, **entries: Any) -> Record:
        """Finish and return the run's record, with `entries` added to its header.

        The header also gets the commonest reasons for substitute commands, and any place where a
        level set's h was negative on a body.
        """
        entries["reasons"] = dict(self._reasons.most_common(_REASONS))
        try:
            if found := self._negative_level():
                entries["negative_level"] = found
        finally:
            record = self._recorder.close(**entries)
        return record

    def _negative_level(self) -> str:
        """Describe where a level set's own h was first negative on a body; "" if it never was."""
        ends = [first for first, _, _ in self._stages[1:]] + [self._rows]
        for (first, safe_set, extents), end in zip(self._stages, ends, strict=True):
            if safe_set.traced:
                rows = self._recorder.rows()[first:end]
                ours = {i: shape for i, shape in enumerate(extents) if i not in self._unfiltered}
                if found := negative_level(
                    safe_set, ours, rows["time"].tolist(), rows["true_pose"]
                ):
                    return found
        return ""


def _header(
    setup: Setup, parameters: dict[str, Any], session: Session, simulator: str
) -> dict[str, Any]:
    """The JSON header of a run's record: its shapes, goals, settings, faults and versions."""
    goals = np.zeros(0) if setup.goals is None else setup.goals
    return {
        "title": setup.title,
        "description": setup.description,
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "from_upload": session.upload,
        "planned_steps": setup.planned_steps,
        "robot": asdict(setup.fastest),
        **({"robots": list(map(asdict, setup.team))} if len(set(setup.team)) > 1 else {}),
        "filter": parameters.copy(),
        "faults": asdict(session.faults),
        "versions": {"ecbf": __version__, "simulator": simulator, **_library_versions()},
        "remarks": [*setup.remarks, *parameters.get("remarks", ())],
        "start": setup.start,
        "goals": goals[:2] if len(goals) else None,
        "goal_headings": goals[2] if len(goals) == 3 else None,
        "waypoints": setup.waypoints,
        "safe_set": describe(setup.safe_set),
        "extents": [describe(extent) for extent in setup.extents],
        "obstacles": [],
    }


@cache
def _library_versions() -> dict[str, str]:
    """The installed versions of Python, numpy, scipy, cvxopt and shapely, by name."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "cvxopt", "shapely")}
    return {"python": platform.python_version(), **libraries}
