"""Signed distances from a body's boundary samples to the wall (the boundary) of the safe set.

In: a body and its pose. Out: a `RoomGap`. A grid of tiles caches the chords of the wall that are
near each place.
"""

import math
from typing import NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.robot import Pose
from shapes import LevelSet, Shape
from shapes.arguments import Array
from shapes.segments import Segments

_NONE = np.zeros(0, complex)
# The most (sample, chord) pairs to measure by brute force. Beyond this, the outline's own
# nearest-point search is quicker.
_MOST_PAIRS = 200_000
# The side of a grid tile, in metres. The wall is searched once for each tile, so smaller tiles mean
# more searches, and fewer chords to measure at each step.
_TILE = 1 / 16
# The most tiles that are cached: enough for the whole arena, for one body at two sensing ranges.
_MOST_TILES = 4096


class RoomGap(NamedTuple):
    """One body's distances from the wall. A body far from the wall has no samples listed."""

    clearance: float
    """A lower bound on the distance from the whole body to the wall; not positive if outside."""
    near: bool
    """Whether some sample is within the margin, by the distance that the constraints use.

    That distance is measured to the wall's chords, or estimated as h / A.
    """
    points: Array
    """All the samples or none, in the body frame."""
    depth: Array
    """Each sample's signed distance from the wall, positive inside, less the body's inset."""
    inward: Array | None
    """The gradient of each depth, in the body frame. None if the depths are estimates."""


class _Tile(NamedTuple):
    """The part of the wall that matters to a body whose axle is anywhere in one grid tile."""

    free: float
    """A lower bound on the distance from the tile's centre to the wall; not positive if outside."""
    chords: Segments
    """All chords of the wall that can be within range of a sample."""


class Room:
    """The safe set, with its wall approximated by straight chords for distance queries."""

    def __init__(self, shape: Shape) -> None:
        """Approximate the safe set's boundary by line segments, for distance queries."""
        self.shape = shape
        self._traced = isinstance(shape, LevelSet)
        chords = shape.chords
        level = shape.chords.middle_level()
        self._chords = Segments(chords.start[level], chords.end[level])
        self._error = float(chords.bulge[level].max()) + shape.tolerance
        self._width = float(np.ptp(shape.outline.vertices.real))
        self._tiles: dict[tuple[complex, float], _Tile] = {}

    def gap(self, body: Body, pose: Pose, sight: float | None) -> RoomGap:
        """The signed distances from a body's boundary samples to the safe set's boundary.

        They are measured up to `sight` metres. With None, they are estimated from the safe set's h.
        """
        return self.estimate(body, pose) if sight is None else self.measure(body, pose, sight)

    def estimate(self, body: Body, pose: Pose) -> RoomGap:
        """Estimate each body sample's distance inside the safe set as h / A, a quick lower bound.

        A is the Lipschitz constant of the safe set's h. No normals are returned.
        """
        depth = self.shape.level_at(pose.to_world(body.points)) / self.shape.gradient_bound
        # A user's h has no proved Lipschitz constant, so the clearance must be measured.
        if self._traced:
            clearance, near, *_ = self.measure(body, pose, body.sight(body.rate))
            return RoomGap(clearance, near, body.points, depth, None)
        least = -1.0 if self._covers_a_ring(body, pose) else depth.item(depth.argmin())
        return RoomGap(
            least - body.cover - body.inset, least < body.margin, body.points, depth, None
        )

    def measure(self, body: Body, pose: Pose, sight: float) -> RoomGap:
        """Each body sample's signed distance and normal to the safe set's boundary, at `pose`.

        Distances are capped at about `sight` metres. A body that is out of that range gets no
        samples, only a bound on its clearance.
        """
        position, turn = pose
        off = complex(math.remainder(position.real, _TILE), math.remainder(position.imag, _TILE))
        centre, reach = position - off, body.radius + sight
        free, chords = self._tiles.get((centre, reach)) or self._build_tile(centre, reach)
        # The axle is inside the safe set, and the wall may be out of range.
        if free > max(abs(off), reach - abs(off)):
            away = free - abs(off)
            if away > reach or (away := self._chord_distances(position).min()) > reach:
                return RoomGap(away - body.radius, False, _NONE, _NONE.real, _NONE)
        if not len(chords.start):  # the body is far outside the safe set
            return RoomGap(-1.0, True, _NONE, _NONE.real, _NONE)

        places = pose.to_world(body.points)
        few = len(chords.start) * len(places) <= _MOST_PAIRS
        depth, inward = chords.nearest(places) if few else self.shape.nearest_at(places)
        depth = np.minimum(depth - body.inset if body.inset else depth, sight + self._error)
        inward *= turn.conjugate()

        # If no wall crosses a part of the body or lies under it, then that part is inside the safe
        # set exactly when any one of its points is.
        least = (
            -1.0 if self._covers_a_ring(body, pose) else depth.item(depth.argmin()) - self._error
        )
        for core in body.cores:
            place = core * turn + position
            if abs(place - centre) >= free and not self.shape.outline.holds(place):
                least = -1.0
        near = least + self._error < body.margin
        return RoomGap(least - body.cover, near, body.points, depth, inward)

    def _build_tile(self, centre: complex, reach: float) -> _Tile:
        """Cache and return the safe set's boundary segments within `reach` of one grid cell.

        The result also bounds the clearance of the cell's `centre` from below.
        """
        away = self._chord_distances(centre)
        free = away.item(away.argmin()) if self.shape.outline.holds(centre) else 0.0
        chords = self._chords.take((away <= reach + _TILE / math.sqrt(2)).nonzero()[0])
        if len(self._tiles) >= _MOST_TILES:
            self._tiles.clear()
        tile = self._tiles[centre, reach] = _Tile(free, chords)
        return tile

    def _chord_distances(self, point: complex) -> Array:
        """Lower bounds on the distance from `point` to each piece of the safe set's boundary."""
        return np.abs(self._chords.offsets(point)) - self._error

    def _covers_a_ring(self, body: Body, pose: Pose) -> bool:
        """Whether a whole loop of the safe set's boundary, such as a post, may lie under the body.

        Such a loop can be far from every sample of the body's boundary.
        """
        marks = self.shape.outline.landmarks
        if len(marks) == 1 and 2 * body.radius < self._width:
            return False  # the wall's only ring is too large to fit under the body
        marks = marks[np.abs(marks - pose.position) <= body.radius]
        return bool(len(marks) and body.shape.outline.holds(pose.to_body(marks)).any())
