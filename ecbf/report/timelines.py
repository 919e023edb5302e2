"""The lower part of a run's figure: time series of commands, their authors and logged metrics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecbf.report import style
from ecbf.report.style import Run
from ecbf.robotarium import floor

ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "borderpad": 0,
    "borderaxespad": 0.1,
    "columnspacing": 1,
    "handlelength": 1.4,
}
"""The options that place a legend just above its axes."""


def draw_metric(axes: Axes, runs: Sequence[Run], name: str) -> None:
    """Plot a user-logged metric over time for each run: its mean over the robots, and its range."""
    for index, (_, verdict) in enumerate(runs):
        if (logged := verdict.record.metrics.get(name)) is not None:
            values = np.ma.masked_invalid(logged)
            known = values.count(axis=1) > 0
            colour = floor.colour(index)
            times, values = verdict.record.times[known], values[known]
            axes.fill_between(
                times, values.min(axis=1), values.max(axis=1), color=colour, alpha=0.2, lw=0
            )
            axes.plot(
                times, values.mean(axis=1), color=colour, lw=0.9, marker="." * (len(times) < 30)
            )
    axes.set_ylabel(style.fitted(name, 0.8))
    axes.yaxis.set_major_formatter(style.PLAIN)


def draw_commands(speeds: Axes, turns: Axes, runs: Sequence[Run], inches: float) -> None:
    """Plot robot 0's sent v and omega for each run, and its nominal ones for the first run.

    Shading marks the steps of the first run on which a safety constraint changed the command.
    """
    first = runs[0].verdict
    for row, (axes, name) in enumerate(((speeds, "v (m/s)"), (turns, "ω (rad/s)"))):
        for index, (_, verdict) in enumerate(runs):
            steps = verdict.record.steps
            times = verdict.record.times[: len(steps)]
            axes.plot(times, steps["sent"][:, row, 0], color=floor.colour(index), lw=0.9)
        steps = first.record.steps
        times = first.record.times[: len(steps)]
        # Limit the axis, so that a huge nominal command does not flatten the sent commands.
        limit = 3 * np.abs(axes.get_ylim()).max()
        (nominal,) = axes.plot(times, steps["nominal"][:, row, 0], "--", color="0.35", lw=0.8)
        axes.set_ylim(*np.clip(axes.get_ylim(), -limit, limit))
        axes.set_ylabel(name)
        axes.yaxis.set_major_formatter(style.PLAIN)
        acted = first.acted[: len(steps), 0]
        look = dict[str, Any](color=style.ACTED, alpha=0.35, lw=0)
        axes.fill_between(times, 0, 1, where=acted, transform=axes.get_xaxis_transform(), **look)
    whose = ", ".join(
        [runs[0].label] * (len(runs) > 1) + ["robot 0"] * (len(first.record.extents) > 1)
    )
    handles = [Line2D([], [], color="0.35"), nominal, Patch(color=style.ACTED, alpha=0.35, lw=0)]
    labels = ["sent", "nominal", style.acting(runs) + f" ({whose})" * bool(whose)]
    speeds.legend(handles, labels, ncols=3 if inches > 4 else 2, **ABOVE)


def draw_authors(axes: Axes, runs: Sequence[Run], inches: float) -> None:
    """Draw a timeline coloured by the source of each command: the filter, MPC, shield and so on.

    Each run gets a band, with a stripe for each robot. `inches` is the figure's width.
    """
    for band, (_, verdict) in enumerate(runs):
        authors, times = verdict.record.authors.T, verdict.record.times
        colours = np.ones((*authors.shape, 3))
        for name, colour in style.AUTHORS.items():
            colours[authors == name] = to_rgb(colour)
        edges = np.append(times, times[-1])[: authors.shape[1] + 1]
        axes.pcolormesh(
            edges, band + np.linspace(-0.45, 0.45, len(authors) + 1), colours, rasterized=True
        )
    labels = (
        [run.label if len(run.label) < 14 else f"{run.label[:5]}..{run.label[-6:]}" for run in runs]
        if len(runs) > 1
        else ["author"]
    )
    axes.set_yticks(range(len(runs)), labels, size=7 if len(runs) > 1 else None)
    axes.set_ylim(len(runs) - 0.5, -0.5)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    seen = [name for name in style.AUTHORS if any(name in run.verdict.authors for run in runs)]
    keys = [Patch(color=style.AUTHORS[name]) for name in seen]
    axes.legend(keys, seen, ncols=int(inches / 1.05), **ABOVE)
