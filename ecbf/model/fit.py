"""Checks on the shapes of a problem, and a branch-and-bound test that the body can fit.

In: a safe set and extents. Out: an error if one is not a valid shape, or if a body provably fits at
no pose in the safe set.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from ecbf.errors import ArgumentError, DoesNotFitError
from ecbf.model import team
from shapes import Shape
from shapes.arguments import as_complex

# The most boxes of poses in one round of branch and bound. Beyond this the search gives up and
# accepts the body. More would refuse closer misfits, and take longer.
_MOST_POSES = 4096
# The centres of a box's eight children, in units of its half-widths.
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))


def require_fit(safe_set: Shape, extent: Shape) -> None:
    """Raise DoesNotFitError if the body `extent` provably fits in the safe set at no pose.

    A borderline case is accepted.
    """
    error = 2 * (safe_set.tolerance + extent.tolerance) + 1e-9
    room = safe_set.geometry
    body = extent.geometry
    half_diagonal = np.hypot(*np.diff(np.reshape(body.bounds, (2, 2)), axis=0)[0]) / 2
    if safe_set.distance(room.representative_point().coords[0]) > half_diagonal:
        return
    outer = shapely.minimum_bounding_radius(body)
    inner = shapely.maximum_inscribed_circle(body, outer / 100).length
    if (
        outer > shapely.minimum_bounding_radius(room) + error
        or body.area > room.area + error * body.length
        or room.buffer(error - inner).is_empty
        or _every_pose_fails(safe_set, extent, error)
    ):
        raise DoesNotFitError(
            f"the extent {extent!r:.80} does not fit in the safe set {safe_set!r:.80} at any "
            "pose. Are both in metres, and is the safe set the first argument?"
        )


def _every_pose_fails(safe_set: Shape, extent: Shape, error: float) -> bool:
    """Whether it can be proved that every pose puts some of the body outside the safe set.

    This is branch and bound over boxes of poses, on the signed distances of a few vertices of the
    body's convex hull.
    """
    hull = as_complex(extent.geometry.convex_hull.exterior.coords[:-1])
    points = hull[:: len(hull) // 16 + 1] - hull.mean()
    low, high = np.reshape(safe_set.geometry.bounds, (2, 2))
    half = np.array([*(high - low) / 2, np.pi])
    boxes = np.array([[*(high + low) / 2, 0.0]])
    while 0 < len(boxes) <= _MOST_POSES // 8:
        boxes = (boxes[:, None] + _CORNERS * half).reshape(-1, 3)
        half /= 2
        placed = as_complex(boxes[:, None, :2]) + np.exp(1j * boxes[:, 2:]) * points
        depth = safe_set.nearest_at(placed)[0] + error
        if (depth.min(axis=1) >= 0).any():
            return False
        boxes = boxes[(depth + np.hypot(*half[:2]) + half[2] * np.abs(points)).min(axis=1) >= 0]
    return not len(boxes)


def shapes_of(safe_set: object, extent: Any, robot: object) -> list[Shape]:
    """Check the types of the safe set, body shapes and robot. Returns the bodies as a list."""
    extents: list[Any] = list(extent) if isinstance(extent, Sequence) else [extent]
    for name, shape in [("safe_set", safe_set), *(("extent", body) for body in extents or [None])]:
        if not isinstance(shape, Shape):
            raise ArgumentError(
                f"{name} must be a shape, such as shapes.Disc(1), not {shape!r:.60}"
            )
        if name == "extent" and not shape.bounded:
            raise ArgumentError(f"an extent must be bounded, and {shape!r:.80} is not")
    team.each_of(team.checked(robot), len(extents) if isinstance(extent, Sequence) else None)
    return extents
