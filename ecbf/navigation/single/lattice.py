"""State-lattice search over grid cells and sixteen headings, by Dijkstra's algorithm.

Input: a cost for each state, and source states. Output: the cheapest rough paths to all states.

A state has the best clearance of any pose in its cell, so the search is optimistic: it misses no
doorway, whatever its angle, but may choose one that is too narrow. Trajectory optimisation and the
exact check then decide.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ecbf.model.robot import Unicycle
from ecbf.navigation.background import spend
from ecbf.navigation.single.dijkstra import shortest_paths
from ecbf.navigation.single.distance_field import Grid
from ecbf.navigation.single.footprint import Layer, places
from shapes.arguments import Array

FINE = 4
"""The points of the distance field per lattice cell, along each axis."""

STEPS = np.concatenate([np.array([1, 2 + 1j, 1 + 1j, 1 + 2j]) * 1j**k for k in range(4)]).round()
"""For each heading, the move to the next cell that lies straight ahead."""

HEADINGS = np.angle(STEPS) % (2 * np.pi)
_TURNS = np.diff(HEADINGS, append=2 * np.pi)  # radians from each heading to the next
_ASIDE = np.array([1, 1j, -1, -1j])  # moves to the four adjacent cells, whatever the heading
# The cost per cell of moving sideways, which the optimiser must turn into a feasible manoeuvre.
_SIDEWAYS = 7.0
# The factor on such a move if it is partly backwards, for a robot that cannot reverse.
_UNREVERSING = 8.0
_UNITS = 50  # integer steps per cell, since clearance is computed in 16-bit integers
_UNREACHED = 1e15  # a cost of this or more means that a state cannot be reached


class Paths(NamedTuple):
    """A shortest-path tree: each state's cost from the sources, and its predecessor."""

    cost: Array
    before: Array

    def to(self, states: Array) -> Array | None:
        """The path, as state indices, to the cheapest of `states`; None if none is reachable."""
        if not len(states) or not self.cost[end := states[self.cost[states].argmin()]] < _UNREACHED:
            return None
        path = [end]
        while self.before[path[-1]] >= 0:
            path.append(self.before[path[-1]])
        return np.array(path[::-1])


class Lattice:
    """The graph of states, each a flat index into an array of heading x i x j.

    Each state has eight moves: forwards, backwards, two turns on the spot and four to adjacent
    cells.
    """

    def __init__(self, grid: Grid, robot: Unicycle) -> None:
        """Build the state lattice of `grid`'s cells and 16 headings, with each move's length."""
        self.grid = grid
        self.shape = (len(STEPS), *grid.shape)
        self.size = int(np.prod(self.shape))
        spend(self.size / 30_000)
        moves = np.column_stack(
            [STEPS, -STEPS, 0 * STEPS, 0 * STEPS, np.tile(_ASIDE, (len(STEPS), 1))]
        )
        turns = np.array([0, 0, 1, -1, 0, 0, 0, 0])
        self._moves = moves * np.exp(-1j * HEADINGS[:, None])
        self._lengths = self._lengths_for(robot)
        cells = grid.shape[0] * grid.shape[1]
        shifts = (moves.real * grid.shape[1] + moves.imag).astype(np.int32) + turns * cells
        states = np.arange(self.size, dtype=np.int32).reshape(len(STEPS), cells, 1)
        self._next = states + shifts[:, None].astype(np.int32)
        for ends in self._next[0], self._next[-1]:  # the first and the last heading are neighbours
            ends %= self.size

    def for_robot(self, robot: Unicycle) -> "Lattice":
        """The same graph, with the lengths that its moves have for another robot."""
        other = copy.copy(self)
        other._lengths = self._lengths_for(robot)
        return other

    def _lengths_for(self, robot: Unicycle) -> Array:
        """Each move's length in cells, forwards in time and backwards: 2 x headings x 1 x moves.

        A car cannot spin. Its turns stand for arcs, so that the lattice can guide its own search.
        """
        # With independent limits on v and omega, a robot turns as it drives, so a turn costs less
        # than its duration. So does a car's.
        lever = max(robot.half_base * (0.6 if robot.apart else 1), (robot.turning_radius or 0) / 2)
        lengths = np.abs(self._moves) + (_SIDEWAYS - 1) * np.abs(self._moves.imag)
        lengths[:, 2:4] = lever / self.grid.cell * np.column_stack([_TURNS, np.roll(_TURNS, 1)])
        slower = robot.max_speed / robot.top_reverse if robot.top_reverse else _UNREVERSING
        both = np.array([np.where(way * self._moves.real < -0.1, slower, 1) for way in (1, -1)])
        both = both * lengths
        if not robot.top_reverse:
            both[0, :, 1] = both[1, :, 0] = np.inf
        return both[:, :, None].astype(np.float32)

    def nearest_states(self, poses: Array) -> Array:
        """The lattice index nearest to each of K x 3 poses."""
        headings = np.cos(HEADINGS - poses[:, 2:]).argmax(axis=1)
        return np.ravel_multi_index((headings, *self.grid.nearest(places(poses))), self.shape)

    def states_at(self, pose: Array) -> Array:
        """The lattice index nearest to a pose or, for a position, those of all headings there."""
        i, j = self.grid.nearest(np.array(complex(pose[0], pose[1])))
        headings = (
            np.arange(len(STEPS)) if len(pose) == 2 else [np.cos(HEADINGS - pose[2]).argmax()]
        )
        return np.ravel_multi_index((np.array(headings), i, j), self.shape)

    def poses(self, states: Array) -> Array:
        """The poses (K x 3) of these lattice state indices, with unwrapped headings."""
        heading, i, j = np.unravel_index(states, self.shape)
        z = self.grid.place(i, j)
        return np.column_stack([z.real, z.imag, np.unwrap(HEADINGS[heading])])

    def doubt(self, layer: Layer) -> float:
        """The discretisation error, in metres, of the wall clearance computed for a lattice state.

        The best pose in the state's cell may have this much more. `layer` supplies the footprint.
        """
        return 0.9 * self.grid.cell + layer.footprint.radius * np.pi / self._angles(layer)

    def clearance(self, layer: Layer, table: Array) -> Array:
        """For each lattice state, about the body's best wall clearance at any pose in its cell.

        `layer` supplies the body's footprint, and `table` the walls' signed distances on a finer
        grid.
        """
        footprint = layer.footprint
        unit = self.grid.cell / _UNITS
        width, height = self.grid.shape
        pad = 2 * int(footprint.radius / self.grid.cell * FINE / 2 + 2)
        table = np.pad(np.clip(table / unit, -15_000, 15_000).astype(np.int16), pad, "edge")
        # Poses are tried at every other point of the field, so split it into its four phases.
        phases = [[np.ascontiguousarray(table[a::2, b::2]) for b in (0, 1)] for a in (0, 1)]
        radii = np.rint(footprint.radii / unit).astype(np.int16)

        best = np.full((len(STEPS), 2 * width, 2 * height), -30_000, np.int16)
        least, moved = np.empty_like(best[0]), np.empty_like(best[0])
        for angle in np.arange(count := self._angles(layer)) * 2 * np.pi / count:
            offsets = np.rint(
                footprint.centres * np.exp(1j * angle) * FINE / self.grid.cell
            ) + pad * (1 + 1j)
            spend(0.05 + len(radii) * (0.002 + width * height / 1e6))
            least[:] = 30_000
            for i, j, radius in zip(
                *(p.astype(int).tolist() for p in (offsets.real, offsets.imag)), radii, strict=True
            ):
                part = phases[i % 2][j % 2][
                    i // 2 : i // 2 + 2 * width, j // 2 : j // 2 + 2 * height
                ]
                np.minimum(least, np.subtract(part, radius, moved) if radius else part, out=least)
            off = np.abs(np.angle(np.exp(1j * (HEADINGS - angle))))
            for heading in np.flatnonzero(off <= off.min() + 2 * np.pi / count):
                np.maximum(best[heading], least, out=best[heading])
        best = np.maximum(
            np.maximum(best[:, ::2], best[:, 1::2]), np.roll(best[:, 1::2], 1, axis=1)
        )
        best = np.maximum(
            np.maximum(best[..., ::2], best[..., 1::2]), np.roll(best[..., 1::2], 1, axis=2)
        )
        return (best * np.float32(unit)).ravel()

    def search(
        self,
        cost_map: Array,
        sources: Array,
        sideways: Array | None,
        against: Array | None = None,
        backwards: bool = False,
    ) -> Paths:
        """The shortest-path tree over the state lattice, from the states `sources`.

        A move costs its length times the mean of `cost_map` at its two ends. Only states in the
        mask `sideways` may move across their heading. `against` (heading x i x j) adds a cost for
        travelling in each direction, whether forwards or in reverse. With `backwards`, the costs
        are those of driving to the sources.
        """
        spend(self.size / 200_000)
        cost_map = cost_map.astype(np.float32).reshape(self.shape).copy()
        cost_map[:, [0, 1, -2, -1]] = cost_map[:, :, [0, 1, -2, -1]] = np.inf
        weights = np.empty(self._next.shape, np.float32)
        for k, moves in enumerate(weights):
            spend(len(moves) / 18_000)
            np.add(cost_map.take(self._next[k]), cost_map[k].reshape(-1, 1), out=moves)
            if against is not None:
                moves[:, :2] += 2 * against[[k, k - len(STEPS) // 2]].reshape(2, -1).T
            moves *= self._lengths[int(backwards), k]
            across = slice(None) if sideways is None else ~sideways.reshape(len(STEPS), -1)[k]
            moves[across, 4:] = np.inf
        cost, before = shortest_paths(
            self._next.reshape(self.size, -1), weights.reshape(self.size, -1), sources
        )
        return Paths(cost * self.grid.cell / 2, before)

    def connects(self, allowed: Array, start: Array, goal: Array) -> bool:
        """Whether `allowed` states connect `start` to `goal`, with moves in any direction."""
        spend(self.size / 30_000)
        labels, count = ndimage.label(allowed.reshape(self.shape), np.ones((3, 3, 3)))
        wraps = (labels[0] > 0) & (labels[-1] > 0)
        links = csr_matrix(
            (np.ones(wraps.sum()), (labels[0][wraps], labels[-1][wraps])), (count + 1,) * 2
        )
        part = connected_components(links, directed=False)[1]
        labels = labels.ravel()
        ends = [set(part[labels[states][labels[states] > 0]].tolist()) for states in (start, goal)]
        return bool(ends[0] & ends[1])

    def _angles(self, layer: Layer) -> int:
        """How many headings to sample, from 32 to 96, when computing the body's wall clearance.

        The aim is that no disc of `layer`'s footprint moves much over half a cell between two.
        """
        lever = np.abs(layer.footprint.centres).max()
        return 16 * int(np.clip(np.ceil(0.55 * lever / self.grid.cell), 2, 6))
