"""Raster-to-vector conversion of the free space in a picture or an occupancy grid.

In: an image file, which Pillow reads and which is then thresholded. Out: polygons that follow the
edges of the free pixels exactly.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from PIL import Image, ImageOps
from scipy.ndimage import binary_opening

from shapes.arguments import Array, as_pairs
from shapes.errors import ShapeError
from shapes.formats.parts import Part, Reading
from shapes.straight import MOST_VERTICES

MOST_PIXELS = 40_000_000  # the largest image that is decoded, which bounds memory
_FORMATS = ("PNG", "PPM", "BMP", "JPEG", "GIF", "TIFF")  # Pillow's names; no other is tried
# a drawing's pixel is free if its darkness, from 0 (white) to 1 (black), is below this
_WHITE = 0.2


class Rule(NamedTuple):
    """The thresholding rule for free pixels, as in ROS's map_server.

    A pixel that is not opaque is unknown, and so counts as a wall.
    """

    free_below: float
    negate: bool = False
    raw: bool = False


def read_picture(path: Path, scale: float | None) -> Reading:
    """Return the outline of a picture's white pixels, with the origin at the picture's centre.

    `scale` is the length of a pixel's side. Raises ShapeError if it is None.
    """
    if scale is None:
        raise ShapeError(
            "it is a picture, and needs its scale: pass scale= in metres per pixel. For a ROS map, "
            "load its .yaml file"
        )
    cells = free_cells(path, Rule(_WHITE), upright=True)
    corner = -scale * complex(*cells.shape[::-1]) / 2
    return Reading("picture", [Part("free space", outline(cells, scale, corner))])


def free_cells(path: Path, rule: Rule, upright: bool = False) -> Array:
    """Return a boolean grid, bottom row first, of the image's pixels that are free space.

    `rule` gives the occupancy threshold, as in ROS's map_server. `upright` applies the EXIF
    rotation.
    """
    too_large = ShapeError(f"{path.name} has more than the limit of {MOST_PIXELS:,} pixels")
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            image: Image.Image = Image.open(file, formats=_FORMATS)
            if image.width * image.height > MOST_PIXELS:
                raise too_large
            image.load()
            image = ImageOps.exif_transpose(image) if upright else image
    except Image.DecompressionBombError:
        raise too_large from None
    except ShapeError:
        raise
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        cause = (
            getattr(error, "strerror", None)
            or "it is damaged, or is no PGM, PNG, BMP, JPEG, GIF or TIFF"
        )
        raise ShapeError(f"the picture {path.name!r:.80} cannot be read: {cause}") from None

    if image.mode.startswith("I"):
        greys = [(np.asarray(image) // 257).astype(np.uint8)]
        opaque = np.True_
    else:
        # map_server takes the mean of the colours, and Nav2 their luminance. Both must agree.
        opaque = (
            np.asarray(image.convert("RGBA").getchannel("A")) == 255
            if image.has_transparency_data
            else np.True_
        )
        greys = [np.asarray(image.convert("L"))]
        if image.mode not in ("1", "L", "LA"):
            greys.append(np.asarray(image.convert("RGB").convert("L", (1 / 3, 1 / 3, 1 / 3, 0))))
    occupancy = np.arange(256) / 255 if rule.negate or rule.raw else 1 - np.arange(256) / 255
    is_free = (occupancy == 0) | ((occupancy < rule.free_below) & (not rule.raw))
    return (np.all([is_free[grey] for grey in greys], axis=0) & opaque)[::-1]


def outline(cells: Array, turn: complex, shift: complex) -> shapely.Geometry:
    """Return the free cells as polygons, with each corner at `(column + row * 1j) * turn + shift`.

    If the outline would have too many vertices, a morphological opening removes specks and cracks
    of free space. Free space is never added.
    """
    for size in (1, 2, 3, 5):
        kept = np.pad(cells if size == 1 else binary_opening(cells, np.ones((size, size))), 1)
        corners = kept[1:, 1:] ^ kept[1:, :-1] ^ kept[:-1, 1:] ^ kept[:-1, :-1]
        diagonal = (kept[1:, 1:] == kept[:-1, :-1]) & (kept[1:, 1:] != kept[1:, :-1]) & ~corners
        if np.count_nonzero(corners) + 2 * np.count_nonzero(diagonal) < 0.75 * MOST_VERTICES:
            break
    else:
        raise ShapeError(
            f"its outline has more than the limit of {MOST_VERTICES:,} vertices. Clean or crop it"
        )
    if not kept.any():
        raise ShapeError(
            "it has no free space: only what is white and opaque is free, unless negated"
        )

    # Run-length encode each row's free cells, then merge equal runs of adjacent rows into boxes.
    row, edge = np.nonzero(kept[:, 1:] != kept[:, :-1])
    runs = np.column_stack([edge[::2], edge[1::2], row[::2] - 1])
    runs = runs[np.lexsort(runs.T[::-1])]
    begins = np.flatnonzero(np.append(True, (np.diff(runs, axis=0) != (0, 0, 1)).any(axis=1)))
    left, right, bottom = runs[begins].T
    top = runs[np.append(begins[1:], len(runs)) - 1, 2] + 1
    free = shapely.union_all(shapely.box(left, bottom, right, top)).simplify(
        0, preserve_topology=False
    )
    return shapely.transform(free, lambda xy: as_pairs(xy @ [1, 1j] * turn + shift))
