"""A body's footprint for planning, as a cover of discs and as a polygon, and its clearance.

Input: a shape, and poses. Output: the clearance from walls, either quickly from the discs and a
signed distance field, or exactly from the polygon.
"""

from typing import NamedTuple

import numpy as np
import shapely

from ecbf.navigation.background import spend
from ecbf.navigation.single.distance_field import DistanceField
from shapes import Shape
from shapes.arguments import Array, as_pairs

_CANDIDATES = 36  # grid intervals across the body, for candidate disc centres; more fit it better
_RIM = 160  # points around the outline; more leave smaller gaps for a wall's corner to enter
_MOST_DISCS = 32  # the cap on discs, each of which costs one distance look-up per pose


class Footprint:
    """Discs that lie inside a body and nearly fill it, and points all around its outline.

    The discs measure how far a thin wall or a post penetrates the body, which the outline cannot.
    """

    def __init__(self, shape: Shape) -> None:
        """Approximate a body by inscribed discs and outline points, for collision checks."""
        self.radius = float(np.abs(shape.outline.vertices).max())
        self.shape = shape
        self.core = max(float(shape.distance((0, 0))), -self.radius)
        """`core` is the depth of the axle in the body, negative if the axle is outside it."""
        self.geometry = shape.geometry.simplify(self.radius / 3000)
        chords = shape.chords
        level = shape.chords.middle_level()
        corners = chords.start[level][chords.bend[level] > 0.3]
        self.rim = np.append(
            shape.outline.evenly_spaced(max(_RIM, len(shape.outline.rings)))[0], corners
        )

        low, high = np.reshape(shape.geometry.bounds, (2, 2))
        x, y = np.linspace(low, high, _CANDIDATES + 1).T
        inside = (x + 1j * y[:, None]).ravel()
        depth = shape.nearest_at(inside)[0]
        centres = np.append(inside[depth > 0], self.rim)
        radii = np.append(depth[depth > 0], np.zeros(len(self.rim)))
        left_out = np.abs(self.rim - centres[:, None]) - radii[:, None]
        chosen = [int(radii.argmax())]
        close = self.radius / 40
        while len(chosen) < _MOST_DISCS and (missing := left_out[chosen].min(axis=0)).max() > close:
            # Greedy cover: of the discs that reach the worst-covered outline point, take the one
            # that improves the cover most.
            reach = np.flatnonzero(left_out[:, missing.argmax()] <= close / 2)
            chosen.append(int(reach[np.maximum(missing - left_out[reach], 0).sum(axis=1).argmax()]))
        self.centres = centres[chosen]
        self.radii = radii[chosen]

    def placed(self, poses: Array) -> Array:
        """The body's polygon at each of K x 3 poses."""
        return placed(self.geometry, poses)


class Layer(NamedTuple):
    """One set of things to keep clear of, the walls or the stationary robots, for one body."""

    field: DistanceField
    footprint: Footprint
    hard: float
    """The clearance that a route must have."""
    soft: float
    """The clearance that a route keeps where that costs little."""

    def depths(self, poses: Array, centres: Array, radii: Array) -> Array:
        """The approximate signed clearance from the walls (K x discs) of discs on the body.

        `poses` is K x 3, and `centres` are complex points in the body frame.
        """
        depths = []
        for some in batches(len(poses), 15_000 // len(centres) + 1):
            spend((world := carried(poses[some], centres)).size / 8000)
            depths.append(self.field.nearest(world)[0] - radii)
        return np.concatenate(depths)

    def roughly(self, poses: Array) -> Array:
        """The body's approximate signed clearance from the walls at K x 3 poses, from its discs."""
        return self.depths(poses, self.footprint.centres, self.footprint.radii).min(axis=1)

    def exactly(self, poses: Array) -> Array:
        """The body's exact distance from the walls at K x 3 poses. Zero in collision."""
        clearances = []
        for some in np.array_split(poses, len(poses) // 60 + 1):
            spend(len(some) / 20)
            bodies = self.footprint.placed(some)
            distance = shapely.length(shapely.shortest_line(self.field.walls, bodies))
            clearances.append(np.where(shapely.covers(self.field.free, bodies), distance, 0.0))
        return np.concatenate(clearances)


def placed(geometry: shapely.Geometry, poses: Array) -> Array:
    """A body-frame geometry at each of K x 3 poses."""
    count = shapely.get_num_coordinates(geometry)
    turn, shift = np.exp(1j * poses[:, 2]).repeat(count), places(poses).repeat(count)
    copies = np.full(len(poses), geometry)
    return shapely.transform(copies, lambda xy: as_pairs(xy @ [1, 1j] * turn + shift))


def places(poses: Array) -> Array:
    """The positions of K x 3 poses, as complex numbers."""
    return poses[..., 0] + 1j * poses[..., 1]


def carried(poses: Array, points: Array) -> Array:
    """The world positions of body-frame points at each of K x 3 poses (K x points)."""
    return places(poses)[:, None] + np.exp(1j * poses[:, 2:]) * points


def batches(count: int, size: int) -> list[slice]:
    """Slices that split `count` items into batches of at most `size`. There is always one."""
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]
