"""A signed distance field, which stores the nearest wall edge for each point of a grid.

Input: the free space as a polygon, and a grid. Output: the signed distance of any point from the
walls, and its gradient. A Euclidean distance transform finds the nearest edges.
"""

from typing import NamedTuple

import numpy as np
import shapely
from PIL import Image, ImageDraw
from scipy.ndimage import distance_transform_edt

from ecbf.navigation.background import spend
from shapes.arguments import Array
from shapes.chords import from_segment, ranges, unit


class Grid(NamedTuple):
    """The points corner + cell (i + j 1j), for i and j below the two numbers of `shape`."""

    corner: complex
    cell: float
    shape: tuple[int, int]

    def finer(self, times: int) -> "Grid":
        """The same area at `times` the resolution. Point (i, j) becomes (times i, times j)."""
        return Grid(self.corner, self.cell / times, (self.shape[0] * times, self.shape[1] * times))

    def nearest(self, z: Array) -> tuple[Array, Array]:
        """The indices (i, j) of the grid points nearest to these complex positions."""
        local = (z - self.corner) / self.cell + (0.5 + 0.5j)
        i, j = local.real.astype(int), local.imag.astype(int)
        return np.clip(i, 0, self.shape[0] - 1), np.clip(j, 0, self.shape[1] - 1)

    def place(self, i: Array, j: Array) -> Array:
        """The complex positions of the grid points with these indices."""
        return self.corner + self.cell * (i + 1j * j)


class DistanceField:
    """The approximate signed distance from the walls. Routes are checked exactly afterwards."""

    def __init__(self, free: shapely.Geometry, grid: Grid, walled: bool = True) -> None:
        """Build a signed distance field of the free space `free`, on the points of `grid`.

        If `walled`, the sides of the grid count as walls too.
        """
        self.grid = grid
        width, height = grid.shape
        spend(2 + width * height / 45_000)
        low, high = grid.place(np.array([0, width - 1]), np.array([0, height - 1]))
        self.free = free & shapely.box(low.real, low.imag, high.real, high.imag) if walled else free
        self.walls = self.free.boundary
        shapely.prepare([self.free, self.walls])

        parts = shapely.get_parts(shapely.orient_polygons(self.free.simplify(grid.cell / 50)))
        parts = parts[shapely.area(parts) > 0]
        points, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
        z = points @ [1, 1j]
        joined = ring[1:] == ring[:-1]
        # Unless walled, skip the far outer ring.
        joined &= walled | (ring[1:] > 0) | (len(ring) <= 5)
        self._start, self._end = z[:-1][joined], z[1:][joined]

        along = self._end - self._start
        counts = np.ceil(1.5 * np.abs(along) / grid.cell).astype(int) + 1
        edge, step = ranges(0 * counts, counts)
        marked = np.full(grid.shape, -1, np.int32)
        marked[grid.nearest(self._start[edge] + along[edge] * (step + 0.5) / counts[edge])] = edge
        nearest = distance_transform_edt(marked < 0, return_distances=False, return_indices=True)
        spend(width * height / 55_000)
        self._edge = marked[nearest[0], nearest[1]]
        self._inside = _filled(parts, grid)
        self._near_wall = np.abs(nearest - np.indices(grid.shape, np.int32)).max(axis=0) <= 1

    def nearest(self, z: Array) -> tuple[Array, Array]:
        """The signed distance from the walls at points `z` (x + iy), and its unit gradient.

        The distance is negative inside a wall.
        """
        cell = self.grid.nearest(z)
        start, end = self._start[self._edge[cell]], self._end[self._edge[cell]]
        offset = from_segment(z, start, end)
        # In a cell that a wall crosses, the side of the edge gives the sign. A thin wall has no
        # inside.
        beyond = (offset * (end - start).conj()).imag < 0
        sign = np.where(~self._inside[cell] & (beyond | ~self._near_wall[cell]), -1.0, 1.0)
        return sign * np.abs(offset), sign * unit(offset)

    def table(self) -> Array:
        """The signed distance at every point of the grid."""
        i, j = np.arange(self.grid.shape[0])[:, None], np.arange(self.grid.shape[1])
        table = np.empty(self.grid.shape, np.float32)
        for rows in np.array_split(np.arange(len(i)), table.size // 20_000 + 1):  # cache-sized
            spend(0.6)
            edge = self._edge[rows]
            table[rows] = np.abs(
                from_segment(self.grid.place(i[rows], j), self._start[edge], self._end[edge])
            )
        return np.where(self._inside, table, -table)


def _filled(parts: Array, grid: Grid) -> Array:
    """Which points of the grid are in these polygons, to within a cell."""
    image = Image.new("L", grid.shape)
    draw = ImageDraw.Draw(image)
    for part in sorted(parts, key=lambda part: -shapely.Polygon(part.exterior).area):
        for ring, fill in ((part.exterior, 1), *((hole, 0) for hole in part.interiors)):
            corners = (np.array(ring.coords) - (grid.corner.real, grid.corner.imag)) / grid.cell
            draw.polygon(np.rint(corners).ravel().tolist(), fill=fill)
    return np.asarray(image).T > 0
