"""The planner for one body: state-lattice search, trajectory optimisation and an exact check.

Input: the free space, a start and a goal. Output: a checked route (K x 3), or where the last
candidate failed. After a failed check, that place is penalised and the search is repeated.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.errors import NoRouteError
from ecbf.model.robot import Unicycle
from ecbf.navigation.background import spend
from ecbf.navigation.single.distance_field import DistanceField, Grid
from ecbf.navigation.single.footprint import Footprint, Layer, places
from ecbf.navigation.single.lattice import FINE, Lattice
from ecbf.navigation.single.optimisation import MORE_ROUNDS, optimise
from ecbf.navigation.single.route import Flaw, flaw_of
from shapes.arguments import Array

MOST_CELLS = 100_000  # the cap on the cells of a lattice, which bounds its memory and search time
WIDEST_CELL = 1.5  # body radii. With MOST_CELLS, this limits the area that can be searched

# The extra cost per length at the hard clearance; it falls to zero at the soft one.
_NEAR_COST = 0.8
_LACK_COST = 25.0  # the extra cost per squared cell of shortfall below the hard clearance
_FAILED_COST = 12.0  # the factor on the cost of states near where a route failed its check


class ClearanceMap(NamedTuple):
    """A layer, and the body's clearance from it at each lattice state."""

    layer: Layer
    clearance: Array


class Workspace:
    """The free space, discretised as a state lattice and a signed distance field."""

    def __init__(self, free: shapely.Geometry, grid: Grid, robot: Unicycle) -> None:
        """Build a state lattice on `grid`, and a finer signed distance field of the free space."""
        self.robot = robot
        self.lattice = Lattice(grid, robot)
        self.field = DistanceField(free, grid.finer(FINE))
        self.table = self.field.table()

    def for_robot(self, robot: Unicycle) -> "Workspace":
        """The same space, for another robot's limits."""
        if robot == self.robot:
            return self
        other = copy.copy(self)
        other.robot = robot
        other.lattice = self.lattice.for_robot(robot)
        return other

    def walls(
        self, footprint: Footprint, hard: float, soft: float, field: DistanceField | None = None
    ) -> ClearanceMap:
        """A body's clearance at each lattice state, from the workspace's walls or those of `field`.

        The result also carries `hard` and `soft`, the required and the preferred clearance.
        """
        layer = Layer(field or self.field, footprint, hard, soft)
        return ClearanceMap(
            layer, self.lattice.clearance(layer, field.table() if field else self.table)
        )

    def cost_map(self, walls: ClearanceMap, possible: bool = True) -> Array:
        """Each lattice state's cost per unit length, which is 1 in the open and grows near walls.

        If `possible` is set, states in which the body cannot fit have infinite cost.
        """
        _, _, hard, soft = walls.layer
        cell = self.lattice.grid.cell
        spend(self.lattice.size / 100_000)
        clearance = walls.clearance - cell / 3  # a route gets less than a cell's best clearance
        near = np.clip((soft - clearance) / (soft - hard), 0, 1)
        cost_map = (
            1 + _NEAR_COST * near**2 + _LACK_COST * (np.maximum(hard - clearance, 0) / cell) ** 2
        )
        return np.where(self.may_fit(walls) | (not possible), cost_map, np.inf)

    def may_fit(self, walls: ClearanceMap) -> Array:
        """A mask of the lattice states in whose cell the body may clear `walls` at some pose."""
        return walls.clearance > -self.lattice.doubt(walls.layer)


def grid_for(free: shapely.Geometry, radius: float, ends: Array, cells: int) -> Grid:
    """A grid of about `cells` cells over the free space, for a body of this radius.

    A space that is too large is cropped around the positions `ends` (K x 2). Raises NoRouteError if
    it is still too large.
    """
    low, high = np.reshape(free.bounds, (2, 2))
    most = MOST_CELLS * (WIDEST_CELL * radius) ** 2
    if np.prod(high - low) > most:
        span = np.ptp(ends, axis=0)
        pad = max(span.max(), 20 * radius)
        low, high = (
            np.maximum(low, ends.min(axis=0) - pad),
            np.minimum(high, ends.max(axis=0) + pad),
        )
    if (area := float(np.prod(high - low))) > most:
        raise NoRouteError(
            f"the space to search is {area:,.0f} m^2, and the limit for a body of this size is "
            f"{most:,.0f} m^2. Set goals that are nearer, or cut the safe set down"
        )
    cell = max(
        min(math.sqrt(area / cells), radius / 2.5), math.sqrt(area / MOST_CELLS), radius / 20
    )
    width, height = np.ceil((high - low) / cell).astype(int).tolist()
    return Grid(complex(*low) - 3 * cell * (1 + 1j), cell, (width + 7, height + 7))


def rough_poses(lattice: Lattice, states: Array, start: Array, goal: Array | None) -> Array:
    """The poses of a lattice path, with its ends replaced by the exact start and goal."""
    poses = lattice.poses(states)
    end = poses[-1] if goal is None else np.append(goal, poses[-1, len(goal) :])
    poses = np.vstack([start, poses[1:-1], end])
    poses[:, 2] = np.unwrap(poses[:, 2])
    return poses


def refined(
    rough: Array,
    layers: Sequence[Layer],
    robot: Unicycle,
    free_heading: bool,
    leash: float = np.inf,
) -> Array | Flaw:
    """Optimise a rough path (K x 3) until it keeps clear of walls and does not slip sideways.

    Returns the route or, if it still fails that check, its worst place. `layers` holds the walls,
    `free_heading` frees the final heading, and the route stays about `leash` metres or less from
    the path in each optimisation.
    """
    route = optimise(rough, layers, robot, free_heading, leash)
    for more in MORE_ROUNDS:
        if (flaw := flaw_of(route, layers, robot)) is None:
            return route
        route = optimise(route, layers, robot, free_heading, leash, [more])
    flaw = flaw_of(route, layers, robot)
    return route if flaw is None else flaw


def find_route(
    workspace: Workspace,
    walls: Sequence[ClearanceMap],
    start: Array,
    goal: Array,
    attempts: int,
    against: Array | None = None,
    first: Array | None = None,
) -> Array | Flaw | None:
    """A collision-checked route (K x 3) to a goal, by lattice search and path optimisation.

    If all `attempts` fail the check, returns where the last one failed, and None if the lattice has
    no path. `against` is an extra cost on some directions of travel; with it, the route stays close
    to the lattice path. `first` is a lattice path to try before searching.
    """
    lattice = workspace.lattice
    layers = [each.layer for each in walls]
    cost_map = sum(workspace.cost_map(each) - 1 for each in walls) + np.ones(
        lattice.size, np.float32
    )
    narrow = np.any(
        [each.clearance < each.layer.soft + lattice.grid.cell for each in walls], axis=0
    )
    sources = lattice.states_at(start)
    targets = lattice.states_at(goal)
    result = None
    for _ in range(attempts):
        states = (
            lattice.search(cost_map, sources, narrow, against).to(targets)
            if first is None
            else first
        )
        if states is None:
            break
        first = None
        rough = rough_poses(lattice, states, start, goal)
        leash = np.inf if against is None else lattice.grid.cell
        result = refined(rough, layers, workspace.robot, len(goal) == 2, leash)
        if not isinstance(result, Flaw):
            break
        _penalise_failure(cost_map, lattice, states, result.pose, layers[0].footprint.radius)
    return result


def _penalise_failure(
    cost_map: Array, lattice: Lattice, states: Array, pose: Array, radius: float
) -> None:
    """Raise `cost_map` in place around the `pose` at which a route failed its collision check.

    Only headings near that of the lattice path `states` there are penalised. `radius` is the
    body's.
    """
    poses = lattice.poses(states)
    worst = states[
        np.argmin(np.abs(places(poses) - places(pose)) - radius * np.cos(poses[:, 2] - pose[2]))
    ]
    heading, i, j = map(int, np.unravel_index(worst, lattice.shape))
    reach = math.ceil(radius / 2 / lattice.grid.cell) + 1
    turned = np.arange(heading - 1, heading + 2) % 16
    region = cost_map.reshape(lattice.shape)[
        :, max(i - reach, 0) : i + reach + 1, max(j - reach, 0) : j + reach + 1
    ]
    region[turned] *= _FAILED_COST


def disc_route(workspace: Workspace, layer: Layer, start: Array, goal: Array) -> Array | None:
    """A route (K x 3) of straight lines and turns on the spot, or None if none is found.

    It is planned for the body's circumscribed disc with ample room, so it needs no optimisation,
    and a passage that wide is always found.
    """
    lattice, cell = workspace.lattice, workspace.lattice.grid.cell
    roomy = workspace.table[::FINE, ::FINE] > layer.footprint.radius + layer.hard + 1.6 * cell
    cost_map = np.tile(np.where(roomy, 1.0, np.inf).ravel(), lattice.shape[0])
    states = lattice.search(cost_map, lattice.states_at(start), None).to(lattice.states_at(goal))
    if states is None:
        return None
    return lines_and_spins(layer, workspace.robot, start, places(lattice.poses(states)), goal)


def lines_and_spins(
    layer: Layer, robot: Unicycle, start: Array, via: Array, goal: Array
) -> Array | None:
    """The route (K x 3) of straight lines through the points `via`, turning on the spot at each.

    Returns None if the body would come too near the walls of `layer`.
    """
    poses = [start]
    ways = 2 if robot.top_reverse else 1
    for place in [*via, complex(goal[0], goal[1])]:
        if abs(step := place - places(poses[-1])) > 1e-9:
            heading = poses[-1][2] + np.angle((step * np.exp(-1j * poses[-1][2])) ** ways) / ways
            poses += [
                np.append(poses[-1][:2], heading),
                np.array([place.real, place.imag, heading]),
            ]
    route = np.array([*poses, np.append(goal, poses[-1][len(goal) :])])
    route[:, 2] = np.unwrap(route[:, 2])
    return None if flaw_of(route, [layer], robot) else route


def narrowest(
    workspace: Workspace, walls: ClearanceMap, start: Array, goal: Array
) -> tuple[Array, float]:
    """The tightest pose on the cheapest path that may cross walls, and its penetration depth."""
    lattice = workspace.lattice
    paths = lattice.search(
        workspace.cost_map(walls, possible=False), lattice.states_at(start), None
    )
    states = paths.to(lattice.states_at(goal))
    assert states is not None  # every state has a finite cost
    worst = states[[walls.clearance[states].argmin()]]
    return lattice.poses(worst)[0], -walls.clearance[worst].item()
