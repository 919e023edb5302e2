"""Assigns a run's obstacles to columns of the record. An absent obstacle's pose is NaN."""

from collections.abc import Sequence

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.model.obstacles import Obstacle
from ecbf.model.tracker import Tracker, is_same
from ecbf.model.walls import Wall
from shapes import Shape
from shapes.arguments import Array

MOST_OBSTACLES = 500  # the cap on columns, each of which makes every row of the record longer
# Consecutive steps in which a new shape may replace an old one. More is taken for an obstacle that
# is rebuilt at each step, and refused.
_MORPHING = 8


class ObstacleColumns:
    """Gives each obstacle a column. A vacant column is reused for an obstacle of the same shape."""

    def __init__(self, top_speed: float) -> None:
        """Start tracking a run's obstacles, with none yet. `top_speed` is the robots' limit."""
        self._tracker = Tracker(top_speed)
        self._columns: dict[Wall, int] = {}
        self._morphed = 0
        self._time = 0.0
        self.shapes: list[Shape] = []
        self.poses = self.velocities = np.zeros((3, 0))
        """3 x M. The poses of absent obstacles are NaN."""

    def coast(self, time: float) -> None:
        """Extrapolate the obstacles to this time at constant velocity, when no poses are given."""
        self.poses = self.poses + (time - self._time) * self.velocities
        self._time = time

    def update(self, obstacles: Sequence[Obstacle], time: float) -> None:
        """Set `poses` and `velocities` (3 x M) from `obstacles`, each of which keeps its column.

        A new obstacle takes a vacant column of the same shape, or adds one. Absent ones have NaN
        poses. Raises ArgumentError for too many obstacles, or one whose shape keeps changing.
        """
        seconds = time - self._time
        self._time = time
        if not (obstacles or self.shapes):
            return
        self._tracker.update(obstacles, seconds)
        before = self._columns
        columns = {}
        shapes = self.shapes.copy()
        known = len(shapes)
        free = [column for column in range(known) if column not in before.values()]
        for track in self._tracker.tracks:
            shape = track.obstacle.shape
            column = before.get(track.wall)
            if column is None:
                column = next((c for c in free if is_same(shapes[c], shape)), len(shapes))
                free = [c for c in free if c != column]
                shapes = shapes + [shape] * (column == len(shapes))
            columns[track.wall] = column

        self._morphed = self._morphed + 1 if len(shapes) > known and before.keys() - columns else 0
        if self._morphed > _MORPHING:
            raise ArgumentError(
                f"obstacle {list(columns.values()).index(known)} has changed its shape at every "
                "step. Keep the shape, and move it by Obstacle(shape, pose, velocity)"
            )
        if len(shapes) > MOST_OBSTACLES:
            raise ArgumentError(f"a run may have at most {MOST_OBSTACLES} different obstacles")
        self._columns = columns
        self.shapes = shapes
        table: Array = np.zeros((2, len(self.shapes), 3))
        table[0] = np.nan
        for track in self._tracker.tracks:
            table[:, self._columns[track.wall]] = track.obstacle.pose, track.obstacle.velocity
        self.poses, self.velocities = table.transpose(0, 2, 1)
