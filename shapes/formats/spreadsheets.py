"""Rows that a spreadsheet leaves in a table of vertices: error cells, totals and averages."""

import re
import warnings

import numpy as np

from shapes.errors import ShapeError

_ERROR = re.compile(
    r"#[A-ZÀ-ÞА-Я¡¿/0_.]{2,20}[!?]?|#{3,}|Err:\d+|[-+]?(?i:n/?a|nan|inf|null|none|error|\?+)|-"
)
_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|ergebnis|average|avg"
    r"|mean|median|mittelwert|moyenne|media|promedio|合计|合計|总计|平均值?)\W*",
    re.I,
)


def refuse_errors(text: str) -> None:
    """Raise ShapeError for a row with errors in place of its numbers, which looks like a title."""
    for number, line in enumerate(text.splitlines()[:200], 1):
        cells = [cell.strip(" \"'") for cell in re.split(r"[;,|\t]", line)]
        cells = [cell for cell in (cells if len(cells) > 1 else line.split()) if cell]
        errors = [cell for cell in cells if _ERROR.fullmatch(cell)]
        decoration = len(errors) < len(cells) and not "".join(errors).strip("#-")
        if len(errors) >= 2 and len(cells) <= len(errors) + 1 and not decoration:
            raise ShapeError(f"line {number}: {errors[0]!r:.40} is not a number")


def refuse_summaries(
    lines: list[int], labels: list[list[str]], vertices: list[tuple[float, float]]
) -> None:
    """Raise ShapeError for a row that is named as a summary, and warn of one that adds up as one.

    `labels` has each row's cells other than x and y.
    """
    for line, cells in zip(lines, labels, strict=True):
        for cell in filter(_SUMMARY.fullmatch, cells):
            raise ShapeError(f"line {line} is the table's {cell!r}, and no vertex. Delete that row")
    if len(vertices) < 5 and not (len(vertices) == 4 and any(labels[-1])):
        return  # three corners of a square may well add up to the fourth
    with np.errstate(all="ignore"):
        for row, others in ((-1, np.array(vertices[:-1])), (0, np.array(vertices[1:]))):
            alike = len({len("".join(cells)) > 3 for cells in labels}) == 1 and any(labels[row])
            if alike or not np.any(vertices[row]) or (others == vertices[row]).all(axis=1).any():
                continue
            for name, value in (("sum", others.sum(axis=0)), ("mean", others.mean(axis=0))):
                if np.allclose(vertices[row], value, rtol=1e-6, atol=0):
                    warnings.warn(
                        f"line {lines[row]} is the {name} of the other rows. It is read as a "
                        "vertex: delete it if it is a spreadsheet's summary",
                        stacklevel=2,
                    )
