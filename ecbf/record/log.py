"""Encodes a record as lines of text, since only the log is sure to come back from the testbed.

Each piece is printed once, on a line of its own: `ecbf3:RUN:KIND:NUMBER:DATA:CHECKSUM;`.
docs/reference/record.md describes the format.
"""

import base64
import json
import os
import queue
import sys
import threading
import time
import zlib
from typing import Any

import numpy as np

from ecbf.model.outcome import AUTHORS, EVENTS, STATUSES
from shapes.arguments import Array

MARK = "ecbf3"
UNITS = {
    "time": 1e-5,
    "clock": 1e-5,
    "filter_time": 1e-6,
    "pose": 1e-5,
    "true_pose": 1e-5,
    "nominal": 1e-5,
    "sent": 1e-5,
    "obstacle_pose": 1e-5,
    "obstacle_velocity": 1e-5,
    "method_time": 1e-6,
    **dict.fromkeys([*EVENTS, "shapes"], 1.0),
}
"""The numeric fields of a row, each stored as an integer multiple of its unit here."""
WORDS = {
    "status": np.array([*STATUSES, "stopped"], "S"),
    "author": np.array(["", *AUTHORS], "S"),
}
"""The text fields of a row, each stored as an index into its list here.

A packed row has the numeric fields, then these, then the metrics as the bits of 32-bit floats. A
field that a format lacks is left out.
"""

# Encodes NaN, such as an absent obstacle's pose; numbers are clipped short of it.
_NAN_CODE = -1_000_000_001
# Compressed bytes in one piece of JSON. A pipe keeps a line of up to 4096 bytes whole.
_PIECE_BYTES = 1200
# Rows times robots at which a piece is printed; more compress better, in longer lines.
_ROBOT_STEPS = 72
_SECONDS = 1.0  # seconds after which waiting rows are printed, so that a killed run loses few
_LAST_WAIT = 30.0  # seconds for the output to drain at the end


def to_json(value: Any, **options: Any) -> str:
    """JSON of something that may hold arrays."""
    return json.dumps(value, default=lambda array: array.tolist(), **options)


def pack_rows(rows: Array) -> bytes:
    """Compress a record's time steps to bytes, for printing in the log.

    Values become 32-bit integers, which are delta-encoded, grouped by byte, and zlib-compressed.
    """
    columns = {
        name: rows[name].reshape(len(rows), rows[name][0].size) / unit
        for name, unit in UNITS.items()
    }
    columns = {
        name: np.nan_to_num(np.rint(np.clip(part, -1e9, 1e9)), nan=_NAN_CODE)
        for name, part in columns.items()
    }
    columns["true_pose"] -= columns["pose"]
    codes = [(rows[name][:, :, None] == words).argmax(axis=2) for name, words in WORDS.items()]
    with np.errstate(over="ignore"):
        bits = rows["metrics"].reshape(len(rows), rows["metrics"][0].size).astype("<f4").view("<i4")
    table = np.hstack([np.hstack([*columns.values(), *codes]).astype("<i4"), bits])
    table = np.diff(table, axis=0, prepend=np.int32(0))
    return zlib.compress(np.ascontiguousarray(table.T).view("u1").reshape(-1, 4).T.tobytes())


def unpack_rows(data: bytes, kind: np.dtype[Any]) -> Array:
    """Decode a record's time steps, of dtype `kind`, from the decompressed bytes of `pack_rows`.

    Raises ValueError if the size does not fit.
    """
    names = [name for name in (*UNITS, *WORDS, "metrics") if name in (kind.names or ())]
    widths = [int(np.prod(kind[name].shape)) for name in names]
    table = np.frombuffer(data, "u1").reshape(4, -1).T.copy().view("<i4").reshape(sum(widths), -1)
    columns = np.split(table.T.cumsum(axis=0, dtype="<i4"), np.cumsum(widths)[:-1], axis=1)
    rows = np.zeros(table.shape[1], kind)
    for name, column in zip(names, columns, strict=True):
        column = column.reshape(rows[name].shape)
        if name in WORDS:
            rows[name] = WORDS[name].take(column, mode="clip")
        else:
            with np.errstate(invalid="ignore"):
                rows[name] = column * UNITS[name] if name in UNITS else column.copy().view("<f4")
    rows["true_pose"] += rows["pose"]
    rows["obstacle_pose"][rows["obstacle_pose"] == _NAN_CODE * UNITS["obstacle_pose"]] = np.nan
    return rows


def checksum(text: str) -> str:
    """The CRC-32 of `text` as eight hexadecimal digits, which ends each encoded log line."""
    return f"{zlib.crc32(text.encode()):08x}"


class LogWriter:
    """Prints a record as it grows. A thread does the writing, so a full pipe stalls no step."""

    def __init__(self, run: str, header: dict[str, Any]) -> None:
        """Start printing the record with id `run` to standard output, its `header` first."""
        self._run = run
        self._rows: list[Array] = []
        self._printed = 0
        self._texts = 0
        self._since = time.monotonic()
        self._stream = sys.stdout
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._stream.flush()
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()
        self._text({"set": header})

    def add(self, row: Array) -> None:
        """Buffer one time step of the record, and print the buffer once it is large or old."""
        if self._rows and row.dtype != self._rows[0].dtype:
            self._flush()
        self._rows.append(row)
        waited = max(
            time.monotonic() - self._since, float(row["time"][0] - self._rows[0]["time"][0])
        )
        if len(self._rows) * row["status"].size >= _ROBOT_STEPS or waited >= _SECONDS:
            self._flush()

    def note(self, key: str, entry: Any) -> None:
        """Print, in encoded form, that `entry` was appended to the record header's list `key`."""
        self._text({"append": [key, entry]})

    def close(self, entries: dict[str, Any]) -> None:
        """Print the buffered time steps and the header's last `entries`, and wait for output."""
        self._flush()
        self._text({"set": entries, "last": True})
        self._lines.put("")
        self._thread.join(_LAST_WAIT)

    def _flush(self) -> None:
        """Queue the buffered time steps to print as one compressed line, and empty the buffer."""
        if self._rows:
            rows = np.concatenate(self._rows)
            counts = f"{rows['obstacle_pose'].shape[2]}.{rows['metrics'].shape[1]}"
            self._piece("R", f"{self._printed}.{counts}", pack_rows(rows))
        self._printed = self._printed + len(self._rows)
        self._rows = []
        self._since = time.monotonic()

    def _text(self, value: dict[str, Any]) -> None:
        """Queue `value` as lines of compressed JSON, plus an XOR parity line to restore any one."""
        data = zlib.compress(to_json(value).encode())
        count = -(-len(data) // _PIECE_BYTES)
        parts = np.frombuffer(data + bytes(-len(data) % count), "u1").reshape(count, -1)
        for index, part in enumerate([*parts, np.bitwise_xor.reduce(parts)]):
            self._piece("T", f"{self._texts}.{index}.{count}", part.tobytes())
        self._texts += 1

    def _piece(self, kind: str, number: str, data: bytes) -> None:
        """Queue one log line with `data` in base64, a sequence `number` and a checksum.

        `kind` is "R" for time steps, or "T" for JSON text.
        """
        text = f"{MARK}:{self._run}:{kind}:{number}:{base64.b64encode(data).decode()}"
        self._lines.put(f"{text}:{checksum(text)};\n")

    def _drain(self) -> None:
        """The writer thread: print the queued lines until an empty one arrives."""
        try:
            while line := self._lines.get():
                if self._stream is sys.__stdout__ and self._stream:
                    _write_all(self._stream.fileno(), line.encode())
                else:
                    self._stream.write(line)
                    self._stream.flush()
        except (OSError, ValueError):  # the output is gone. The run goes on, and has its files
            return


def _write_all(descriptor: int, data: bytes) -> None:
    """Write all the data, even to a non-blocking output that accepts only part at a time."""
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            time.sleep(0.01)
