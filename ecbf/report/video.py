"""The video, at real speed: the bodies, the nearest wall point, and when the filter acts."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecbf.report.encoding import encode
from ecbf.report.style import Run, draw_clearance, draw_scene, paper_style, progress, tint
from ecbf.robotarium import floor

_SIZE = (1120, 800)
_FRAMES_PER_CAPTION = 6  # text is the slowest thing to draw, and nobody reads it faster
_FILLS = {
    "nominal": "#FFFFFF",
    "filtered": "#F6C85F",
    "fallback": "#B48EDB",
    "recovering": "#6FD0C0",
    "outside": "#E5484D",
}
_CHASSIS = shapely.Polygon([(-0.03, -0.03), (0.045, 0), (-0.03, 0.03), (-0.015, 0)])


class _Actor:
    """The moving parts of one run."""

    def __init__(self, axes: Axes, runs: Sequence[Run], index: int) -> None:
        self.label, self.verdict = runs[index]
        record, self._opacity = self.verdict.record, 0.75 if len(runs) == 1 else 0.4
        colours = [tint(runs, index, robot) for robot in range(len(record.extents))]
        self._bodies = [
            floor.Sprite(axes, *pair) for pair in zip(record.extents, colours, strict=True)
        ]
        self._robots = [floor.Sprite(axes, _CHASSIS, colour, 1.0) for colour in colours]
        self._obstacles = [floor.Sprite(axes, shape, floor.WALL, 0.6) for shape in record.obstacles]
        self._trails = [axes.plot([], [], color=colour, lw=1.5)[0] for colour in colours]
        (self._gaps,) = axes.plot([], [], color=floor.WALL, lw=0.9, marker="o", ms=3.5, markevery=3)
        sprites = self._obstacles + self._bodies + self._robots
        self.artists: list[Artist] = [*self._trails, *(s.patch for s in sprites), self._gaps]

    def show(self, time: float) -> str:
        """Move to this time, and say how the run stands."""
        record, (distance, ends) = self.verdict.record, self.verdict.clearances
        step = max(int(np.searchsorted(record.times, time + 1e-6)) - 1, 0)
        row, recent = record.rows[step], record.rows[max(step - floor.TRAIL_STEPS, 0) : step + 1]
        for robot, pose in enumerate(row["true_pose"].T):
            status = (
                "outside" if distance[step, robot] < 0 else row["status"][robot].decode("latin-1")
            )
            self._bodies[robot].patch.set_facecolor(to_rgba(_FILLS.get(status, "w"), self._opacity))
            self._bodies[robot].move(pose)
            self._robots[robot].move(pose)
            self._trails[robot].set_data(*recent["true_pose"][:, :2, robot].T)
        for sprite, pose in zip(self._obstacles, row["obstacle_pose"].T, strict=True):
            sprite.move(pose)
        broken = np.pad(ends[step], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        self._gaps.set_data(*broken.reshape(-1, 2).T)
        return f"{self.label} {1000 * distance[step].min():.0f} mm"


def make_video(runs: Sequence[Run], path: Path) -> Path:
    """Write one run, or several over each other, as an MP4 or a GIF."""
    with paper_style():
        figure = Figure(figsize=(_SIZE[0] / 140, _SIZE[1] / 140), dpi=140)
        canvas = FigureCanvasAgg(figure)
        plan, strip = figure.add_axes((0, 0.27, 1, 0.62)), figure.add_axes((0.09, 0.08, 0.88, 0.13))
        draw_scene(plan, runs, _SIZE[0] / (0.62 * _SIZE[1]))
        plan.set_axis_off()
        draw_clearance(strip, runs)
        strip.set_xlabel("time (s)", labelpad=1)
        title = textwrap.shorten(runs[0].verdict.record.header["title"], 80, placeholder="...")
        figure.text(0.02, 0.955, title, size=12, weight="bold")
        keys = [Patch(fc=fill, ec="0.4", lw=0.6, label=name) for name, fill in _FILLS.items()]
        figure.legend(handles=keys, loc="center", bbox_to_anchor=(0.5, 0.245), ncols=len(keys))

        actors = [_Actor(plan, runs, index) for index in range(len(runs))]
        width = min(0.22, 0.86 / len(runs))
        captions = [
            figure.text(0.12 + i * width, 0.91, "", color=floor.colour(i), size=min(10, 48 * width))
            for i in range(len(runs))
        ]
        clock, cursor = (
            figure.text(0.02, 0.91, "", size=10),
            strip.axvline(0, color=floor.WALL, lw=1),
        )
        moving = [artist for actor in actors for artist in actor.artists] + [cursor]
        for artist in (*moving, *captions, clock):
            artist.set_animated(True)
        canvas.draw()
        still = canvas.copy_from_bbox(figure.bbox)

        step = max(min(v.record.header["robot"]["time_step"] for _, v in runs), 1 / 60)
        count = round(max(verdict.record.times[-1] for _, verdict in runs) / step) + 1

        def frames() -> Iterator[memoryview]:
            for frame in progress(range(count), "video"):
                texts = [f"{frame * step:.1f} s", *(actor.show(frame * step) for actor in actors)]
                if frame % _FRAMES_PER_CAPTION == 0 or frame == count - 1:
                    canvas.restore_region(still)
                    for label, text in zip((clock, *captions), texts, strict=True):
                        label.set_text(text)
                        figure.draw_artist(label)
                    captioned = canvas.copy_from_bbox(figure.bbox)
                canvas.restore_region(captioned)
                cursor.set_xdata([frame * step] * 2)
                for artist in moving:
                    figure.draw_artist(artist)
                yield canvas.buffer_rgba()

        return encode(frames(), _SIZE, 1 / step, path)
