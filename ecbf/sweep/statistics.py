"""A sweep's results as CSV files, a summary table and a figure."""

import csv
import textwrap
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecbf.outcome import STATUSES
from ecbf.report.export import as_cell, latex_table
from ecbf.report.style import paper_style, save
from ecbf.report.summary import table
from ecbf.robotarium import floor
from ecbf.sweep.workers import Result

_COLUMNS = ["row", "method", "settings", "faults", "seed", "outcome", "steps"]
_COLUMNS += ["least_clearance_mm", "path_m", "stuck", "all_arrived", *STATUSES, "error"]
_COLUMNS += ["arrival_s", "note", "by_method"]
_SUMMED = [*_COLUMNS, "call_ms"]
_MOST_DRAWN = 40
_LABEL_WIDTH, _LABEL_LINES = 36, 8
HEADING = ["runs", "steps", "unsafe", "least clearance (mm)", "median path (m)"]
HEADING += ["all arrived", "stuck", "substitutes", "by the method", "ms per call"]


def write_statistics(results: list[Result], folder: Path) -> str:
    """Write results.csv, timing.csv, summary.md, summary.tex and the figure. Returns the summary.

    Times have a file of their own, so that results.csv is the same on every run.
    """
    for name, columns in (("results", _COLUMNS), ("timing", ["row", "call_ms"])):
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            rows = ([_cell(result.get(column)) for column in columns] for result in results)
            csv.writer(file).writerows([columns, *rows])

    groups = grouped(results)
    cells = [["", *HEADING], *([label, *summarise(runs)] for label, runs in groups.items())]
    failed = Counter(_label(result) for result in results if result["outcome"] == "failed")
    lost = [[label, f"{n} failed", *["-"] * (len(HEADING) - 1)] for label, n in failed.items()]
    (folder / "summary.tex").write_text(latex_table(cells + lost), encoding="utf-8")
    text = table(cells)
    if any(result.get("bare") for result in results):
        text += "\n\nBare runs have no gate, and so no guarantee."
    failures = Counter(result["error"] for result in results if result["outcome"] == "failed")
    text += "".join(f"\n\n{count} failed: {error}" for error, count in failures.most_common(5))
    (folder / "summary.md").write_text(text + "\n", encoding="utf-8")
    _draw(dict(list(groups.items())[:_MOST_DRAWN]), folder / "summary")
    return text


def grouped(results: list[Result]) -> dict[str, list[Result]]:
    """The runs that did not fail, by all that sets them apart but the seed."""
    groups = defaultdict(list)
    for result in results:
        if result["outcome"] != "failed":
            groups[_label(result)].append(result)
    return dict(groups)


def _label(result: Result) -> str:
    faults = result["faults"] and f"faults: {_pairs(result['faults'])}"
    return ", ".join(filter(None, (result["method"], _pairs(result["settings"]), faults)))


def summarise(runs: list[Result]) -> list[str]:
    """The cells under HEADING. Substitutes are the steps with status fallback or recovering."""
    column = {name: [r[name] for r in runs if r.get(name) is not None] for name in _SUMMED}
    arrived, times, own = column["all_arrived"], column["call_ms"], column["by_method"]
    return [
        str(len(runs)),
        f"{sum(column['steps']):,}",
        str(column["outcome"].count("unsafe")),
        f"{min(column['least_clearance_mm']):.1f}",
        f"{np.median(column['path_m']):.2f}",
        str(sum(arrived)) if arrived else "-",
        f"{np.mean(column['stuck']):.0%}",
        f"{np.mean(column['fallback']) + np.mean(column['recovering']):.1%}",
        f"{np.mean(own):.1%}" if own else "-",
        f"{np.median(times):.2f}" if times else "-",
    ]


def _pairs(values: dict[str, Any]) -> str:
    texts = (":".join(map(str, v)) if isinstance(v, list | tuple) else v for v in values.values())
    return " ".join(f"{name}={text}" for name, text in zip(values, texts, strict=True))


def _cell(value: Any) -> Any:
    return as_cell(_pairs(value) if isinstance(value, dict) else value)


def _draw(groups: dict[str, list[Result]], stem: Path) -> None:
    with paper_style():
        labels = [textwrap.fill(label, _LABEL_WIDTH, max_lines=_LABEL_LINES) for label in groups]
        row = 0.1 + 0.16 * max([2, *(label.count("\n") + 1 for label in labels)])
        figure = Figure(figsize=(8.5, 1.1 + row * len(groups)), layout="constrained")
        gaps, paths = figure.subplots(1, 2, sharey=True)
        gaps.set_xscale("symlog", linthresh=1, linscale=0.5)
        for index, runs in enumerate(groups.values()):
            heights = index + 0.5 * (np.arange(1, len(runs) + 1) / (len(runs) + 1) - 0.5)
            for axes, name in ((gaps, "least_clearance_mm"), (paths, "path_m")):
                axes.plot(
                    [run[name] for run in runs], heights, ".", color=floor.colour(index), alpha=0.7
                )
        gaps.axvline(0, color=floor.WALL, lw=0.8)
        gaps.xaxis.set_major_formatter("{x:g}")
        gaps.set_yticks(range(len(groups)), labels)
        gaps.set(
            xlabel="least clearance (mm), log beyond 1", ylim=(max(len(groups), 1) - 0.5, -0.5)
        )
        paths.set(xlabel="path length (m)", xlim=(0, 1.05 * paths.get_xlim()[1]))
        save(figure, stem)
