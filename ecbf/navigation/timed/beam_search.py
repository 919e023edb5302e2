"""Space-time beam search for one robot among moving obstacles.

In: a pose and a velocity at a time, the obstacles' predicted motion, and the robot's planned route.
Out: a trajectory. Motion primitives are rolled out for the true body, tick by tick. The beam keeps
the best states by cost so far plus the lattice's cost-to-go, taken where the robot would come to
rest. The search ends where a state can join the route, and the rest of the route is clear.

Lengths marked L are in units of `Rollouts.length`, which is about the body's radius.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.navigation.background import spend
from ecbf.navigation.single.footprint import places
from ecbf.navigation.single.lattice import HEADINGS
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.single.planner import Workspace, grid_for
from ecbf.navigation.timed.primitives import Primitives, States, as_poses
from ecbf.navigation.timed.speed_profile import SpeedProfile
from ecbf.navigation.timed.trajectory import CRUISE, Trajectory, timed_routes
from ecbf.steering.rollouts import Rollouts
from shapes import Region, Shape
from shapes.arguments import Array

REST = 5.0
"""Seconds for which the end of a trajectory must stay clear."""
BEAM = 220
"""How many states a search usually keeps at each tick."""

_CELLS = 2200  # of the lattice that gives the cost-to-go: coarse, since it only guides
_SMALL = 0.25  # L: the beam keeps one state for each square of this side, heading and speed
_LARGE = 0.7  # L: states in a square of this side compete, so that some far behind survive
_CROWDED = 2.5  # L of cost, for each better state in the same large square
_JOINS = 0.15  # L: how near a state must rest to the route to join it; tracking closes the gap
_BEND = 3.0  # L: over so much of its end, a trajectory is bent to meet the goal exactly
_DETOUR = 2.0  # L: how much worse than the best state one may be, and still join
_SOFT = 0.45  # L: the clearance from an obstacle, beyond the hard one, that is worth having
_BESIDE = 0.15  # L: the same from walls, where the filter would slow the robot and make it late
_EFFORT = 0.03  # L of cost for a tick at full speed, or for such a change of velocity
_HIT = 20.0  # L of cost for a tick with less than the hard clearance
_DISCS_PER_WORK = 40_000  # distance look-ups that take one unit of work


class Mover(NamedTuple):
    """A moving solid: its shape, its poses at any times, and the clearance to keep from it."""

    shape: Shape
    at: Callable[[Array], Array]
    clearance: float


class _Layer(NamedTuple):
    """The beam at one tick."""

    samples: States
    """B x samples: the states along the primitive that led to each."""
    parents: Array
    cost: Array
    rank: Array
    """The cost so far, plus the cost-to-go."""

    @property
    def ends(self) -> States:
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
    ) -> None:
        """With a `free_heading`, the robot may face any way at the end of its route."""
        self._free_heading = free_heading
        self._member, self._rollouts, self._free, self._route = member, rollouts, free, route
        self.primitives, self._length = Primitives(rollouts, member.body.robot), rollouts.length
        spacing = max(round(CRUISE * rollouts.tick / 3 / route.tick), 1)
        self._joints = np.append(np.arange(0, route.last, spacing), route.last)
        self._lattice: tuple[Workspace, Array] | None = None

    def first_conflict(
        self, trajectory: Trajectory, movers: Sequence[Mover], now: float, share: float
    ) -> float:
        """When a trajectory first has less than this share of a mover's clearance; or inf."""
        end = max(trajectory.times[-1], now) + REST
        times = np.arange(now, end, self._rollouts.tick / 2)[:400]
        spend(0.2 + 0.15 * len(movers))
        poses = trajectory.at(times)
        spare = self._spare(places(poses), np.exp(1j * poses[:, 2]), times, movers, share)
        return float(times[spare < 0].min(initial=np.inf))

    def search(
        self, start: States, begin: float, movers: Sequence[Mover], ticks: int, width: int = BEAM
    ) -> Trajectory:
        """A trajectory from one state. If none arrives within so many ticks, the best so far."""
        least = self._member.hard + self._length / 30
        least = min(least, self._wall_gap(start, least).item() - self._length / 100)
        layers = [_Layer(start.take(np.s_[:, None]), np.zeros(1, int), np.zeros(1), np.zeros(1))]
        for tick in range(ticks):
            if trajectory := self._joined(layers, begin, movers):
                return trajectory
            time = begin + tick * self.primitives.tick
            layers.append(self._expanded(layers[-1], time, movers, least, width))
        return self._traced(layers, int(layers[-1].rank.argmin()), begin)

    def _expanded(
        self, layer: _Layer, time: float, movers: Sequence[Mover], least: float, width: int
    ) -> _Layer:
        """The beam one tick after `time`. `least` is the clearance that it must keep from walls."""
        primitives, length, beside = self.primitives, self._length, _BESIDE * self._length
        spend(1.0 + 0.1 * len(movers))
        samples = primitives.successors(layer.ends)
        ends = samples.take(np.s_[:, -1])
        rests = primitives.at_rest(ends)
        parents = np.arange(len(ends.place)) // len(primitives.targets)
        change = ends.velocity - layer.ends.velocity[parents]
        cost = layer.cost[parents] + _EFFORT * (np.abs(ends.velocity) + np.abs(change))

        times = time + primitives.tick * np.arange(1, primitives.samples + 1) / primitives.samples
        walls = self._wall_gap(ends, least + beside)
        spare = self._spare(samples.place, samples.heading, times, movers).min(axis=1)
        if rests is not ends:  # the gate admits a command only if braking after it is safe too
            walls = np.minimum(walls, self._wall_gap(rests, least + beside))
            spare = np.minimum(spare, self._spare(rests.place, rests.heading, times[-1:], movers))
        walls -= least
        cost += 0.5 * np.clip(1 - spare / (_SOFT * length), 0, 1) ** 2
        cost += 0.3 * np.clip(1 - walls / beside, 0, 1) ** 2
        lack = -np.minimum(spare, walls) / length
        cost += _HIT * (lack > 0) * (1 + 10 * lack)

        rank = cost + self._cost_to_go(rests)
        speeds = np.rint(ends.velocity.real / primitives.speed_step)
        possible = np.where(walls < -length / 30, np.inf, rank)
        kept = _diverse(rests.place / length, rests.heading, speeds, possible)[:width]
        return _Layer(samples.take(kept), parents[kept], cost[kept], rank[kept])

    def _gap(self, shape: Shape, side: float, z: Array, heading: Array, within: float) -> Array:
        """`Rollouts.clearance`, with its work counted."""
        gaps = self._rollouts.clearance(shape, side, z, heading, within)
        spend(np.count_nonzero(gaps < within) * self._rollouts.disc_count / _DISCS_PER_WORK)
        return gaps

    def _wall_gap(self, states: States, within: float) -> Array:
        """The clearance of these states from the walls, measured well up to `within`."""
        return self._gap(self._room, 1.0, states.place, states.heading, within)

    def _spare(
        self, z: Array, heading: Array, times: Array, movers: Sequence[Mover], share: float = 1.0
    ) -> Array:
        """The least clearance beyond a share of each mover's. The poses' last axis is time."""
        spare, within = np.full(z.shape, np.inf), _SOFT * self._length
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
        """The trajectory through the best state that rests on the route, if all of it is clear.

        The robot brakes, turns to the route's heading and drives on. A robot that would lose more
        than a tick by braking joins only at the route's end.
        """
        layer, route, primitives = layers[-1], self._route, self.primitives
        robot, rests = self._member.body.robot, primitives.at_rest(layer.ends)
        good = np.flatnonzero(layer.rank < layer.rank.min() + _DETOUR)
        near = np.abs(rests.place[good, None] - route.places[self._joints]) < _JOINS * self._length
        near[primitives.ramp_time(layer.ends.velocity[good]) > 2 * primitives.tick, :-1] = False
        state, joint = np.nonzero(near)
        if not len(state):
            return None
        state, at = good[state], self._joints[joint]
        askew = np.angle(np.exp(1j * route.poses[at, 2]) / rests.heading[state])
        askew *= (at < route.last) | (not self._free_heading)
        spin = primitives.spin_time(askew, robot.max_turn_rate) + self._rollouts.tick / 3
        left = (spin + (route.last - at) * route.tick / CRUISE) * robot.max_speed / self._length
        best = (layer.cost[state] + left).argmin()

        turning = rests.take([state[best]] * 8)
        turning = turning._replace(
            heading=turning.heading * np.exp(1j * askew[best] * np.linspace(0, 1, 8))
        )
        if self._wall_gap(turning, 0.0).min() <= 0:
            return None
        lead_in = self._traced(layers, state[best], begin)
        now, start = begin + (len(layers) - 1) * primitives.tick, (at[best] * route.tick, 0.0)
        if at[best] == route.last:  # nothing follows on which tracking could close the gap
            lead_in = lead_in.bent_to(route.places.item(-1), _BEND * self._length)
        (onwards,) = timed_routes(
            [route],
            [start],
            lambda _: [math.inf],
            lead_in.times[-1] + spin[best],
            primitives.tick / 3,
        )
        if at[best] == route.last and self._free_heading:
            onwards.poses[:, 2] = lead_in.poses[-1, 2]
        trajectory = lead_in.then(onwards)
        return trajectory if self.first_conflict(trajectory, movers, now, 1.5) == np.inf else None

    def _traced(self, layers: list[_Layer], index: int, begin: float) -> Trajectory:
        """The trajectory to one state of the last layer, and on from there to rest."""
        primitives, pieces = self.primitives, []
        end = layers[-1].ends.take([index])
        for layer in reversed(layers):
            pieces.append(layer.samples.take(index))
            index = layer.parents[index]
        poses = as_poses(States(*map(np.concatenate, zip(*pieces[::-1], strict=True))))
        times = begin + np.arange(len(poses)) * primitives.tick / primitives.samples
        return Trajectory(times, poses).then(primitives.braking(end, times[-1]))

    def _cost_to_go(self, states: States) -> Array:
        """The lattice's distance from the end of the route, in L."""
        workspace, distances = self._distances
        grid = workspace.lattice.grid
        heading = np.rint(np.angle(states.heading) * len(HEADINGS) / (2 * np.pi)).astype(int)
        # Two look-ups, and a little of the straight line, smooth the lattice's steps away.
        cells = (grid.nearest(states.place + s * states.heading * grid.cell / 4) for s in (1, -1))
        straight = np.abs(states.place - self._route.places[-1])
        return (sum(distances[heading, i, j] for i, j in cells) / 2 + 0.1 * straight) / self._length

    @cached_property
    def _room(self) -> Shape:
        return Region(self._free)

    @property
    def _distances(self) -> tuple[Workspace, Array]:
        """The coarse lattice, and each of its states' distance from the end of the route."""
        if self._lattice is None:
            member, poses = self._member, self._route.poses
            grid = grid_for(self._free, 2 * member.body.radius, poses[[0, -1], :2], _CELLS)
            workspace = Workspace(self._free, grid, member.body.robot)
            costs = np.minimum(workspace.cost_map(member.walls(workspace), possible=False), 1e3)
            paths = workspace.lattice.search(costs, workspace.lattice.states_at(poses[-1]), None)
            self._lattice = workspace, np.minimum(paths.cost, 1e6).reshape(workspace.lattice.shape)
        return self._lattice


def _diverse(z: Array, heading: Array, speeds: Array, rank: Array) -> Array:
    """The states in the order in which they fill the next beam. `z` is in L."""

    def square(side: float) -> Array:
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
