"""Format detection: recognising a shape file by its content, and calling that format's reader.

In: a path or a text. Out: a `Reading`. A format that is recognised but not supported gives an error
that says how to convert it. docs/reference/shape-files.md describes the formats.
"""

import codecs
import json
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from shapes.errors import ShapeError
from shapes.formats import gis, pictures, ros, units
from shapes.formats.parts import Part, Reading, line_of, polygon, require_few
from shapes.formats.tables import read_table

MOST_BYTES = 20_000_000  # the largest file, other than a picture, that is read into memory

# The magic numbers of PNG, JPEG, GIF, BMP, TIFF and Netpbm.
_PICTURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}|II\*\0|MM\0\*|P[1-6]\s+(#.*\s+)*\d+\s+\d+\s", re.S
)
_CONVERT = "Save the outline as WKT, GeoJSON or a list of x and y, or as a black-and-white PNG"
# The magic numbers of unsupported binary formats -> the error message.
_BINARY = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive. Save the sheet as CSV",
    (b"%PDF",): f"a PDF, which is not read. {_CONVERT}",
    (b"AC10", b"AutoCAD Binary DXF"): f"a DWG or DXF drawing, which is not read. {_CONVERT}",
    (
        b"\0\0\x27\x0a",
        b"SQLite format",
    ): "a shapefile or GeoPackage, which is not read. Export it as GeoJSON",
    (b"MATLAB",): "a MATLAB file, which is not read. Save the vertices with writematrix, as CSV",
    (b"#ROSBAG", b"\x89MCAP"): "a ROS bag, which is not read. Save its map with map_saver",
}
# Patterns for the start of unsupported text formats -> the error message.
_TEXT = {
    r"\s*<.*<svg\b|\s*<svg\b": (
        "an SVG drawing, which is not read. Export it as a black-and-white PNG, and pass scale="
    ),
    r"\s*(999\s*\n.*?\n\s*)?0\s*\n\s*SECTION\b": f"a DXF drawing, which is not read. {_CONVERT}",
    r"\s*(?=<).*<(robot|sdf|world)\b": (
        "a URDF or SDF model, which is not read. Give its footprint as [[x, y], ...]"
    ),
    r"\s*<[?!\w]": f"XML, which is not read. {_CONVERT}",
    r"\s*(solid\b.*\bfacet|ply\s+format|ISO-10303)": f"a 3-D model, which is not read. {_CONVERT}",
}
# The start of a footprint written as [[x, y], ...].
LIST = re.compile(r"^[ \t]*[\"']?(?=\[\s*(#.*\s*)*\[)", re.M)


def read_file(path: Path, scale: float | None) -> Reading:
    """Detect a shape file's format, and return its outlines with the format and any stated unit.

    `scale` is a picture's pixel size. Raises ShapeError if the file cannot be read as a shape.
    """
    try:
        with path.open("rb") as file:
            start = file.read(400)
            data = b"" if _PICTURE.match(start) else start + file.read(MOST_BYTES)
    except (OSError, ValueError) as error:
        raise ShapeError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if start and not data:
        return pictures.read_picture(path, scale)
    if scale is not None:
        raise ShapeError("scale= is for pictures, and this is none. Use unit=")
    for marks, kind in _BINARY.items():
        if data.startswith(marks):
            raise ShapeError(f"it is {kind}")
    if len(data) > MOST_BYTES:
        raise ShapeError(f"it is larger than the limit of {MOST_BYTES // 10**6} MB")
    if data.startswith(b"\x93NUMPY"):
        try:
            vertices = np.array(np.load(path, mmap_mode="r"))
        except (ValueError, EOFError) as error:
            raise ShapeError(f"it is not a readable array of numbers: {error}") from None
        return Reading("array", [Part("outline", polygon([np.atleast_1d(vertices)]))])
    try:
        return read_text(_decoded(data), path.parent)
    except RecursionError:
        raise ShapeError("it is nested too deeply, or an alias in it holds itself") from None


def read_text(text: str, folder: Path) -> Reading:
    """Detect a text's format, and return its outlines with the format and any stated unit.

    A ROS map's image is looked for in `folder`. Raises ShapeError if the text holds no shape.
    """
    if not text.strip():
        raise ShapeError("it is empty")
    for pattern, kind in _TEXT.items():
        if re.match(pattern, text[:5000], re.S):
            raise ShapeError(f"it is {kind}")
    require_few(text.count("\n") // 6)
    if (start := re.match(r"(\s*(#|//).*\n)*\s*(?=\{)", text[:5000])) and not ros.BODY_KEY.search(
        text
    ):
        blanked = "\n" * text.count("\n", 0, start.end()) + text[start.end() :]
        reading = gis.read_geojson(_json(blanked))
        return reading._replace(unit=units.stated(start[0].splitlines(), [reading.unit]))

    code = gis.COMMENT.sub("", text)
    if gis.WKT.search(code):
        return gis.read_wkt(text)
    if ros.BODY_KEY.search(code):
        return ros.read_parameters(_without_slashed_lines(text))
    if ros.MAP_KEY.search(code):
        return ros.read_map(text, folder)
    if LIST.search(code):
        return _read_lists(text)
    try:
        vertices, lines, unit = read_table(_without_slashed_lines(text, "#"))
    except ShapeError:
        if len(ros.KEY.findall(code)) > 1 + code.count("\n") // 4:
            raise ShapeError(
                "it is YAML, but sets no footprint, robot_radius or footprint_model, and no "
                "map's image"
            ) from None
        raise
    return Reading("vertex list", [Part("outline", polygon([vertices], lines))], unit)


def _read_lists(text: str) -> Reading:
    """Return each polygon written as [[x, y], ...] in a text, as alternative robot footprints."""
    code = gis.COMMENT.sub(lambda comment: re.sub(r"[^\n]", " ", comment[0]), text)
    parts = []
    words = []
    end = 0
    while match := LIST.search(code, end):
        words += text[end : match.start()].splitlines()
        vertices, end = _json(code, match.end())
        parts.append(Part(f"line {line_of(code, match.end())}", polygon([vertices])))
        require_few(1000 * len(parts))
    return Reading(
        "footprint", parts, units.stated([*words, *text[end:].splitlines()]), alternatives=True
    )


def _json(text: str, start: int | None = None) -> Any:
    """Parse a whole text as JSON; or, given `start`, return the value there and its end index."""
    try:
        return json.loads(text) if start is None else json.JSONDecoder().raw_decode(text, start)
    except json.JSONDecodeError as error:
        raise ShapeError(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
    except (RecursionError, ValueError):
        raise ShapeError("its brackets are nested too deeply, or a number is too long") from None


def _without_slashed_lines(text: str, mark: str = "") -> str:
    """Return the text with each `//` comment line blanked, or with its `//` replaced by `mark`."""
    return re.sub(r"^[ \t]*//(.*)", rf"{mark} \1" if mark else "", text, flags=re.M)


def _decoded(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, normalise dashes and quotes, and blank Markdown fences."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"  # other code pages differ only in letters that are not parsed
    text = data.decode(encoding, errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise ShapeError("it is neither text nor a picture")
    tidy = str.maketrans("\u2212\u2013\u201c\u201d", '--""', "\ufeff\u200b")
    lines = unicodedata.normalize("NFKC", text).translate(tidy).splitlines()
    return "\n".join("" if line.lstrip().startswith("```") else line for line in lines) + "\n"
