"""A reader for vertex lists in CSV and similar tables, with delimiter and header detection.

In: text as people and spreadsheets save it. Out: the vertices, and the unit if one is stated.
"""

import csv
import re
from typing import NamedTuple

from shapes.errors import ShapeError
from shapes.formats import spreadsheets, units
from shapes.formats.parts import require_few

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)?|\d+\.|[.,]\d+)([eE][+-]?\d+)?")
_PLACE = r"(?:pos(?:ition)?|coord(?:inate)?s?|values?|axis)"
_HEADING = re.compile(
    rf"(?:{_PLACE}[ _.]?)?([xy])(?:[ _-]?{_PLACE})?(?:[\s_/(\[-]+(?:in )?(\w+)[)\]]?)?"
)
_COMMENT = re.compile(r"(?:^|\s)#(?!N/A|[A-Z/0]+[!?])")  # but not spreadsheet errors: #DIV/0!
_DELIMITERS = (";", "\t", ",", "|", " ")


class Table(NamedTuple):
    """Vertices, the line that each came from, and the unit that the header names, if any."""

    vertices: list[tuple[float, float]]
    lines: list[int]
    unit: str | None


def read_table(text: str) -> Table:
    """Parse CSV-like text of x and y, and return the vertices, their line numbers and any unit.

    The delimiter is detected. Titles and a header may come before the first row of data.
    """
    require_few(text.count("\n") // 3)
    spreadsheets.refuse_errors(text)
    lines = [
        (number, line)
        for number, whole in enumerate(text.splitlines(), 1)
        if (line := _without_comment(whole)).strip(" \t;,\"'")
    ]
    delimiter = max(
        _DELIMITERS, key=lambda d: _delimiter_score([_cells(text, d) for _, text in lines[:200]])
    )
    rows = [(number, _cells(line, delimiter)) for number, line in lines]

    header = next((i for i, (_, cells) in enumerate(rows[:200]) if _headings(cells)), None)
    if header is not None:
        headings = _headings(rows[header][1])
        titles = rows[header][1]
        rows = [row for row in rows[header + 1 :] if row[1] != titles]
        columns = [headings[axis][0] for axis in "xy"]
        unit = headings["x"][1]
        if unit != headings["y"][1]:
            raise ShapeError(f"line {lines[header][0]}: x and y are in different units")
        if rows and (below := _row_of_units(rows[0][1], columns)):
            unit = units.stated([], [unit, *below])
            rows = rows[1:]
        for number, cells in rows:
            if len(cells) > len(titles):
                raise ShapeError(
                    f"line {number} has {len(cells)} values under {len(titles)} headings. "
                    "With decimal commas, separate the columns by semicolons"
                )
    else:
        rows = _without_titles(rows)
        if rows[0][1] == ["", "0", "1"]:  # pandas's default header, with an index column
            del rows[0]
        if (
            rows
            and rows[0][1] == ["0", "1"]
            and all("." in c for _, cells in rows[1:] for c in cells)
        ):
            raise ShapeError(f"line {rows[0][0]} may be a header or a vertex. Write x,y or 0.0,1.0")
        columns = _guess_columns(rows)
        unit = None

    data = {number for number, _ in rows} | {lines[header][0] if header is not None else 0}
    words = (line for number, line in enumerate(text.splitlines(), 1) if number not in data)
    unit = units.stated(words, [unit])
    marks: set[str] = set()
    vertices = [
        (_number(number, cells, columns[0], marks), _number(number, cells, columns[1], marks))
        for number, cells in rows
    ]
    labels = [[c for k, c in enumerate(cells) if k not in columns] for _, cells in rows]
    spreadsheets.refuse_summaries([number for number, _ in rows], labels, vertices)
    return Table(vertices, [number for number, _ in rows], unit)


def _without_comment(line: str) -> str:
    """Strip a line's # comment. A header is kept, even if it follows a #, as numpy writes it."""
    uncommented = line.lstrip("# ")
    if any(_headings(_cells(uncommented, d)) for d in _DELIMITERS if uncommented[:1] in "xyXY"):
        return uncommented
    return _COMMENT.split(line)[0].rstrip()


def _cells(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, without enclosing brackets, quotes or trailing empty cells."""
    if bracketed := re.fullmatch(r"\s*[(\[](.*)[)\]][\s,]*", line):
        line = bracketed[1]
    try:
        cells = line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
    except csv.Error:
        cells = [line]
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    """Whether a cell is a number, with either a decimal point or a decimal comma."""
    return len(cell) < 100 and bool(_NUMBER.fullmatch(cell))


def _delimiter_score(rows: list[list[str]]) -> tuple[int, bool]:
    """Score a candidate delimiter from the `rows` that it split a table into; larger is better.

    Returns (the count of rows with at least two numbers, whether any row is an x and y header).
    """
    return sum(map(_is_data, rows)), any(map(_headings, rows))


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds at least two numbers."""
    return sum(map(_is_number, cells)) >= 2


def _headings(cells: list[str]) -> dict[str, tuple[int, str | None]]:
    """Map "x" and "y" to their (column, unit) if this row has both headings, or else return {}."""
    found: dict[str, tuple[int, str | None]] = {}
    for column, cell in enumerate(cells):
        if match := _HEADING.fullmatch(cell.lower()):
            unit = units.of_heading(cell)
            if unit or not match[2] or match[1] not in found:  # "x (mm)" wins over "x error"
                found[match[1]] = column, unit
    return found if len(found) == 2 else {}


def _row_of_units(cells: list[str], columns: list[int]) -> list[str | None]:
    """Return the units of x and y if this row holds units in their columns, or else []."""
    own = [cells[column] for column in columns if column < len(cells)]
    found = [None if re.search(r"\d", cell) else units.of_heading(f" {cell}") for cell in own]
    return found if len(found) == 2 and all(found) else []


def _without_titles(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Return a table's (line number, cells) rows from the first that looks like a vertex on.

    A possibly mistyped vertex counts, so that it gets reported. Raises ShapeError if there is none.
    """
    for first, (_, cells) in enumerate(rows):
        if _is_data(cells) or any(map(_is_number, cells[:1])):
            return rows[first:]
        if (
            len(cells) == 2
            and _is_number(cells[1])
            and not re.fullmatch(r"[^\W\d]{4}\D*", cells[0])
        ):
            return rows[first:]
    raise ShapeError("no vertices were found: expected one x and y on each line")


def _guess_columns(rows: list[tuple[int, list[str]]]) -> list[int]:
    """Return the columns of x and y in a table without a header.

    Three columns are accepted if either the first is an index or a label, or the last is constant.
    """
    width = max((len(cells) for _, cells in rows), default=0)
    if width <= 2:
        return [0, 1]
    if all(len(cells) == 3 for _, cells in rows):
        first = [cells[0] for _, cells in rows]
        counts = [[str(n + start) for n in range(len(rows))] for start in (0, 1)]
        labelled = first in counts or not any(map(_is_number, first))
        flat = len({cells[2] for _, cells in rows}) == 1
        if labelled != flat:
            return [1, 2] if labelled else [0, 1]
    number = next(number for number, cells in rows if len(cells) > 2)
    raise ShapeError(
        f"line {number} has more than two values. Add a header that names columns x and y; "
        "with decimal commas, separate the columns by semicolons"
    )


def _number(line: int, cells: list[str], column: int, marks: set[str]) -> float:
    """Return `cells[column]` as a float, or raise a ShapeError that cites the file's `line`.

    Its decimal mark ("." or ",") is added to `marks`, and must agree with those already there.
    """
    cell = cells[column] if column < len(cells) else ""
    if not cell:
        raise ShapeError(f"line {line} lacks a value: each vertex needs an x and a y")
    if not _is_number(cell):
        raise ShapeError(f"line {line}: {cell!r:.40} is not a number")
    marks.update(mark for mark in ".," if mark in cell)
    if len(marks) > 1:
        raise ShapeError(f"line {line}: {cell!r} has another decimal mark than the values before")
    return float(cell.replace(",", "."))
