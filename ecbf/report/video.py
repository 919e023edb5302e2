"""Animation of recorded runs, drawn with matplotlib by blitting.

In: judged runs. Out: an MP4 or a GIF with a panel for each run, which shows the bodies, the nearest
wall point, and when the filter acts.
"""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle

from ecbf.record.files import Outlines
from ecbf.report import style
from ecbf.report.encoding import encode
from ecbf.report.style import Run
from ecbf.robotarium import floor

SPEEDS = (0.05, 100)
"""The slowest and the fastest playback speed, as multiples of real time."""

_SIZE = (1120, 800)  # the frame's width and height in pixels; larger frames take longer to draw
_PANELS = (0.01, 0.27, 0.98, 0.655)  # left, bottom, width and height, as shares of the frame
_HEADING = 0.04  # the share of the frame's height above each panel
_FRAMES_PER_CAPTION = 6  # text is the slowest thing to draw, and nobody reads it faster
_LINGER = 1.5  # seconds of video that are shown after the last motion
# A body's fill colour in each state.
_FILLS = {
    "free": "#FFFFFF",
    "acted": style.ACTED,
    "fallback": "#B48EDB",
    "recovering": "#6FD0C0",
    "outside": style.UNSAFE,
}
# The style of the line from a body to the nearest wall point.
_GAP: dict[str, Any] = {"color": floor.WALL, "lw": 0.9, "marker": "o", "ms": 3.5, "markevery": 2}


class _Panel:
    """The animated artists of one run's panel."""

    def __init__(self, axes: Axes, outside: PathPatch, run: Run, index: int) -> None:
        """Create the artists that animate one run on `axes`: bodies, obstacles, trails and caption.

        `outside` is the patch that shades the outside of the safe set, and `index` picks a colour.
        """
        self._label = run.titled
        self._verdict = run.verdict
        self._colour = floor.colour(index)
        record = run.verdict.record
        colours = [
            floor.colour(i if len(record.extents) > 1 else index)
            for i in range(len(record.extents))
        ]
        self._bodies = [
            floor.Sprite(axes, *pair) for pair in zip(record.extents, colours, strict=True)
        ]
        self._robots = [floor.Sprite(axes, style.CHASSIS, colour, 1.0) for colour in colours]
        self._obstacles = [floor.Sprite(axes, shape, floor.WALL, 0.6) for shape in record.obstacles]
        self._trails = [axes.plot([], [], color=colour, lw=1.5)[0] for colour in colours]
        self._routes = [axes.plot([], [], ":", color=colour, lw=1.2)[0] for colour in colours]
        (self._gaps,) = axes.plot([], [], **_GAP, visible=len(record.extents) == 1)
        (self._expected,) = axes.plot([], [], "--", color=floor.WALL, lw=1)
        (self._hits,) = axes.plot([], [], ".", color=style.UNSAFE, ms=4)
        self._frame = Rectangle(
            (0, 0), 1, 1, transform=axes.transAxes, fill=False, ec=style.UNSAFE, lw=6
        )
        axes.add_artist(self._frame)
        self.caption = axes.text(
            0.01, 1.015, "", transform=axes.transAxes, size=9.5 if _wide(axes) else 7.5, va="bottom"
        )
        self._axes = axes
        self._outside = outside
        self._shapes = record.shapes_at(0)
        self._show_shapes(self._shapes)
        rooms = {id(shapes.safe_set) for _, _, shapes in record.stages()}
        self._worst = np.minimum.accumulate(run.verdict.least.min(axis=1))
        sprites = [sprite.patch for sprite in self._obstacles + self._bodies + self._robots]
        self.artists: list[Artist] = [
            *[outside] * (len(rooms) > 1),
            *self._routes,
            *self._trails,
            self._expected,
            *sprites,
            self._gaps,
            self._hits,
            self._frame,
        ]

    def _show_shapes(self, shapes: Outlines) -> None:
        """Switch the drawing to the safe set and the robot bodies in `shapes`."""
        self._shapes = shapes
        style.show_safe_set(self._axes, self._outside, shapes.safe_set)
        for body, extent in zip(self._bodies, shapes.extents, strict=True):
            body.patch.set_path(floor.as_path(extent))

    def show(self, time: float) -> None:
        """Update the drawn robots, obstacles and caption to `time` seconds into the run.

        Once the clearance has been negative, the run stays marked as unsafe.
        """
        verdict, record, (distance, ends) = (
            self._verdict,
            self._verdict.record,
            self._verdict.clearances,
        )
        step = max(int(np.searchsorted(record.times, time + 1e-6)) - 1, 0)
        row = record.rows[step]
        recent = record.rows[max(step - floor.TRAIL_STEPS, 0) : step + 1]
        routes = style.routes_at(record, step)
        if (shapes := record.shapes_at(step)) is not self._shapes:
            self._show_shapes(shapes)
        for robot, pose in enumerate(row["true_pose"].T):
            state = row["status"][robot].decode("latin-1")
            if state not in _FILLS:
                state = "acted" if verdict.acted[step, robot] else "free"
            fill = _FILLS["outside" if verdict.least[step, robot] < 0 else state]
            self._bodies[robot].patch.set_facecolor(to_rgba(fill, 0.75))
            self._bodies[robot].move(pose)
            self._robots[robot].move(pose)
            self._trails[robot].set_data(*recent["true_pose"][:, :2, robot].T)
            self._routes[robot].set_data(*(routes[robot].T if routes else ([], [])))
        for sprite, pose in zip(self._obstacles, row["obstacle_pose"].T, strict=True):
            sprite.move(pose)
        self._expected.set_data(*style.expected_ways(record, step))
        self._gaps.set_data(*ends[step, distance[step].argmin()].T)

        unsafe = self._worst[step] < 0
        self._hits.set_data(*ends[: step + 1 : 3][distance[: step + 1 : 3] < 0][-500:, 1].T)
        self._frame.set_visible(unsafe)
        state = (
            f"UNSAFE, by up to {-1000 * self._worst[step]:.0f} mm"
            if unsafe
            else f"{1000 * distance[step].min():.0f} mm clear"
        )
        self.caption.set(
            text=f"{self._label}: {state}", color=style.UNSAFE if unsafe else self._colour
        )


def make_video(runs: Sequence[Run], path: Path, speed: float = 1.0) -> Path:
    """Animate runs side by side at `speed` times real time, save to `path`, and return `path`.

    The file is a GIF if `path` ends in .gif, and otherwise an MP4.
    """
    with style.paper_style(), rc_context({"font.size": 9}):
        figure = Figure(figsize=(_SIZE[0] / 140, _SIZE[1] / 140), dpi=140)
        canvas = FigureCanvasAgg(figure)
        strip = figure.add_axes((0.1, 0.08, 0.87, 0.13))
        style.draw_clearance(strip, runs)
        strip.set_xlabel("time (s)", labelpad=1)
        title = textwrap.shorten(runs[0].verdict.record.header["title"], 64, placeholder="...")
        figure.text(0.02, 0.955, title, size=12, weight="bold")
        keys: dict[str, Artist] = {
            style.acting(runs) if state == "acted" else state: Patch(fc=fill, ec="0.4", lw=0.6)
            for state, fill in _FILLS.items()
        }
        if len(runs[0].verdict.record.extents) == 1:  # in a team it would look like a graph's edge
            keys["clearance"] = Line2D([], [], **_GAP)
        where: dict[str, Any] = {
            "loc": "center",
            "bbox_to_anchor": (0.5, 0.242),
            "columnspacing": 1,
        }
        figure.legend(keys.values(), keys, ncols=len(keys), **where)

        panels = [_Panel(*plan, runs[i], i) for i, plan in enumerate(_scene_axes(figure, runs))]
        clock = figure.text(0.98, 0.955, "", size=10, ha="right")
        cursor = strip.axvline(0, color=floor.WALL, lw=1)
        moving = [artist for panel in panels for artist in panel.artists] + [cursor]
        captions = [clock, *(panel.caption for panel in panels)]
        for artist in (*moving, *captions):
            artist.set_animated(True)
        canvas.draw()
        still = canvas.copy_from_bbox(figure.bbox)

        records = [verdict.record for _, verdict in runs]
        step = max(min(record.header["robot"]["time_step"] for record in records), 1 / 60)
        end = max(
            min(r.times[style.last_moving_step(r)] + _LINGER * speed, r.times[-1]) for r in records
        )
        count = round(end / (step * speed)) + 1
        pace = "" if speed == 1 else f"{speed:g} x real speed   "

        def frames() -> Iterator[memoryview]:
            """Yield each frame as RGBA, drawing only what moves over a cached background."""
            for frame in style.progress(range(count), "video"):
                time = end if frame == count - 1 else frame * step * speed
                for panel in panels:
                    panel.show(time)
                if (
                    frame % max(round(_FRAMES_PER_CAPTION / max(speed, 1)), 1) == 0
                    or frame == count - 1
                ):
                    canvas.restore_region(still)
                    clock.set_text(f"{pace}{time:5.1f} s")
                    for caption in captions:
                        figure.draw_artist(caption)
                    captioned = canvas.copy_from_bbox(figure.bbox)
                canvas.restore_region(captioned)
                cursor.set_xdata([time] * 2)
                for artist in moving:
                    figure.draw_artist(artist)
                yield canvas.buffer_rgba()

        return encode(frames(), _SIZE, 1 / step, path)


def _scene_axes(figure: Figure, runs: Sequence[Run]) -> Iterator[tuple[Axes, PathPatch]]:
    """Add a top-down plot to the figure for each run, and yield its (axes, patch).

    The axes have the goals and a scale bar. The patch is empty, for shading the outside of the safe
    set later.
    """
    left, bottom, width, height = _PANELS
    view = style.view_of(runs)
    rows, columns = style.grid_for(len(runs), view, width * _SIZE[0] / (height * _SIZE[1]))
    across, down = width / columns, height / rows
    for index, (_, verdict) in enumerate(runs):
        row, column = divmod(index, columns)
        box = (
            left + (column + 0.01) * across,
            bottom + (rows - 1 - row) * down,
            0.98 * across,
            down - _HEADING,
        )
        axes = figure.add_axes(box)
        outside = style.draw_scene(axes, verdict, view, box[2] * _SIZE[0] / (box[3] * _SIZE[1]))
        axes.set_axis_off()
        style.draw_scale_bar(axes)
        yield axes, outside


def _wide(axes: Axes) -> bool:
    """Whether the axes span over 40% of the figure's width, enough for a full-size caption."""
    return bool(axes.get_position(original=True).width > 0.4)
