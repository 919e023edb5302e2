"""The report on one run, or on several side by side.

In: run records. Out: the verdict as text, a figure, a video and, on request, the data.
"""

import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecbf.model.arguments import number
from ecbf.model.faults import Uncertainty
from ecbf.record import authorship
from ecbf.record.files import Record, fresh_stem
from ecbf.record.methods_section import methods_section
from ecbf.record.verdict import Verdict, say
from ecbf.report.estimate import estimate
from ecbf.report.export import write_data
from ecbf.report.figure import labelled, make_figure, panels_of
from ecbf.report.paths import views_of
from ecbf.report.style import Run, inches_for
from ecbf.report.video import SPEEDS, make_video
from ecbf.robotarium.faults import Faults

UNEQUAL_HELP = (
    "These methods did not all have the same help from ecbf, which skews a comparison. "
    "With --set assist=false, and no +assist, each has the gate alone."
)


def report(
    records: Sequence[Record],
    folder: str | os.PathLike[str],
    video: str | None = "mp4",
    speed: float = 1.0,
    data: bool = False,
    *,
    labels: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    width: int = 2,
    times: Sequence[float] | None = None,
) -> list[Verdict]:
    """Evaluate recorded runs, print a summary, and save it with a figure and a video.

    Returns a `Verdict` for each run: whether it was safe, its clearances, and who arrived.

    Args:
        records: The runs to report on, side by side.
        folder: Where to write. No file there is overwritten.
        video: "mp4", "gif", or None for no video.
        speed: The video's speed, as a multiple of real time.
        data: Whether to write each run as a CSV file and a MATLAB file too.
        labels: A name for each run, as in `draw_runs`.
        panels: The figure's panels, as in `draw_runs`.
        width: The figure's width in columns of a paper, 1 or 2.
        times: The seconds at which the figure takes its snapshots.
    """
    runs = labelled(records, labels)
    folder = Path(folder)
    views_of(runs, times)
    panels_of(runs, panels), inches_for(width)  # a mistake in these must not leave half a report
    number("speed", speed, *SPEEDS)
    text = describe(runs)
    last_word = "\n".join(
        f"Verdict{f' ({label})' * (len(runs) > 1)}: {verdict.conclusion}" for label, verdict in runs
    )
    methods = "".join(
        f"For your methods section ({label}):\n{textwrap.fill(methods_section(v.record), 100)}\n"
        for label, v in runs
    )
    say(text)
    folder.mkdir(parents=True, exist_ok=True)
    stem = fresh_stem(folder, "report")
    stem.with_suffix(".txt").write_text(f"{text}\n\n{methods}\n{last_word}\n", encoding="utf-8")
    paths = [stem.with_suffix(".txt"), *make_figure(runs, stem, panels, width, times)]
    for run in runs if data else ():
        paths += write_data(run.verdict, folder)
    if video:
        paths.append(make_video(runs, stem.with_suffix(f".{video}"), speed))
    say(f"Wrote {', '.join(path.name for path in paths)} in {folder}\n{last_word}")
    return [run.verdict for run in runs]


def table(rows: Sequence[Sequence[str]]) -> str:
    """Return a Markdown table that is also readable as plain text. The first row is the heading."""
    cells = [
        [re.sub(r"\||<(?=[A-Za-z/!])|\](?=\()", r"\\\g<0>", " ".join(cell.split())) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def describe(runs: Sequence[Run]) -> str:
    """Return a text summary of the runs' safety and performance, as a table if there are several.

    Runs from the testbed or with injected faults also get estimates of their delay and noise.
    """
    parts = [str(runs[0].verdict)]
    if len(runs) > 1:
        facts = [verdict.facts() for _, verdict in runs]
        headings = dict.fromkeys(heading for entry in facts for heading in entry)
        rows = [[heading, *(entry.get(heading, "") for entry in facts)] for heading in headings]
        rows.append(
            [f"farthest from {runs[0].label}", *(_greatest_deviation(runs[0], run) for run in runs)]
        )
        titles = dict.fromkeys(verdict.record.header["title"] for _, verdict in runs)
        parts = [*titles, table([["", *(label for label, _ in runs)], *rows])]
        parts += [f"{label}: {note}" for label, v in runs for note in v.notes]
        parts += filter(None, (authorship.unused(verdict.record) for _, verdict in runs))
        parts += [UNEQUAL_HELP] * (len({entry["help"] for entry in facts}) > 1)
    for label, verdict in runs:
        record = verdict.record
        if (record.header["from_upload"] or _has_faults(record)) and (found := estimate(record)):
            parts.append(f"Estimated from the measured poses ({label})\n{found}")
    return "\n".join(parts)


def _has_faults(record: Record) -> bool:
    return Faults(**record.header["faults"]).bounds != Uncertainty()


def _greatest_deviation(first: Run, other: Run) -> str:
    """Format the greatest distance between a robot's positions in two runs, at equal steps."""
    a, b = (run.verdict.record.rows["true_pose"][:, :2] for run in (first, other))
    if a.shape[2] != b.shape[2]:
        return ""
    steps = min(len(a), len(b))
    return f"{1000 * np.linalg.norm(a[:steps] - b[:steps], axis=1).max():.0f} mm"
