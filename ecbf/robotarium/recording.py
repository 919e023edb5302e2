"""Records a run as it goes: its header, a row for each step, and its notes."""

import platform
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timezone
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ecbf.metrics import Metrics
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Unicycle
from ecbf.outcome import EVENTS, Outcome
from ecbf.record.files import Record, Recorder, describe
from ecbf.robotarium.level_check import negative_level
from ecbf.robotarium.obstacle_columns import ObstacleColumns
from ecbf.robotarium.session import Session
from ecbf.version import __version__
from shapes import Shape
from shapes.arguments import Array

_REASONS = 5  # how many of the commonest reasons for substitute commands a record keeps


@dataclass(frozen=True)
class Scene:
    """The description of a run that goes into its record's header, before the first step."""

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
    """Notes for the verdict to mention."""


class Recording:
    """A record that is being written. It turns the loop's objects into rows and header entries."""

    def __init__(
        self, scene: Scene, parameters: dict[str, Any], session: Session, simulator: str
    ) -> None:
        """Create a run's record files, with a header from `scene` and the filter's `parameters`.

        `session` gives the folder and the injected faults, and `simulator` the simulator's name.
        """
        header = _header(scene, parameters, session, simulator)
        self._recorder = Recorder(session.folder, header, session.upload)
        self._unfiltered, self._rows = parameters["unfiltered"], 0
        self._stages = [(0, scene.safe_set, tuple(scene.extents))]
        self._outlines = [scene.safe_set, *scene.extents]
        self._reasons, self._obstacles, self._metrics = Counter[str](), 0, 0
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
        self._obstacles, self._metrics = len(obstacles.shapes), len(metrics.names)
        fields["metrics"] = metrics.taken()
        if outcome is not None:
            robots = range(len(outcome.status))
            fields |= {name: [i in getattr(outcome, name) for i in robots] for name in EVENTS}
            fields |= {"status": outcome.status, "author": outcome.author}
            fields["method_time"] = outcome.method_time
            self._reasons.update(filter(None, outcome.reason))
        fields["shapes"], self._rows = len(self._stages) - 1, self._rows + 1
        self._recorder.add(
            obstacle_pose=obstacles.poses, obstacle_velocity=obstacles.velocities, **fields
        )

    def change_shapes(self, safe_set: Shape, extents: tuple[Shape, ...]) -> None:
        """Record a new safe set and robot bodies, which apply from the next time step on."""
        new = [each for each in dict.fromkeys([safe_set, *extents]) if each not in self._outlines]
        self._outlines += new
        self._stages.append((self._rows, safe_set, extents))
        change = {
            "number": len(self._stages) - 1,
            "new": [describe(shape) for shape in new],
            "safe_set": self._outlines.index(safe_set),
            "extents": [self._outlines.index(extent) for extent in extents],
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
    scene: Scene, parameters: dict[str, Any], session: Session, simulator: str
) -> dict[str, Any]:
    """The JSON header of a run's record: its shapes, goals, settings, faults and versions."""
    goals = np.zeros(0) if scene.goals is None else scene.goals
    return {
        "title": scene.title,
        "description": scene.description,
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "from_upload": session.upload,
        "planned_steps": scene.planned_steps,
        "robot": asdict(scene.robot),
        "filter": parameters,
        "faults": asdict(session.faults),
        "versions": {"ecbf": __version__, "simulator": simulator, **_library_versions()},
        "remarks": [*scene.remarks, *parameters.get("remarks", ())],
        "start": scene.start,
        "goals": goals[:2] if len(goals) else None,
        "goal_headings": goals[2] if len(goals) == 3 else None,
        "waypoints": scene.waypoints,
        "safe_set": describe(scene.safe_set),
        "extents": [describe(extent) for extent in scene.extents],
        "obstacles": [],
    }


@cache
def _library_versions() -> dict[str, str]:
    """The installed versions of Python, numpy, scipy, cvxopt and shapely, by name."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "cvxopt", "shapely")}
    return {"python": platform.python_version(), **libraries}
