"""A bounding-volume hierarchy over an outline, so that distant parts can be ruled out in bulk.

In: a polygon. Out: a tree of chords with three levels of detail, made by Douglas-Peucker
simplification. Each bounding volume is a capsule: a chord, widened by its `bulge`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from shapes.arguments import Array

BULGES = (2.5e-3, 1.5e-4, 8e-6)
"""The simplification tolerance of each level, coarsest first, in metres.

This is about how far a level's chords are from the outline. Lowering one gives more chords.
"""


class Chords(NamedTuple):
    """A tree of chords, with one entry per chord in each array. The inside is on their left.

    A chord approximates a piece of the outline, and its children partition that piece. The root is
    a zero-length chord at the origin, whose piece is the whole outline. Points are complex numbers.
    """

    start: Array
    end: Array
    bulge: Array
    """No point of the piece is farther than this from the chord."""
    spread: Array
    """No unit normal of the piece is farther than this from the chord's unit normal."""
    bend: Array
    """The angle in radians by which the outline turns left at `start`, from the previous chord."""
    before: Array
    """The index of the previous chord on the same ring and level."""
    first: Array
    """The index of the first child."""
    brood: Array
    """The number of children. Their indices are consecutive, from `first` on."""

    def children(self, chords: Array) -> tuple[Array, Array]:
        """Return two arrays with an entry for each child of the tree nodes at the indices `chords`.

        The first has its parent's position in `chords`, and the second its own index in the tree.
        """
        return ranges(self.first[chords], self.brood[chords])

    def middle_level(self, root: int = 0) -> slice:
        """Return the slice of tree nodes that are the grandchildren of the node `root`.

        They are the segments that approximate the outline at the middle of three levels of detail.
        """
        first = self.first[root]
        last = first + self.brood[root] - 1
        return slice(self.first[first], self.first[last] + self.brood[last])


def ranges(first: Array, count: Array) -> tuple[Array, Array]:
    """Concatenate the ranges `first[i] : first[i] + count[i]`. Return each entry's i and value."""
    owner = np.arange(len(count)).repeat(count)
    return owner, np.arange(len(owner)) + (first + count - count.cumsum())[owner]


def unit(z: Array) -> Array:
    """Scale complex numbers to length one. Zero stays zero."""
    return z / (np.abs(z) + 1e-300)


def from_segment(z: Array, start: Array, end: Array) -> Array:
    """Return the vector to each point `z` from the nearest point of its segment."""
    along, offset = end - start, z - start
    share = (offset * along.conj()).real / ((along * along.conj()).real + 1e-300)
    return offset - np.minimum(np.maximum(share, 0.0), 1.0) * along


def chords_of(geometry: shapely.Geometry) -> Chords:
    """Return a bounding-volume hierarchy of segments (chords) that approximate a polygon's outline.

    Straight sides are split to about the polygon's thickness (2 * area / perimeter), but not below
    1/200 of its perimeter. Two shapes can then hardly cross without the start of a chord lying
    inside the other shape.
    """
    longest = max(2 * geometry.area / geometry.length, geometry.length / 200)
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(geometry)))
    points, ring = shapely.get_coordinates(shapely.segmentize(rings, longest), return_index=True)
    z = points @ [1, 1j]
    same_ring = ring[1:] == ring[:-1]
    numbered = shapely.linestrings(np.column_stack([points, np.arange(len(z))]), indices=ring)
    edges = np.flatnonzero(same_ring)
    long_edges = edges[np.abs(np.diff(z))[edges] > longest / 2]

    cuts = []
    kept = np.append(True, ~same_ring) | np.append(~same_ring, True)
    kept[long_edges] = kept[long_edges + 1] = True
    for bulge in BULGES:
        simple = shapely.simplify(numbered, bulge, preserve_topology=False)
        kept[shapely.get_coordinates(simple, include_z=True)[:, 2].astype(int)] = True
        at = np.flatnonzero(kept)
        cuts.append(np.array([at[:-1], at[1:]])[:, ring[at[:-1]] == ring[at[1:]]])

    zero = np.zeros(1)
    one = np.ones(1, int)
    reach = np.abs(z).max(keepdims=True)
    turning = np.full(1, 2.0)
    levels = [
        Chords(0j * zero, 0j * zero, reach, turning, zero, 0 * one, one, one * len(cuts[0][0]))
    ]
    offset = 1
    for (begins, ends), (finer, _) in zip(cuts, [*cuts[1:], cuts[-1][:, :0]], strict=True):
        groups = edges.searchsorted(begins)
        owner = begins.searchsorted(edges, "right") - 1
        direction = unit(z[ends] - z[begins])
        off = np.abs(from_segment(z[edges], z[begins][owner], z[ends][owner]))
        normal_error = np.abs(unit(z[edges + 1] - z[edges]) - direction[owner])
        index = np.arange(len(begins))
        opens = ring[begins] != np.append(-1, ring[begins][:-1])
        before = np.where(opens, ring[begins].searchsorted(ring[begins], "right"), index) - 1
        first, last = finer.searchsorted(begins), finer.searchsorted(ends)
        level = Chords(
            start=z[begins],
            end=z[ends],
            bulge=np.maximum.reduceat(off, groups),
            spread=np.maximum.reduceat(normal_error, groups),
            bend=np.angle(direction * direction[before].conj()),
            before=before + offset,
            first=first + offset + len(begins),
            brood=last - first,
        )
        levels.append(level)
        offset += len(begins)
    return Chords(*map(np.concatenate, zip(*levels, strict=True)))


def join(trees: Sequence[Chords]) -> tuple[Chords, Array]:
    """Concatenate bounding-volume trees into one, and return it with the index of each old root."""
    roots = np.cumsum([0] + [len(tree.start) for tree in trees[:-1]])
    moved = [
        tree._replace(before=tree.before + root, first=tree.first + root)
        for tree, root in zip(trees, roots, strict=True)
    ]
    return Chords(*map(np.concatenate, zip(*moved, strict=True))), roots
