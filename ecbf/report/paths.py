"""The upper part of a run's figure: the robots' paths and bodies, seen from above."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.patheffects import withStroke

from ecbf.errors import ArgumentError
from ecbf.model.arguments import floats
from ecbf.record import clearance
from ecbf.record.files import Record
from ecbf.record.verdict import Verdict
from ecbf.report import style
from ecbf.report.style import Run
from ecbf.robotarium import floor
from shapes.arguments import Array

_MOST_TIMES = 12
_ARROWS = 7  # arrowheads along a single robot's path, which show the direction of travel
_OTHER_SAFE_SET: dict[str, Any] = {"color": "0.45", "ls": "-.", "lw": 0.7, "zorder": 0.6}
_LABELS = 0.55  # inches of the figure's width that are reserved for the y axis's labels


class Panel(NamedTuple):
    """One plot from above: a whole run or, if it has a title, a snapshot with trails `since`."""

    run: int
    step: int
    since: int = 0
    title: str = ""


def views_of(runs: Sequence[Run], times: Sequence[float] | None) -> list[Panel]:
    """A snapshot of each run at each of the `times`. Without, each run, or four views of a team."""
    if times is None and (len(runs) > 1 or len(runs[0].verdict.record.extents) == 1):
        return [Panel(index, _closest(run.verdict)[0]) for index, run in enumerate(runs)]
    panels = []
    for index, (label, verdict) in enumerate(runs):
        if times is None:
            steps = _snapshot_steps(verdict)
            end = "end" if steps[-1] >= len(verdict.record.steps) - 1 else "then at rest"
            closest = ["closest" * (step == _closest(verdict)[0]) for step in steps[1:-1]]
            names = ["start", *closest, end]
        else:
            steps = _steps_at(runs, verdict.record, times)
            names = [label * (len(runs) > 1)] * len(steps)
        for since, step, name in zip([0, *steps], steps, names, strict=False):
            title = f"{verdict.record.times[step]:.1f} s{', ' * bool(name)}{name}"
            panels.append(Panel(index, step, since, title))
    return panels


def layout(runs: Sequence[Run], views: Sequence[Panel], inches: float) -> tuple[int, int, float]:
    """The rows and columns of the grid in a figure `inches` wide, and one plot's height."""
    view = style.view_of(runs)
    rows, columns = style.grid_for(len(views), view, 1.9 if inches > 4 else 0.9)
    if len(views) > len(runs) > 1:
        rows, columns = len(runs), len(views) // len(runs)
    shape = float(np.clip((view[3] - view[1]) / (view[2] - view[0]), 0.3, 1.0))
    return rows, columns, min((inches - _LABELS) / columns * shape, 3.6)


def draw_paths(
    figure: SubFigure, runs: Sequence[Run], views: Sequence[Panel], inches: float
) -> None:
    """Draw the robots' paths from above, in a figure `inches` wide."""
    rows, columns, height = layout(runs, views, inches)
    view = style.view_of(runs)
    width = (inches - _LABELS) / columns
    grid = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    style.fill_last_row(grid, len(views))
    for index, (axes, panel) in enumerate(zip(grid, views, strict=False)):
        verdict = runs[panel.run].verdict
        outside = style.draw_scene(axes, verdict, view, width / height)
        style.show_safe_set(axes, outside, verdict.record.shapes_at(panel.step).safe_set)
        axes.set_xlabel("x (m)" * (index >= (rows - 1) * columns))
        axes.set_ylabel("y (m)" * (index % columns == 0))
        if not panel.title:
            _draw_run(axes, runs[panel.run], panel.run, width)
            continue
        _draw_team(axes, verdict, panel.since, panel.step)
        axes.set_title(style.fitted(panel.title, width), size=8)
        if not index and (plans := verdict.record.header.get("routes")):
            style.draw_routes(axes, verdict.record, max(plans[0]["step"], panel.step))
    _draw_legend(figure, runs[0].verdict, inches)


def _steps_at(runs: Sequence[Run], record: Record, times: Sequence[float]) -> list[int]:
    seconds = np.sort(floats("times", np.atleast_1d(times), None))
    end = max(run.verdict.record.times[-1] for run in runs)
    if not 0 < len(seconds) <= _MOST_TIMES or seconds[0] < 0 or seconds[-1] > end + 0.05:
        raise ArgumentError(f"snapshots need 1 to {_MOST_TIMES} times from 0 to {end:.1f} s")
    return [int(np.abs(record.times - each).argmin()) for each in seconds]


def _closest(verdict: Verdict) -> tuple[int, int]:
    """Return the step and the robot at which the clearance is least."""
    step, robot = np.unravel_index(verdict.least.argmin(), verdict.least.shape)
    return int(step), int(robot)


def _draw_run(axes: Axes, run: Run, index: int, inches: float) -> None:
    """Draw one run from above on `axes`, `inches` wide, with its title in colour number `index`.

    A single robot gets its path, with its body at the start, at the end and at the least clearance.
    A team is drawn at the step of least clearance.
    """
    verdict, record = run.verdict, run.verdict.record
    closest = _closest(verdict)[0]
    poses = record.rows["true_pose"]
    team = len(record.extents) > 1
    when = f" at {record.times[closest]:.1f} s" * team
    style.draw_heading(axes, run, index, f"{1000 * verdict.least_clearance:.1f} mm{when}", inches)
    style.draw_routes(axes, record, closest if team else len(poses))
    if team:
        return _draw_team(axes, verdict, 0, closest)

    colour = floor.colour(index)
    path = poses[:, :, 0]
    for other in _other_safe_sets(record, closest):
        axes.add_artist(PathPatch(floor.as_path(other), fill=False, **_OTHER_SAFE_SET))
    _draw_path(axes, path, colour, _ARROWS)
    _mark_overruled(axes, verdict, 0, slice(None))
    reach = max(clearance.radius(shapes.extents[0]) for _, _, shapes in record.stages())
    marked = {"start": 0, "end": len(path) - 1, "closest": closest}
    for first, end, (_, (extent,)) in record.stages():
        taken = [step - first for step in marked.values() if first <= step < end]
        for step in _spaced_steps(path[first:end], 2.1 * clearance.radius(extent), taken):
            floor.Sprite(axes, extent, colour, 0.05, 0.4).move(path[first + step])
    labelled: list[Array] = []
    for name, step in marked.items():
        sprite = floor.Sprite(
            axes,
            record.shapes_at(step).extents[0],
            colour,
            {"start": 0.1, "end": 0.45}.get(name, 0.25),
            1.2,
        )
        sprite.move(path[step])
        sprite.patch.set_linestyle("--" if name == "start" else "-")
        below = sum(np.hypot(*(path[step, :2] - place)) < 2 * reach for place in labelled)
        wall_above = verdict.clearances.ends[step, 0, 1, 1] > path[step, 1]
        down = 1 if wall_above and name == "closest" else 0  # keep the closest point visible
        _label(axes, name, path[step, :2], (0, 5 - 17 * down - 11 * below))
        labelled.append(path[step, :2])
    _draw_obstacles(axes, verdict, 0, closest)
    return _mark_closest(axes, verdict)


def _mark_overruled(axes: Axes, verdict: Verdict, robot: int, steps: slice) -> None:
    """Put dots on a robot's path where ecbf overrode the command from a user's own CBF.

    A dot's colour tells what did: the sampling-based MPC, a slow-down or the safety shield.
    """
    record = verdict.record
    if record.header["filter"].get("own_barrier"):
        places = record.steps["true_pose"][steps, :2, robot]
        authors = record.authors[steps, robot]
        for name in ("lookahead", "pace", "gate"):
            axes.plot(*places[authors == name].T, ".", color=style.AUTHORS[name], ms=2.5, zorder=3)


def _other_safe_sets(record: Record, step: int) -> list[shapely.Geometry]:
    """Return the safe sets that a run had at other times than this step."""
    others = {id(shapes.safe_set): shapes.safe_set for _, _, shapes in record.stages()}
    return [each for each in others.values() if each is not record.shapes_at(step).safe_set]


def _snapshot_steps(verdict: Verdict) -> list[int]:
    """Return four time steps to draw, in order: start, end, least clearance and one more.

    If the least clearance is near the start or the end, the step a third of the way in replaces it.
    """
    last = style.last_moving_step(verdict.record)
    closest = _closest(verdict)[0]
    last = max(last, closest)
    closest_apart = last / 12 < closest < last * 11 / 12
    middle = closest if closest_apart else last // 3
    return sorted([0, middle, (middle + (last if middle < last / 2 else 0)) // 2, last])


def _draw_team(axes: Axes, verdict: Verdict, since: int, step: int) -> None:
    """Draw every robot and obstacle at `step`, with trails that go back to `since` at most."""
    record = verdict.record
    for robot, extent in enumerate(record.shapes_at(step).extents):
        path = record.rows["true_pose"][: step + 1, :, robot]
        colour = floor.colour(robot)
        _draw_path(axes, path[max(since, step - floor.TRAIL_STEPS) :], colour, 0)
        _mark_overruled(axes, verdict, robot, slice(since, step + 1))
        floor.Sprite(axes, extent, colour, 0.35, 0.8).move(path[-1])
        floor.Sprite(axes, style.CHASSIS, colour, 1.0, 0).move(path[-1])
    _draw_obstacles(axes, verdict, since, step)
    if step == _closest(verdict)[0]:
        _mark_closest(axes, verdict)


def _draw_path(axes: Axes, path: Array, colour: str, arrows: int) -> None:
    """Draw a path, with `arrows` evenly spaced arrowheads if it is longer than 0.2 m."""
    axes.plot(*path[:, :2].T, color=colour, lw=0.9, scalex=False, scaley=False)
    driven = np.append(0, np.hypot(*np.diff(path[:, :2], axis=0).T).cumsum())
    for at in (np.arange(arrows) + 0.5) * driven[-1] / max(arrows, 1) if driven[-1] > 0.2 else ():
        tail, head = (
            [np.interp(s, driven, part) for part in path[:, :2].T] for s in (at - 0.01, at + 0.01)
        )
        look = {"arrowstyle": "-|>", "color": colour, "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (head[0], head[1]), (tail[0], tail[1]), arrowprops=look)


def _draw_obstacles(axes: Axes, verdict: Verdict, since: int, step: int) -> None:
    """Draw the obstacles at `step`, their paths from `since` on, and their predicted paths."""
    for obstacle, shape in enumerate(verdict.record.obstacles):
        poses = verdict.record.rows["obstacle_pose"][:, :, obstacle]
        axes.plot(
            *poses[since:, :2].T, color="0.75", lw=0.5, zorder=0.7, scalex=False, scaley=False
        )
        floor.Sprite(axes, shape, floor.WALL, 0.4).move(poses[step])
    expected = style.expected_ways(verdict.record, step)
    axes.plot(*expected, "--", color=floor.WALL, lw=0.9, scalex=False, scaley=False)


def _mark_closest(axes: Axes, verdict: Verdict) -> None:
    """Circle the point that a robot's body came closest to in the run, in red if it penetrated."""
    point = verdict.clearances.ends[_closest(verdict)][1]
    safe = verdict.least_clearance >= 0
    axes.plot(*point, "o", color=floor.WALL if safe else style.UNSAFE, mfc="w", ms=5, zorder=5)


def _label(axes: Axes, text: str, place: Array, offset: tuple[float, float]) -> None:
    """Write text with a white halo, `offset` typographic points away from `place`."""
    halo = [withStroke(linewidth=2.5, foreground="w")]
    where = (place[0], place[1])
    axes.annotate(
        text,
        where,
        offset,
        textcoords="offset points",
        ha="center",
        size=7,
        path_effects=halo,
        zorder=4,
    )


def _spaced_steps(poses: Array, spacing: float, taken: list[int]) -> list[int]:
    """Return indices of `poses`, picked greedily to lie over `spacing` metres from each other.

    They also keep that distance from the poses at the indices `taken`, which are not returned.
    """
    chosen = list(taken)
    for step in range(len(poses)):
        if np.hypot(*(poses[chosen, :2] - poses[step, :2]).T).min(initial=np.inf) > spacing:
            chosen.append(step)
    return chosen[len(taken) :]


def _draw_legend(figure: SubFigure, verdict: Verdict, inches: float) -> None:
    """Add the path plots' legend to a figure `inches` wide, listing only what this run has."""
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
    if _other_safe_sets(verdict.record, 0) and len(verdict.record.extents) == 1:
        keys["safe set at other times"] = Line2D([], [], **_OTHER_SAFE_SET)
    if header["filter"].get("own_barrier"):
        for name in sorted({"lookahead", "pace", "gate"} & set(verdict.authors)):
            keys[f"by {name}"] = Line2D([], [], color=style.AUTHORS[name], marker=".", ls="")
    if header.get("routes"):
        keys["planned route"] = Line2D([], [], color=grey, ls=":")
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=min(len(keys), int(inches / 1.3))
    )
