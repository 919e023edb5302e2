"""The figure of a sweep: a panel for each measure, with its mean and its range over the seeds.

In: the results of one or more sweeps. Out: a matplotlib figure.
"""

import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecbf.errors import ArgumentError
from ecbf.report import style
from ecbf.report.sweep_results import Result, joined, label_of, unfinished, variables
from ecbf.report.sweep_table import MEASURES, Measure, help_of, measures_in
from ecbf.robotarium import floor
from shapes.arguments import Array

_USUAL = ("clearance", "deviation", "gate", "arrival")  # the default panels
_MOST_PANELS = 6  # panels that are drawn by default; more make the figure taller
_MOST_SERIES = 40  # series in one figure; any further ones are left out
_MOST_TICKS = 7  # labelled values on the swept axis; more would crowd it
_MARKERS = "osD^vP*X"  # so that the series differ in black and white too
_LOGARITHMIC = 8  # values that span this ratio get a logarithmic axis

Series = dict[str, dict[Any, list[Result]]]
"""A series' label -> the swept value or the scene -> the runs that have it."""


def draw_sweeps(
    folders: Sequence[str | os.PathLike[str]],
    labels: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    width: int = 2,
) -> Figure:
    """Return a matplotlib figure of the parameter sweeps saved in these folders, a plot a metric.

    If a numeric setting or fault was swept, it is the horizontal axis. Each line is then the mean
    over the seeds, and the band around the line is their range.

    Args:
        folders: The sweeps' output folders.
        labels: A name for each method.
        panels: Any of "clearance", "arrival", "path", "deviation", "jump", "no_answer", "gate",
            "method_time" and "ecbf_time"; and, for a logged metric such as `link`, "link_min",
            "link_mean", "link_max" and "link_last".
        width: 1 for one column of a paper (3.4 inches), or 2 for both (7 inches).
    """
    results = joined(folders, labels)
    for note in unfinished(folders):
        warnings.warn(note, stacklevel=2)
    with style.paper_style():
        return style.checked(_drawn(results, panels, width))


def write_figure(
    results: Sequence[Result], stem: Path, panels: Sequence[str] | None = None, width: int = 2
) -> None:
    """Plot a parameter sweep's per-run results, and save the figure as `stem`.png and .pdf.

    `panels` names the metrics, and `width` is 1 or 2 columns of a paper. Nothing is written if
    every run ended in an error.
    """
    if any(result["outcome"] != "failed" for result in results):
        with style.paper_style():
            style.save(_drawn(results, panels, width), stem)


def _drawn(results: Sequence[Result], panels: Sequence[str] | None, width: int) -> Figure:
    """Return a figure of a parameter sweep's per-run results, with a plot for each metric.

    A plot has lines against the swept number, or else range bars. `panels` names the metrics, and
    `width` is 1 or 2 columns of a paper. Raises ArgumentError if every run ended in an error.
    """
    if not (results := [result for result in results if result["outcome"] != "failed"]):
        raise ArgumentError("every run has failed, so there is nothing to draw")
    inches = style.inches_for(width)
    measures = _chosen_measures(results, panels)
    swept = "scene" if results[0].get("scene") else _swept_number(results)
    series = _series(results, swept)
    places = list(dict.fromkeys(place for line in series.values() for place in line))
    numeric = swept not in ("", "scene")

    most = {1: 1 if numeric or swept else 2, 2: 4 if swept == "scene" else 3}[width]
    columns = next(n for n in range(most, 0, -1) if len(measures) % n == 0 or n == 1)
    columns = most if columns == 1 and len(measures) > 3 else columns
    rows = -(-len(measures) // columns)
    keys = min(len(series), 2 * width - 1)
    tall = 1.35 if numeric else 0.5 + len(places) * (0.1 + 0.085 * len(series))
    size = inches, rows * tall + 0.35 + 0.17 * -(-len(series) // keys)
    figure = style.PaperFigure(figsize=size, layout="constrained")
    grid = list(
        figure.subplots(rows, columns, sharex=numeric, sharey=not numeric, squeeze=False).flat
    )
    for index, (axes, measure) in enumerate(zip(grid, measures, strict=False)):
        if numeric:
            _draw_lines(axes, series, measure, sorted(set(places) - {None}))
            axes.set_xlabel(swept * (index >= len(measures) - columns))
            axes.tick_params(labelbottom=index >= len(measures) - columns)
        else:
            _draw_ranges(axes, series, measure, places)
        (axes.yaxis if numeric else axes.xaxis).set_major_formatter(style.PLAIN)
        if not any(measure.of(results)):  # all zero, which would get an axis round zero
            (axes.set_ylim if numeric else axes.set_xlim)(-0.05, 1)
    style.fill_last_row(grid, len(measures))
    handles = [Line2D([], [], **_series_style(index)) for index in range(len(series))]
    names = [style.fitted(label, inches / keys - 0.5) for label in series]
    figure.legend(handles, names, loc="outside upper center", ncols=keys)
    figure.align_ylabels()
    return figure


def _chosen_measures(results: Sequence[Result], panels: Sequence[str] | None) -> list[Measure]:
    """Return the metrics to plot: those named in `panels`, or else defaults that the runs have."""
    known = measures_in(results)
    logged = [name for name in measures_in(results, ["mean"]) if name not in MEASURES]
    usual = [
        name
        for name in _USUAL
        if name in known and (name != "gate" or any(known[name].of(results)))
    ]
    names = style.chosen_panels(panels, list(known), (usual + logged)[:_MOST_PANELS])
    return [known[name] for name in names]


def _values(results: Sequence[Result]) -> dict[str, list[Any]]:
    """Return {name: distinct values} for each filter setting and injected fault in these runs."""
    found = defaultdict[str, list[Any]](list)
    for name, value in (pair for result in results for pair in variables(result).items()):
        found[name] += [value] * (value not in found[name])
    return found


def _swept_number(results: Sequence[Result]) -> str:
    """Return the name of the numeric setting or injected fault with the most values in these runs.

    Returns "" if none varies.
    """
    numeric = {
        name: len(values)
        for name, values in _values(results).items()
        if len(values) > 1 and all(type(value) in (int, float) for value in values)
    }
    return max(numeric, key=numeric.__getitem__, default="")


def _series(results: Sequence[Result], swept: str) -> Series:
    """Group runs into a plot's lines, as {legend label: {value of the variable `swept`: runs}}.

    A label omits the settings that all runs share, but always states how much ecbf assisted the
    filter.
    """
    everywhere = set.intersection(*(set(variables(result)) for result in results))
    shared = [name for name, v in _values(results).items() if len(v) == 1 and name in everywhere]
    series: Series = defaultdict(lambda: defaultdict(list))
    for result in results:
        label = f"{label_of(result, swept, [*shared, 'assist', 'bare'])} ({help_of([result])})"
        place = result["scene"] if swept == "scene" else variables(result).get(swept)
        series[label][place].append(result)
    return dict(list(series.items())[:_MOST_SERIES])


def _series_style(index: int) -> dict[str, Any]:
    """Return the matplotlib keyword arguments for the colour and marker of line number `index`."""
    return {"color": floor.colour(index), "marker": _MARKERS[index % len(_MARKERS)], "ms": 3.5}


def _range(measure: Measure, runs: Sequence[Result]) -> Array:
    """Return [minimum, mean, maximum] of a metric over these runs, or NaNs if none has it."""
    values = measure.of(runs) or [np.nan]
    return np.array([min(values), np.clip(np.mean(values), min(values), max(values)), max(values)])


def _draw_lines(axes: Axes, series: Series, measure: Measure, numbers: list[float]) -> None:
    """Plot a metric's mean (line) and range (band) against a swept parameter's values, `numbers`.

    Each entry of `series` is one line. A filter that does not take the parameter is drawn as a
    horizontal dashed line.
    """
    for index, line in enumerate(series.values()):
        own = numbers if None in line else sorted(line)
        low, mean, high = np.transpose([_range(measure, line.get(None) or line[n]) for n in own])
        axes.fill_between(own, low, high, color=floor.colour(index), alpha=0.18, lw=0)
        axes.plot(
            own,
            mean,
            "--" if None in line else "-",
            **_series_style(index),
            markevery=[0] if None in line else None,
        )
    if numbers[0] > 0 and numbers[-1] / numbers[0] >= _LOGARITHMIC:
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
    ticks = numbers[:: -(-len(numbers) // _MOST_TICKS)]
    axes.set_xticks(ticks, [f"{number:g}" for number in ticks])
    axes.set_ylabel(style.fitted(measure.heading, 1.3))


def _draw_ranges(axes: Axes, series: Series, measure: Measure, places: list[Any]) -> None:
    """Plot a metric's mean (marker) and range (horizontal bar) for each group of runs in `series`.

    The plot has a row for each of `places`, which are scene names or a single None.
    """
    for index, line in enumerate(series.values()):
        rows = np.array(list(map(places.index, line))) + 0.8 * ((index + 0.5) / len(series) - 0.5)
        low, mean, high = np.transpose([_range(measure, runs) for runs in line.values()])
        axes.errorbar(
            mean, rows, xerr=[mean - low, high - mean], ls="", elinewidth=1, **_series_style(index)
        )
    for row in range(1, len(places), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", lw=0, zorder=0)
    if measure.key == "least_clearance_mm" and axes.get_xlim()[0] < 0:
        axes.axvline(0, color=floor.WALL, lw=0.6)
    axes.set_yticks(range(len(places)), [place or "" for place in places])
    axes.set(xlabel=style.fitted(measure.heading, 1.4), ylim=(len(places) - 0.5, -0.5))
    axes.tick_params(left=False)
