"""How far a body's samples are from the wall of the safe set."""

import math
from typing import NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.robot import Pose
from shapes import LevelSet, Shape
from shapes.arguments import Array
from shapes.segments import Segments

_NONE = np.zeros(0, complex)
_MOST_PAIRS = 200_000  # of a sample and a chord; beyond this the outline's own search is quicker
_TILE = 1 / 16  # metres: the side of a square of floor, for which the wall is searched once
_MOST_TILES = 4096  # that are remembered: the whole arena, for one body with two sights


class RoomGap(NamedTuple):
    """One body in the safe set. Samples that are left out are farther off than was asked."""

    clearance: float
    """A lower bound on the distance from the whole body to the wall; not positive if outside."""
    near: bool
    """Whether some sample is within the margin, by the chords or by h / A, as the rows have it."""
    points: Array
    """All the samples or none, in the body frame."""
    depth: Array
    """Each one's distance from the wall, less the body's inset."""
    inward: Array | None
    """The direction in which that grows, in the body frame, if it was measured."""


class _Tile(NamedTuple):
    """The wall as it matters to a body whose axle is anywhere in one square of floor."""

    free: float
    """A lower bound on the depth of the square's centre; not positive if that is outside."""
    chords: Segments
    """All that a sample can have in sight."""


class Room:
    """The safe set, with its wall in straight chords."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self._traced = shape, isinstance(shape, LevelSet)
        chords, level = shape.chords, shape.chords.middle_level()
        self._chords = Segments(chords.start[level], chords.end[level])
        self._error = float(chords.bulge[level].max()) + shape.tolerance
        self._width = float(np.ptp(shape.outline.vertices.real))
        self._tiles: dict[tuple[complex, float], _Tile] = {}

    def gap(self, body: Body, pose: Pose, sight: float | None) -> RoomGap:
        """Measure as far as `sight`; with None, estimate."""
        return self.estimate(body, pose) if sight is None else self.measure(body, pose, sight)

    def estimate(self, body: Body, pose: Pose) -> RoomGap:
        """Bound each depth from below by h / A, which is quicker than measuring it."""
        depth = self.shape.level_at(pose.to_world(body.points)) / self.shape.gradient_bound
        if self._traced:  # nothing is known of a user's h, so no clearance may rest on it
            clearance, near, *_ = self.measure(body, pose, body.sight(body.rate))
            return RoomGap(clearance, near, body.points, depth, None)
        least = -1.0 if self._under(body, pose) else depth.item(depth.argmin())
        return RoomGap(
            least - body.cover - body.inset, least < body.margin, body.points, depth, None
        )

    def measure(self, body: Body, pose: Pose, sight: float) -> RoomGap:
        """Measure the samples that are within `sight` of the wall. The others get that depth."""
        position, turn = pose
        off = complex(math.remainder(position.real, _TILE), math.remainder(position.imag, _TILE))
        centre, reach = position - off, body.radius + sight
        free, chords = self._tiles.get((centre, reach)) or self._survey(centre, reach)
        if free > max(abs(off), reach - abs(off)):  # the axle is inside, and may be out of reach
            away = free - abs(off)
            if away > reach or (away := self._away(position).min()) > reach:
                return RoomGap(away - body.radius, False, _NONE, _NONE.real, _NONE)
        if not len(chords.start):  # it is far outside
            return RoomGap(-1.0, True, _NONE, _NONE.real, _NONE)

        places = pose.to_world(body.points)
        few = len(chords.start) * len(places) <= _MOST_PAIRS
        depth, inward = chords.nearest(places) if few else self.shape.nearest_at(places)
        depth = np.minimum(depth - body.inset if body.inset else depth, sight + self._error)
        inward *= turn.conjugate()

        # A part of the body that no wall crosses or lies under is inside if any point of it is.
        least = -1.0 if self._under(body, pose) else depth.item(depth.argmin()) - self._error
        for core in body.cores:
            place = core * turn + position
            if abs(place - centre) >= free and not self.shape.outline.holds(place):
                least = -1.0
        near = least + self._error < body.margin
        return RoomGap(least - body.cover, near, body.points, depth, inward)

    def _survey(self, centre: complex, reach: float) -> _Tile:
        """Find the chords within `reach` of the square round this centre, and remember them."""
        away = self._away(centre)
        free = away.item(away.argmin()) if self.shape.outline.holds(centre) else 0.0
        chords = self._chords.take((away <= reach + _TILE / math.sqrt(2)).nonzero()[0])
        if len(self._tiles) >= _MOST_TILES:
            self._tiles.clear()
        tile = self._tiles[centre, reach] = _Tile(free, chords)
        return tile

    def _away(self, point: complex) -> Array:
        """For each chord, a lower bound on the distance to its piece of the wall."""
        return np.abs(self._chords.offsets(point)) - self._error

    def _under(self, body: Body, pose: Pose) -> bool:
        """Whether a whole ring of the wall may lie under the body, far from every sample."""
        marks = self.shape.outline.landmarks
        if len(marks) == 1 and 2 * body.radius < self._width:
            return False  # the only ring is too large
        marks = marks[np.abs(marks - pose.position) <= body.radius]
        return bool(len(marks) and body.shape.outline.holds(pose.to_body(marks)).any())
