"""Reading a shape from a user's file. The format is told from the content."""

import codecs
import json
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from shapes.arguments import as_complex
from shapes.base import Region, Shape
from shapes.errors import ShapeError, ShapeFileError
from shapes.straight import MOST_VERTICES
from shapes.tables import read_table

MOST_BYTES = 20_000_000
UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}

listeners: list[Callable[..., None]] = []
"""Told of each source and unit that is loaded. This is how an upload finds its shape files."""

_SUSPICIOUS_SIZE = 50.0  # metres
_WKT = re.compile(
    r"^\W*(?:SRID=\d+;\s*)?(?=(MULTI)?(POLYGON|LINESTRING|POINT)[ ZM]*\s*(\(|EMPTY))", re.I | re.M
)
_FOOTPRINT = re.compile(r"^[ \t]*(?:footprint[ \t]*:\s*(?:[>|]-?\s*)?)?[\"']?(?=\[\s*\[)", re.M)


def load_shape(path: str | os.PathLike[str], unit: str | None = None) -> Shape:
    """Read a vertex list (CSV, text or .npy), a Nav2 footprint, WKT or GeoJSON.

    A relative path that leads nowhere is tried beside the calling script. `path` may also be a
    footprint string itself. `unit` is one of m, cm, mm, in and ft; without
    it, lengths are in the unit that a table's header names, or else in metres.
    """
    if not isinstance(path, str | os.PathLike):
        raise ShapeError(f"load_shape needs a path, not {path!r:.60}")
    if unit is not None and unit not in UNITS:
        raise ShapeError(f"unknown unit {unit!r}; choose from {', '.join(UNITS)}")
    source = os.fspath(path)
    beside = Path(sys._getframe(1).f_globals.get("__file__", "")).parent / source
    found = [path for path in (Path(source), beside) if os.path.exists(path)]
    file = found[0] if found else Path(source)
    if len(found) == 2 and not file.samefile(beside):
        warnings.warn(f"reading {file.resolve()}, and not {beside}", stacklevel=2)
    try:
        geometry, named = _parse(source) if _FOOTPRINT.match(source) else _read(file)
        if named and unit and named != unit:
            raise ShapeError(f"its header says {named}, but unit={unit!r} was given")
        if shapely.get_num_coordinates(geometry) > MOST_VERTICES + 1:
            raise ShapeError(f"it has more than the limit of {MOST_VERTICES:,} vertices")
        shape = Region(shapely.transform(geometry, lambda xy: xy * UNITS[unit or named or "m"]))
    except ShapeError as error:
        raise ShapeFileError(f"{source:.200}: {error}") from None

    size = np.ptp(np.reshape(shape.geometry.bounds, (2, 2)), axis=0).max()
    if size >= _SUSPICIOUS_SIZE and not (unit or named):
        hint = f"{source:.200} is {size:g} m across. If it is in millimetres, pass unit='mm'"
        warnings.warn(hint, stacklevel=2)
    for listener in listeners:
        listener(shape, source, unit)
    return shape


def _read(path: Path) -> tuple[shapely.Geometry, str | None]:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ShapeError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > MOST_BYTES:
        raise ShapeError(f"it is larger than the limit of {MOST_BYTES // 10**6} MB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ShapeError("it is a workbook or an archive. Save the sheet as CSV")
    if data.startswith(b"\x93NUMPY"):
        try:
            vertices = np.load(path, mmap_mode="r")
        except (ValueError, EOFError) as error:
            raise ShapeError(f"it is not a readable array of numbers: {error}") from None
        return _polygon([vertices]), None
    return _parse(_decode(data))


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"  # in any other code page only words differ, and they are not read
    text = data.decode(encoding, errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise ShapeError("it is not a text file")
    tidy = str.maketrans("\u2212\u2013\u201c\u201d", '--""', "\ufeff\u200b")
    lines = unicodedata.normalize("NFKC", text).translate(tidy).splitlines()
    return "\n".join("" if line.lstrip().startswith(("```", "//")) else line for line in lines)


def _parse(text: str) -> tuple[shapely.Geometry, str | None]:
    if not text.strip():
        raise ShapeError("it is empty")
    if text.lstrip().startswith("{"):
        parts = [_polygon(rings) for rings in _geojson_polygons(_json(text, 0, whole=True))]
        if not parts:
            raise ShapeError("the GeoJSON holds no polygon")
        return shapely.union_all(parts), None
    if text.count("\n") > 3 * MOST_VERTICES:
        raise ShapeError(f"it has more than the limit of {MOST_VERTICES:,} vertices")
    if matches := list(_WKT.finditer(text)):
        return _wkt(text, matches), None
    if matches := list(_FOOTPRINT.finditer(text)):
        return _footprint(text, matches), None
    if re.search(r"^\s*(robot_radius|footprint)\s*:", text, re.M):
        raise ShapeError("it has no footprint such as [[x, y], ...]. For a robot_radius use Disc")
    vertices, lines, unit = read_table(text)
    return _polygon([vertices], lines), unit


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _json(text: str, start: int, whole: bool = False) -> Any:
    try:
        return json.loads(text) if whole else json.JSONDecoder().raw_decode(text, start)[0]
    except json.JSONDecodeError as error:
        raise ShapeError(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
    except (RecursionError, ValueError):
        raise ShapeError("its brackets are nested too deeply, or a number is too long") from None


def _footprint(text: str, matches: list[re.Match[str]]) -> shapely.Geometry:
    keyed = [match for match in matches if "footprint" in match[0]] or matches
    footprints = [_json(text, match.end()) for match in keyed]
    for match, footprint in zip(keyed, footprints, strict=True):
        if footprint != footprints[0]:
            raise ShapeError(f"line {_line(text, match.end())} has a second, different footprint")
    try:
        return _polygon(footprints[:1])
    except ShapeError as error:
        raise ShapeError(f"line {_line(text, keyed[0].end())}: {error}") from None


def _wkt(text: str, matches: list[re.Match[str]]) -> shapely.Geometry:
    parts = []
    for match, end in zip(matches, [m.start() for m in matches[1:]] + [len(text)], strict=True):
        try:
            # In a CSV file from a GIS, a quote ends it and other columns follow.
            geometry = shapely.from_wkt(text[match.end() : end].partition('"')[0].strip(" \t\n';"))
            if not isinstance(geometry, shapely.Polygon | shapely.MultiPolygon):
                raise ShapeError(f"a {geometry.geom_type} encloses nothing; it must be a POLYGON")
            for part in shapely.get_parts(geometry):
                parts.append(_polygon([ring.coords for ring in shapely.get_rings(part)], flat=True))
        except (ShapeError, shapely.errors.GEOSException) as error:
            raise ShapeError(f"the WKT at line {_line(text, match.end())}: {error}") from None
    return shapely.union_all(parts)


def _geojson_polygons(node: Any) -> Iterator[Any]:
    """The rings of each polygon. Points and lines, such as labels, are no part of a region."""
    if not isinstance(node, dict) or not isinstance(node.get("type"), str):
        raise ShapeError('it is JSON, but not GeoJSON: an object has no "type"')
    kind = node["type"]
    key = {"FeatureCollection": "features", "GeometryCollection": "geometries"}.get(kind)
    content = node.get(key or "coordinates")
    if kind == "Feature":
        yield from _geojson_polygons(node["geometry"]) if node.get("geometry") else ()
    elif not isinstance(content, list):
        raise ShapeError(f'the GeoJSON {kind!r:.40} has no list of "{key or "coordinates"}"')
    elif key:
        yield from (rings for child in content for rings in _geojson_polygons(child))
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [content] if kind == "Polygon" else content:
            try:
                yield [[position[:2] for position in ring] for ring in rings]
            except (TypeError, KeyError):
                raise ShapeError(f"the {kind}'s coordinates must be rings of [x, y]") from None


def _polygon(
    rings: list[Any], lines: list[int] | None = None, flat: bool = False
) -> shapely.Geometry:
    """A valid polygon from a shell and its holes, in the file's unit."""
    if flat:
        rings = [np.asarray(ring)[:, :2] for ring in rings]
    if not rings or any(len(ring) < 3 for ring in rings):
        raise ShapeError("an outline needs at least 3 vertices")
    if sum(map(len, rings)) > MOST_VERTICES + 1:
        raise ShapeError(f"it has more than the limit of {MOST_VERTICES:,} vertices")
    if any(as_complex(ring, "the vertices").ndim != 1 for ring in rings):
        raise ShapeError("the vertices must be a list of [x, y]")
    polygon = shapely.Polygon(rings[0], rings[1:])
    if polygon.is_valid:
        return polygon

    reason, x, y = re.split(r"\[| (?=\S+\])", shapely.is_valid_reason(polygon))
    place = f"({float(x):g}, {float(y[:-1]):g})"
    if lines:
        corners = np.asarray(rings[0])
        edges = shapely.linestrings(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1))
        nearest = np.argsort(shapely.distance(edges, shapely.Point(float(x), float(y[:-1]))))[:2]
        place += ", on the edges from line {} and line {}".format(
            *sorted(lines[i] for i in nearest)
        )
    cause = "crosses itself" if "intersection" in reason else f"is not valid ({reason.lower()})"
    raise ShapeError(f"the outline {cause} at {place}")
