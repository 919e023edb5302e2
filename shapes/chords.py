"""An outline at three levels of detail, so that far parts of it can be ruled out in bulk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from shapes.arguments import Array

BULGES = (2.5e-3, 1.5e-4, 8e-6)
"""About how far the chords of each level are from the outline, in metres."""


class Chords(NamedTuple):
    """A tree of chords, with one entry per chord in each array. The inside is on their left.

    A chord stands for a piece of the outline, which its children share out among them. The root
    is the origin, and stands for all of it.
    """

    start: Array
    end: Array
    bulge: Array
    """No point of the piece is farther than this from the chord."""
    spread: Array
    """No unit normal of the piece is farther than this from the chord's."""
    bend: Array
    """The angle by which the outline turns left at `start`, from the chord before."""
    before: Array
    first: Array
    brood: Array
    """The children are the `brood` chords from `first` on."""

    def children(self, chords: Array) -> tuple[Array, Array]:
        """For every child of these chords: which of them it belongs to, and its own index."""
        return ranges(self.first[chords], self.brood[chords])

    def middle_level(self, root: int = 0) -> slice:
        """The grandchildren of a root."""
        first = self.first[root]
        last = first + self.brood[root] - 1
        return slice(self.first[first], self.first[last] + self.brood[last])


def ranges(first: Array, count: Array) -> tuple[Array, Array]:
    """The integers of many ranges in a row: which range each is from, and its value."""
    owner = np.arange(len(count)).repeat(count)
    return owner, np.arange(len(owner)) + (first + count - count.cumsum())[owner]


def unit(z: Array) -> Array:
    """Scale to length one. Zero stays zero."""
    return z / (np.abs(z) + 1e-300)


def from_segment(z: Array, start: Array, end: Array) -> Array:
    """The vector to each point from the nearest point of its segment."""
    along, offset = end - start, z - start
    share = (offset * along.conj()).real / ((along * along.conj()).real + 1e-300)
    return offset - np.minimum(np.maximum(share, 0.0), 1.0) * along


def chords_of(geometry: shapely.Geometry) -> Chords:
    """The tree of a polygon. No straight side is left longer than the polygon is thick.

    So two shapes can hardly cross without the start of a chord lying inside the other shape.
    """
    longest = max(2 * geometry.area / geometry.length, geometry.length / 200)
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(geometry)))
    points, ring = shapely.get_coordinates(shapely.segmentize(rings, longest), return_index=True)
    z, same_ring = points @ [1, 1j], ring[1:] == ring[:-1]
    numbered = shapely.linestrings(np.column_stack([points, np.arange(len(z))]), indices=ring)
    edges = np.flatnonzero(same_ring)
    long_edges = edges[np.abs(np.diff(z))[edges] > longest / 2]

    cuts, kept = [], np.append(True, ~same_ring) | np.append(~same_ring, True)
    kept[long_edges] = kept[long_edges + 1] = True
    for bulge in BULGES:
        simple = shapely.simplify(numbered, bulge, preserve_topology=False)
        kept[shapely.get_coordinates(simple, include_z=True)[:, 2].astype(int)] = True
        at = np.flatnonzero(kept)
        cuts.append(np.array([at[:-1], at[1:]])[:, ring[at[:-1]] == ring[at[1:]]])

    zero, one = np.zeros(1), np.ones(1, int)
    reach, turning = np.abs(z).max(keepdims=True), np.full(1, 2.0)
    levels = [
        Chords(0j * zero, 0j * zero, reach, turning, zero, 0 * one, one, one * len(cuts[0][0]))
    ]
    offset = 1
    for (begins, ends), (finer, _) in zip(cuts, [*cuts[1:], cuts[-1][:, :0]], strict=True):
        groups, owner = edges.searchsorted(begins), begins.searchsorted(edges, "right") - 1
        way = unit(z[ends] - z[begins])
        off = np.abs(from_segment(z[edges], z[begins][owner], z[ends][owner]))
        askew = np.abs(unit(z[edges + 1] - z[edges]) - way[owner])
        index, opens = np.arange(len(begins)), ring[begins] != np.append(-1, ring[begins][:-1])
        before = np.where(opens, ring[begins].searchsorted(ring[begins], "right"), index) - 1
        first, last = finer.searchsorted(begins), finer.searchsorted(ends)
        level = Chords(
            start=z[begins],
            end=z[ends],
            bulge=np.maximum.reduceat(off, groups),
            spread=np.maximum.reduceat(askew, groups),
            bend=np.angle(way * way[before].conj()),
            before=before + offset,
            first=first + offset + len(begins),
            brood=last - first,
        )
        levels.append(level)
        offset += len(begins)
    return Chords(*map(np.concatenate, zip(*levels, strict=True)))


def join(trees: Sequence[Chords]) -> tuple[Chords, Array]:
    """Several trees in one table, and where their roots are in it."""
    roots = np.cumsum([0] + [len(tree.start) for tree in trees[:-1]])
    moved = [
        tree._replace(before=tree.before + root, first=tree.first + root)
        for tree, root in zip(trees, roots, strict=True)
    ]
    return Chords(*map(np.concatenate, zip(*moved, strict=True))), roots
