"""The plot that leads each main finding. It is drawn from the finding's own table."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from ecbf.report.style import paper_style

OURS, THEIRS = "#0072B2", "#9AA1AB"
_NOT_OURS = re.compile("point|shrunk|baseline|cbfpy|one cvxopt|simulator")

PLOTS = {  # section -> the columns that name a bar, the one that it shows, its axis, and the rows
    "scenes": (
        2,
        "least clearance (mm)",
        "least clearance (mm); below zero is outside",
        "polar|sos_",
    ),
    "hostile": (2, "unsafe", "unsafe runs, of 50 under hostile commands", "polynomial"),
    "starts": (1, "median time (s)", "median seconds to get 5 cm clear", "tight"),
    "traffic": (2, "arrived unhit, of 40", "arrived unhit, of 40 scenes", ""),
    "braking": (1, "rests from a wall (mm)", "gap at rest, after full speed at a wall (mm)", ""),
    "speed": (1, "median", "median call, in plain cvxopt QPs", "^one|^sampled|^tight|^sos|cbfpy"),
}


def draw(section: str, table: str, path: Path) -> None:
    """One bar for each of the chosen rows of a Markdown table."""
    names, column, axis, chosen = PLOTS[section]
    lines = (line.replace("`", "") for line in table.splitlines() if line.startswith("|"))
    heading, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    rows = [row for row in rows if re.search(chosen, " ".join(row[:2])) and "2000" not in row[0]]
    labels = [", ".join(row[:names]) for row in rows]
    values = [row[heading.index(column)] for row in rows]
    with paper_style():
        figure = Figure(figsize=(6.4, 0.6 + 0.24 * len(rows)), layout="constrained")
        axes = figure.subplots()
        colours = [THEIRS if _NOT_OURS.search(label) else OURS for label in labels]
        axes.bar_label(
            axes.barh(labels, list(map(float, values)), color=colours), values, padding=3
        )
        axes.axvline(0, color="k", lw=0.8)
        axes.margins(x=0.12, y=0.02)
        axes.invert_yaxis()
        axes.spines["left"].set_visible(False)
        axes.tick_params(left=False)
        axes.set_xlabel(axis)
        figure.savefig(path, dpi=100)
