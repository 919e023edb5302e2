"""Signed distance, quickly enough for rollouts: one tangent plane for each tile of the floor."""

import numpy as np

from shapes import Shape
from shapes.arguments import Array

_TILES = 128  # along each side. Tiles that are so many apart share a slot


class Table:
    """Measures a shape at a tile's centre when a point first comes there, and remembers that."""

    def __init__(self, shape: Shape, tile: float) -> None:
        self._shape, self._tile, size = shape, tile, _TILES**2
        self._centre, self._plane = np.full(size, np.nan, complex), np.zeros((2, size), complex)

    def __call__(self, z: Array) -> Array:
        """About the distance of each point from the outline, positive inside."""
        i, j = np.rint(z.real / self._tile), np.rint(z.imag / self._tile)
        slot = (i.astype(int) & (_TILES - 1)) * _TILES + (j.astype(int) & (_TILES - 1))
        centre = (i + 1j * j) * self._tile
        if (new := self._centre.take(slot) != centre).any():
            self._centre[slot[new]] = centre[new]
            slots = np.unique(slot[new])
            depth, inward = self._shape.nearest_at(self._centre[slots])
            self._plane[:, slots] = depth - self._centre[slots] * inward.conj(), inward.conj()
        return (self._plane[0].take(slot) + z * self._plane[1].take(slot)).real
