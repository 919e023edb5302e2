"""The distances from a body to other robots and obstacles, as a user's method is told them.

In: the shapes and poses of one step. Out: for each pair of bodies, the shortest segment between
them, and one segment for each pair of features that can become the nearest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.model.robot import Pose
from shapes import Shape
from shapes.arguments import Array, as_complex, as_pairs
from shapes.chords import BULGES, from_segment, join, unit

# Metres. Between bodies that are nearer than this, rounding hides the direction of the segment.
_TOUCHING = 1e-7
# A vertex is a corner, and no part of a curve, if it juts by this many of its shape's tolerances.
_CORNER = 16
# The pairs of bodies that are measured in one pass, which keeps its arrays in the cache.
_BATCH = 32
# The vertices that are tried on each side of a point. The finest chords skip fewer than these.
_AROUND = np.arange(-2, 3)
# The most (corner, edge) distances that are held in memory at once.
_MOST_DISTANCES = 1_000_000


class Gap(NamedTuple):
    """A segment between two solids, in the world frame."""

    distance: float
    point: complex
    """The segment's end on the first solid."""
    direction: complex
    """The unit vector from the second solid to the first."""

    def reversed(self) -> "Gap":
        """The same segment, as seen from the other solid."""
        return Gap(self.distance, self.point - self.distance * self.direction, -self.direction)


class Bodies:
    """The robots, and then the obstacles, at one step. Each pair is measured once at most."""

    def __init__(self, shapes: Sequence[Shape], poses: Sequence[Pose], robots: int) -> None:
        self._shapes = shapes
        self._poses = poses
        self._robots = robots
        self._kinds = list(dict.fromkeys(shapes))
        self._kind = np.array(list(map(self._kinds.index, shapes)))
        self._chords, roots = join([shape.chords for shape in self._kinds])
        self._root = roots[self._kind]
        self._position, self._heading = np.array(poses).T
        radius = self._chords.bulge[self._root]
        self._at_least = np.abs(self._position[:robots, None] - self._position)
        self._at_least -= radius[:robots, None] + radius
        self._measured = -np.inf
        self._shortest: list[dict[int, Gap]] = [{} for _ in shapes]
        self._polygons: dict[int, shapely.Geometry] = {}

    def within(self, i: int, reach: float) -> dict[int, Gap]:
        """The shortest segment from robot i to each body within `reach`; negative in an overlap."""
        if reach > self._measured:  # measure for the whole team at once, which is quicker
            due = (self._at_least <= reach) & (self._at_least > self._measured)
            a, b = np.nonzero(np.triu(due, 1))
            for first in range(0, len(a), _BATCH):
                self._measure(a[first : first + _BATCH], b[first : first + _BATCH])
            self._measured = reach
        return {j: gap for j, gap in sorted(self._shortest[i].items()) if gap.distance <= reach}

    def features(self, i: int, j: int) -> list[Gap]:
        """A segment for each pair of features of two bodies that can become the nearest.

        These are each corner against each side that it faces, and the bulges of curved outlines.
        """
        nearest = self._shortest[i][j]
        gaps = self._from_features(i, j) + [gap.reversed() for gap in self._from_features(j, i)]
        # A pair can be found from both sides, and on a curve a few short edges apart.
        same = 4 * max(map(_curves_edge, (self._shapes[i], self._shapes[j]))) + 1e-9
        found = [nearest]
        for gap in sorted(gaps, key=lambda gap: gap.distance):
            if not any(_is_same(gap, other, same) for other in found):
                found.append(gap)
        return found

    def _measure(self, a: Array, b: Array) -> None:
        """The shortest segment ends at a vertex, close to where the chords are nearest."""
        source, target = np.append(a, b), np.append(b, a)
        places = self._nearest_points(a, b).ravel()
        vertices = np.empty((len(source), len(_AROUND)), complex)
        depth, inward = np.empty(vertices.shape), np.empty_like(vertices)
        for kind, shape in enumerate(self._kinds):
            own = shape.outline.vertices
            which = self._kind[source] == kind
            nearest = np.abs(own - places[which, None]).argmin(axis=1)
            vertices[which] = own[(nearest[:, None] + _AROUND) % len(own)]
        vertices = vertices * self._heading[source, None] + self._position[source, None]
        local = (vertices - self._position[target, None]) / self._heading[target, None]
        for kind, shape in enumerate(self._kinds):
            which = self._kind[target] == kind
            depth[which], inward[which] = shape.nearest_at(local[which])

        rows = np.arange(len(a))
        rows += len(a) * depth.max(axis=1).reshape(2, -1).argmax(axis=0)
        best = rows, depth[rows].argmax(axis=1)
        away = -inward[best] * self._heading[target[rows]]
        gaps = map(Gap, (-depth[best]).tolist(), vertices[best].tolist(), away.tolist())
        pairs = source[rows].tolist(), target[rows].tolist()
        for i, j, gap, at_least in zip(*pairs, gaps, self._at_least[a, b], strict=True):
            if at_least <= 0 and shapely.intersects(self._polygon(i), self._polygon(j)):
                gap = self._overlap(i, j)
            self._shortest[i][j] = gap
            self._shortest[j][i] = gap.reversed()

    def _nearest_points(self, a: Array, b: Array) -> Array:
        """2 x K: where the finest chords of each pair are nearest, each in its body's own frame.

        This is branch and bound on the two outlines' trees of chords, in the frame of `a`.
        """
        chords = self._chords
        turn = self._heading[b] / self._heading[a]
        shift = (self._position[b] - self._position[a]) / self._heading[a]
        pair = np.arange(len(a))
        own = self._root[a]
        other = self._root[b]
        for _ in BULGES:
            parent, own = chords.children(own)
            child, other = chords.children(other[parent])
            pair = pair[parent][child]
            own = own[child]
            near = np.array([chords.start[own], chords.end[own]])
            far = np.array([chords.start[other], chords.end[other]]) * turn[pair] + shift[pair]
            offsets = np.concatenate([from_segment(near, *far), from_segment(far, *near)])
            apart = np.abs(offsets).min(axis=0)
            bulges = chords.bulge[own] + chords.bulge[other]
            at_most = np.minimum.reduceat(apart + bulges, pair.searchsorted(np.arange(len(a))))
            kept = np.flatnonzero(apart - bulges <= at_most[pair])
            pair, own, other = pair[kept], own[kept], other[kept]
        order = np.lexsort((apart[kept], pair))
        best = kept[order[pair[order].searchsorted(np.arange(len(a)))]]
        end = np.abs(offsets[:, best]).argmin(axis=0)
        vertex = np.concatenate([near, far])[end, best]
        foot = vertex - offsets[end, best]
        on_a, on_b = np.where(end < 2, [vertex, foot], [foot, vertex])
        return np.array([on_a, (on_b - shift) / turn])

    def _polygon(self, i: int) -> shapely.Geometry:
        if i not in self._polygons:
            pose = self._poses[i]
            self._polygons[i] = shapely.transform(
                self._shapes[i].geometry, lambda xy: as_pairs(pose.to_world(xy @ [1, 1j]))
            )
            shapely.prepare(self._polygons[i])
        return self._polygons[i]

    def _from_points(self, places: Array, j: int) -> tuple[Array, Array]:
        """The signed distances of world points from body j, and the directions that lead away."""
        depth, inward = self._shapes[j].nearest_at(self._poses[j].to_body(places))
        return -depth, -inward * self._poses[j].heading

    def _deepest_vertex(self, i: int, j: int) -> Gap:
        places = self._poses[i].to_world(self._shapes[i].outline.vertices)
        distance, away = self._from_points(places, j)
        k = distance.argmin()
        return Gap(distance.item(k), places.item(k), away.item(k))

    def _overlap(self, i: int, j: int) -> Gap:
        """The deepest vertex or, if none is inside, the least shift that parts the convex hulls."""
        vertices = self._deepest_vertex(i, j), self._deepest_vertex(j, i).reversed()
        deepest = min(vertices, key=lambda gap: gap.distance)
        own, other = self._polygon(i), self._polygon(j)
        if deepest.distance < -_TOUCHING or (own & other).area <= _TOUCHING**2:
            return deepest
        ours, theirs = (as_complex(each.convex_hull.exterior.coords) for each in (own, other))
        shifts = _least_shift(ours, theirs), _least_shift(theirs, ours).reversed()
        return max(shifts, key=lambda gap: gap.distance)

    def _from_features(self, i: int, j: int) -> list[Gap]:
        shape = self._shapes[i]
        gaps: list[Gap] = []
        for ring in shape.outline.rings:
            places = self._poses[i].to_world(ring[:-1])
            distance, away = self._from_points(places, j)
            corners = _are_corners(ring, shape.tolerance)
            for k in np.flatnonzero(corners | _are_local_minima(distance)).tolist():
                gaps.append(Gap(distance.item(k), places.item(k), away.item(k)))
            gaps += self._to_sides(places[corners & (distance > _TOUCHING)], j)
        return gaps

    def _to_sides(self, corners: Array, j: int) -> list[Gap]:
        """Each corner's segments to all sides of body j that face it, as two do in a notch."""
        gaps = []
        for ring in map(self._poses[j].to_world, self._shapes[j].outline.rings):
            for block in np.array_split(corners, len(corners) * len(ring) // _MOST_DISTANCES + 1):
                offsets = from_segment(block[:, None], ring[:-1], ring[1:])
                local = (block[:, None] - ring[:-1]) / np.diff(ring)
                facing = (local.imag < 0) & (local.real > 0) & (local.real < 1)
                for k, edge in np.argwhere(facing).tolist():
                    offset = offsets.item(k, edge)
                    gaps.append(Gap(abs(offset), block.item(k), offset / abs(offset)))
        return gaps


def _curves_edge(shape: Shape) -> float:
    """About the length of the edges that stand for a curve; zero for a polygon."""
    return math.sqrt(8 * shape.tolerance * np.abs(shape.outline.vertices).max())


def _is_same(one: Gap, other: Gap, within: float) -> bool:
    ends = one.point - other.point, one.reversed().point - other.reversed().point
    return max(map(abs, ends)) <= within


def _are_local_minima(ring: Array) -> Array:
    return (ring < np.roll(ring, 1)) & (ring <= np.roll(ring, -1))


def _are_corners(ring: Array, tolerance: float) -> Array:
    after = np.diff(ring)
    before = np.roll(after, 1)
    juts = np.angle(after / before) * np.maximum(np.abs(after), np.abs(before)) / 8
    return juts > _CORNER * tolerance + 1e-12


def _least_shift(ours: Array, theirs: Array) -> Gap:
    """The least shift of a convex polygon, along a normal of another, that parts the two."""
    normals = unit(1j * np.diff(theirs))
    normals *= np.sign(((theirs[:-1] - theirs[:-1].mean()) * normals.conj()).real)
    heights = ((ours[:, None] - theirs[:-1]) * normals.conj()).real
    side = heights.min(axis=0).argmax()
    vertex = heights[:, side].argmin()
    return Gap(heights.item(vertex, side), ours.item(vertex), normals.item(side))
