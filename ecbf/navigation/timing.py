"""A way through space and time for one robot, among things that move.

It joins the two searches that there are. The look-ahead's arcs are rolled out for the true body,
tick by tick, and a beam of them is kept in the order of the planner's distance from the goal. It
ends where it can join the planned route, and the rest of that is clear.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.navigation.background import spend
from ecbf.navigation.footprint import places
from ecbf.navigation.lattice import HEADINGS
from ecbf.navigation.member import Member
from ecbf.navigation.planner import Floor, grid_for
from ecbf.navigation.route import sampled, seconds
from ecbf.steering.rollouts import Rollouts
from shapes import Region, Shape
from shapes.arguments import Array

CRUISE = 0.92
"""The share of full speed at which a way is timed, so that a robot can keep up with it."""
REST = 5.0
"""Seconds for which the end of a way must stay clear."""
BEAM = 220
"""How many poses a search usually keeps at each tick."""

_BENDS = np.array([0, 0.15, -0.15, 0.45, -0.45, 1, -1])
_ARCS = np.concatenate(
    [np.exp(1j * _BENDS), -np.exp(1j * _BENDS[[0, 3, 4]]), [1.8j, -1.8j, 0.4, 0]]
)
_CELLS = 2200  # of the planner's grid
# In L. The beam has one pose for each small square and heading. Within a large square each counts
# as farther than the one before, which leaves room for poses far behind, such as those in a bay.
_SMALL, _LARGE, _CROWDED = 0.25, 0.7, 2.5
_JOINS, _DETOUR = 0.15, 2.0  # how near to the route it can join; how much longer that may then be
_WANT = 0.45  # the clearance beyond its need that is worth having
_BESIDE = 0.15  # the same from walls, where the filter would slow the robot and make it late
_EFFORT, _HIT = 0.03, 20.0  # the price of an arc or a change of arc; of lacking all of the need


class Way(NamedTuple):
    """Poses (K x 3) at these times. Before and after them, it stands."""

    times: Array
    poses: Array
    arrives: bool = True

    def at(self, times: Array) -> Array:
        """The poses at any times."""
        return sampled(self.poses, self.times, times)

    def then(self, other: "Way") -> "Way":
        """This way until the other begins."""
        before, poses = self.times < other.times[0], other.poses.copy()
        turns = np.rint((self.at(other.times[:1])[0, 2] - poses[0, 2]) / (2 * np.pi))
        poses[:, 2] += 2 * np.pi * turns
        times = np.append(self.times[before], other.times)
        return Way(times, np.vstack([self.poses[before], poses]), other.arrives)


class Mover(NamedTuple):
    """A solid, where it is at any times, and the clearance that is needed from it."""

    shape: Shape
    at: Callable[[Array], Array]
    need: float


class Timer:
    """Times one robot's way to the end of its route."""

    def __init__(
        self, member: Member, rollouts: Rollouts, free: shapely.Geometry, route: Array
    ) -> None:
        self._member, self._rollouts, self._free, self.route = member, rollouts, free, route
        times = seconds(route, member.body.robot) / CRUISE
        self._times = np.append(np.arange(0, times[-1], rollouts.tick / 3), times[-1])
        self._poses = sampled(route, times, self._times)
        self._distances: tuple[Floor, Array, Shape] | None = None

    def first_conflict(self, way: Way, movers: Sequence[Mover], now: float, share: float) -> float:
        """When a way first has less than this share of the clearance that it needs; or inf."""
        times = np.arange(now, max(way.times[-1], now) + REST, self._rollouts.tick / 2)[:400]
        spend(0.2 + 0.15 * len(movers))
        poses = way.at(times)
        spare = self._spare(places(poses), np.exp(1j * poses[:, 2]), times, movers, share)
        return float(times[spare < 0].min(initial=np.inf))

    def search(
        self, start: Array, begin: float, movers: Sequence[Mover], ticks: int, width: int = BEAM
    ) -> Way:
        """A way from a pose at a time. If none arrives within so many ticks, the best so far."""
        rollouts, length = self._rollouts, self._rollouts.length
        arcs, times = (
            CRUISE * rollouts.limited(_ARCS, 2.0),
            begin + rollouts.tick * np.arange(ticks + 1),
        )
        shifts, twists = (part[:, 1:] for part in rollouts.rolled_out(np.outer(arcs, [0.5, 0.5])))
        z, turn, price, arc = (
            places(start[None]),
            np.exp(1j * start[2:]),
            np.zeros(1),
            np.zeros(1, complex),
        )
        beams, rank = [(z, turn, np.zeros(1, int))], np.zeros(1)
        room, least = self._prepared()[2], self._member.need + length / 30
        least = min(least, rollouts.clearance(room, 1.0, z, turn, least).item() - length / 100)

        beside, rollouts.looks = _BESIDE * length, 0
        for tick in range(ticks):
            if way := self._joined(beams, times[: tick + 1], price, rank, movers):
                return way
            spend(1.0 + 0.1 * len(movers) + rollouts.looks / 40_000)  # as many as in the last tick
            rollouts.looks = 0
            zs, turns = (
                z[:, None, None] + turn[:, None, None] * shifts,
                turn[:, None, None] * twists,
            )
            zs, turns = zs.reshape(-1, 2), turns.reshape(-1, 2)
            price = (
                price[:, None] + _EFFORT * (np.abs(arcs) + np.abs(arcs - arc[:, None]))
            ).ravel()
            walls = rollouts.clearance(room, 1.0, zs[:, 1], turns[:, 1], least + beside) - least
            spare = self._spare(
                zs, turns, times[tick] + rollouts.tick * np.array([0.5, 1]), movers
            ).min(axis=1)
            price += 0.5 * np.clip(1 - spare / (_WANT * length), 0, 1) ** 2
            price += 0.3 * np.clip(1 - walls / beside, 0, 1) ** 2
            lack = -np.minimum(spare, walls) / length
            price += _HIT * (lack > 0) * (1 + 10 * lack)
            rank = price + self._distance(zs[:, 1], turns[:, 1])
            kept = _varied(
                zs[:, 1] / length, turns[:, 1], np.where(walls < -length / 30, np.inf, rank)
            )[:width]
            z, turn, price, rank, arc = (
                zs[kept, 1],
                turns[kept, 1],
                price[kept],
                rank[kept],
                arcs[kept % len(arcs)],
            )
            beams.append((z, turn, kept // len(arcs)))
        return Way(times, _traced(beams, int(rank.argmin())), False)

    def _spare(
        self, z: Array, turn: Array, times: Array, movers: Sequence[Mover], share: float = 1.0
    ) -> Array:
        """The least clearance beyond the need, for poses whose last axis is that of the times."""
        spare, within = np.full(z.shape, np.inf), _WANT * self._rollouts.length
        for shape, at, need in movers:
            there = at(times)
            offset, reach = (
                z - places(there),
                shape.chords.bulge[0] + self._rollouts.radius + need + within,
            )
            if (near := np.abs(offset) < reach).any():
                unturn = np.broadcast_to(np.exp(-1j * there[:, 2]), z.shape)[near]
                gap = self._rollouts.clearance(
                    shape, -1.0, offset[near] * unturn, turn[near] * unturn, need + within / 3
                )
                spare[near] = np.minimum(spare[near], gap - share * need)
        return spare

    def _joined(
        self,
        beams: list[tuple[Array, Array, Array]],
        times: Array,
        price: Array,
        rank: Array,
        movers: Sequence[Mover],
    ) -> Way | None:
        """The way through the best pose of the last beam that is on the route, if it is clear."""
        (z, turn, _), robot, length = beams[-1], self._member.body.robot, self._rollouts.length
        good = np.flatnonzero(rank < rank.min() + _DETOUR)
        beam, at = np.nonzero(np.abs(z[good, None] - places(self._poses)) < _JOINS * length)
        if not len(beam):
            return None
        beam, askew = good[beam], np.angle(np.exp(1j * self._poses[at, 2]) / turn[good[beam]])
        spin = np.abs(askew) / (CRUISE * robot.max_turn_rate) + self._rollouts.tick / 3
        left = (spin + self._times[-1] - self._times[at]) * robot.max_speed / length
        best = (price[beam] + left).argmin()
        way = Way(times, _traced(beams, beam[best]))
        way = way.then(
            Way(
                times[-1] + spin[best] + self._times[at[best] :] - self._times[at[best]],
                self._poses[at[best] :],
            )
        )
        turning = np.exp(1j * askew[best] * np.linspace(0, 1, 8)) * turn[beam[best]]
        walls = self._rollouts.clearance(
            self._prepared()[2], 1.0, z[[beam[best]] * 8], turning, 0.0
        )
        clear = walls.min() > 0 and self.first_conflict(way, movers, times[-1], 1.5) == np.inf
        return way if clear else None

    def _distance(self, z: Array, turn: Array) -> Array:
        """From the end of the route, by the planner's lattice, in L."""
        floor, distances, _ = self._prepared()
        heading = np.rint(np.angle(turn) * len(HEADINGS) / (2 * np.pi)).astype(int)
        # Two looks, and a little of the straight line, smooth the lattice's steps away.
        looks = (
            floor.lattice.grid.nearest(z + way * turn * floor.lattice.grid.cell / 4)
            for way in (1, -1)
        )
        straight = np.abs(z - places(self.route[-1]))
        return (
            sum(distances[heading, i, j] for i, j in looks) / 2 + 0.1 * straight
        ) / self._rollouts.length

    def _prepared(self) -> tuple[Floor, Array, Shape]:
        if self._distances is None:
            member, ends = self._member, self.route[[0, -1], :2]
            floor = Floor(
                self._free,
                grid_for(self._free, 2 * member.body.radius, ends, _CELLS),
                member.body.robot,
            )
            price = np.minimum(floor.price(member.walls(floor), possible=False), 1e3)
            paths = floor.lattice.search(price, floor.lattice.states_at(self.route[-1]), None)
            distances = np.minimum(paths.cost, 1e6).reshape(floor.lattice.shape)
            self._distances = floor, distances, Region(self._free)
        return self._distances


def _varied(z: Array, turn: Array, rank: Array) -> Array:
    """The poses in the order in which they make the next beam. `z` is in L."""

    def square(side: float) -> Array:
        return np.rint(z.real[order] / side) * 2**20 + np.rint(z.imag[order] / side)

    order = rank.argsort()[: max(np.isfinite(rank).sum(), 1)]
    heading = np.rint(np.angle(turn[order]) * 6 / np.pi) % 12
    order = order[np.sort(np.unique(square(_SMALL) * 12 + heading, return_index=True)[1])]
    squares = square(_LARGE)
    together = squares.argsort(kind="stable")
    before = np.arange(len(order)) - squares[together].searchsorted(squares[together])
    order = order[together]
    return order[(rank[order] + _CROWDED * before).argsort()]


def _traced(beams: list[tuple[Array, Array, Array]], index: int) -> Array:
    """The poses (K x 3) that led to one of the last beam."""
    poses = []
    for z, turn, parents in reversed(beams):
        poses.append((z[index].real, z[index].imag, np.angle(turn[index])))
        index = parents[index]
    way = np.array(poses[::-1])
    way[:, 2] = np.unwrap(way[:, 2])
    return way
