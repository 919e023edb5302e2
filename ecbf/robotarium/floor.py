"""Drawing the safe set, bodies and trails: on the simulator's floor, and in reports."""

from collections import deque
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from shapes.arguments import Array

ARENA = (-1.6, -1.0, 1.6, 1.0)
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B5EA7", "#8C6D31")
WALL, OUTSIDE = "#2B2F36", "#E4E7EB"
TRAIL_STEPS = 150


def colour(index: int) -> str:
    """The colour of a robot or a run."""
    return COLOURS[index % len(COLOURS)]


def as_path(geometry: shapely.Geometry) -> Path:
    """A polygon, with its holes, for matplotlib."""
    parts = shapely.get_parts(shapely.orient_polygons(geometry.simplify(5e-5)))
    return Path.make_compound_path(*(Path(r.coords, closed=True) for r in shapely.get_rings(parts)))


def draw_room(axes: Axes, safe_set: shapely.Geometry, goals: Any = None) -> None:
    """Shade all that is outside the safe set, within the axes' present limits; mark the goals."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    outside = shapely.box(left - 1, bottom - 1, right + 1, top + 1) - safe_set
    axes.add_artist(PathPatch(as_path(outside), fc=OUTSIDE, ec=WALL, lw=1.2, zorder=0.5))
    if goals is not None:
        colours = [colour(i) for i in range(len(goals[0]))]
        axes.scatter(goals[0], goals[1], marker="x", s=40, c=colours, linewidths=1.5, zorder=0.8)
    axes.set(xlim=(left, right), ylim=(bottom, top))


class Sprite:
    """A shape that can be moved about on the axes."""

    def __init__(
        self, axes: Axes, geometry: shapely.Geometry, tint: str, fill: float = 0.3
    ) -> None:
        self._placement = Affine2D()
        self.patch = PathPatch(
            as_path(geometry), fc=to_rgba(tint, fill), ec=tint, lw=1.3, zorder=1.5
        )
        self.patch.set_transform(self._placement + axes.transData)
        axes.add_artist(self.patch)

    def move(self, pose: Array) -> None:
        """Put it at (x, y, heading)."""
        self._placement.clear().rotate(pose[2]).translate(pose[0], pose[1])


class Floor:
    """The live picture. Given no axes, it opens a figure of its own and redraws that itself."""

    def __init__(
        self,
        axes: Axes | None,
        safe_set: shapely.Geometry,
        extents: list[shapely.Geometry],
        obstacles: list[shapely.Geometry],
        goals: Any,
    ) -> None:
        self._own = axes is None
        self.axes = axes = axes or _new_axes()
        draw_room(axes, safe_set, goals)
        self._sprites = [Sprite(axes, shape, colour(i)) for i, shape in enumerate(extents)]
        self._sprites += [Sprite(axes, shape, WALL, 0.6) for shape in obstacles]
        self._trails = [
            axes.plot([], [], color=colour(i), zorder=1)[0] for i in range(len(extents))
        ]
        self._history: deque[Array] = deque(maxlen=TRAIL_STEPS)

    def update(self, poses: Array, obstacle_poses: Array) -> None:
        """Show these 3 x N and 3 x M poses."""
        for sprite, pose in zip(self._sprites, np.hstack([poses, obstacle_poses]).T, strict=True):
            sprite.move(pose)
        self._history.append(poses[:2])
        for trail, path in zip(self._trails, np.transpose(self._history), strict=True):
            trail.set_data(*path)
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


def _new_axes() -> Axes:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(8, 5))
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", xlim=ARENA[::2], ylim=ARENA[1::2])
    axes.set_axis_off()
    if figure.canvas.required_interactive_framework:
        plt.show(block=False)
    return axes
