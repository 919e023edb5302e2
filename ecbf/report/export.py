"""Data export: a run as a CSV file and a MATLAB file, and a table as LaTeX."""

import csv
import itertools
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.io import savemat

from ecbf.model.outcome import EVENTS
from ecbf.record.files import fresh_stem
from ecbf.record.verdict import Verdict
from shapes.arguments import Array

_POSE = ("x", "y", "heading")
_COMMAND = ("v", "omega")
_PARTS = {"pose": _POSE, "true_pose": _POSE, "nominal": _COMMAND, "sent": _COMMAND}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX["±"] = r"$\pm$"


def write_data(verdict: Verdict, folder: Path) -> list[Path]:
    """Export the run `verdict.record` and its clearances to `folder`, and return the two paths.

    data.csv has a row for each robot and step, and data.mat has arrays. Units are SI. The names are
    numbered if they are taken.
    """
    record = verdict.record
    stem = fresh_stem(folder, "data")
    rows = record.rows
    steps, robots = verdict.least.shape
    data = {name: rows[name] for name in rows.dtype.names or () if name != "run"}
    data.setdefault("author", np.full((steps, robots), b""))
    data |= {name: np.char.decode(data[name], "latin-1") for name in ("status", "author")}
    data["clearance"] = verdict.least
    texts = {"run": record.header["run"], "method": record.method, "title": record.header["title"]}
    texts["level"] = record.level
    texts = {name: text.encode(errors="backslashreplace").decode() for name, text in texts.items()}

    columns = {"step": np.arange(steps)[:, None], "robot": np.arange(robots)}
    columns |= {name: data[name][:, None] for name in ("time", "clock", "filter_time")}
    for name, parts in _PARTS.items():
        columns |= {f"{name}_{part}": data[name][:, i] for i, part in enumerate(parts)}
    columns |= {name: data[name] for name in ("clearance", "status", "author")}
    columns |= {name: data[name] for name in EVENTS if name in data}
    columns |= {name: data[name][:, None] for name in ("method_time", "shapes") if name in data}
    logged = _renamed_metrics(record.metrics, {*columns, *data, *texts, "safe_set", "metric_names"})
    columns |= logged
    flat = [
        np.broadcast_to(column, (steps, robots)).ravel().tolist() for column in columns.values()
    ]
    lines = ((*row, *texts.values()) for row in zip(*flat, strict=True))
    write_csv(stem.with_suffix(".csv"), [*columns, *texts], lines)

    cells = {name: data[name].astype(object) for name in ("status", "author")}
    cells["metric_names"] = np.array(list(record.metrics), object)
    cells |= {name: v for name, v in logged.items() if re.fullmatch(r"[A-Za-z]\w*", name, re.A)}
    walls = {"safe_set": _rings(record.safe_set)}
    for first, _, shapes in record.stages()[1:]:
        walls[f"safe_set_{record.rows['shapes'][first]}"] = _rings(shapes.safe_set)
    with when_whole(stem.with_suffix(".mat")) as draft, draft.open("wb") as mat:
        savemat(mat, data | cells | texts | walls, oned_as="column")
    return [stem.with_suffix(".csv"), stem.with_suffix(".mat")]


def _rings(geometry: shapely.Geometry) -> Array:
    """Return an outline as K x 2 points, with a row of NaN after each ring, for MATLAB's `plot`."""
    rings = shapely.get_rings(shapely.get_parts(geometry))
    return np.vstack([np.vstack([ring.coords, [np.nan, np.nan]]) for ring in rings])


def _renamed_metrics(metrics: dict[str, Array], taken: set[str]) -> dict[str, Array]:
    """Return the metrics, with `logged_` put before each name that is already `taken`."""
    renamed = {}
    for given, values in metrics.items():
        name = given
        while name in taken or (name != given and name in metrics) or name in renamed:
            name = f"logged_{name}"
        renamed[name] = values
    return renamed


@contextmanager
def when_whole(path: Path) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, which is renamed to `path` on success."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        yield Path(scratch, path.name)
        Path(scratch, path.name).replace(path)


def write_csv(path: Path, heading: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file atomically, so that an error leaves no partial file."""
    with when_whole(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(as_cell, row) for row in itertools.chain([heading], rows))


def as_cell(value: Any) -> Any:
    """Escape a value for a CSV file, so that a spreadsheet does not run text as a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def latex_table(rows: Sequence[Sequence[str]]) -> str:
    """Return a LaTeX tabular of text cells, headed by the first row. It needs no package."""

    def plain(cell: str) -> str:
        """Escape LaTeX's special characters, and collapse white space."""
        marks = r"[\\~^<>|[*&%$#_{}±]"
        return re.sub(marks, lambda m: _LATEX.get(m[0], f"\\{m[0]}"), " ".join(cell.split()))

    heading, *lines = (" & ".join(map(plain, row)) + r" \\" for row in rows)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join(
        [begin, r"\hline", heading, r"\hline", *lines, r"\hline", r"\end{tabular}", ""]
    )
