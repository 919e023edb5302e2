"""Vectorised point-to-segment distances, from many points to many straight segments.

Points and vectors are complex numbers.
"""

from copy import copy
from functools import cached_property

import numpy as np

from shapes.arguments import Array


class Segments:
    """Straight segments, in an array of any shape."""

    def __init__(self, start: Array, end: Array) -> None:
        """Store line segments from `start` to `end`, two complex arrays of the same shape."""
        self.start = start
        self.length = np.abs(end - start)
        self.direction = np.exp(1j * np.angle(end - start))
        self._unturn = self.direction.conj()

    def offsets(self, z: Array | complex, which: Array | slice = slice(None)) -> Array:
        """Return the complex vector to `z` from the nearest point of each segment in `which`.

        Its real part is along that segment, and its imaginary part is to the segment's left.
        """
        local = z - self.start[which]
        local *= self._unturn[which]
        along = np.maximum(local.real, 0.0)
        local.real -= np.minimum(along, self.length[which], out=along)
        return local

    def take(self, which: Array) -> "Segments":
        """Return the segments at the indices `which` of a one-dimensional array of segments."""
        some = copy(self)
        some.start = self.start[which]
        some.length = self.length[which]
        some.direction = self.direction[which]
        some._unturn = self._unturn[which]
        some._lines = self._lines.take(which, axis=2)
        return some

    def nearest(self, z: Array) -> tuple[Array, Array]:
        """Return each point's distance from the nearest segment, and its unit gradient."""
        which = self.squared_distances(z).argmin(axis=1)
        offset = self.offsets(z, which)
        return np.abs(offset), np.sign(offset) * self.direction[which]

    def squared_distances(self, z: Array, which: Array | None = None) -> Array:
        """Return squared distances, with a row for each point and a column for each segment."""
        points = np.empty((len(z), 3))
        points[:, 0], points[:, 1], points[:, 2] = z.real, z.imag, 1.0
        lines = self._lines if which is None else self._lines.take(which, axis=2)
        across, beyond, after = points @ lines
        np.maximum(beyond, after, out=beyond)
        after.fill(0.0)  # np.maximum is twice as quick against an array as against a scalar
        np.maximum(beyond, after, out=beyond)
        across *= across
        beyond *= beyond
        across += beyond
        return across

    @cached_property
    def _lines(self) -> Array:
        """The (a, b, c) of three lines a x + b y + c = 0 for each segment.

        They are the segment's own line, and the perpendiculars through its two ends.
        """
        normal = np.array([[1j], [-1], [1]]) * self.direction
        through = np.array([self.start, self.start, self.start + self.length * self.direction])
        return np.stack([normal.real, normal.imag, -(normal.conj() * through).real], axis=1)
