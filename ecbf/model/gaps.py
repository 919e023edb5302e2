"""Proximity queries: the signed distances between robots' outlines and other outlines.

In: the solids, their poses, and the pairs to measure. Out: `Gaps`, the points, normals and
distances from which CBF constraints are built. Distances are measured from the start of each chord
of one outline to the other outline, coarse to fine.
"""

from typing import NamedTuple

import numpy as np

from ecbf.model.solids import Placed, Solids
from shapes.arguments import Array
from shapes.chords import BULGES, unit

# A curve is assumed to come nearer than the starts of its chords by at most this many bulges. A
# larger value refines more chords, which misses less and takes longer.
_CURVING = 6
# How far to each side of a corner the opposite side of a concave notch is looked for, in strides
# (full-speed steps).
_ASIDE = 2
# The least angle, in radians, between two normals that belong to different sides of a notch.
_ASKEW = 0.1


class Gaps(NamedTuple):
    """Parallel arrays, with one entry for each point of a robot that is near a wall."""

    robot: Array
    other: Array
    """The solid that the wall belongs to."""
    rule: Array
    """Zero if the wall is that solid's outline, and k for the k-th collision rule with it."""
    point: Array
    """The point of the robot, in its body frame."""
    inward: Array
    """The unit direction in which the gap grows, in the robot's body frame."""
    depth: Array
    """The signed distance in metres: the width of the gap, or minus the penetration depth."""
    juts: Array
    """Whether the gap is measured from a protruding corner. Other entries only show overlaps."""

    def take(self, which: Array | slice) -> "Gaps":
        return Gaps(*(part[which] for part in self))

    @classmethod
    def join(cls, parts: list["Gaps"]) -> "Gaps":
        """Concatenate tables of closest points and distances, and sort the rows by robot."""
        gaps = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return gaps.take(gaps.robot.argsort(kind="stable"))


NO_GAPS = Gaps(*(np.zeros(0, kind) for kind in (int, int, int, complex, complex, float, bool)))


class _Probes(NamedTuple):
    """Points `z` of the solids `source`, with their signed distances from the solids `target`.

    Points and normals are in the world frame.
    """

    source: Array
    target: Array
    chord: Array
    z: Array
    depth: Array
    inward: Array

    def take(self, which: Array) -> "_Probes":
        return _Probes(*(part[which] for part in self))

    @classmethod
    def join(cls, parts: list["_Probes"]) -> "_Probes":
        """Concatenate several tables of point-to-outline distance queries."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def outline_gaps(solids: Solids, placed: Placed, a: Array, b: Array, sight: Array) -> list[Gaps]:
    """The near points, normals and signed distances between the outlines of each pair (a, b).

    `a` indexes robots, and `b` robots, the safe set or obstacles, at the poses `placed`. `sight`
    has each object's query range in metres; a pair's range is the sum of its two.
    """
    source = np.append(a, b)
    target = np.append(b, a)
    chords = solids.chords
    link, marks = chords.children(solids.root[source])
    source = source[link]
    target = target[link]
    found = []
    for level, bulge in enumerate(BULGES):
        found.append(_probe(solids, placed, source, target, marks, sight + _CURVING * bulge / 2))
        if level == len(BULGES) - 1:
            break
        # Refine the chords round the nearest points: first where constraints may be active, and
        # then only within the margin.
        source, target, marks, _, depth, _ = found[-1]
        within = solids.margin if level else np.minimum(sight, solids.standoff + _CURVING * bulge)
        close = (depth < within[source] + within[target] + _CURVING * bulge).nonzero()[0]
        pair = source[close] * len(sight) + target[close]
        close = close[depth[close] < least_of(pair, depth[close]) + _CURVING * bulge]
        parents = np.append(marks[close], chords.before[marks[close]])
        close = np.tile(close, 2)
        once = np.unique((source[close] * len(sight) + target[close]) << 32 | parents, True)[1]
        owner, marks = chords.children(parents[once])
        source, target = source[close[once][owner]], target[close[once][owner]]
        if not (chords.brood[parents] > 1).any():
            break
    probes = _Probes.join(found)
    if solids.notched[probes.target].any():
        probes = _Probes.join([probes, _across_notches(solids, placed, probes)])
    source, target, marks, z, depth, inward = probes

    # The narrowest gap between two outlines that do not cross is at a protruding corner.
    juts = chords.bend[marks] * solids.side[source] < -1e-9
    return [
        _as_gaps(solids, placed, source, target, z, inward, depth, juts),
        _as_gaps(solids, placed, target, source, z - depth * inward, -inward, depth, juts),
    ]


def least_of(group: Array, values: Array) -> Array:
    """For each value, the minimum over its group. Groups are labelled by small integers."""
    index = group - group.min(initial=0)
    least = np.full(index.max(initial=0) + 1, np.inf)
    np.minimum.at(least, index, values)
    return least[index]


def crossing_gaps(solids: Solids, placed: Placed, robot: int) -> Gaps:
    """The penetration depths and normals where the safe set's boundary passes under a robot.

    A thin wall can cross a body with no vertex of either inside the other, so tests of vertices
    alone would miss the overlap.
    """
    shape, room = solids.shapes[robot], solids.shapes[solids.room]
    position, turn = placed.position[robot], placed.heading[robot]
    marks = shape.chords.start[1 : 1 + shape.chords.brood[0]]
    middle = solids.box_centre[robot]
    z = np.concatenate([[middle], (marks + middle) / 2, 0.9 * marks + 0.1 * middle]) * turn
    depth, inward = room.nearest_at(z + position)
    feet = (z - depth * inward) / turn
    inside, away = shape.nearest_at(feet)
    whose = np.full(len(z), robot), np.full(len(z), solids.room), np.zeros(len(z), int)
    return Gaps(*whose, feet - inside * away, away, -inside, np.zeros(len(z), bool)).take(
        inside > 0
    )


def rule_gaps(solids: Solids, placed: Placed, a: Array, b: Array, sight: Array) -> list[Gaps]:
    """By how many metres each robot pair (a, b) passes the simulators' minimum-distance tests.

    Returns a table for each test, with the points and normals, and a row for each robot of a pair.
    Pairs beyond the sum of their query ranges in `sight` are left out.
    """
    own = np.append(a, b)
    other = np.append(b, a)
    gaps = []
    for number, (ahead, apart) in enumerate(solids.rules, 1):
        points = placed.position + ahead * placed.heading
        # The tiny term gives two robots at the same position a direction in which to separate.
        offset = points[own] - points[other] + 1e-12 * (own - other)
        depth = np.abs(offset) - apart
        away = unit(offset) * placed.heading[own].conj()
        point = np.full(len(own), complex(ahead))
        near = depth < sight[own] + sight[other]
        gaps.append(
            Gaps(own, other, np.full(len(own), number), point, away, depth, near).take(near)
        )
    return gaps


def _probe(
    solids: Solids, placed: Placed, source: Array, target: Array, chord: Array, sight: Array
) -> _Probes:
    """Signed distances and normals from vertices of the objects `source` to outlines `target`.

    Each vertex starts the outline segment `chord`. It is skipped if it is farther from the target's
    bounding box than their two ranges in `sight`, unless the target is the safe set.
    """
    z = solids.chords.start[chord] * placed.heading[source] + placed.position[source]
    local = (z - placed.position[target]) * placed.heading[target].conj()
    offset = local - solids.box_centre[target]
    half = solids.box_half[target]
    x, y = np.abs(offset.real) - half.real, np.abs(offset.imag) - half.imag
    off_box = np.hypot(np.maximum(x, 0), np.maximum(y, 0))
    near = ((off_box < sight[source] + sight[target]) | (target == solids.room)).nonzero()[0]
    depth, inward = _nearest(solids, placed, target[near], local[near])
    return _Probes(source[near], target[near], chord[near], z[near], depth, inward)


def _across_notches(solids: Solids, placed: Placed, probes: _Probes) -> _Probes:
    """For measured points that lie in a concavity of an outline, the distances to its far side.

    With a CBF constraint for the nearest side alone, a corner of the body would chatter from side
    to side, and go deeper each time.
    """
    aside = _ASIDE * solids.stride
    within = solids.standoff[probes.source] + solids.standoff[probes.target] + 2 * aside
    close = solids.notched[probes.target] & (probes.depth > 0) & (probes.depth < within)
    # This shorter offset cannot pass through a thin side of the notch.
    short = np.minimum(probes.depth[close], aside)
    lengths = np.column_stack([short, np.full(len(short), aside)])
    probes = probes.take(close.nonzero()[0].repeat(4))
    offset = 1j * probes.inward * np.hstack([lengths, -lengths]).ravel()
    local = (probes.z + offset - placed.position[probes.target]) * placed.heading[
        probes.target
    ].conj()
    depth, inward = _nearest(solids, placed, probes.target, local)
    depth -= (offset * inward.conj()).real
    # Round a convex part, the distance from a tangent is less than the true one. So a distance that
    # is no less, with a different normal, belongs to another side.
    other_side = (depth >= probes.depth) & (np.abs(inward - probes.inward) > _ASKEW)
    return probes._replace(depth=depth, inward=inward).take(other_side)


def _nearest(solids: Solids, placed: Placed, target: Array, local: Array) -> tuple[Array, Array]:
    """Signed distances and world-frame normals of points from the outlines indexed by `target`.

    Each point of `local` is in its outline's own frame. Both results are positive towards free
    space: outside a robot or an obstacle, and inside the safe set.
    """
    depth = np.empty(len(local))
    inward = np.empty(len(local), complex)
    kinds = solids.kind[target]
    for kind in set(kinds.tolist()):
        which = kinds == kind
        depth[which], inward[which] = solids.kinds[kind].nearest_at(local[which])
    side = solids.side[target]
    return side * depth, inward * (side * placed.heading[target])


def _as_gaps(
    solids: Solids,
    placed: Placed,
    robot: Array,
    other: Array,
    z: Array,
    inward: Array,
    depth: Array,
    juts: Array,
) -> Gaps:
    """Tabulate world points `z`, normals `inward` and distances `depth` in robots' body frames.

    `other` has the solid that each distance is to. A row is kept only if `robot` is a robot's
    index, and the row is from a protruding corner (`juts`) or has a negative distance.
    """
    unturn = placed.heading[robot].conj()
    points = (z - placed.position[robot]) * unturn
    gaps = Gaps(robot, other, np.zeros(len(z), int), points, inward * unturn, depth, juts)
    return gaps.take(((juts | (depth < 0)) & (robot < solids.robots)).nonzero()[0])
