"""The run record: NAME.txt holds a JSON header, and NAME.npy a table with one row per step.

Both are written as the run goes, so even a killed process leaves its rows so far.
docs/reference/record.md describes the format.
"""

import io
import itertools
import json
import os
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import shapely
from numpy.lib import format as npy

from ecbf.model.outcome import ASSISTED, BARE, EVENTS
from ecbf.model.robot import Unicycle
from ecbf.model.team import each_of
from ecbf.record.log import LogWriter, to_json
from shapes import Shape
from shapes.arguments import Array

FORMAT = "ecbf run record"
VERSION = 3
STOPPED = "stopped"
"""The status of the last rows, which follow the robots until they rest."""

_PACED = 0.8  # a run was in real time if its median step took more than this share of a time step


def row_type(
    robots: int, obstacles: int, version: int = VERSION, metrics: int = 0
) -> list[tuple[Any, ...]]:
    """The numpy dtype fields of one time step in a run's record, in file format `version`.

    `robots`, `obstacles` and `metrics` (values that the user logs) are counts.
    """
    since_2 = [("obstacle_velocity", "<f8", (3, obstacles)), ("author", "S10", (robots,))]
    since_3: list[Any] = [("method_time", "<f8"), *((name, "?", (robots,)) for name in EVENTS)]
    since_3 += [("shapes", "<i4"), ("metrics", "<f8", (metrics, robots))]
    return [
        ("time", "<f8"),
        ("clock", "<f8"),
        ("filter_time", "<f8"),
        ("pose", "<f8", (3, robots)),
        ("true_pose", "<f8", (3, robots)),
        ("nominal", "<f8", (2, robots)),
        ("sent", "<f8", (2, robots)),
        ("status", "S10", (robots,)),
        ("obstacle_pose", "<f8", (3, obstacles)),
        *(since_2 if version > 1 else ()),
        *(since_3 if version > 2 else ()),
        ("run", "S8"),
    ]


def type_of(header: dict[str, Any]) -> np.dtype[Any]:
    """The structured dtype of one time step, in the run record that has this JSON header."""
    counts = len(header["extents"]), len(header["obstacles"])
    return np.dtype(row_type(*counts, header["version"], len(header.get("metrics", ()))))


def widened(rows: Array, kind: np.dtype[Any]) -> Array:
    """A record's table copied to dtype `kind`, with NaN for its added obstacles or metrics."""
    wide = np.zeros(len(rows), kind)
    for name in {"obstacle_pose", "metrics"} & set(kind.names or ()):
        wide[name] = np.nan
    for name in kind.names or ():
        wide[name][tuple(map(slice, rows[name].shape))] = rows[name]
    return wide


def describe(shape: Shape) -> dict[str, str]:
    """A shape as the record stores it: its repr, and its outline as WKT."""
    return {"name": repr(shape), "wkt": shapely.to_wkt(shape.geometry, rounding_precision=8)}


def fresh_stem(folder: Path, name: str) -> Path:
    """The first of folder/name, folder/name-2, ... that no file has, with any extension."""
    taken = {path.name.split(".")[0] for path in folder.iterdir()}
    stems = (name if n == 1 else f"{name}-{n}" for n in itertools.count(1))
    return folder / next(stem for stem in stems if stem not in taken)


class Outlines(NamedTuple):
    """The safe set and each robot's extent, at some time of a run."""

    safe_set: shapely.Geometry
    extents: list[shapely.Geometry]


@dataclass(eq=False)
class Record:
    """The record of one run: a JSON `header`, and a structured array with one row per step.

    `rows[field]` has the steps along its first axis.
    """

    header: dict[str, Any]
    rows: Array
    path: Path
    """The record's `.txt` file, or the log that the record was read from."""
    notes: list[str] = field(default_factory=list)
    """Notes on what was found to be missing when the record was read."""
    breaks: list[int] = field(default_factory=list)
    """The indices of the rows that are followed by missing rows."""
    _as_html: ClassVar[Callable[["Record"], str]]
    """Renders a record for a notebook. `ecbf.record` sets it, to avoid a circular import."""

    @cached_property
    def robot(self) -> Unicycle:
        """The robots' model: their time step and their limits. Of unlike robots, the fastest."""
        return Unicycle(**self.header["robot"])

    @cached_property
    def team(self) -> list[Unicycle]:
        """Each robot's model."""
        listed = [Unicycle(**each) for each in self.header.get("robots", ())]
        return each_of(listed or self.robot, len(self.extents))

    @cached_property
    def safe_set(self) -> shapely.Geometry:
        """The safe set's outline, at the start."""
        return shapely.from_wkt(self.header["safe_set"]["wkt"])

    @cached_property
    def extents(self) -> list[shapely.Geometry]:
        """Each robot's outline, in its own frame, at the start."""
        return [shapely.from_wkt(shape["wkt"]) for shape in self.header["extents"]]

    @cached_property
    def obstacles(self) -> list[shapely.Geometry]:
        """Each obstacle's outline, in its own frame."""
        return [shapely.from_wkt(shape["wkt"]) for shape in self.header["obstacles"]]

    def shapes_at(self, row: int) -> Outlines:
        """The safe set and the robots' outlines at time step index `row`, and until the next."""
        return self._shapes[int(self.rows["shapes"][row]) if len(self._shapes) > 1 else 0]

    def stages(self) -> list[tuple[int, int, Outlines]]:
        """The spans of time steps with constant safe set and bodies: (first, last + 1, shapes)."""
        numbers = self.rows["shapes"] if len(self._shapes) > 1 else np.zeros(1)
        changed = (np.flatnonzero(np.diff(numbers)) + 1).tolist()
        bounds = itertools.pairwise([0, *changed, len(self.rows)])
        return [(first, end, self.shapes_at(first)) for first, end in bounds if end > first]

    @cached_property
    def _shapes(self) -> list[Outlines]:
        """The safe set and bodies at the start and after each change, until a change is missing."""
        known = [self.safe_set, *self.extents]
        found = [Outlines(self.safe_set, self.extents)]
        for number, change in enumerate(self.header.get("changes", ()), 1):
            if change["number"] != number:
                break
            known += [shapely.from_wkt(shape["wkt"]) for shape in change["new"]]
            found.append(Outlines(known[change["safe_set"]], [known[k] for k in change["extents"]]))
        return found

    def drop_unknown_shapes(self) -> None:
        """Cut the record at the first step whose safe set or bodies are missing, and note it."""
        numbers = self.rows["shapes"] if self.header["version"] > 2 else np.zeros(0)
        if len(unknown := np.flatnonzero((numbers < 0) | (numbers >= len(self._shapes)))):
            self.rows = self.rows[: unknown[0]]
            self.breaks = [row for row in self.breaks if row < unknown[0] - 1]
            self.notes.append(
                f"a change of shapes is missing, so rows from {unknown[0]} are left out"
            )

    @property
    def method(self) -> str:
        """The name of the filter's method."""
        return str(self.header["filter"]["method"])

    @property
    def level(self) -> str:
        """What ran besides the CBF method: "bare", "gate alone" or "assisted".

        These mean nothing, the safety shield, or the shield and ecbf's manoeuvres and constraints.
        """
        settings = self.header["filter"]
        ungated = settings.get("bare") or self.method == "none"
        return str(settings.get("level", BARE if ungated else ASSISTED))

    @property
    def times(self) -> Array:
        """Each recorded step's time in seconds: wall-clock for a real-time upload, else simulated.

        An upload is a script packaged for the Robotarium testbed.
        """
        clock, time = self.rows["clock"], self.rows["time"]
        paced = len(time) < 2 or np.median(np.diff(clock)) > _PACED * np.median(np.diff(time))
        return clock if self.header["from_upload"] and paced else time

    @property
    def authors(self) -> Array:
        """Each sent command's source (steps x robots), such as "method" or "gate" (the shield).

        Records in file format 1 give empty strings.
        """
        steps = self.steps
        known = "author" in (steps.dtype.names or ())
        return (
            np.char.decode(steps["author"], "latin-1")
            if known
            else np.full(steps["status"].shape, "")
        )

    @property
    def metrics(self) -> dict[str, Array]:
        """The user's values from `log_metrics`, by name: T x N, and NaN where not logged."""
        names = self.header.get("metrics", ())
        return {name: self.rows["metrics"][:, k] for k, name in enumerate(names)}

    @property
    def steps(self) -> Array:
        """The run's time steps: all rows but the last ones, in which the robots come to rest."""
        return self.rows[self.rows["status"][:, 0] != STOPPED.encode()]

    def __repr__(self) -> str:
        """The run's title, method and size, and where it is kept."""
        size = f"{len(self.extents)} robots, {len(self.steps)} steps"
        return f"<Record of {self.header['title']!r:.80}: {self.method}, {size}, in {self.path}>"

    def _repr_html_(self) -> str:
        """The run as a notebook shows it: HTML with the robots' paths and a table of results."""
        return Record._as_html(self)


class Recorder:
    """Writes a record's files under an unused name and, if `printed`, prints its log too."""

    def __init__(self, folder: Path, header: dict[str, Any], printed: bool = False) -> None:
        """Create a run's .npy table and JSON `header` file in `folder`, under an unused name.

        If `printed`, the record is also encoded to standard output as it grows.
        """
        self._id = uuid.uuid4().hex[:8]
        self._header = {"format": FORMAT, "version": VERSION, "run": self._id, **header}
        self._header["ended"] = "unfinished"
        self._type = type_of(self._header)
        folder.mkdir(parents=True, exist_ok=True)
        self._home = Path.cwd()  # a script may leave it before the run ends
        while True:
            stem = fresh_stem(folder, "run")
            try:
                self._table = stem.with_suffix(".npy").open("xb+", buffering=0)
                break
            except FileExistsError:  # another run took the name just now
                continue
        self.path = stem.with_suffix(".txt")
        self._write_headers(header["planned_steps"] + 1)
        self._start = self._table.tell()
        self._log = LogWriter(self._id, self._header) if printed else None

    def note(self, key: str, entry: Any) -> None:
        """Append `entry` to the list `key` in the record's JSON header, and to any printed log."""
        self._header.setdefault(key, []).append(entry)
        if self._log:
            self._log.note(key, entry)

    def rows(self) -> Array:
        """Read back the time steps written to the record's file so far, as a structured array."""
        self._table.seek(self._start)
        data = self._table.read()
        return np.frombuffer(data, self._type, len(data) // self._type.itemsize)

    def add_column(self, key: str, entry: Any) -> None:
        """Add an obstacle or a logged metric to the record, with NaN at the earlier time steps.

        `key` is "obstacles" or "metrics", and `entry` describes it in the header. The table is
        rewritten.
        """
        old = self.rows()
        self.note(key, entry)
        self._type = type_of(self._header)
        self._table.seek(0)
        self._table.truncate()
        self._write_headers(self._header["planned_steps"] + 1)
        self._start = self._table.tell()
        self._table.write(widened(old, self._type).tobytes())

    def add_change(self, change: dict[str, Any]) -> None:
        """Add a change of safe set or bodies to the JSON header, and save it in case of a crash."""
        self.note("changes", change)
        self._write_json()

    def add(self, **fields: Any) -> None:
        """Append one time step to the record. Fields of `row_type` that are left out are zero."""
        row = np.zeros(1, self._type)
        for name, value in (fields | {"run": self._id}).items():
            row[name] = value
        self._table.write(row.tobytes())
        if self._log:
            self._log.add(row)

    def close(self, **entries: Any) -> Record:
        """Add `entries` to the JSON header, finish the run's files, and return its `Record`."""
        with self._table:
            count = (self._table.tell() - self._start) // self._type.itemsize
            self._table.truncate(self._start + count * self._type.itemsize)
            self._header.update(entries, rows=count)
            self._write_headers(count)
        if self._log:
            self._log.close(entries | {"rows": count})
        path = self.path if Path.cwd() == self._home else self._home / self.path
        return Record(json.loads(path.read_text()), np.load(path.with_suffix(".npy")), path)

    def _write_headers(self, count: int) -> None:
        """Write the .npy header for `count` rows, and the JSON header."""
        # numpy pads its header so that the length of a one-dimensional array can change in place.
        header = io.BytesIO()
        layout = {"descr": self._type.descr, "fortran_order": False, "shape": (count,)}
        npy.write_array_header_1_0(header, layout)
        self._table.seek(0)
        self._table.write(header.getvalue())
        self._write_json()

    def _write_json(self) -> None:
        """Replace the JSON file atomically, so that a killed run never leaves half of it."""
        draft = self._home / self.path.with_suffix(".draft.txt")
        draft.write_text(to_json(self._header, indent=1) + "\n")
        os.replace(draft, self._home / self.path)
