"""Loading a shape from a user's file.

In: a path, and optionally a unit. Out: a `Shape` in metres. `shapes.formats` detects and parses the
format, and this module selects, joins and scales the outlines. docs/reference/shape-files.md
describes the formats.
"""

import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from shapes.arguments import length
from shapes.base import Region, Shape
from shapes.curves import Disc
from shapes.errors import ShapeError, ShapeFileError
from shapes.formats.detection import LIST, read_file, read_text
from shapes.formats.parts import Part, Reading, require_few
from shapes.formats.units import UNITS

listeners: list[Callable[..., None]] = []
"""Callbacks that get each loaded shape, followed by the arguments of `load_shape`.

Uploads and sweeps use these to find the shape files that an experiment reads.
"""

_SUSPICIOUS_SIZE = 50.0  # metres; a shape this wide with no unit may be in mm, and gets a warning
# metres; a picture this wide may have a wrong scale, and gets a warning
_SUSPICIOUS_PICTURE = 300.0
_LISTED = 8  # the most outlines that an error message lists, to keep it short


class Loaded(NamedTuple):
    """A shape, with the file format and the unit in which it was read."""

    shape: Shape
    format: str
    unit: str | None
    """None if neither the file nor the caller stated a unit, so that metres were assumed."""


def load_shape(
    path: str | os.PathLike[str],
    unit: str | None = None,
    *,
    scale: float | None = None,
    choose: str | None = None,
) -> Shape:
    """Return the shape, in metres, that a file describes.

    The file may be a vertex list, WKT, GeoJSON, a ROS parameter file or map, or a black-and-white
    picture.

    Args:
        path: A file, or a footprint string itself. A relative path that is not found in the working
            directory is looked for beside the calling script.
        unit: One of m, cm, mm, in and ft. By default the one that the file states, or else metres.
        scale: For a picture, the length of a pixel's side: in metres, or in `unit` if one is given.
        choose: If the file holds several outlines, a substring of the names of those to load.

    Raises:
        ShapeFileError: If the file does not describe a shape. The message gives the file, the cause
            and, where there is one, the line.
    """
    if not isinstance(path, str | os.PathLike):
        raise ShapeError(f"load_shape needs a path, not {path!r:.60}")
    source = os.fspath(path)
    beside = Path(sys._getframe(1).f_globals.get("__file__", "")).parent / source
    found = [path for path in (Path(source), beside) if os.path.exists(path)]
    if len(found) == 2 and not found[0].samefile(beside):
        warnings.warn(f"reading {found[0].resolve()}, and not {beside}", stacklevel=2)
    shape = read_shape(found[0] if found else source, unit, scale, choose).shape
    for listener in listeners:
        listener(shape, source, unit, scale=scale, choose=choose)
    return shape


def read_shape(
    source: Path | str, unit: str | None, scale: float | None, choose: str | None
) -> Loaded:
    """Read a file or a footprint string, and return its shape in metres, its format and its unit.

    `unit` is the coordinates' unit, `scale` a picture's pixel size, and `choose` selects outlines
    by name. Unlike `load_shape`, it takes the path as given and calls no `listeners`.
    """
    if unit is not None and unit not in UNITS:
        raise ShapeError(f"unknown unit {unit!r}; choose from {', '.join(UNITS)}")
    scale = None if scale is None else length("scale", scale)
    name = f"{source!s:.200}"
    try:
        is_text = isinstance(source, str) and LIST.match(source)
        reading = read_text(str(source), Path()) if is_text else read_file(Path(source), scale)
        if reading.unit and reading.unit not in UNITS and not unit:
            raise ShapeError(
                f"it states the unit {reading.unit!r:.40}, which is none of {', '.join(UNITS)}. "
                "Convert it, or pass unit="
            )
        if reading.unit in UNITS and unit not in (None, reading.unit):
            raise ShapeError(f"it is in {reading.unit}, but unit={unit!r} was given")
        parts = _chosen(reading, choose)
        factor = UNITS[unit or reading.unit or "m"]
        require_few(int(shapely.get_num_coordinates([part.geometry for part in parts]).sum()))
        joined = (
            shapely.union_all([part.geometry for part in parts]) if parts[1:] else parts[0].geometry
        )
        radius = parts[0].radius
        shape = (
            Disc(radius * factor)
            if radius
            else Region(shapely.transform(joined, lambda xy: xy * factor))
        )
    except ShapeError as error:
        raise ShapeFileError(f"{name}: {error}") from None

    messages = [*reading.warnings, *_containment_warnings(parts)]
    size = np.ptp(np.reshape(shape.geometry.bounds, (2, 2)), axis=0).max()
    if size >= _SUSPICIOUS_SIZE and not (unit or reading.unit or scale):
        messages.append(f"it is {size:g} m across. If it is in millimetres, pass unit='mm'")
    if size >= _SUSPICIOUS_PICTURE and scale and not unit:
        messages.append(f"it is {size:g} m across. Is the scale in metres per pixel?")
    for message in messages:
        warnings.warn(f"{name}: {message}", stacklevel=3)
    return Loaded(shape, reading.format, unit or reading.unit)


def _chosen(reading: Reading, choose: str | None) -> list[Part]:
    """Return the outlines read from a file whose names contain `choose`, or all if that is None.

    If the outlines are alternative footprints, only one is returned. Raises ShapeError if none
    matches, or if matching alternatives differ.
    """
    parts = reading.parts
    if choose is not None:
        whole = [part for part in parts if f" {choose} " in f" {part.name} "]
        if not (parts := whole or [part for part in parts if str(choose) in part.name]):
            raise ShapeError(
                f"nothing in it is called {choose!r:.60}. It has: {_listed(reading.parts)}"
            )
    if not reading.alternatives:
        return parts
    if any(not part.geometry.equals(parts[0].geometry) for part in parts):
        raise ShapeError(
            f"it holds different bodies: {_listed(parts)}. Pass choose= with a part of one's name"
        )
    return parts[:1]


def _listed(parts: list[Part]) -> str:
    """Return the names and sizes of the first few outlines as text, for an error message."""

    def size(part: Part) -> str:
        """Return an outline's size as text: "radius R" for a disc, or else "WIDTH x HEIGHT"."""
        width, height = np.ptp(np.reshape(part.geometry.bounds, (2, 2)), axis=0)
        return f"radius {part.radius:g}" if part.radius else f"{width:.4g} x {height:.4g}"

    return "; ".join(
        [f"{part.name:.80} ({size(part)})" for part in parts[:_LISTED]]
        + ["..."] * (len(parts) > _LISTED)
    )


def _containment_warnings(parts: list[Part]) -> list[str]:
    """Return [a warning] if one outline lies inside another, so their union loses it; else []."""
    outlines = [part.geometry for part in parts]
    for inner, outer in shapely.STRtree(outlines).query(outlines, "within").T if parts[1:] else ():
        if not outlines[inner].equals(outlines[outer]):
            return [
                f"{parts[inner].name} lies inside {parts[outer].name}, and is joined to it. If "
                "it is an obstacle, load each with choose=, and subtract it"
            ]
    return []
