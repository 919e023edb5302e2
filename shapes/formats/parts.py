"""The types that every shape file reader returns, and the validation that the readers share."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from shapes.arguments import as_complex
from shapes.errors import ShapeError
from shapes.straight import MOST_VERTICES


class Part(NamedTuple):
    """One outline of a file, in the file's unit."""

    name: str
    geometry: shapely.Geometry
    radius: float | None = None
    """The radius if the outline is a disc about the origin, or else None."""


class Reading(NamedTuple):
    """The outlines that a file holds, with the file's format and unit and any warnings."""

    format: str
    parts: list[Part]
    unit: str | None = None
    """The unit that the file states, or that its format implies."""
    alternatives: bool = False
    """Whether the parts are alternatives to choose from, as opposed to pieces to join."""
    warnings: Sequence[str] = ()


def line_of(text: str, position: int) -> int:
    """Return the number of the line, counted from 1, that holds the character at `position`."""
    return text.count("\n", 0, position) + 1


def require_few(vertices: int) -> None:
    """Raise ShapeError if a vertex count, less one closing vertex, is over the limit of 100,000."""
    if vertices > MOST_VERTICES + 1:
        raise ShapeError(f"it has more than the limit of {MOST_VERTICES:,} vertices")


def polygon(rings: Sequence[Any], lines: list[int] | None = None) -> shapely.Geometry:
    """Build a valid polygon from its outer ring and its holes, or raise ShapeError.

    `lines` gives each outer vertex's line in the file, so that an error can point to it.
    """
    if not len(rings) or any(not hasattr(ring, "__len__") or len(ring) < 3 for ring in rings):
        raise ShapeError("an outline needs at least 3 vertices")
    require_few(sum(map(len, rings)))
    if any(as_complex(ring, "the vertices").ndim != 1 for ring in rings):
        raise ShapeError("the vertices must be a list of [x, y]")
    if max(np.abs(ring).max() for ring in rings) > 1e12:
        raise ShapeError("a coordinate is too large to be a length")
    outline = shapely.Polygon(rings[0], rings[1:])
    if outline.is_valid:
        return outline

    reason, x, y = re.split(r"\[| (?=\S+\])", shapely.is_valid_reason(outline))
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
