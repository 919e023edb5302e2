"""Finding, reading and validating run records, even if renamed, truncated or among other files.

In: a folder, a log, or one file of a record. Out: `Record` objects. A record is a JSON header
(.txt) with a table (.npy), as docs/reference/record.md describes.
"""

import json
import os
import re
import warnings
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import shapely
from numpy.lib import format as npy

from ecbf.errors import RecordError
from ecbf.model.arguments import floats, whole
from ecbf.model.outsiders import outsider_list
from ecbf.record.files import FORMAT, VERSION, Record, type_of
from ecbf.report.logs import Unpacker, pieces_by_run
from shapes.arguments import Array

MOST_BYTES = 500_000_000  # the largest file that is read, since a file is held in memory whole
# The keys that every header must have, and their types.
_KINDS = {
    "run": str,
    "title": str,
    "ended": str,
    "from_upload": bool,
    "planned_steps": int,
    "filter": dict,
    "faults": dict,
    "versions": dict,
}


def read_records(path: str | os.PathLike[str]) -> list[Record]:
    """Return the recorded runs in a folder or a log, or the one that a .txt or .npy file is from.

    A folder is searched for both record files and logs, and so are its subfolders logs/ and data/,
    which the Robotarium portal's client downloads. If a run is found twice, the more complete copy
    is used. Raises RecordError if there is none.
    """
    path = Path(path)
    if not path.exists():
        raise RecordError(f"{path} does not exist")
    problems: list[RecordError] = []
    if path.is_dir():
        folders = [path, *filter(Path.is_dir, (path / "data", path / "logs"))]
        records = [record for folder in folders for record in _from_files(folder, problems)]
        texts = (file for folder in folders for file in sorted(folder.iterdir()))
        logs = [file for file in texts if file.suffix in (".txt", ".log") and not _is_header(file)]
    else:
        is_log = path.suffix != ".npy" and not _is_header(path)
        records = [] if is_log else _from_files(path, problems)
        logs = [path] * is_log
    best = {record.header["run"]: record for record in records}
    for record in (
        record for log in filter(Path.is_file, logs) for record in _from_log(log, problems)
    ):
        if (other := best.get(record.header["run"])) is None or len(other.rows) < len(record.rows):
            best[record.header["run"]] = record
    if not best and not path.is_dir() and path.suffix == ".txt" and not problems:
        best = {record.header["run"]: record for record in _from_files(path.parent, problems)}

    if not best:
        cure = "name a run's folder, or a log.txt from the testbed"
        raise problems[0] if problems else RecordError(f"no run record at {path}: {cure}")
    for problem in problems:
        warnings.warn(f"left out: {problem}", stacklevel=2)
    return list(best.values())


def _from_log(path: Path, problems: list[RecordError]) -> list[Record]:
    """Return the recorded runs encoded in a text log. Errors are appended to `problems`."""
    records = []
    unpacker = Unpacker()
    try:
        data = _bytes_of(path)
        runs = pieces_by_run(data.decode(_encoding(data), errors="replace"))
    except RecordError as error:
        problems.append(RecordError(f"{path}: {error}"))
        return []
    for run, pieces in runs.items():
        try:
            header, rows, notes, breaks = unpacker.run(pieces)
            rows["run"] = run
            records.append(
                _checked(Record(_checked_header(header, path), rows, path, notes, breaks))
            )
        except RecordError as error:
            problems.append(RecordError(f"run {run} in {path}: {error}"))
    return records


def _from_files(path: Path, problems: list[RecordError]) -> list[Record]:
    """Return the recorded runs in a folder, or the run that one .txt or .npy file is part of.

    A damaged run is skipped, and its error is appended to `problems`.
    """
    folder = path if path.is_dir() else path.parent
    files = sorted(folder.glob("*.txt"), key=lambda file: (len(file.name), file.name))
    headers = [file for file in files if _is_header(file)]
    if path in headers:
        headers = [path]
    elif path.suffix == ".npy":
        run = _read_table(path)["run"][:1]
        mine = [
            file for file in headers if len(run) and run[0].decode("latin-1") in _start_of(file)
        ]
        headers = mine or [file for file in headers if file.stem == path.stem]
    records = []
    for header in headers:
        try:
            records.append(_read(header))
        except RecordError as error:
            problems.append(error)
    return records


def _encoding(start: bytes) -> str:
    """Return a file's text encoding, UTF-16 or UTF-8, from the byte-order mark at its start."""
    return "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"


def _start_of(path: Path) -> str:
    """Return the first 600 bytes of a file, decoded as text."""
    with path.open("rb") as file:
        start = file.read(600)
    return start.decode(_encoding(start), errors="replace")


def _is_header(path: Path) -> bool:
    """Whether a file starts like the JSON header of a recorded run, possibly a truncated one."""
    if not path.is_file() or path.name.endswith(".draft.txt"):
        return False
    start = _start_of(path)
    cut_short = '{"format":"ecbfrunrecord"'.startswith("".join(start.split()))
    return FORMAT in start or (cut_short and path.with_suffix(".npy").exists())


def _bytes_of(path: Path) -> bytes:
    """Return a file's bytes. Raises RecordError if its size is over the limit `MOST_BYTES`."""
    if path.stat().st_size > MOST_BYTES:
        raise RecordError(f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB")
    return path.read_bytes()


def _checked(record: Record) -> Record:
    """Return a recorded run, after checking that its JSON header is valid and fits its table.

    Raises RecordError if not.
    """
    header = record.header
    try:
        count = len(record.extents)
        shapes = [record.safe_set, *record.extents, *record.obstacles]
        if not record.extents or any(s.geom_type[-7:] != "Polygon" or s.is_empty for s in shapes):
            raise ValueError("a shape is not a polygon")
        if record.rows.dtype != type_of(header):
            raise ValueError("its table has other columns than it describes")
        if not all(isinstance(name, str) for name in header.get("metrics", ())):
            raise ValueError("a metric's name is not text")
        record.drop_unknown_shapes()
        for _, _, (safe_set, extents) in record.stages():
            outlines = [safe_set, *extents]
            if len(extents) != count or any(s.geom_type[-7:] != "Polygon" for s in outlines):
                raise ValueError("a change of shapes is not one of polygons")
        header["goals"], record.robot, record.team, record.method, header["versions"]["simulator"]
        for key, shape in (
            ("goals", (2, count)),
            ("goal_headings", (count,)),
            ("waypoints", (None, 2)),
        ):
            if header.get(key) is not None:
                floats(key, header[key], *shape)
        outsider_list(header["filter"].get("unfiltered", []), count)
        for entry in header.get("routes", []):
            whole("a route's step", entry["step"], 0)
            for _, route in zip(record.extents, entry["paths"], strict=True):
                floats("a route", route, None, 2)
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        shapely.errors.GEOSException,
    ) as error:
        raise RecordError(f"{record.path} is damaged: {type(error).__name__}: {error}") from None
    return record


def _read(path: Path) -> Record:
    """Return the recorded run whose JSON header is at `path`, with its per-step .npy table.

    The table is cut before its first corrupt row, and any loss is noted in the record's `notes`.
    """
    header = _read_header(path)
    rows = _find_table(path, header)
    record = _checked(Record(header, rows, path))
    sound = rows["run"] == header["run"].encode()
    for name in ("time", "clock", "pose", "true_pose", "nominal", "sent"):
        sound &= np.isfinite(rows[name]).all(axis=tuple(range(1, rows[name].ndim)))
    away = np.isnan(rows["obstacle_pose"]).all(axis=1)
    sound &= (away | np.isfinite(rows["obstacle_pose"]).all(axis=1)).all(axis=1)
    record.rows = rows[: len(rows) if sound.all() else sound.argmin()]
    if "rows" not in header:
        record.notes.append(
            f"the run was cut before it could close its record; {len(record.rows)} rows were read"
        )
    elif len(record.rows) != header["rows"]:
        record.notes.append(
            f"the table is truncated: only {len(record.rows)} of {header['rows']} rows are sound"
        )
    return record


def _read_header(path: Path) -> dict[str, Any]:
    """Return the parsed JSON header of a recorded run.

    Raises RecordError if it is damaged, or in a newer format than this release reads.
    """
    data = _bytes_of(path)
    text = data.decode(_encoding(data), errors="replace")
    version = re.search(r'"version"\s*:\s*(\d{1,9})', text)
    if version and int(version[1]) > VERSION:
        raise RecordError(
            f"{path} has record format {version[1]}, which is newer than this ecbf reads "
            f"({VERSION}). Upgrade ecbf"
        )
    try:
        header = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RecordError(f"{path} is truncated or damaged ({error}). Download it again") from None
    return _checked_header(header, path)


def _checked_header(header: Any, path: Path) -> dict[str, Any]:
    """Return a recorded run's parsed JSON header, after checking its required keys and types.

    Raises RecordError, naming `path`, if one is wrong.
    """
    if not isinstance(header, dict) or header.get("format") != FORMAT or "version" not in header:
        raise RecordError(f"{path} is not an {FORMAT}")
    for key, kind in _KINDS.items():
        if not isinstance(header.get(key), kind):
            raise RecordError(f"{path} is damaged: {key!r} is missing or of the wrong kind")
    for key, kind in (
        ("simulator_errors", dict),
        ("reasons", dict),
        ("findings", list),
        ("remarks", list),
        ("metrics", list),
        ("changes", list),
    ):
        if not isinstance(header.get(key, kind()), kind):
            raise RecordError(f"{path} is damaged: {key!r} is of the wrong kind")
    return header


def _find_table(path: Path, header: dict[str, Any]) -> Array:
    """Return a run's per-step table, from whichever .npy beside `path` has the header's run ID.

    Raises RecordError if there is none.
    """
    own = path.with_suffix(".npy")
    problem = RecordError(f"the table of {path} is missing: {own.name} must be beside it")
    for file in sorted(path.parent.glob("*.npy"), key=lambda file: file != own):
        try:
            rows = _read_table(file)
        except RecordError as error:
            problem = error if file == own else problem
            continue
        if rows["run"][0] == header["run"].encode() if len(rows) else file == own:
            return rows
        if file == own:
            problem = RecordError(f"{own} belongs to another run than {path.name}")
    raise problem


def _read_table(path: Path) -> Array:
    """Read all the complete rows of a .npy file, even a truncated one. Nothing is unpickled."""
    try:
        with path.open("rb") as file:
            npy.read_magic(file)
            kind = npy.read_array_header_1_0(file)[2]
            start = file.tell()
    except (ValueError, OSError, SyntaxError, TokenError) as error:
        raise RecordError(f"{path} is truncated or damaged ({error}). Download it again") from None
    if kind.hasobject or "run" not in (kind.names or ()) or kind["run"] != np.dtype("S8"):
        raise RecordError(f"{path} is not the table of a run record")
    data = _bytes_of(path)
    return np.frombuffer(data, kind, (len(data) - start) // kind.itemsize, start)
