"""Exact signed distance to a polygon, and even sampling of its boundary.

In: a shapely polygon, and points as complex numbers. Out: distances and their gradients, found by a
nearest-edge search in a two-level bounding-volume hierarchy.
"""

import math

import numpy as np
import shapely

from shapes.arguments import Array
from shapes.errors import ShapeError
from shapes.segments import Segments

_FEW_EDGES = 16  # up to this many edges, testing every edge is quicker than using the hierarchy
_ROUNDING = 1e-12  # metres of slack, so that rounding error cannot rule out the nearest edge
_BLOCK = 512  # points per pass, which keeps the temporary arrays in the cache


class Outline:
    """The rings of a shapely polygon, each running with the inside on its left.

    The n edges are grouped into runs of about sqrt(n) consecutive edges. A run stays within its
    bulge of its chord, so the chords alone rule out most runs, and a query costs about sqrt(n) per
    point. `landmarks` holds one vertex of each ring.
    """

    def __init__(self, geometry: shapely.Geometry) -> None:
        """Index a polygon's edges for nearest-edge queries, in groups of consecutive edges."""
        parts = shapely.get_parts(shapely.orient_polygons(geometry))
        self.rings = [np.array(ring.coords) @ [1, 1j] for ring in shapely.get_rings(parts)]
        self.vertices = np.concatenate([ring[:-1] for ring in self.rings])
        self.landmarks = np.array([ring[0] for ring in self.rings])
        self._geometry = geometry
        shapely.prepare(geometry)
        self._edges = Segments(self.vertices, np.concatenate([ring[1:] for ring in self.rings]))

        size = math.isqrt(len(self.vertices) // 2) + 1
        which = [
            (ring, np.minimum(np.arange(first, first + size), len(ring) - 2))
            for ring in self.rings
            for first in range(0, len(ring) - 1, size)
        ]
        starts, ends = (np.array([ring[edges + end] for ring, edges in which]) for end in (0, 1))
        self._runs = Segments(starts, ends)
        self._chords = Segments(starts[:, 0], ends[:, -1])
        self._bulge = np.abs(self._chords.offsets(starts.T)).max(axis=0)

    def nearest(self, z: Array) -> tuple[Array, Array]:
        """Return the signed distance of each point (positive inside) and its unit gradient."""
        if z.ndim != 1 or not 0 < len(z) <= _BLOCK:
            flat = z.ravel()
            distance = np.empty(z.size)
            normal = np.empty(z.size, complex)
            for first in range(0, z.size, _BLOCK):
                block = slice(first, first + _BLOCK)
                distance[block], normal[block] = self.nearest(flat[block])
            return distance.reshape(z.shape), normal.reshape(z.shape)

        search = self._try_edges if len(self.vertices) <= _FEW_EDGES else self._try_runs
        offset, direction = search(z)
        distance = np.abs(offset)
        np.negative(distance, distance, where=~self.holds(z))
        normal = np.full(len(z), 1j)  # what a point on the edge itself gets
        np.divide(offset, distance, normal, where=np.abs(distance) > 1e-10)
        return distance, normal * direction

    def holds(self, z: Array | complex) -> Array:
        """Whether each point `x + iy` is strictly inside the polygon."""
        return shapely.contains_xy(self._geometry, z.real, z.imag)

    def _try_edges(self, z: Array) -> tuple[Array, Array]:
        """Find each point's nearest edge by brute force.

        Returns the point's offset from that edge, in the edge's frame, and the edge's direction.
        """
        offsets = self._edges.offsets(z[:, None])
        edge = np.abs(offsets).argmin(axis=1)
        return offsets[np.arange(len(z)), edge], self._edges.direction[edge]

    def _try_runs(self, z: Array) -> tuple[Array, Array]:
        """Find each point's nearest polygon edge, skipping groups of edges that are too far away.

        Returns the point's offset from that edge, in the edge's frame, and the edge's direction.
        """
        # Rule out runs first for all points at once, from their centroid, and then for each point.
        middle = z.sum() / len(z)
        away = np.abs(self._chords.offsets(middle))
        limit = (away + self._bulge).min() + 2 * np.abs(z - middle).max()
        near = (away - self._bulge <= limit).nonzero()[0]
        away = np.sqrt(self._chords.squared_distances(z, near))
        bulge = self._bulge[near]
        each = np.arange(len(z))
        at_most = away + bulge
        limit = at_most[each, at_most.argmin(axis=1)] + _ROUNDING
        point, run = np.divmod((away - bulge <= limit[:, None]).ravel().nonzero()[0], len(near))
        run = near[run]

        offsets = self._runs.offsets(z[point, None], run)
        edge = np.abs(offsets).argmin(axis=1)
        offset = offsets[np.arange(len(edge)), edge]
        apart = np.abs(offset)
        best = (apart == np.minimum.reduceat(apart, point.searchsorted(each))[point]).nonzero()[0]
        best = best[point[best].searchsorted(each)]
        return offset[best], self._runs.direction[run[best], edge[best]]

    def evenly_spaced(self, count: int) -> tuple[Array, float]:
        """Return `count` complex points spread evenly over the boundary, and the widest spacing."""
        if count < len(self.rings):
            raise ShapeError(f"{count} samples cannot cover {len(self.rings)} separate outlines")
        arcs = [np.concatenate([[0], np.abs(np.diff(ring)).cumsum()]) for ring in self.rings]
        lengths = np.array([arc[-1] for arc in arcs])
        shares = 1 + ((count - len(arcs)) * lengths / lengths.sum()).astype(int)
        while shares.sum() < count:
            shares[(lengths / shares).argmax()] += 1
        points = [
            np.interp(np.arange(share) * arc[-1] / share, arc, ring)
            for ring, arc, share in zip(self.rings, arcs, shares, strict=True)
        ]
        return np.concatenate(points), float((lengths / shares).max())
