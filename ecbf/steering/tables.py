"""Signed distance, quickly enough for rollouts: one tangent plane for each tile of the floor."""

import numpy as np

from shapes import Shape
from shapes.arguments import Array

_TILES = 128  # along each side. Tiles that are so many apart share a slot
_ROW = 2**24 + _TILES  # between the keys of two rows of tiles


class Table:
    """Measures a shape at a tile's centre when a point first comes there, and remembers that."""

    def __init__(self, shape: Shape, tile: float) -> None:
        self._shape, self._tile, size = shape, tile, _TILES**2
        self._key, self._planes = np.full(size, np.nan), np.zeros((3, size))

    def __call__(self, z: Array) -> Array:
        """About the distance of each point from the outline, positive inside."""
        key = np.rint(z.real / self._tile) * _ROW + np.rint(z.imag / self._tile)
        slot = key.astype(int) & (_TILES**2 - 1)
        if (new := self._key.take(slot) != key).any():
            slots, first = np.unique(slot[new], return_index=True)
            places, self._key[slots] = z[new][first] / self._tile, key[new][first]
            centres = self._tile * (np.rint(places.real) + 1j * np.rint(places.imag))
            depth, inward = self._shape.nearest_at(centres)
            self._planes[:, slots] = inward.real, inward.imag, depth - (centres / inward).real
        a, b, c = self._planes
        return a.take(slot) * z.real + b.take(slot) * z.imag + c.take(slot)
