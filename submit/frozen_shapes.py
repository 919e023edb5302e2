"""The replacement for `shapes.files` in an upload.

The upload form takes no shape files, so their outlines are embedded in this module as text.
"""

import os
from pathlib import Path
from typing import Any

import shapely

from shapes.base import Region, Shape
from shapes.curves import Disc
from shapes.errors import ShapeFileError

FILES: dict[str, str] = {}
"""`key(...)` -> the outline as WKT, or a disc's radius."""


def key(path: str | os.PathLike[str], unit: str | None = None, **options: Any) -> str:
    """Return a string that identifies a `load_shape` call by its file's name, unit and options."""
    given = sorted((name, str(value)) for name, value in options.items() if value is not None)
    return repr((Path(path).name, unit, given))


def frozen(shape: Shape) -> str:
    """Serialise a loaded shape: a disc as its radius, and any other shape as WKT."""
    return (
        repr(shape.radius)
        if isinstance(shape, Disc)
        else shapely.to_wkt(shape.geometry, rounding_precision=-1)
    )


def load_shape(path: str | os.PathLike[str], unit: str | None = None, **options: Any) -> Shape:
    """Return the shape that was embedded for this file when the code was packed for the testbed.

    No file is read. Raises ShapeFileError if it was not loaded with these arguments then.
    """
    if (outline := FILES.get(key(path, unit, **options))) is None:
        raise ShapeFileError(f"{path} was not uploaded: load it at the top level of the experiment")
    return Region(shapely.from_wkt(outline)) if outline[0].isalpha() else Disc(float(outline))
