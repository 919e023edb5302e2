"""Draws the safe set, bodies and trails, on the simulator's floor (its arena) and in reports."""

from collections import deque
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from ecbf.robotarium.obstacle_columns import ObstacleColumns
from shapes.arguments import Array

ARENA = (-1.6, -1.0, 1.6, 1.0)  # metres: the Robotarium's (x min, y min, x max, y max)
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B5EA7", "#8C6D31")
WALL = "#2B2F36"
TRAIL_STEPS = 150  # time steps of history in a robot's trail; more draws a longer trail
EXPECTED = 3.0
"""The seconds of an obstacle's predicted path that are drawn."""

# Under a projector on a white floor, only what is thick, and dark or saturated, can be seen.
_VIVID = ("#0033CC", "#D40000", "#007A1F", "#B000B0", "#D96500", "#007C91", "#4B0FA8", "#6B3A00")
_WALL_WIDTH = 0.03  # metres: the width of the wall, which is drawn outside the safe set
_COARSE = 5e-4  # metres by which the floor's outlines are simplified, to draw them faster
_TRAIL_EVERY = 5  # time steps between the points of a trail; more is coarser, but faster to draw
NOTHING = Path(np.zeros((0, 2)))
"""The path of an empty shape."""


def colour(index: int) -> str:
    """The hex colour for robot or run number `index`, from a repeating palette."""
    return COLOURS[index % len(COLOURS)]


def as_path(geometry: shapely.Geometry) -> Path:
    """A polygon, with its holes, for matplotlib."""
    if not geometry.area:
        return NOTHING
    parts = shapely.get_parts(shapely.orient_polygons(geometry.simplify(5e-5)))
    return Path.make_compound_path(*(Path(r.coords, closed=True) for r in shapely.get_rings(parts)))


def expected_ways(poses: Array, velocities: Array) -> Array:
    """Segments (K x 2 x 2) from each moving obstacle to where it will be in `EXPECTED` seconds."""
    segments = np.array([poses[:2], poses[:2] + EXPECTED * velocities[:2]]).transpose(2, 0, 1)
    return segments[velocities[:2].any(axis=0)]


class Sprite:
    """A shape that can be moved about on the axes."""

    def __init__(
        self,
        axes: Axes,
        geometry: shapely.Geometry,
        tint: str,
        fill: float = 0.3,
        width: float = 1.3,
    ) -> None:
        """Draw `geometry` on `axes` in colour `tint`, with opacity `fill` and line `width`."""
        self._placement = Affine2D()
        self.patch = PathPatch(
            as_path(geometry), fc=to_rgba(tint, fill), ec=tint, lw=width, zorder=1.5
        )
        self.patch.set_transform(self._placement + axes.transData)
        axes.add_artist(self.patch)

    def move(self, pose: Array) -> None:
        """Put the shape at (x, y, heading), or hide it if the pose is NaN."""
        self.patch.set_visible(not np.isnan(pose[0]))
        self._placement.clear().rotate(pose[2]).translate(pose[0], pose[1])


class Floor:
    """The live drawing of a run. Given no axes, it opens its own figure and redraws that itself."""

    def __init__(
        self,
        axes: Axes | None,
        safe_set: shapely.Geometry,
        extents: list[shapely.Geometry],
        goals: Any,
    ) -> None:
        """Draw the safe set, the goals and the bodies (`extents`) on `axes`, or in a new figure."""
        self._own = axes is None
        self.axes = axes = axes or new_axes()
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        vivid = [_VIVID[i % len(_VIVID)] for i in range(len(extents))]
        if goals is not None:
            axes.scatter(goals[0], goals[1], marker="X", s=160, c=vivid, linewidths=0, zorder=0.8)
        self._walls = [PathPatch(NOTHING, fc=shade, lw=0, zorder=0.5) for shade in ("0.5", "k")]
        for patch in self._walls:
            axes.add_artist(patch)
        self._sprites = [Sprite(axes, shapely.Polygon(), tint, 0.6, 3) for tint in vivid]
        self.show_shapes(safe_set, extents)
        self._routes = LineCollection([], colors=vivid, linewidths=2, linestyles=":", zorder=0.9)
        self._trails = LineCollection([], colors=vivid, linewidths=3, zorder=1)
        self._expected = LineCollection([], colors="k", linewidths=2, linestyles="--", zorder=0.9)
        for lines in (self._routes, self._trails, self._expected):
            axes.add_collection(lines, autolim=False)
        axes.set(**limits)
        self._history: deque[Array] = deque(maxlen=TRAIL_STEPS // _TRAIL_EVERY)
        self._steps = 0

    def show_shapes(self, safe_set: shapely.Geometry, extents: list[shapely.Geometry]) -> None:
        """Show this safe set and these bodies from now on."""
        room = shapely.clip_by_rect(safe_set, *(2 * np.array(ARENA))).simplify(_COARSE)
        areas = shapely.box(*(2 * np.array(ARENA))), room.buffer(_WALL_WIDTH, quad_segs=3)
        for patch, area in zip(self._walls, areas, strict=True):
            patch.set_path(as_path(area - room))
        for sprite, extent in zip(self._sprites, extents, strict=False):
            sprite.patch.set_path(as_path(extent.simplify(_COARSE)))

    def show_routes(self, routes: list[Array]) -> None:
        """Show each robot's planned path (K x 2)."""
        self._routes.set_segments(routes)

    def update(self, poses: Array, obstacles: ObstacleColumns) -> None:
        """Show the robots at these 3 x N poses, and the obstacles with their predicted paths."""
        for shape in obstacles.shapes[len(self._sprites) - poses.shape[1] :]:
            self._sprites.append(Sprite(self.axes, shape.geometry.simplify(_COARSE), "k", 0.6, 3))
        self._expected.set_segments(list(expected_ways(obstacles.poses, obstacles.velocities)))
        for sprite, pose in zip(self._sprites, np.hstack([poses, obstacles.poses]).T, strict=True):
            sprite.move(pose)
        if self._steps % _TRAIL_EVERY == 0:
            self._history.append(poses[:2])
            self._trails.set_segments(list(np.transpose(self._history, (2, 0, 1))))
        self._steps += 1
        canvas = self.axes.figure.canvas
        if self._own and canvas.required_interactive_framework:
            canvas.draw_idle()
            canvas.flush_events()


def has_display() -> bool:
    """Whether matplotlib can open a window here."""
    import matplotlib.pyplot as plt

    try:
        figure = plt.figure()
    except ImportError:  # a window backend was asked for, and there is no screen
        plt.switch_backend("agg")
        return False
    framework = figure.canvas.required_interactive_framework  # closing swaps the canvas
    plt.close(figure)
    return framework is not None


def new_axes() -> Axes:
    """Open a new figure of the arena, and return its axes."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(8, 5))
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", xlim=ARENA[::2], ylim=ARENA[1::2])
    axes.set_axis_off()
    if figure.canvas.required_interactive_framework:
        plt.show(block=False)
    return axes
