"""Hybrid A* for a car (Dolgov et al., 2010), from both ends at once.

Input: the workspace, the walls, a start and a goal. Output: a checked route of arcs and lines.

A tree grows from each end by short pieces at full lock or straight on, led by the lattice's
cost-to-go. Where those are blocked, as in a parking bay, shorter ones are tried. The trees are
joined by a shortest curve, and then stretches of the path are replaced by such curves.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from ecbf.navigation.background import spend
from ecbf.navigation.cars.costs import PathCosts
from ecbf.navigation.cars.curves import Curve, Piece, driven
from ecbf.navigation.single.lattice import Lattice
from ecbf.navigation.single.planner import ClearanceMap, Workspace
from shapes.arguments import Array

# The turning radii that are tried, as multiples of the robot's. The rest of its lock is left for
# correcting errors.
LOCKS = (1.12, 1.02)

_CELLS_PER_PIECE = 4  # a piece's length in cells of the lattice, so a finer one has shorter pieces
_STATES_PER_NODE = 40  # the budget of nodes to expand is the lattice's size over this
_BATCH = 24  # nodes that are expanded together
_GREED = 1.6  # the weight of the cost-to-go; more is quicker, and finds longer paths
_SHORTER = 3  # each level of pieces is so many times shorter than the one before
_LEVELS = 4
_GOAL_HEADINGS = 32  # the roots of the goal's tree, if the goal has no heading
_SHARPEST = math.pi / 6  # the most that one piece turns
_EXTRA_BATCHES = 6  # after the first path is found, to look for a better one


def car_route(
    workspace: Workspace, walls: Sequence[ClearanceMap], start: Array, goal: Array
) -> Array | None:
    """A route (K x 3) that keeps to the robot's turning radius, or None if none is found."""
    lattice, robot = workspace.lattice, workspace.robot
    layers = [each.layer for each in walls]
    guides = None
    for lock in LOCKS:
        radius = lock * (robot.turning_radius or 0.0)
        size = max(layers[0].footprint.radius, radius / 2)
        step = min(_CELLS_PER_PIECE * lattice.grid.cell, size)
        costs = PathCosts(robot, radius, layers, start, goal, step)
        cost, path = costs.best(start, goal, math.inf)
        if path is None or not costs.is_unbeatable(cost):
            guides = guides or _guides(workspace, walls, start, goal)
            ahead = _Tree(costs, lattice, guides[0], start[None], 1)
            behind = _Tree(costs, lattice, guides[1], _roots(costs, goal), -1)
            path = _joined(ahead, behind, goal, lattice.size // _STATES_PER_NODE, cost) or path
        if path is not None:
            return costs.route(start, _shortened(costs, start, path, goal))
    return None


def _guides(
    workspace: Workspace, walls: Sequence[ClearanceMap], start: Array, goal: Array
) -> tuple[Array, Array]:
    """The lattice's cost from each state to the goal, and to each state from the start."""
    lattice = workspace.lattice
    cost_map = 1 + sum(np.minimum(workspace.cost_map(each, False), 300) - 1 for each in walls)
    cost_map = np.asarray(cost_map)
    to_goal = lattice.search(cost_map, lattice.states_at(goal), None, backwards=True)
    return to_goal.cost, lattice.search(cost_map, lattice.states_at(start), None).cost


def _roots(costs: PathCosts, goal: Array) -> Array:
    if len(goal) == 3:
        return goal[None]
    headings = np.arange(_GOAL_HEADINGS) * math.tau / _GOAL_HEADINGS
    poses = np.column_stack([np.tile(goal, (len(headings), 1)), headings])
    return poses[costs.clearance.at(poses) < np.inf]


class _Tree:
    """The poses that can be reached from the roots or, if `sense` is -1, that can reach them."""

    def __init__(
        self, costs: PathCosts, lattice: Lattice, guide: Array, roots: Array, sense: int
    ) -> None:
        self.costs = costs
        self.sense = sense
        self._lattice = lattice
        self._guide = guide
        self.poses = list(roots)
        self.spent = [costs.of_ending_at(root) if sense < 0 else 0.0 for root in roots]
        self._links = [(-1, Piece(0.0, 0.0))] * len(roots)
        self.open = sorted(zip(self.spent, range(len(roots)), strict=True))
        self._seen: dict[tuple[int, ...], float] = {}
        self._index: cKDTree | None = None

    def grow(self) -> list[int]:
        """Expand the best open nodes, and return them."""
        nodes = [heapq.heappop(self.open)[1] for _ in range(min(_BATCH, len(self.open)))]
        moves = list(product(self.costs.gears, (1, 0, -1)))
        blocked = np.ones((len(moves), len(nodes)), bool)
        for level in range(_LEVELS):
            for row, (gear, side) in zip(blocked, moves, strict=True):
                if row.any():
                    length = self.costs.step / _SHORTER**level
                    length = min(length, _SHARPEST * self.costs.radius) if side else length
                    piece = Piece(side / self.costs.radius, self.sense * gear * length)
                    row[row] = self._extend(np.compress(row, nodes), piece, level)
            blocked &= blocked.sum(axis=0) > len(moves) * 2 // 3
        return nodes

    def _extend(self, nodes: Array, piece: Piece, level: int) -> Array:
        """Add the piece to each of these nodes. Returns for which of them it is blocked."""
        spend(0.15 + len(nodes) / 200)
        costs = self.costs
        starts = np.array([self.poses[node] for node in nodes])
        ends = driven(starts, *piece)
        factors = costs.clearance.along(starts, piece)
        cell = abs(costs.step) / 1.5 / _SHORTER**level
        turn = min(1.4 * cell / costs.radius, _SHARPEST / 1.1)
        keys = np.floor(np.column_stack([ends[:, :2] / cell, ends[:, 2] % math.tau / turn]))
        to_go = _GREED * self._guide[self._lattice.nearest_states(ends)]
        driving = costs.of([Piece(piece.curvature, self.sense * piece.length)])
        for k in np.flatnonzero(factors < np.inf).tolist():
            node = nodes[k]
            key = (level, *keys[k].tolist())
            turned = self._links[node][1].length * piece.length < 0
            cost = self.spent[node] + driving * factors[k] + costs.gear_change * turned
            if cost < self._seen.get(key, math.inf) - costs.gear_change / 2:
                self._seen[key] = cost
                heapq.heappush(self.open, (cost + to_go[k], len(self.poses)))
                self.poses.append(ends[k])
                self.spent.append(cost)
                self._links.append((node, piece))
        return factors == np.inf

    def path(self, node: int) -> list[Piece]:
        """The pieces between a root and this node, in the order in which they are driven."""
        pieces = []
        while (link := self._links[node])[0] >= 0:
            node, (curvature, length) = link
            pieces.append(Piece(curvature, self.sense * length))
        return pieces[:: -self.sense]

    def nearest(self, poses: Array) -> tuple[Array, Array]:
        """How far each of K x 3 poses is from a node, and which that is."""
        if self._index is None or len(self.poses) > 1.2 * self._index.n:
            spend(len(self.poses) / 1500)
            self._index = cKDTree(self._embedded(np.array(self.poses)))
        return self._index.query(self._embedded(poses))

    def _embedded(self, poses: Array) -> Array:
        heading = self.costs.radius * np.exp(1j * poses[:, 2])
        return np.column_stack([poses[:, :2], heading.real, heading.imag])


def _joined(ahead: _Tree, behind: _Tree, goal: Array, budget: int, cost: float) -> Curve | None:
    """Grow both trees, and return the best path through both that costs less than `cost`."""
    costs, best, batches = ahead.costs, None, 0
    left = budget // _BATCH if cost == math.inf else 2 * _EXTRA_BATCHES
    while batches < left and ahead.open and behind.open:  # or else one end is shut in
        tree = (ahead, behind)[batches % 2]
        batches = batches + 1
        for first, last in _pairs(tree, behind if tree is ahead else ahead):
            before, after = ahead.path(first), [] if last is None else behind.path(last)
            spent = ahead.spent[first] + (0.0 if last is None else behind.spent[last])
            end = goal if last is None else behind.poses[last]
            linking, curve = costs.best(ahead.poses[first], end, cost - spent, before, after)
            if curve is not None:
                left = min(left, batches + batches // 2 + _EXTRA_BATCHES)
                cost, best = spent + linking, [*before, *curve, *after]
    return best


def _pairs(tree: _Tree, other: _Tree) -> Iterator[tuple[int, int | None]]:
    """Grow `tree`, and yield pairs of nodes to join: the start's and the goal's, or the goal."""
    nodes = tree.grow()
    yield (nodes[0], None) if tree.sense > 0 else (0, nodes[0])
    poses = np.array([tree.poses[node] for node in nodes])
    for gear in tree.costs.gears:  # a curve is short if its end lies straight on
        apart, near = other.nearest(driven(poses, 0.0, tree.sense * gear * tree.costs.radius))
        own, theirs = nodes[apart.argmin()], int(near[apart.argmin()])
        if apart.min() < tree.costs.radius + tree.costs.step:
            yield (own, theirs) if tree.sense > 0 else (theirs, own)


def _shortened(costs: PathCosts, start: Array, path: Curve, goal: Array) -> Curve:
    """Replace ever shorter stretches of the path by a shortest curve, wherever that costs less."""
    pieces = _chopped(path, costs.step)
    span = len(pieces)
    while span >= 2:
        first = 0
        while first < len(pieces) - 1:
            before, after = pieces[:first], pieces[first + span :]
            stretch = pieces[first : first + span]
            begin = costs.end_of(start, before)
            end = costs.end_of(begin, stretch) if after else goal
            cost = costs.of_driving(begin, stretch, before, after, len(end) == 2)
            curve = costs.best(begin, end, cost - costs.step / 50, before, after)[1]
            if curve is not None:
                pieces = [*before, *_chopped(curve, costs.step), *after]
            first += max(span // 3, 1)
        span = span * 2 // 3
    return pieces


def _chopped(curve: Curve, step: float) -> list[Piece]:
    counts = [math.ceil(abs(piece.length) / step / 1.5) for piece in curve]
    each = zip(curve, counts, strict=True)
    return [Piece(curvature, length / n) for (curvature, length), n in each for _ in range(n)]
