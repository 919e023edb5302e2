"""The figure: where the bodies went, their clearance over time, and the commands."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from ecbf.record import clearance
from ecbf.record.verdict import Verdict
from ecbf.report import style
from ecbf.report.style import Run
from ecbf.robotarium import floor
from shapes.arguments import Array

_SNAPSHOTS = 4  # of a team
_ARROWS = 7  # along a path
_WIDTH = 6.4  # inches of panels
_ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "borderpad": 0,
    "borderaxespad": 0.1,
}


def make_figure(runs: Sequence[Run], stem: Path) -> list[Path]:
    """Draw one run, or several side by side, and save it as PNG and PDF."""
    view, team = style.view_of(runs), len(runs[0].verdict.record.extents) > 1
    count = _SNAPSHOTS if team and len(runs) == 1 else len(runs)
    rows, columns = style.grid_for(count, view, 1.35)
    shape = float(np.clip((view[3] - view[1]) / (view[2] - view[0]), 0.3, 1.0))
    height = min(_WIDTH / columns * shape, 4.2)
    with style.paper_style():
        upper = rows * (height + 0.3) + 0.9
        figure = Figure(figsize=(7, upper + 3.9), layout="constrained")
        halves = figure.add_gridspec(2, height_ratios=[upper, 3.9])
        above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        title = textwrap.shorten(runs[0].verdict.record.header["title"], 90, placeholder="...")
        above.suptitle(title, size=11)
        grid = above.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        panels = list(grid.flat)
        for axes in panels[count:]:
            axes.remove()
        for index, axes in enumerate(panels[:count]):
            style.draw_scene(axes, runs[index % len(runs)].verdict, view, _WIDTH / columns / height)
            axes.set(
                xlabel="x (m)" * (index >= count - columns), ylabel="y (m)" * (index % columns == 0)
            )

        if count > len(runs):
            _draw_snapshots(panels[:count], runs[0].verdict)
        else:
            for index, (axes, run) in enumerate(zip(panels, runs, strict=False)):
                _draw_run(axes, run, index)
        _draw_key(above, runs[0].verdict)

        authored = [run for run in runs if run.verdict.authors]
        ratios = [1.7, 1, 1] + [min(0.2 * len(authored) + 0.3 * team, 1)] * bool(authored)
        gaps, speeds, turns, *strip = below.subplots(len(ratios), sharex=True, height_ratios=ratios)
        style.draw_clearance(gaps, runs)
        _draw_commands(speeds, turns, runs)
        if authored:
            _draw_authors(strip[0], authored)
        below.axes[-1].set_xlabel("time (s)")
        below.align_ylabels()
        return style.save(figure, stem)


def _closest(verdict: Verdict) -> tuple[int, int]:
    step, robot = np.unravel_index(verdict.least.argmin(), verdict.least.shape)
    return int(step), int(robot)


def _draw_run(axes: Axes, run: Run, index: int) -> None:
    """The paths, with the start, the end and the closest pose. A team is drawn at its closest."""
    verdict, record = run.verdict, run.verdict.record
    closest, poses = _closest(verdict)[0], record.rows["true_pose"]
    team = len(record.extents) > 1
    when = f" at {record.times[closest]:.1f} s" * team
    style.draw_heading(axes, run, index, f"{1000 * verdict.least_clearance:.1f} mm{when}")
    style.draw_routes(axes, record, closest if team else len(poses))
    if team:
        return _draw_team(axes, verdict, 0, closest)

    colour, extent, path = floor.colour(index), record.extents[0], poses[:, :, 0]
    _draw_path(axes, path, colour, _ARROWS)
    _mark_overruled(axes, verdict, 0, slice(None))
    reach, marked = clearance.radius(extent), {"start": 0, "end": len(path) - 1, "closest": closest}
    for step in _apart(path, 2.1 * reach, list(marked.values())):
        floor.Sprite(axes, extent, colour, 0.05, 0.4).move(path[step])
    labelled = list[Array]()
    for name, step in marked.items():
        sprite = floor.Sprite(
            axes, extent, colour, {"start": 0.1, "end": 0.45}.get(name, 0.25), 1.2
        )
        sprite.move(path[step])
        sprite.patch.set_linestyle("--" if name == "start" else "-")
        below = sum(np.hypot(*(path[step, :2] - place)) < 2 * reach for place in labelled)
        wall_above = verdict.clearances.ends[step, 0, 1, 1] > path[step, 1]
        down = 1 if wall_above and name == "closest" else 0  # so as not to hide where that is
        _label(axes, name, path[step, :2], (0, 5 - 17 * down - 11 * below))
        labelled.append(path[step, :2])
    _draw_obstacles(axes, verdict, 0, closest)
    return _mark_closest(axes, verdict)


def _mark_overruled(axes: Axes, verdict: Verdict, robot: int, steps: slice) -> None:
    """Dots on the path, in the author's colour, where a user's barrier did not get its way."""
    record = verdict.record
    if record.header["filter"].get("own_barrier"):
        places, authors = record.steps["true_pose"][steps, :2, robot], record.authors[steps, robot]
        for name in ("lookahead", "pace", "gate"):
            axes.plot(*places[authors == name].T, ".", color=style.AUTHORS[name], ms=2.5, zorder=3)


def _draw_snapshots(panels: list[Axes], verdict: Verdict) -> None:
    """The start, the end, the closest moment and one between, each with the way since the last."""
    last, closest = style.last_moving_step(verdict.record), _closest(verdict)[0]
    closest_apart = last / 12 < closest < last * 11 / 12
    middle = closest if closest_apart else last // 3
    steps = sorted([0, middle, (middle + (last if middle < last / 2 else 0)) // 2, last])
    for index, (axes, step) in enumerate(zip(panels, steps, strict=True)):
        _draw_team(axes, verdict, steps[max(index - 1, 0)], step)
        name = ("start", "", "", "end")[index] or "closest" * (step == closest)
        axes.set_title(f"{verdict.record.times[step]:.1f} s{', ' * bool(name)}{name}", size=9)
    if plans := verdict.record.header.get("routes"):
        style.draw_routes(panels[0], verdict.record, plans[0]["step"])


def _draw_team(axes: Axes, verdict: Verdict, since: int, step: int) -> None:
    record = verdict.record
    for robot, extent in enumerate(record.extents):
        path, colour = record.rows["true_pose"][: step + 1, :, robot], floor.colour(robot)
        _draw_path(axes, path[max(since, step - floor.TRAIL_STEPS) :], colour, 0)
        _mark_overruled(axes, verdict, robot, slice(since, step + 1))
        floor.Sprite(axes, extent, colour, 0.35, 0.8).move(path[-1])
        floor.Sprite(axes, style.CHASSIS, colour, 1.0, 0).move(path[-1])
    _draw_obstacles(axes, verdict, since, step)
    if step == _closest(verdict)[0]:
        _mark_closest(axes, verdict)


def _draw_path(axes: Axes, path: Array, colour: str, arrows: int) -> None:
    axes.plot(*path[:, :2].T, color=colour, lw=0.9, scalex=False, scaley=False)
    driven = np.append(0, np.hypot(*np.diff(path[:, :2], axis=0).T).cumsum())
    for at in (np.arange(arrows) + 0.5) * driven[-1] / max(arrows, 1) if driven[-1] > 0.2 else ():
        tail, head = (
            [np.interp(s, driven, part) for part in path[:, :2].T] for s in (at - 0.01, at + 0.01)
        )
        look = {"arrowstyle": "-|>", "color": colour, "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (head[0], head[1]), (tail[0], tail[1]), arrowprops=look)


def _draw_obstacles(axes: Axes, verdict: Verdict, since: int, step: int) -> None:
    for obstacle, shape in enumerate(verdict.record.obstacles):
        poses = verdict.record.rows["obstacle_pose"][:, :, obstacle]
        axes.plot(
            *poses[since:, :2].T, color="0.75", lw=0.5, zorder=0.7, scalex=False, scaley=False
        )
        floor.Sprite(axes, shape, floor.WALL, 0.4).move(poses[step])
    expected = style.expected_ways(verdict.record, step)
    axes.plot(*expected, "--", color=floor.WALL, lw=0.9, scalex=False, scaley=False)


def _mark_closest(axes: Axes, verdict: Verdict) -> None:
    point, safe = verdict.clearances.ends[_closest(verdict)][1], verdict.least_clearance >= 0
    axes.plot(*point, "o", color=floor.WALL if safe else style.UNSAFE, mfc="w", ms=5, zorder=5)


def _label(axes: Axes, text: str, place: Array, offset: tuple[float, float]) -> None:
    halo = [withStroke(linewidth=2.5, foreground="w")]
    where = (place[0], place[1])
    axes.annotate(
        text,
        where,
        offset,
        textcoords="offset points",
        ha="center",
        size=8,
        path_effects=halo,
        zorder=4,
    )


def _apart(poses: Array, spacing: float, taken: list[int]) -> list[int]:
    """Steps at which the body overlaps neither those that are taken nor each other."""
    chosen = list(taken)
    for step in range(len(poses)):
        if np.hypot(*(poses[chosen, :2] - poses[step, :2]).T).min() > spacing:
            chosen.append(step)
    return chosen[len(taken) :]


def _draw_key(figure: SubFigure, verdict: Verdict) -> None:
    header, grey = verdict.record.header, "0.35"
    least = Line2D([], [], color=floor.WALL, marker="o", mfc="w", ms=5, ls="")
    keys: dict[str, Line2D | Patch] = {"least clearance": least}
    if style.shows_goals(verdict.record):
        keys["goal"] = Line2D([], [], color=grey, marker="o", mfc="none", ms=9, ls="")
    if header.get("waypoints") is not None:
        keys["waypoint"] = Line2D([], [], color=grey, marker="D", mfc="none", ms=4, ls="")
    if verdict.record.obstacles and len(verdict.record.extents) == 1:
        keys["obstacle when closest"] = Patch(fc=floor.WALL, ec=floor.WALL, alpha=0.4)
    if style.expected_ways(verdict.record, _closest(verdict)[0]).size:
        keys[f"its next {floor.EXPECTED:g} s"] = Line2D([], [], color=floor.WALL, ls="--", lw=0.9)
    if header.get("routes"):
        keys["planned route"] = Line2D([], [], color=grey, ls=":")
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys))


def _draw_commands(speeds: Axes, turns: Axes, runs: Sequence[Run]) -> None:
    first = runs[0].verdict
    for row, (axes, name) in enumerate(((speeds, "v (m/s)"), (turns, "ω (rad/s)"))):
        for index, (_, verdict) in enumerate(runs):
            steps = verdict.record.steps
            times = verdict.record.times[: len(steps)]
            axes.plot(times, steps["sent"][:, row, 0], color=floor.colour(index), lw=0.9)
        steps = first.record.steps
        times = first.record.times[: len(steps)]
        # A wild nominal command must not flatten what was sent.
        limit = 3 * np.abs(axes.get_ylim()).max()
        (nominal,) = axes.plot(times, steps["nominal"][:, row, 0], "--", color="0.35", lw=0.8)
        axes.set_ylim(*np.clip(axes.get_ylim(), -limit, limit))
        axes.set_ylabel(name)
        acted, look = (
            first.acted[: len(steps), 0],
            dict[str, Any](color=style.ACTED, alpha=0.35, lw=0),
        )
        axes.fill_between(times, 0, 1, where=acted, transform=axes.get_xaxis_transform(), **look)
    whose = ", ".join(
        [runs[0].label] * (len(runs) > 1) + ["robot 0"] * (len(first.record.extents) > 1)
    )
    handles = [Line2D([], [], color="0.35"), nominal, Patch(color=style.ACTED, alpha=0.35, lw=0)]
    labels = ["sent", "nominal", style.acting(runs) + f" ({whose})" * bool(whose)]
    speeds.legend(handles, labels, ncols=3, **_ABOVE)


def _draw_authors(axes: Axes, runs: Sequence[Run]) -> None:
    """Who wrote each command: a band for each run, with a line in it for each robot."""
    for band, (_, verdict) in enumerate(runs):
        authors, times = verdict.record.authors.T, verdict.record.times
        colours = np.ones((*authors.shape, 3))
        for name, colour in style.AUTHORS.items():
            colours[authors == name] = to_rgb(colour)
        edges = np.append(times, times[-1])[: authors.shape[1] + 1]
        axes.pcolormesh(
            edges, band + np.linspace(-0.45, 0.45, len(authors) + 1), colours, rasterized=True
        )
    labels = [run.label for run in runs] if len(runs) > 1 else ["author"]
    axes.set_yticks(range(len(runs)), labels, size=7 if len(runs) > 1 else None)
    axes.set_ylim(len(runs) - 0.5, -0.5)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    seen = [name for name in style.AUTHORS if any(name in run.verdict.authors for run in runs)]
    keys = [Patch(color=style.AUTHORS[name]) for name in seen]
    axes.legend(keys, seen, ncols=5, **_ABOVE)
