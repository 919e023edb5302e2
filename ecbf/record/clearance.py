"""Ground-truth clearance, measured with shapely. It shares no arithmetic with the filter.

Input: a record. Output: each robot's signed clearance at each row, and its least over each step,
which is found by continuous collision checking with bisection.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.record.files import Record
from ecbf.record.motion import Steps, motion_of, parts_of
from shapes.arguments import Array

RESOLUTION = 1e-5
"""Outlines are simplified by this much, in metres."""

_FAR = 1e6  # metres: an absent obstacle is placed this far off, where it affects nothing
# The most pairs of solids, summed over poses, that are held in memory at once.
_MOST_PAIRS = 2_000_000
_CHUNK = 256  # poses measured at a time, so that memory does not grow with the run


class Clearances(NamedTuple):
    """For T poses of N robots: the distance to the nearest wall or solid, negative in overlap."""

    distance: Array
    """T x N."""
    ends: Array
    """T x N x 2 x 2: the two ends of that distance, on the wall and on the body."""


def radius(geometry: shapely.Geometry) -> float:
    """The distance from the origin to the farthest point."""
    return float(np.hypot(*shapely.get_coordinates(geometry).T).max())


def placed(geometry: shapely.Geometry, poses: Array) -> Array:
    """Copies of a geometry, one at each of T x 3 poses."""
    x, y, heading = poses.repeat(shapely.get_num_coordinates(geometry), axis=0).T
    cos, sin = np.cos(heading), np.sin(heading)

    def move(points: Array) -> Array:
        """Rotate and translate each vertex (K x 2) by the pose of the copy that it belongs to."""
        u, w = points.T
        return np.column_stack([x + cos * u - sin * w, y + sin * u + cos * w])

    return shapely.transform(np.full(len(poses), geometry), move)


class Gauge:
    """Measures the robots' clearance from the safe set's walls, the obstacles and each other."""

    def __init__(
        self,
        safe_set: shapely.Geometry,
        extents: list[shapely.Geometry],
        obstacles: list[shapely.Geometry],
        unfiltered: Sequence[int] = (),
    ) -> None:
        """Set up exact clearance measurement for robot bodies (`extents`) and `obstacles`.

        Robots that are `unfiltered` are measured only against the filtered robots.
        """
        self._unprotected = {*unfiltered, *range(len(extents), len(extents) + len(obstacles))}
        self.robots = len(extents)
        self.solids = [shape.simplify(RESOLUTION) for shape in extents + obstacles]
        self.radii = np.array([radius(shape) for shape in self.solids])
        self._room = safe_set.simplify(RESOLUTION)
        self._wall = self._room.boundary
        shapely.prepare([self._room, self._wall])

    def measure(self, poses: Array) -> Clearances:
        """Each robot's signed distance to the nearest wall, robot or obstacle, with its end points.

        `poses` is T x 3 x (robots + obstacles).
        """
        distance = np.empty((len(poses), self.robots))
        ends = np.empty((len(poses), self.robots, 2, 2))
        chunk = max(min(_CHUNK, _MOST_PAIRS // (self.robots * len(self.solids))), 1)
        for first in range(0, len(poses), chunk):
            part = slice(first, first + chunk)
            self._fill(poses[part], distance[part], ends[part])
        return Clearances(distance, ends)

    def _fill(self, poses: Array, distance: Array, ends: Array) -> None:
        """Write the robots' signed clearances at `poses` to `distance`, their ends to `ends`."""
        bodies = [placed(shape, poses[:, :, i]) for i, shape in enumerate(self.solids)]
        for i, body in enumerate(bodies[: self.robots]):
            if i in self._unprotected:
                distance[:, i] = np.inf
                continue
            distance[:, i], ends[:, i] = _between(self._wall, body)
            for k in np.flatnonzero(~shapely.covers(self._room, body)):
                distance[k, i], ends[k, i] = _intrusion(body[k] - self._room, self._wall, body[k])

        if len(bodies) > 1:
            self._fill_pairs(poses, np.array(bodies).T, distance, ends)

    def _fill_pairs(self, poses: Array, bodies: Array, distance: Array, ends: Array) -> None:
        """Lower the distances where a robot or an obstacle is nearer than the wall.

        Each robot's nearest neighbour is measured first. Bounding circles then rule out most other
        pairs, so the work grows with the number of robots and not with the number of pairs.
        """
        places = poses[:, 0] + 1j * poses[:, 1]
        theirs = sorted(self._unprotected)
        at_least = np.abs(places[:, : self.robots, None] - places[:, None])
        at_least -= self.radii[: self.robots, None] + self.radii
        ignored = np.eye(self.robots, len(self.solids), dtype=bool)
        ignored[np.ix_([i for i in theirs if i < self.robots], theirs)] = True
        at_least[:, ignored] = np.inf
        nearest = np.arange(len(self.solids)) == at_least.argmin(axis=2)[..., None]
        for among in (nearest, ~ignored):
            due = among & (at_least <= np.maximum(distance, 0)[..., None]) & np.isfinite(at_least)
            due[:, :, : self.robots] |= due[:, :, : self.robots].transpose(0, 2, 1)
            at_least[due] = np.inf
            step, i, j = np.nonzero(np.triu(due, 1))
            one, other = bodies[step, i], bodies[step, j]
            shapely.prepare(other)
            gap, line = _between(other, one)
            for k in np.flatnonzero(shapely.intersects(other, one)):
                gap[k], line[k] = _intrusion(one[k] & other[k], other[k].boundary, one[k])

            step = np.tile(step, 2)
            robot = np.append(i, j)
            gap = np.tile(gap, 2)
            line = np.concatenate([line, line[:, ::-1]])
            order = np.flatnonzero(robot < self.robots)
            np.minimum.at(distance, (step[order], robot[order]), gap[order])
            order = order[gap[order] == distance[step[order], robot[order]]]
            ends[step[order], robot[order]] = line[order]


def _between(wall: shapely.Geometry | Array, bodies: Array) -> tuple[Array, Array]:
    """The lengths of the shortest lines from `wall` to `bodies`, and their ends (K x 2 x 2)."""
    lines = shapely.shortest_line(wall, bodies)
    return shapely.length(lines), shapely.get_coordinates(lines).reshape(-1, 2, 2)


def _intrusion(
    overlap: shapely.Geometry, wall: shapely.Geometry, body: shapely.Geometry
) -> tuple[float, Array]:
    """Minus the penetration depth of an overlap, and the ends of the line that measures it.

    The depth is the farthest that a corner of the overlap lies past the wall, or inside the body.
    """
    corners = shapely.get_coordinates(overlap.simplify(10 * RESOLUTION))
    points = shapely.points(corners if len(corners) else shapely.get_coordinates(body)[:1])
    depths, lines = _between(wall, points)
    inner, inner_lines = _between(body.boundary, points)
    depths = np.append(depths, inner)
    lines = np.concatenate([lines, inner_lines[:, ::-1]])
    return -max(float(depths.max()), 1e-9), lines[depths.argmax()]


def measure(record: Record) -> tuple[Clearances, Array]:
    """Each robot's true signed clearance at each recorded time, and its least until the next.

    The second array is T x N. A time, and the whole step after it, are measured with the shapes
    that applied at that time.
    """
    poses, change = motion_of(record)
    poses = np.where(np.isnan(poses[:, :1]), [[_FAR], [_FAR], [0.0]], poses)
    motion = Steps(poses[:-1], change, parts_of(record))
    known = ~np.isin(np.arange(len(change)), record.breaks)
    unfiltered = record.header["filter"].get("unfiltered", ())
    stages = []
    for first, end, (safe_set, extents) in record.stages():
        gauge = Gauge(safe_set, extents, record.obstacles, unfiltered)
        steps = slice(first, end)
        count = end - first
        at_rows, least = _swept(gauge, poses[first : end + 1], motion.take(steps), known[steps])
        least[count - 1] = least[count - 1 :].min(axis=0)  # the pose in which its last step ends
        stages.append((at_rows.distance[:count], at_rows.ends[:count], least[:count]))
    distance, ends, least = map(np.concatenate, zip(*stages, strict=True))
    return Clearances(distance, ends), least


def _swept(gauge: Gauge, poses: Array, motion: Steps, known: Array) -> tuple[Clearances, Array]:
    """The clearances at these poses, and the least over each step whose motion is `known`.

    A step that could hide a new least clearance is measured at its middle too, and halved further
    until it cannot hide a contact.
    """
    at_rows = gauge.measure(poses)
    least = at_rows.distance.copy()

    travel = motion.path_lengths() + np.abs(motion.change[:, 2]) * gauge.radii
    closing = np.sort(travel, axis=1)[:, -2:].sum(axis=1)  # no gap closes by more in one step
    closing *= known
    steps = np.arange(len(known))
    starts = np.zeros(len(known))
    length = 1.0
    before, after, sought = least[:-1].min(axis=1), least[1:].min(axis=1), least.min()
    while least.min() >= 0:
        travel = closing[steps] * length
        unsure = (before + after - travel < 2 * sought) & (travel > 2 * RESOLUTION)
        if not unsure.any():
            break
        steps = steps[unsure]
        starts = starts[unsure]
        length = length / 2
        sought = 0.0
        within = gauge.measure(motion.poses_at(steps, starts + length)).distance
        np.minimum.at(least, steps, within)
        steps = np.tile(steps, 2)
        starts = np.append(starts, starts + length)
        before = np.append(before[unsure], within.min(axis=1))
        after = np.append(within.min(axis=1), after[unsure])
    return at_rows, least
