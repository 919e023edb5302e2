"""Checks a level set's own function h along a run, since its traced outline may miss a thin wall.

Input: the safe set, the extents and the recorded poses. Output: where h was first negative on a
body.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from shapes import Shape
from shapes.arguments import Array, as_complex

# The widest gap between the points at which h is evaluated, as a share of the perimeter.
_SPACING = 0.01
_FINEST = 0.002  # metres: a further cap on that gap, for outlines up to 2000 times as long
_POINTS = 200_000  # points evaluated at once, which bounds the memory


def negative_level(
    safe_set: Shape, extents: dict[int, Shape], times: Sequence[float], poses: Array
) -> str:
    """Text on where the safe set's function h was first negative on a robot's outline; else "".

    Only a safe set traced from a level-set function is checked. `extents` maps robot indices to
    their bodies, and `poses` is T x 3 x N, at `times`.
    """
    found = []
    for robot, extent in extents.items() if safe_set.traced else ():
        outline = extent.geometry.simplify(1e-4).boundary
        spacing = max(min(_SPACING * outline.length, _FINEST), outline.length / 2000)
        points = as_complex(shapely.get_coordinates(outline.segmentize(spacing)))
        points = points + _inset(extent, points)
        for first in range(0, len(poses), chunk := _POINTS // len(points) + 1):
            x, y, heading = poses[first : first + chunk, :, robot].T[..., None]
            places = x + 1j * y + np.exp(1j * heading) * points
            if len(outside := np.argwhere(safe_set.sign_at(places) < 0)):
                found.append((first + outside[0, 0], robot, places[tuple(outside[0])]))
                break
    if not found:
        return ""
    step, robot, z = min(found, key=lambda each: each[:2])
    return (
        f"h is negative on robot {robot} at {times[step]:.1f} s, at ({z.real:.3f}, {z.imag:.3f}), "
        "where the LevelSet's traced outline lacks a detail (lower its resolution=)"
    )


def _inset(extent: Shape, points: Array) -> Array:
    """The shifts that put points of a simplified outline back on the body, if they are outside."""
    depth, inward = extent.nearest_at(points)
    return inward * np.maximum(-depth, 0)
