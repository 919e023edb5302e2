"""Where a car's body is clear of the walls: at a pose, and over the whole sweep of a short piece.

Input: the layers of walls. Output: for each pose or piece, a factor on its cost. That is 1 with the
soft clearance, more with only the hard one, and infinite with less.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.navigation.background import spend
from ecbf.navigation.cars.curves import Piece, poses_along
from ecbf.navigation.single.footprint import Footprint, Layer, placed
from shapes.arguments import Array

_NEAR_COST = 1.6  # the factor on the cost of driving with less than the soft clearance
_TESTS_PER_WORK = 60


class _Regions(NamedTuple):
    """What the body must be within to have each clearance, and where its axle is surely clear."""

    layer: Layer
    hard: shapely.Geometry
    soft: shapely.Geometry
    open: shapely.Geometry


class ClearanceCosts:
    """Exact tests of poses and of pieces up to `reach` metres long, between the poses `ends`."""

    def __init__(self, layers: Sequence[Layer], ends: Array, reach: float) -> None:
        self._regions = [_regions(layer, ends, reach) for layer in layers]

    def at(self, poses: Array) -> Array:
        """The cost factor at each of K x 3 poses."""
        return self._factors(poses, None)

    def along(self, poses: Array, piece: Piece) -> Array:
        """The cost factor of driving `piece` from each of K x 3 poses."""
        return self._factors(poses, piece)

    def _factors(self, poses: Array, piece: Piece | None) -> Array:
        factors = np.ones(len(poses))
        for layer, hard, soft, open_ in self._regions:
            near = np.flatnonzero(~shapely.contains_xy(open_, poses[:, :2]) & (factors < np.inf))
            if not len(near):
                continue
            spend(0.1 + len(near) / _TESTS_PER_WORK)
            areas = placed(_swept(layer.footprint, piece, layer.hard / 10), poses[near])
            tight = ~shapely.contains(soft, areas)
            factors[near[tight]] = np.where(
                shapely.contains(hard, areas[tight]), _NEAR_COST, np.inf
            )
        return factors


def _regions(layer: Layer, ends: Array, reach: float) -> _Regions:
    """An end that has less than the hard clearance may be left with four fifths of what it has."""
    spend(4)
    free, radius = layer.field.free, layer.footprint.radius
    hard = free.buffer(-layer.hard, quad_segs=3)
    for end, clearance in zip(ends, layer.exactly(ends), strict=True):
        if clearance < 1.2 * layer.hard:
            around = layer.footprint.placed(end[None])[0].buffer(radius / 2, quad_segs=2)
            hard |= around & free.buffer(-0.8 * clearance, quad_segs=3)
    soft = free.buffer(-layer.soft, quad_segs=3)
    open_ = soft.buffer(-1.05 * (radius + reach), quad_segs=3)
    shapely.prepare([hard, soft, open_])
    return _Regions(layer, hard, soft, open_)


@lru_cache(256)
def _swept(footprint: Footprint, piece: Piece | None, error: float) -> shapely.Geometry:
    """The area that the body covers along a piece from the zero pose, to about `error` metres."""
    body = footprint.geometry.simplify(error)
    if piece is None:
        return body
    poses = poses_along(np.zeros(3), [piece], abs(piece.length), 0.1)
    rings = shapely.get_rings(shapely.get_parts(body.segmentize(footprint.radius / 4)))
    corners = [shapely.get_coordinates(ring) for ring in rings]
    edges = np.concatenate([np.stack([xy[:-1], xy[1:]], axis=1) for xy in corners]) @ [1, 1j]
    z = (poses[:, 0] + 1j * poses[:, 1] + np.exp(1j * poses[:, 2]) * edges[..., None]).T
    z = np.concatenate([z[:-1], z[1:]], axis=1).transpose(0, 2, 1).reshape(-1, 4)
    spend(len(z) / 30)
    strips = shapely.convex_hull(shapely.multipoints(np.stack([z.real, z.imag], axis=2)))
    area = shapely.union_all(
        [*placed(body, poses), *strips[shapely.area(strips) > error**2]], grid_size=error / 64
    )
    return area.buffer(error / 4, quad_segs=1).simplify(error / 2)
