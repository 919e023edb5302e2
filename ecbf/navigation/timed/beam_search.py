"""Space-time beam search for one robot among moving obstacles.

Input: a pose and a velocity at a time, the obstacles' predicted motion, and the robot's planned
route. Output: a trajectory.

Motion primitives are rolled out for the true body, one tick (a primitive's duration) at a time. The
beam keeps the best states by cost so far plus the lattice's cost-to-go, taken where the robot would
come to rest. The search ends when a state can join the route and the rest of the route is clear.

Lengths and costs marked L are in units of `Rollouts.length`, which is about the body's radius.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.monitor.rollouts import Rollouts
from ecbf.navigation.background import spend
from ecbf.navigation.single.footprint import places
from ecbf.navigation.single.lattice import HEADINGS
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.single.planner import Workspace, grid_for
from ecbf.navigation.timed.primitives import Primitives, States, as_poses
from ecbf.navigation.timed.rejoining import GEAR, Candidates, Rejoining
from ecbf.navigation.timed.speed_profile import SpeedProfile
from ecbf.navigation.timed.trajectory import Trajectory
from ecbf.navigation.waypoints import Waypoint, passages
from shapes import Region, Shape
from shapes.arguments import Array

REST = 5.0
"""Seconds for which the end of a trajectory must stay clear."""
BEAM = 220
"""The usual beam width, in states per tick. A wider beam misses fewer gaps, but is slower."""

_CELLS = 2200  # cells of the lattice that gives the cost-to-go: coarse, since it only guides
_SMALL = 0.25  # L: the beam keeps one state per square of this side, heading sector and speed
_LARGE = 0.7  # L: states in a square of this side penalise each other, to keep the beam diverse
_CROWDED = 2.5  # L: that penalty, for each better state in the same large square
_SOFT = 0.45  # L: the soft clearance from a moving obstacle, beyond the hard one
# L: the extra soft clearance from walls, near which the filter slows the robot.
_SOFT_FROM_WALLS = 0.15
_EFFORT = 0.03  # L: the cost of a tick at full speed, and of a velocity change of that size
# L: the cost of a tick with less than the hard clearance, so large as to be a last resort.
_HIT = 20.0
_PASSED = 0.9  # the share of a waypoint's tolerance within which a trajectory must pass it
_DISCS_PER_WORK = 40_000  # distance look-ups that take one unit of work


class Mover(NamedTuple):
    """A moving obstacle or robot: its shape, its poses at given times, and the hard clearance."""

    shape: Shape
    at: Callable[[Array], Array]
    clearance: float


class _Layer(NamedTuple):
    """The beam at one tick."""

    samples: States
    """B x samples: for each of the B states, the states along the primitive that led to it."""
    parents: Array
    cost: Array
    rank: Array
    """The cost so far, plus the cost-to-go."""
    passed: Array
    """How many waypoints each state has passed."""

    @property
    def ends(self) -> States:
        """Each search candidate's pose and velocity at the end of its latest motion primitive."""
        return self.samples.take(np.s_[:, -1])


class BeamSearch:
    """Finds trajectories for one robot to the end of its route."""

    def __init__(
        self,
        member: PlannedBody,
        rollouts: Rollouts,
        free: shapely.Geometry,
        route: SpeedProfile,
        free_heading: bool,
        waypoints: Sequence[Waypoint] = (),
    ) -> None:
        """Set up a space-time beam search for one robot, to the end of `route` in the space `free`.

        `member` gives the body's clearances, and `rollouts` approximate distance queries. With a
        `free_heading`, the robot may have any heading at the end of its route. A trajectory leaves
        out none of the `waypoints` on the route.
        """
        self._member = member
        self._rollouts = rollouts
        self._free = free
        self.route = route
        self.length = rollouts.length
        self.primitives = Primitives(rollouts, member.body.robot)
        marks = passages(waypoints, route.poses, _PASSED)
        self.waypoints = waypoints[: len(marks)]
        self._marks = np.array([0, *marks, route.last])
        self._places = np.array([*(each.position for each in self.waypoints), route.places[-1]])
        self._tolerances = _PASSED * np.array([*(each.tolerance for each in self.waypoints), 0])
        self._rejoin = Rejoining(
            member,
            self.primitives,
            route,
            self.waypoints,
            self._marks,
            free_heading,
            self._wall_gap,
        )
        self._next = 0
        self._lattice: tuple[Workspace, Array] | None = None
        self._costs: dict[int, Array] = {}

    def first_conflict(
        self, trajectory: Trajectory, movers: Sequence[Mover], now: float, share: float
    ) -> float:
        """The first time from `now` at which a trajectory is too near a moving obstacle or robot.

        Too near is less than `share` of the clearance that one of `movers` requires. Returns
        infinity if that does not happen in the horizon that is checked.
        """
        end = max(trajectory.times[-1], now) + REST
        times = np.arange(now, end, self._rollouts.tick / 2)[:400]
        spend(0.2 + 0.15 * len(movers))
        poses = trajectory.at(times)
        spare = self._spare(places(poses), np.exp(1j * poses[:, 2]), times, movers, share)
        return float(times[spare < 0].min(initial=np.inf))

    def search(
        self,
        start: States,
        begin: float,
        movers: Sequence[Mover],
        ticks: int,
        width: int = BEAM,
        passed: int = 0,
    ) -> Trajectory:
        """A trajectory from state `start` at time `begin` to the route's end, by beam search.

        It avoids the walls and the moving obstacles `movers` where it can, and keeps `width`
        candidates at each depth. If `ticks` motion primitives do not suffice to rejoin the route,
        the best partial trajectory is returned, which ends at rest. So many waypoints have been
        `passed` already.
        """
        self._next = passed
        least = self._member.hard + self.length / 30
        least = min(least, self._wall_gap(start, least).item() - self.length / 100)
        zero = np.zeros(1, int)
        layers = [_Layer(start.take(np.s_[:, None]), zero, 0.0 * zero, 0.0 * zero, zero + passed)]
        for tick in range(ticks):
            if trajectory := self._joined(layers, begin, movers):
                return trajectory
            time = begin + tick * self.primitives.tick
            layers.append(self._expanded(layers[-1], time, movers, least, width))
        return self._traced(layers, int(layers[-1].rank.argmin()), begin)

    def _expanded(
        self, layer: _Layer, time: float, movers: Sequence[Mover], least: float, width: int
    ) -> _Layer:
        """One beam search step: extend `layer`'s candidates by every motion primitive from `time`.

        Returns up to `width` of the best, kept diverse. Nearness to the moving obstacles `movers`
        is penalised, and so is a wall clearance near or below `least` metres.
        """
        primitives = self.primitives
        length = self.length
        beside = _SOFT_FROM_WALLS * self.length
        spend(1.0 + 0.1 * len(movers))
        samples = primitives.successors(layer.ends)
        ends = samples.take(np.s_[:, -1])
        rests = primitives.at_rest(ends)
        parents = np.arange(len(ends.place)) // len(primitives.targets)
        change = ends.velocity - layer.ends.velocity[parents]
        cost = layer.cost[parents] + _EFFORT * (np.abs(ends.velocity) + np.abs(change))
        if self._member.body.robot.turning_radius:
            cost += GEAR * (ends.velocity.real * layer.ends.velocity.real[parents] < 0)

        times = time + primitives.tick * np.arange(1, primitives.samples + 1) / primitives.samples
        walls = self._wall_gap(ends, least + beside)
        spare = self._spare(samples.place, samples.heading, times, movers).min(axis=1)
        if rests is not ends:  # the gate admits a command only if braking after it is safe too
            walls = np.minimum(walls, self._wall_gap(rests, least + beside))
            spare = np.minimum(spare, self._spare(rests.place, rests.heading, times[-1:], movers))
        walls -= least
        cost += 0.5 * np.clip(1 - spare / (_SOFT * length), 0, 1) ** 2
        cost += 0.3 * np.clip(1 - walls / beside, 0, 1) ** 2
        shortfall = -np.minimum(spare, walls) / length
        cost += _HIT * (shortfall > 0) * (1 + 10 * shortfall)

        passed = self._passing(layer.passed[parents], samples.place)
        rank = cost + self._cost_to_go(rests, passed)
        speeds = np.rint(ends.velocity.real / primitives.speed_step)
        possible = np.where(walls < -length / 30, np.inf, rank)
        kept = _diverse(rests.place / length, rests.heading, speeds, possible)[:width]
        return _Layer(samples.take(kept), parents[kept], cost[kept], rank[kept], passed[kept])

    def _gap(self, shape: Shape, side: float, z: Array, heading: Array, within: float) -> Array:
        """The body's approximate clearance from `shape`, charged to the computation budget.

        Positions `z` and unit headings are complex, in the shape's frame. `side` is 1 if the body
        belongs inside it, and -1 if outside. A value above `within` is only a lower bound.
        """
        gaps = self._rollouts.clearance(shape, side, z, heading, within)
        spend(np.count_nonzero(gaps < within) * self._rollouts.disc_count / _DISCS_PER_WORK)
        return gaps

    def _wall_gap(self, states: States, within: float) -> Array:
        """The body's approximate wall clearance at these states. Above `within`, a lower bound."""
        return self._gap(self._room, 1.0, states.place, states.heading, within)

    def _spare(
        self, z: Array, heading: Array, times: Array, movers: Sequence[Mover], share: float = 1.0
    ) -> Array:
        """Each pose's least margin over the clearance that the moving obstacles `movers` require.

        The required clearances are scaled by `share`, and far obstacles are skipped. Positions `z`
        and unit headings are complex, and their last axis corresponds to `times`.
        """
        spare = np.full(z.shape, np.inf)
        within = _SOFT * self.length
        for shape, at, clearance in movers:
            there = at(times)
            offset = z - places(there)
            reach = shape.chords.bulge[0] + self._rollouts.radius + clearance + within
            if (near := np.abs(offset) < reach).any():
                unturn = np.broadcast_to(np.exp(-1j * there[:, 2]), z.shape)[near]
                local, facing = offset[near] * unturn, heading[near] * unturn
                gap = self._gap(shape, -1.0, local, facing, clearance + within / 3)
                spare[near] = np.minimum(spare[near], gap - share * clearance)
        return spare

    def _joined(
        self, layers: list[_Layer], begin: float, movers: Sequence[Mover]
    ) -> Trajectory | None:
        """A whole trajectory that takes a good candidate back onto the route, if that is clear."""
        layer = layers[-1]
        now = begin + (len(layers) - 1) * self.primitives.tick
        traced = partial(self._traced, layers, begin=begin)
        found = self._rejoin(Candidates(layer.ends, layer.cost, layer.rank, layer.passed, traced))
        return found if found and self.first_conflict(found, movers, now, 1.5) == np.inf else None

    def _passing(self, passed: Array, samples: Array) -> Array:
        """How many waypoints each candidate has passed, after its positions `samples`."""
        while self.waypoints:
            apart = np.abs(samples - self._places[passed, None]).min(axis=1)
            if not (near := apart < self._tolerances[passed]).any():
                break
            passed = passed + near
        return passed

    def _traced(self, layers: list[_Layer], index: int, begin: float) -> Trajectory:
        """The trajectory from time `begin` to search candidate `index`, then braking to rest.

        `layers` holds the candidates at each depth, and `index` refers to the last depth.
        """
        primitives = self.primitives
        pieces = []
        end = layers[-1].ends.take([index])
        for layer in reversed(layers):
            pieces.append(layer.samples.take(index))
            index = layer.parents[index]
        poses = as_poses(States(*map(np.concatenate, zip(*pieces[::-1], strict=True))))
        times = begin + np.arange(len(poses)) * primitives.tick / primitives.samples
        return Trajectory(times, poses).then(primitives.braking(end, times[-1]))

    def _cost_to_go(self, states: States, passed: Array) -> Array:
        """The search heuristic: each state's cost to its next waypoint and on to the end, in L.

        The lattice gives the cost to the first of those, and a straight line to any later one.
        """
        workspace, distances = self._distances
        grid = workspace.lattice.grid
        heading = np.rint(np.angle(states.heading) * len(HEADINGS) / (2 * np.pi)).astype(int)
        # Averaging two look-ups, and adding a little Euclidean distance, smooths the grid's steps.
        cells = (grid.nearest(states.place + s * states.heading * grid.cell / 4) for s in (1, -1))
        straight = np.abs(states.place - self._places[passed])
        first = sum(distances[heading, i, j] for i, j in cells) / 2
        metres = self.route.tick * self._member.body.robot.max_speed
        onwards = (self.route.last - self._marks[passed + 1]) * metres
        cost = np.where(passed == self._next, first, straight) + 0.1 * straight + 1.1 * onwards
        return cost / self.length

    @cached_property
    def _room(self) -> Shape:
        """The free space as a `Shape`, for distance queries."""
        return Region(self._free)

    @property
    def _distances(self) -> tuple[Workspace, Array]:
        """A coarse state lattice, and each state's path cost to the next waypoint or the end."""
        if self._lattice is None:
            member, poses = self._member, self.route.poses
            ends = np.array([poses[:, :2].min(axis=0), poses[:, :2].max(axis=0)])
            grid = grid_for(self._free, 2 * member.body.radius, ends, _CELLS)
            workspace = Workspace(self._free, grid, member.body.robot)
            cost_map = workspace.cost_map(member.walls(workspace), possible=False)
            self._lattice = workspace, np.minimum(cost_map, 1e3)
        workspace, cost_map = self._lattice
        end = self._marks[self._next + 1]
        if end not in self._costs:
            lattice = workspace.lattice
            paths = lattice.search(
                cost_map, lattice.states_at(self.route.poses[end]), None, None, True
            )
            self._costs = {end: np.minimum(paths.cost, 1e6).reshape(lattice.shape)}
        return workspace, self._costs[end]


def _diverse(z: Array, heading: Array, speeds: Array, rank: Array) -> Array:
    """The indices of search candidates, lowest cost `rank` first, reordered for diversity.

    Near-duplicates in position, heading and speed are dropped, and a candidate is penalised for
    each better one nearby. `z` holds complex positions, in units of about the body's radius.
    """

    def square(side: float) -> Array:
        """For each remaining candidate, a key for the grid square of this `side` that holds it."""
        return np.rint(z.real[order] / side) * 2**20 + np.rint(z.imag[order] / side)

    order = rank.argsort()[: max(np.isfinite(rank).sum(), 1)]
    sector = np.rint(np.angle(heading[order]) * 6 / np.pi) % 12
    keys = (square(_SMALL) * 12 + sector) * 32 + speeds[order]
    order = order[np.sort(np.unique(keys, return_index=True)[1])]
    squares = square(_LARGE)
    together = squares.argsort(kind="stable")
    before = np.arange(len(order)) - squares[together].searchsorted(squares[together])
    order = order[together]
    return order[(rank[order] + _CROWDED * before).argsort()]
