"""What a sweep leaves in its folder: the rows, the tables and the figure."""

from collections.abc import Sequence
from pathlib import Path

from ecbf.report import labels as remembered
from ecbf.report.style import inches_for
from ecbf.report.sweep_figure import write_figure
from ecbf.report.sweep_results import Result, relabelled
from ecbf.report.sweep_table import MEASURES, measures_in, write_results, write_summary
from ecbf.sweep import benchmark
from ecbf.sweep.cases import Sweep
from ecbf.sweep.running import sweep


def sweep_and_report(
    plan: Sweep,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    labels: Sequence[str] | None,
    panels: Sequence[str] | None,
    width: int,
) -> list[Result]:
    """Run or resume a sweep, print its tables, and write them with its rows and its figure."""
    inches_for(width)
    results = sweep(plan, folder, workers, scheduler)
    named = relabelled(results, labels, remembered.recall(folder))
    if labels:
        pairs = zip(results, named, strict=True)
        remembered.keep(folder, {old["method"] or "": new["method"] for old, new in pairs})
    write_results(named, folder)
    summarise(named, folder / "summary", panels, width)
    print(f"Wrote results.csv, timing.csv, and summary.md, .tex, .csv, .png and .pdf in {folder}")
    return named


def summarise(
    results: list[Result],
    stem: Path,
    panels: Sequence[str] | None,
    width: int,
    notes: Sequence[str] = (),
) -> None:
    """Print a sweep's tables, and write them and the figure to files named after `stem`."""
    columns, drawn = None, panels
    if all(result.get("scene") for result in results):
        logged = [name for name in measures_in(results, ["mean"]) if name not in MEASURES]
        columns = benchmark.COLUMNS + logged
        drawn = panels or [name for name in benchmark.PANELS if name in measures_in(results)]
    if panels and set(panels) <= set(measures_in(results)):
        columns = ["help", "runs", "unsafe", "all arrived", *panels]
    print(write_summary(results, stem, columns, notes))
    write_figure(results, stem, drawn, width)
