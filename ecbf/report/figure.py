"""The figure of one run, or of several side by side, sized for one or two columns of a paper.

In: run records. Out: a matplotlib figure, with the paths above and time series below.
"""

import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from ecbf.errors import ArgumentError
from ecbf.model.outcome import ASSISTED
from ecbf.record.files import Record
from ecbf.record.verdict import judge
from ecbf.report import paths, style, timelines
from ecbf.report.labels import recall
from ecbf.report.style import Run
from ecbf.robotarium import floor

_USUAL_METRICS = 4  # logged metrics that get a panel by default; each makes the figure taller


def draw_runs(
    records: Sequence[Record],
    labels: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    width: int = 2,
    times: Sequence[float] | None = None,
) -> Figure:
    """Return the matplotlib figure of these runs, for you to adjust and save.

    Args:
        records: The runs to draw, as `read_records` returns them.
        labels: A name for each run. By default a run is named by its method, and by the settings
            that distinguish it from other runs of that method.
        panels: Any of "paths", "clearance", "commands", "authors" and the logged metrics' names.
            By default all are drawn, with at most four metrics, under the experiment's title.
        width: 1 for one column of a paper (3.4 inches), or 2 for both (7 inches).
        times: The seconds at which to take snapshots of the paths, at most twelve.
    """
    with style.paper_style():
        return style.checked(_build_figure(labelled(records, labels), panels, width, times))


def make_figure(
    runs: Sequence[Run],
    stem: Path,
    panels: Sequence[str] | None = None,
    width: int = 2,
    times: Sequence[float] | None = None,
) -> list[Path]:
    """Plot runs' paths and time series, save them as `stem`.png and .pdf, and return both paths.

    `panels` names the plots to include, and `width` is 1 or 2 columns of a paper.
    """
    with style.paper_style():
        return style.save(_build_figure(runs, panels, width, times), stem)


def labelled(records: Sequence[Record], labels: Sequence[str] | None = None) -> list[Run]:
    """Evaluate each recorded run's safety, and return a (label, evaluation) pair for each.

    Without `labels`, runs are named by their filter and by the settings that tell them apart.
    """
    labels = [labels] if isinstance(labels, str) else labels
    if not records or (labels and len(labels) != len(records)):
        raise ArgumentError(f"there are {len(records)} runs, and {len(labels or ())} labels")
    kept = (recall(record.path.parent).get(record.header["run"]) for record in records)
    usual = [label or plain for label, plain in zip(kept, _labels(records), strict=True)]
    names = map(str, labels or usual)
    return [Run(*pair) for pair in zip(names, map(judge, records), strict=True)]


def panels_of(runs: Sequence[Run], panels: Sequence[str] | None) -> list[str]:
    """Return the names of the plots to draw for these runs: `panels`, or else a default set.

    Raises UnknownNameError for a plot that these runs have no data for.
    """
    ours = ["paths", "clearance", "commands", *["authors"] * any(r.verdict.authors for r in runs)]
    metrics = (each for run in runs for each in run.verdict.record.metrics.items())
    logged = dict.fromkeys(name for name, values in metrics if np.isfinite(values).any())
    names = [f"logged {name}" if name in ours else name for name in logged]
    usual = [*ours[:3], *names[:_USUAL_METRICS], *ours[3:]]
    return style.chosen_panels(panels, ours + names, usual)


def _labels(records: Sequence[Record]) -> list[str]:
    """Return a distinct legend label for each recorded run.

    A label is the filter's name, with "bare" or "gate alone" if ecbf's assistance was off; or
    "uploaded" and "simulated" if there are both kinds of run. Equal labels get up to two settings
    that differ, and then a number.
    """
    if len({record.header["from_upload"] for record in records}) > 1:
        labels = ["uploaded" if r.header["from_upload"] else "simulated" for r in records]
    else:
        labels = [
            "no filter"
            if r.method == "none" and r.level == "bare"
            else r.method + f", {r.level}" * (r.level != ASSISTED)
            for r in records
        ]
    settings = [r.header["filter"] | r.header["filter"].get("settings", {}) for r in records]
    told_apart = []
    for label, own in zip(labels, settings, strict=True):
        alike = [other for name, other in zip(labels, settings, strict=True) if name == label]
        differ = [
            f"{name}={value}"
            for name, value in own.items()
            if isinstance(value, int | float | str) and any(o.get(name) != value for o in alike)
        ]
        told_apart.append(", ".join([label, *differ[:2]]))
    counts = Counter(told_apart)
    return [f"{each} ({i})" if counts[each] > 1 else each for i, each in enumerate(told_apart, 1)]


def _build_figure(
    runs: Sequence[Run], panels: Sequence[str] | None, width: int, times: Sequence[float] | None
) -> Figure:
    """Return a figure with the robots' paths above and time series below.

    `panels` names the plots to include, and `width` is 1 or 2 columns of a paper.
    """
    inches = style.inches_for(width)
    names = panels_of(runs, panels)
    strips = [(name, tall) for name in names for tall in _heights(name, runs)]
    heights = []
    views = paths.views_of(runs, times)
    if "paths" in names:
        rows, _, tall = paths.layout(runs, views, inches)
        heights.append(rows * (tall + 0.4) + 0.7)
    if strips:
        heights.append(sum(tall + 0.2 for _, tall in strips) + 0.6)
    figure = style.PaperFigure(figsize=(inches, sum(heights) + 0.2), layout="constrained")
    parts = list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat)
    snapshots = len(runs) == 1 and bool(views[0].title)
    title = textwrap.shorten(runs[0].verdict.record.header["title"], 90, placeholder="...")
    lines = [title] * (not panels) + [runs[0].titled] * (snapshots and "paths" in names)
    if lines:
        parts[0].suptitle("\n".join(style.fitted(line, 0.85 * inches) for line in lines), size=9)
    if "paths" in names:
        paths.draw_paths(parts[0], runs, views, inches)
    else:
        keys = [Line2D([], [], color=floor.colour(index)) for index in range(len(runs))]
        titles = [style.fitted(run.titled, 2.6) for run in runs]
        parts[0].legend(keys, titles, loc="outside upper center", ncols=2 * width - 1)
    if strips:
        _draw_strips(parts[-1], runs, strips, inches)
    return figure


def _heights(panel: str, runs: Sequence[Run]) -> list[float]:
    """Return the height in inches of each time-series plot that the name `panel` stands for.

    "commands" has two plots (v and omega), "paths" has none, and any other has one.
    """
    team = len(runs[0].verdict.record.extents) > 1
    authors = [min(0.13 * len(runs) + 0.2 * team, 0.7)]
    return {"paths": [], "clearance": [1.0], "commands": [0.6, 0.6], "authors": authors}.get(
        panel, [0.7]
    )


def _draw_strips(
    figure: SubFigure, runs: Sequence[Run], strips: list[tuple[str, float]], inches: float
) -> None:
    """Draw the runs' time series one above the other, on a shared time axis.

    `strips` gives each plot's (name, height), and `inches` is the figure's width.
    """
    ratios = [tall for _, tall in strips]
    free = iter(figure.subplots(len(strips), sharex=True, squeeze=False, height_ratios=ratios).flat)
    for name in dict(strips):
        if name == "clearance":
            style.draw_clearance(next(free), runs)
        elif name == "commands":
            timelines.draw_commands(next(free), next(free), runs, inches)
        elif name == "authors":
            timelines.draw_authors(next(free), [run for run in runs if run.verdict.authors], inches)
        else:
            logged = any(name in run.verdict.record.metrics for run in runs)
            timelines.draw_metric(
                next(free), runs, name if logged else name.removeprefix("logged ")
            )
    end = max(0.1, *(run.verdict.record.times[-1] for run in runs))
    figure.axes[-1].set(xlabel="time (s)", xlim=(0, end))
    figure.align_ylabels()
