"""`load_shape` in an upload, where each shape file has been turned into a .npy file."""

import os
from pathlib import Path

import numpy as np
import shapely

from shapes.base import Region, Shape
from shapes.errors import ShapeFileError

FILES: dict[tuple[str, str | None], str] = {}


def load_shape(path: str | os.PathLike[str], unit: str | None = None) -> Shape:
    """The shape that this file held when the upload was made."""
    key = Path(path).name, unit
    if key not in FILES:
        raise ShapeFileError(f"{path} was not uploaded: load it at the top level of the experiment")
    # One row per vertex: the polygon that it belongs to, the ring, x and y.
    table = np.load(Path(__file__).with_name(FILES[key]))
    rings = shapely.linearrings(table[:, 2:], indices=table[:, 1].astype(int))
    first_rows = np.unique(table[:, 1], return_index=True)[1]
    polygons = shapely.polygons(rings, indices=table[first_rows, 0].astype(int))
    return Region(shapely.multipolygons(polygons))
