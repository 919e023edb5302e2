"""The gaps between outlines, measured from where each one's chords start to the other."""

from typing import NamedTuple

import numpy as np

from ecbf.model.robot import COLLISION_RULES
from ecbf.model.solids import Placed, Solids
from shapes.arguments import Array
from shapes.chords import BULGES, unit

_CURVING = 6  # by how many bulges a curve is taken to come nearer than its chords' starts
_ASIDE = 2  # strides to each side of a corner, from where it looks for the other side of a notch
_ASKEW = 0.1  # radians between two sides, for a notch


class Gaps(NamedTuple):
    """One entry for each point of a robot that is near a wall."""

    robot: Array
    wall: Array
    point: Array
    """In the robot's frame."""
    inward: Array
    """The direction in which the gap grows, in the robot's frame."""
    depth: Array
    """The width of the gap there; in an overlap, minus how deep a point of one is in the other."""
    juts: Array
    """Whether it is measured from a corner that juts out. The others only show an overlap."""

    def take(self, which: Array | slice) -> "Gaps":
        """Some of the entries."""
        return Gaps(*(part[which] for part in self))

    @classmethod
    def join(cls, parts: list["Gaps"]) -> "Gaps":
        """All entries, sorted by robot."""
        gaps = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return gaps.take(gaps.robot.argsort(kind="stable"))


NO_GAPS = Gaps(*(np.zeros(0, kind) for kind in (int, int, complex, complex, float, bool)))


class _Probes(NamedTuple):
    """Points of the outline `source`, measured against `target`, in the world frame."""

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
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def outline_gaps(solids: Solids, placed: Placed, a: Array, b: Array, sight: Array) -> list[Gaps]:
    """The gaps between robots `a` and solids `b`, as far as the sum of their sights."""
    source, target, chords = np.append(a, b), np.append(b, a), solids.chords
    link, marks = chords.children(solids.root[source])
    source, target, found = source[link], target[link], []
    for level, bulge in enumerate(BULGES):
        found.append(_probe(solids, placed, source, target, marks, sight + _CURVING * bulge / 2))
        if level == len(BULGES) - 1:
            break
        # Look closer round the nearest: where rows may bind, and then within the margin.
        source, target, marks, _, depth, _ = found[-1]
        within = solids.margin if level else np.minimum(sight, solids.standoff + _CURVING * bulge)
        close = (depth < within[source] + within[target] + _CURVING * bulge).nonzero()[0]
        pair = source[close] * len(sight) + target[close]
        close = close[depth[close] < least_of(pair, depth[close]) + _CURVING * bulge]
        parents, close = np.append(marks[close], chords.before[marks[close]]), np.tile(close, 2)
        once = np.unique((source[close] * len(sight) + target[close]) << 32 | parents, True)[1]
        owner, marks = chords.children(parents[once])
        source, target = source[close[once][owner]], target[close[once][owner]]
        if not (chords.brood[parents] > 1).any():
            break
    probes = _Probes.join(found)
    if solids.notched[probes.target].any():
        probes = _Probes.join([probes, _across_notches(solids, placed, probes)])
    source, target, marks, z, depth, inward = probes

    # The narrowest place between two outlines that do not cross is at a corner that juts out.
    juts = chords.bend[marks] * solids.side[source] < -1e-9
    return [
        _seen_by(solids, placed, source, target, z, inward, depth, juts),
        _seen_by(solids, placed, target, source, z - depth * inward, -inward, depth, juts),
    ]


def least_of(group: Array, values: Array) -> Array:
    """For each value, the least of those in its group. Groups are small whole numbers."""
    index = group - group.min(initial=0)
    least = np.full(index.max(initial=0) + 1, np.inf)
    np.minimum.at(least, index, values)
    return least[index]


def crossing_gaps(solids: Solids, placed: Placed, robot: int) -> Gaps:
    """Points of the safe set's wall under a robot: a thin wall has no corner there to show it."""
    shape, room = solids.shapes[robot], solids.shapes[solids.room]
    position, turn = placed.position[robot], placed.heading[robot]
    marks, middle = shape.chords.start[1 : 1 + shape.chords.brood[0]], solids.box_centre[robot]
    z = np.concatenate([[middle], (marks + middle) / 2, 0.9 * marks + 0.1 * middle]) * turn
    depth, inward = room.nearest_at(z + position)
    feet = (z - depth * inward) / turn
    inside, away = shape.nearest_at(feet)
    whose = np.full(len(z), robot), np.full(len(z), solids.room)
    return Gaps(*whose, feet - inside * away, away, -inside, np.zeros(len(z), bool)).take(
        inside > 0
    )


def rule_gaps(solids: Solids, placed: Placed, a: Array, b: Array, sight: Array) -> list[Gaps]:
    """The gaps that the collision rules leave between robots `a` and `b`."""
    own, other, gaps = np.append(a, b), np.append(b, a), []
    for index, (ahead, apart) in enumerate(COLLISION_RULES):
        points = placed.position + ahead * placed.heading
        offset = points[own] - points[other] + 1e-12 * (own - other)  # two at one place differ too
        depth, wall = np.abs(offset) - apart, other - (index + 1) * solids.robots
        away, point = unit(offset) * placed.heading[own].conj(), np.full(len(own), complex(ahead))
        near = depth < sight[own] + sight[other]
        gaps.append(Gaps(own, wall, point, away, depth, near).take(near))
    return gaps


def _probe(
    solids: Solids, placed: Placed, source: Array, target: Array, chord: Array, sight: Array
) -> _Probes:
    z = solids.chords.start[chord] * placed.heading[source] + placed.position[source]
    local = (z - placed.position[target]) * placed.heading[target].conj()
    offset, half = local - solids.box_centre[target], solids.box_half[target]
    x, y = np.abs(offset.real) - half.real, np.abs(offset.imag) - half.imag
    off_box = np.hypot(np.maximum(x, 0), np.maximum(y, 0))
    near = ((off_box < sight[source] + sight[target]) | (target == solids.room)).nonzero()[0]
    depth, inward = _nearest(solids, placed, target[near], local[near])
    return _Probes(source[near], target[near], chord[near], z[near], depth, inward)


def _across_notches(solids: Solids, placed: Placed, probes: _Probes) -> _Probes:
    """For points in a notch of their target, the gaps to its other side.

    With a row for the nearest side alone, a corner would dart from side to side, deeper each time.
    """
    aside = _ASIDE * solids.stride
    within = solids.standoff[probes.source] + solids.standoff[probes.target] + 2 * aside
    close = solids.notched[probes.target] & (probes.depth > 0) & (probes.depth < within)
    short = np.minimum(probes.depth[close], aside)  # this look cannot pass through a thin side
    lengths = np.column_stack([short, np.full(len(short), aside)])
    probes = probes.take(close.nonzero()[0].repeat(4))
    offset = 1j * probes.inward * np.hstack([lengths, -lengths]).ravel()
    local = (probes.z + offset - placed.position[probes.target]) * placed.heading[
        probes.target
    ].conj()
    depth, inward = _nearest(solids, placed, probes.target, local)
    depth -= (offset * inward.conj()).real
    # Round a convex part, this distance from a tangent is less than the true one.
    other_side = (depth >= probes.depth) & (np.abs(inward - probes.inward) > _ASKEW)
    return probes._replace(depth=depth, inward=inward).take(other_side)


def _nearest(solids: Solids, placed: Placed, target: Array, local: Array) -> tuple[Array, Array]:
    """Depths and their world directions, for points that are given in their targets' frames."""
    depth, inward, kinds = np.empty(len(local)), np.empty(len(local), complex), solids.kind[target]
    for kind in set(kinds.tolist()):
        which = kinds == kind
        depth[which], inward[which] = solids.kinds[kind].nearest_at(local[which])
    side = solids.side[target]
    return side * depth, inward * (side * placed.heading[target])


def _seen_by(
    solids: Solids,
    placed: Placed,
    robot: Array,
    wall: Array,
    z: Array,
    inward: Array,
    depth: Array,
    juts: Array,
) -> Gaps:
    unturn = placed.heading[robot].conj()
    gaps = Gaps(robot, wall, (z - placed.position[robot]) * unturn, inward * unturn, depth, juts)
    return gaps.take(((juts | (depth < 0)) & (robot < solids.robots)).nonzero()[0])
