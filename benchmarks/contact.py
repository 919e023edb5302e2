"""The judge of the hostile benchmarks: true clearance, by shapely and none of the filter's code."""

import itertools
from collections.abc import Sequence

import shapely

from ecbf.record.clearance import placed
from shapes import Shape
from shapes.arguments import Array


def least_clearance(
    room: Shape, bodies: Sequence[Shape], poses: Array, standing: Sequence[shapely.Geometry] = ()
) -> float:
    """The least distance of the bodies from the wall, from what stands and from each other.

    `poses` is T x 3 x N. The result is zero for any contact.
    """
    solids = [placed(body.geometry, poses[:, :, i]) for i, body in enumerate(bodies)]
    if not shapely.covers(room.geometry, solids).all():
        return 0.0
    walls = [room.geometry.boundary, *standing]
    gaps = []
    for one, other in [*itertools.product(walls, solids), *itertools.combinations(solids, 2)]:
        shapely.prepare(one)  # `shortest_line` then uses an index, which `distance` does not
        if shapely.intersects(one, other).any():
            return 0.0
        gaps.append(shapely.length(shapely.shortest_line(one, other)).min())
    return float(min(gaps))
