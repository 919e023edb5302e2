"""How far a body's samples are from the wall of the safe set."""

from typing import NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.robot import Pose
from shapes import Shape
from shapes.arguments import Array
from shapes.segments import Segments

_NONE = np.zeros(0, complex)
_MOST_PAIRS = 200_000  # of a sample and a chord; beyond this the outline's own search is quicker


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


class Room:
    """The safe set, with its wall in straight chords."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        chords, level = shape.chords, shape.chords.middle_level()
        self._chords = Segments(chords.start[level], chords.end[level])
        self._error = float(chords.bulge[level].max()) + shape.tolerance

    def estimate(self, body: Body, pose: Pose) -> RoomGap:
        """Bound each depth from below by h / A, which is quicker than measuring it."""
        depth = self.shape.level_at(pose.to_world(body.points)) / self.shape.gradient_bound
        least = -1.0 if self._under(body, pose) else depth.item(depth.argmin())
        return RoomGap(
            least - body.cover - body.inset, least < body.margin, body.points, depth, None
        )

    def measure(self, body: Body, pose: Pose, sight: float) -> RoomGap:
        """Measure the samples that are within `sight` of the wall. The others get that depth."""
        away, reach = np.abs(self._chords.offsets(pose.position)), body.radius + self._error
        near = (away < sight + reach).nonzero()[0]
        marks = map(pose.to_world, body.shape.outline.landmarks.tolist())
        inside = all(map(self.shape.outline.holds, marks))
        if not len(near):
            clearance = away.item(away.argmin()) - reach if inside else -1.0
            return RoomGap(clearance, not inside, _NONE, _NONE.real, _NONE)

        places = pose.to_world(body.points)
        if len(near) * len(places) > _MOST_PAIRS:
            depth, inward = self.shape.nearest_at(places)
        else:
            chord = near[self._chords.squared_distances(places, near).argmin(axis=1)]
            offset = self._chords.offsets(places, chord)
            depth = np.abs(offset)
            inward = offset * self._chords.direction[chord]
            inward *= 1.0 / (depth + 1e-300)
        depth = np.minimum(depth - body.inset if body.inset else depth, sight + self._error)
        least = (
            depth.item(depth.argmin()) - self._error
            if inside and not self._under(body, pose)
            else -1.0
        )
        inward *= pose.turn.conjugate()
        within = least + self._error < body.margin
        return RoomGap(least - body.cover, within, body.points, depth, inward)

    def _under(self, body: Body, pose: Pose) -> bool:
        """Whether a whole ring of the wall may lie under the body, far from every sample."""
        marks = self.shape.outline.landmarks
        if len(marks) == 1:
            return False  # a body that covers the only ring has its samples outside
        marks = marks[np.abs(marks - pose.position) <= body.radius]
        return bool(len(marks) and body.shape.outline.holds(pose.to_body(marks)).any())
