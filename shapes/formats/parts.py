"""What a reader returns, and what all readers share."""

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
    """If it is a disc about the origin."""


class Reading(NamedTuple):
    """What a file holds."""

    format: str
    parts: list[Part]
    unit: str | None = None
    """The one that the file states, or that its format has."""
    alternatives: bool = False
    """Whether the parts are to be chosen from, and not joined."""
    warnings: Sequence[str] = ()


def line_of(text: str, position: int) -> int:
    """The number of the line that holds a position."""
    return text.count("\n", 0, position) + 1


def require_few(vertices: int) -> None:
    """Refuse an outline past the limit."""
    if vertices > MOST_VERTICES + 1:
        raise ShapeError(f"it has more than the limit of {MOST_VERTICES:,} vertices")


def polygon(rings: Sequence[Any], lines: list[int] | None = None) -> shapely.Geometry:
    """A valid polygon from a shell and its holes. `lines` says where each vertex stands."""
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
