"""Readers for the GIS formats WKT (parsed by shapely) and GeoJSON.

In: a WKT text or a parsed GeoJSON document. Out: a `Reading` with a part for each polygon.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from shapes.errors import ShapeError
from shapes.formats import units
from shapes.formats.parts import Part, Reading, line_of, polygon

COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?:#|//|(?<!\S)--|(?<!\S)%)[^\n]*", re.S)
WKT = re.compile(
    r"\b(?:GEOMETRYCOLLECTION|(?:MULTI|CURVE)?(?:POLYGON|LINESTRING|POINT|SURFACE)|LINEARRING)"
    r"(?:\s*(?:ZM|Z|M))?\s*(?:\((?=[\s(]*[-+.\d]|\s*[A-Z]+[\sZM]*[(E])|EMPTY\b)",
    re.I,
)
_DEEPEST = 20  # levels of brackets in WKT, which bounds the parser's recursion
_DEGREES = (
    "its coordinates seem to be longitudes and latitudes, and are read as lengths. Project it first"
)


def read_wkt(text: str) -> Reading:
    """Read every WKT polygon in the text, apart from those in comments."""
    code = COMMENT.sub(lambda comment: re.sub(r"[^\n]", " ", comment[0]), text)
    parts: list[Part] = []
    words = []
    end = 0
    lines = 0
    while match := WKT.search(code, end):
        words.append(text[end : match.start()])
        end = _closed_at(code, match)
        line = line_of(code, match.start()) if len(parts) < 1000 else "?"
        try:
            with np.errstate(all="ignore"):
                pieces = list(_flattened(shapely.from_wkt(code[match.start() : end])))
            for piece in pieces:
                if isinstance(piece, shapely.Polygon):
                    rings = list(map(shapely.get_coordinates, shapely.get_rings(piece)))
                    parts.append(Part(f"polygon {len(parts) + 1}", polygon(rings)))
                lines += isinstance(piece, shapely.LineString)
        except (ShapeError, shapely.errors.GEOSException, NotImplementedError) as error:
            raise ShapeError(f"the WKT at line {line}: {error}") from None
    if not parts:
        raise ShapeError(
            "a line, a point or an empty geometry encloses nothing; it must be a POLYGON"
        )
    words = "\n".join([*words, text[end:]]).splitlines()
    return Reading(
        "WKT",
        parts,
        units.stated(words),
        warnings=_warnings(parts, lines, "SRID=4326" in text.upper()),
    )


def _closed_at(code: str, match: re.Match[str]) -> int:
    """Return the index just past the end of the WKT geometry that begins at `match`."""
    depth = 0
    for bracket in (
        re.compile(r"[()]").finditer(code, match.start()) if match[0].endswith("(") else ()
    ):
        depth += 1 if bracket[0] == "(" else -1
        if depth > _DEEPEST:
            raise ShapeError(f"the WKT at line {line_of(code, match.start())} is nested too deeply")
        if not depth:
            return bracket.end()
    return len(code) if depth else match.end()


def _flattened(geometry: shapely.Geometry) -> Iterator[shapely.Geometry]:
    """Yield the non-empty single geometries in a geometry, however deeply they are nested."""
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _flattened(part)
    elif not geometry.is_empty:
        yield geometry


def read_geojson(document: dict[str, Any]) -> Reading:
    """Read the polygons of a GeoJSON document, and its unit if it states one."""
    found = list(_geometries(document, {}))
    parts: list[Part] = []
    for node, properties in found:
        for rings in {"Polygon": [node["coordinates"]], "MultiPolygon": node["coordinates"]}.get(
            node["type"], []
        ):
            try:
                rings = [[position[:2] for position in ring] for ring in rings]
            except (TypeError, KeyError):
                raise ShapeError(
                    f"the {node['type']}'s coordinates must be rings of [x, y]"
                ) from None
            labels = [value[:40] for value in properties.values() if isinstance(value, str)][:2]
            parts.append(Part(" ".join([f"polygon {len(parts) + 1}", *labels]), polygon(rings)))
    if not parts:
        raise ShapeError("the GeoJSON holds no polygon")
    members = [document, document.get("properties"), *(each for pair in found for each in pair)]
    stated = [
        m[key]
        for m in members
        if isinstance(m, dict)
        for key in m
        if key.lower() in ("unit", "units")
    ]
    unit = units.stated((), [units.named(word) for word in stated if isinstance(word, str)])
    lines = sum("LineString" in node["type"] for node, _ in found)
    geographic = bool(re.search("CRS84|4326", json.dumps(document.get("crs"))))
    return Reading(
        "GeoJSON", parts, unit, warnings=_warnings(parts, lines, geographic and not unit)
    )


def _geometries(node: Any, properties: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield each geometry under a GeoJSON node, with the properties of its feature."""
    if not isinstance(node, dict) or not isinstance(kind := node.get("type"), str):
        raise ShapeError('it is JSON, but not GeoJSON: an object has no "type"')
    key = {"FeatureCollection": "features", "GeometryCollection": "geometries"}.get(
        kind, "coordinates"
    )
    if kind == "Feature":
        own = node["properties"] if isinstance(node.get("properties"), dict) else {}
        yield from _geometries(node["geometry"], own) if node.get("geometry") else ()
    elif not isinstance(node.get(key), list):
        raise ShapeError(f'the GeoJSON {kind!r:.40} has no list of "{key}"')
    elif key == "coordinates":
        yield node, properties
    else:
        yield from (found for child in node[key] for found in _geometries(child, properties))


def _warnings(parts: list[Part], lines: int, geographic: bool) -> list[str]:
    """Return warnings if the outlines seem to be in degrees, or if line strings were left out.

    `lines` counts those line strings, and `geographic` says that the file declares WGS 84.
    """
    low, high = np.reshape(shapely.total_bounds([part.geometry for part in parts]), (2, 2))
    on_earth = (np.maximum(-low, high) <= (180, 90)).all()
    speck = (high - low).max() < min(0.2, np.abs(low).max() / 100) or (high - low).max() < 0.005
    left_out = (
        f"its {lines} line(s) enclose nothing and are left out. If they are walls, give "
        "them a width"
    )
    return [_DEGREES] * bool(on_earth and (geographic or speck)) + [left_out] * (lines > 0)
