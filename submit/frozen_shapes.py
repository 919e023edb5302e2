"""`load_shape` in an upload. The form takes no shape files, so their outlines stand here."""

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
    """What tells one call of `load_shape` from another."""
    given = sorted((name, str(value)) for name, value in options.items() if value is not None)
    return repr((Path(path).name, unit, given))


def frozen(shape: Shape) -> str:
    """A shape that was read from a file, as text."""
    return (
        repr(shape.radius)
        if isinstance(shape, Disc)
        else shapely.to_wkt(shape.geometry, rounding_precision=-1)
    )


def load_shape(path: str | os.PathLike[str], unit: str | None = None, **options: Any) -> Shape:
    """The shape that this file held when the upload was made."""
    if (outline := FILES.get(key(path, unit, **options))) is None:
        raise ShapeFileError(f"{path} was not uploaded: load it at the top level of the experiment")
    return Region(shapely.from_wkt(outline)) if outline[0].isalpha() else Disc(float(outline))
