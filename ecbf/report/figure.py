"""The figure: paths with snapshots of the bodies, clearance over time, and the commands."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecbf.report.style import Run, draw_clearance, draw_scene, paper_style, save, tint, view_of
from ecbf.robotarium import clearance, floor
from shapes.arguments import Array


def make_figure(runs: Sequence[Run], stem: Path) -> list[Path]:
    """Draw one run, or several over each other, and save it as PNG and PDF."""
    left, bottom, right, top = view_of(runs)
    height = float(np.clip(6.3 * (top - bottom) / (right - left), 2.2, 4.4))
    with paper_style():
        figure = Figure(figsize=(7, height + 4.1), layout="constrained")
        halves = figure.add_gridspec(2, height_ratios=[height + 0.9, 3.2])
        above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        plan = above.subplots()
        gaps, speeds, turns = below.subplots(3, sharex=True, height_ratios=[1.6, 1, 1])

        draw_scene(plan, runs, 6.3 / height)
        _draw_paths(plan, runs)
        title = textwrap.shorten(runs[0].verdict.record.header["title"], 90, placeholder="...")
        plan.set(xlabel="x (m)", ylabel="y (m)", title=title)
        labels = [
            f"{label}: least clearance {1000 * v.least_clearance:.1f} mm" for label, v in runs
        ]
        handles = [
            Line2D([], [], color=floor.colour(i), marker="o", mfc="w") for i in range(len(runs))
        ]
        above.legend(handles, labels, loc="outside lower center", ncols=min(len(runs), 2))

        draw_clearance(gaps, runs)
        _draw_commands(speeds, turns, runs)
        below.align_ylabels()
        return save(figure, stem)


def _draw_paths(axes: Axes, runs: Sequence[Run]) -> None:
    for index, (_, verdict) in enumerate(runs):
        record = verdict.record
        worst, worst_robot = np.unravel_index(verdict.least.argmin(), verdict.least.shape)
        for robot, extent in enumerate(record.extents):
            poses, colour = record.rows["true_pose"][:, :, robot], tint(runs, index, robot)
            axes.plot(*poses[:, :2].T, color=colour, lw=0.9, scalex=False, scaley=False)
            crowded = len(record.extents) > 3
            steps = _apart(
                poses, 2.1 * clearance.radius(extent), [0, int(worst)][: 1 if crowded else 2]
            )
            for step in [0, int(worst)] if crowded else steps:
                sprite = floor.Sprite(axes, extent, colour, 0.35 if step == worst else 0.08)
                sprite.move(poses[step])
                sprite.patch.set_linewidth(0.7)
        for obstacle, shape in enumerate(record.obstacles):
            poses = record.rows["obstacle_pose"][:, :, obstacle]
            axes.plot(*poses[:, :2].T, "--", color=floor.WALL, lw=0.8, scalex=False, scaley=False)
            floor.Sprite(axes, shape, floor.WALL, 0.4).move(poses[worst])
        point = verdict.clearances.ends[worst, worst_robot, 1]
        axes.plot(*point, "o", color=floor.colour(index), mfc="w", ms=5, zorder=3)


def _apart(poses: Array, spacing: float, chosen: list[int]) -> list[int]:
    """The chosen steps, and others at which the body overlaps none of them."""
    for step in range(len(poses)):
        if np.hypot(*(poses[chosen, :2] - poses[step, :2]).T).min() > spacing:
            chosen.append(step)
    return chosen


def _draw_commands(speeds: Axes, turns: Axes, runs: Sequence[Run]) -> None:
    for row, (axes, name) in enumerate(((speeds, "v (m/s)"), (turns, "ω (rad/s)"))):
        for index, (_, verdict) in enumerate(runs):
            steps = verdict.record.steps
            times = verdict.record.times[: len(steps)]
            axes.plot(times, steps["sent"][:, row, 0], color=floor.colour(index), lw=0.9)
        steps = runs[0].verdict.record.steps
        times = runs[0].verdict.record.times[: len(steps)]
        # A wild nominal command must not flatten what was sent.
        limit = 3 * np.abs(axes.get_ylim()).max()
        (nominal,) = axes.plot(times, steps["nominal"][:, row, 0], "--", color="0.35", lw=0.8)
        axes.set_ylim(*np.clip(axes.get_ylim(), -limit, limit))
        axes.set_ylabel(name)
    whose = " (first robot)" * (len(runs[0].verdict.record.extents) > 1)
    handles = [Line2D([], [], color="0.35"), nominal]
    speeds.legend(handles, [f"sent{whose}", "nominal"], loc=(0, 1), ncols=2, borderpad=0)
    turns.set_xlabel("time (s)")
