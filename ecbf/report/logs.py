"""Decoding run records from a testbed log, which may be interleaved, damaged or truncated.

In: the log's text, in which each piece of a record is one line with a checksum. Out: each run's
header and table, with notes on what is missing. docs/reference/record.md describes the format.
"""

import base64
import binascii
import json
import re
import zlib
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ecbf.errors import RecordError
from ecbf.methods.metrics import MOST_METRICS
from ecbf.record.files import VERSION, row_type, widened
from ecbf.record.log import checksum, unpack_rows
from shapes.arguments import Array

MOST_TEXT = 50_000_000  # bytes that all of a log's headers may decompress to, to bound memory
MOST_TABLE = 500_000_000  # bytes that all of a log's table rows may decompress to, likewise

_MOST_PIECE = 1_000_000  # bytes that one piece of a table may decompress to, likewise
_MOST_SOLIDS = 1000  # robots plus obstacles in one run, which bounds the size of a row
_PIECE = re.compile(
    r"(ecbf[123]:([0-9a-f]{8}):([RT]):(\d{1,9}(?:\.\d{1,6}){0,2}):([A-Za-z0-9+/=]{1,40000}))"
    r":([0-9a-f]{8});",
    re.A,
)


class LoggedRun(NamedTuple):
    """One run as decoded from a log. `breaks` lists the rows after which steps are missing."""

    header: dict[str, Any]
    rows: Array
    notes: list[str]
    breaks: list[int]


def pieces_by_run(text: str) -> dict[str, dict[tuple[Any, ...], bytes]]:
    """Extract the base64 chunks of run data that a log holds, skipping those with bad checksums.

    Returns {run ID: {(kind, *sequence numbers): bytes}}. The kind is "R" for rows of the per-step
    table, and "T" for text of the JSON header.
    """
    if newer := re.search(r"\becbf([4-9]):[0-9a-f]{8}:[A-Z]:", "" if _PIECE.search(text) else text):
        raise RecordError(f"it has log format {newer[1]}, newer than this ecbf reads. Upgrade ecbf")
    runs: dict[str, dict[tuple[Any, ...], bytes]] = defaultdict(dict)
    for whole, run, kind, number, data, check in map(re.Match.groups, _PIECE.finditer(text)):
        if checksum(whole) == check:
            try:
                runs[run][(kind, *map(int, number.split(".")))] = base64.b64decode(data)
            except binascii.Error:
                continue
    return runs


class Unpacker:
    """Decompresses the runs of one log, enforcing the size limits on all of them together."""

    def __init__(self) -> None:
        """Start with the full budgets, in bytes, for decompressed header text and table rows."""
        self._text = MOST_TEXT
        self._table = MOST_TABLE

    def run(self, pieces: dict[tuple[Any, ...], bytes]) -> LoggedRun:
        """Decode one run's compressed chunks from a log into its JSON header and per-step table.

        The result also has notes on what is missing, and the rows after which steps were lost.
        Raises RecordError if the header is unusable or the table exceeds the size limit.
        """
        header, notes = self._header(pieces)
        try:
            counts = len(header["extents"]), len(header["obstacles"])
            metrics = len(header.get("metrics", ()))
            if not 0 < counts[0] <= sum(counts) <= _MOST_SOLIDS or metrics > MOST_METRICS:
                raise TypeError
        except (KeyError, TypeError):
            raise RecordError("its header lists no robots, or too many") from None

        version = header["version"] if header.get("version") in (1, 2) else VERSION
        kind = np.dtype(row_type(*counts, version, metrics))
        parts: list[Array] = []
        breaks = []
        expected = held = 0
        for key in sorted(key for key in pieces if key[0] == "R" and len(key) <= 4):
            first, obstacles = (*key[1:], counts[1])[:2]  # the obstacles seen up to this piece
            logged = min(key[3], metrics) if len(key) == 4 else 0
            try:
                then = np.dtype(row_type(counts[0], min(obstacles, counts[1]), version, logged))
                rows = widened(unpack_rows(_inflated(pieces[key], _MOST_PIECE), then), kind)
            except (ValueError, zlib.error):
                continue
            if first < expected or not len(rows):
                continue
            self._table -= rows.nbytes
            if self._table < 0:
                raise RecordError(f"its rows unpack to more than the limit of {MOST_TABLE:,} bytes")
            if first > expected:
                notes.append(f"steps {expected} to {first - 1} are missing from the log")
                breaks += [held - 1] * (held > 0)
            parts.append(rows)
            expected, held = first + len(rows), held + len(rows)
        if not isinstance(total := header.get("rows"), int):
            notes.append(
                f"the log ends before the run did: nothing is known from step {expected} on"
            )
        elif total > expected:
            notes.append(f"steps {expected} to {total - 1} are missing from the log")
        if len(notes) > 6:
            notes[5:] = [f"{len(notes) - 5} more parts are missing", notes[-1]]
        return LoggedRun(header, np.concatenate([np.zeros(0, kind), *parts]), notes, breaks)

    def _header(self, pieces: dict[tuple[Any, ...], bytes]) -> tuple[dict[str, Any], list[str]]:
        """Return a run's JSON header, rebuilt from its chunks in a log, and notes on lost updates.

        Raises RecordError if the first message, which has the shapes and settings, is unreadable.
        """
        texts: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
        for key, data in pieces.items():
            if key[0] == "T" and len(key) == 4:
                texts[key[1], key[3]][key[2]] = data
        header: dict[str, Any] = {}
        read = set()
        last = 0
        for (number, count), parts in sorted(texts.items()):
            last = max(last, number)
            try:
                text = _inflated(_reassembled(parts, count), max(self._text, 1))
                self._text -= len(text)
                message = json.loads(text)
                header.update(message.get("set", {}))
                if "append" in message:
                    key, entry = message["append"]
                    header.setdefault(key, []).append(entry)
                read.add(number)
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError, zlib.error):
                continue
        if 0 not in read:
            raise RecordError(
                "the lines with the run's shapes and settings are missing or damaged, or unpack to "
                f"more than {MOST_TEXT:,} bytes. Download the log again"
            )
        lost = last + 1 - len(read)
        return header, [f"{lost} of the run's notes are missing from the log"] * (lost > 0)


def _reassembled(parts: dict[int, bytes], count: int) -> bytes:
    """Concatenate a message's `count` parts. One missing part is restored from the XOR parity."""
    if len(parts) == count and count in parts:
        rows = np.frombuffer(b"".join(parts.values()), "u1").reshape(count, -1)
        parts = dict.fromkeys(range(count), np.bitwise_xor.reduce(rows).tobytes()) | parts
    return b"".join(parts[index] for index in range(count))


def _inflated(data: bytes, most: int) -> bytes:
    """Decompress zlib data. Raises ValueError if it is truncated or exceeds `most` bytes."""
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, most)
    if not inflater.eof:
        raise ValueError("it is cut short, or too long")
    return result
