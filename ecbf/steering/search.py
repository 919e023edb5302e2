"""The look-ahead's search: roll out plans of one arc for each tick, and keep the cheapest."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited, most_change
from ecbf.model.robot import COLLISION_RULES, Command
from ecbf.steering.rollouts import Rollouts
from ecbf.steering.situation import Situation
from shapes.arguments import Array

TICKS = 16
_PLANS, _NEAREST = 60, 4  # in one search; the robots and obstacles that it looks at
_ROOM = 0.4  # in L: the clearance that is worth having
_OPEN_FLOOR, _BERTH = 3.0, 1.5  # the same while something moves: from the wall, and from all else
_GRAZE = 0.03  # in L: by how much a rollout may be off
_DOUBT = 0.3  # the share of its way by which an obstacle may be elsewhere than it is expected
_MISS, _JERK = 0.15, 0.01  # the weights of one L off the nominal way, and of a change of command
_TIMES = np.append(np.arange(TICKS + 1), TICKS * np.array([1.25, 1.5, 1.75, 2]))
"""In ticks. The robot stands where its plan ends, so that running ahead of a thing is no cure."""
_TICK_OF = np.minimum(_TIMES, TICKS).astype(int)
_LATER = np.minimum(0.5 + _TIMES[1:] / TICKS, 1.5) / TICKS


class Found(NamedTuple):
    """The result of one search."""

    plan: Array
    """One arc for each tick."""
    floors: dict[int, float]
    """The clearance that the robot had from each wall when a search first saw that wall."""


class RolloutSearch(Rollouts):
    """Plans for one kind of body."""

    def __init__(self, body: Body) -> None:
        super().__init__(body.shape, body.robot)
        self._room = _ROOM * self.length + body.standoff

    def best(
        self,
        now: Situation,
        *,
        plan: Array,
        goals: Array | None,
        floors: Mapping[int, float],
        blocked: complex,
        random: Generator,
    ) -> Found:
        """Improve on a plan, among fresh plans of three arcs and small changes to it.

        Args:
            goals: Points to head for, of which the nearest counts. With None, the nominal command.
            floors: The clearance from each wall that it should not go below, as last returned.
            blocked: The direction of commands that have lately got the robot nowhere.
        """
        each, nominal = np.arange(_PLANS)[:, None], np.full(TICKS, self.arc(now.nominal))
        arcs, legs = _arcs(random), _legs(random)
        nudged = plan + arcs[:, :1] * random.choice([0.05, 0.2, 0.6], each.shape) * (
            legs == each % 3
        )
        plans = np.vstack(
            [plan, nominal, 0 * plan, np.where(each % 5 < 2, nudged, arcs[each, legs])]
        )
        plans, before = self.limited(plans), self.arc(now.sent[now.index])
        if is_acceleration_limited(
            self._robot
        ):  # each tick's arc is as near to the plan's as it can get
            v, omega = np.multiply(most_change(self._robot), self.tick / self._robot.time_step)
            for tick in plans.T:
                forward, turn = self.command(change := tick - before)
                tick[:] = before = before + change / np.maximum(
                    np.maximum(abs(forward) / v, abs(turn) / omega), 1
                )
        again = np.maximum((plans[:, : TICKS // 4] * blocked.conjugate()).real, 0.0).mean(axis=1)
        places, turns = self._rolled_out(now, plans)
        gaps = dict(self._clearances(now, places, turns))
        floors = {wall: min(gap.item(0), now.body.standoff) for wall, gap in gaps.items()} | {
            **floors
        }
        costs = self._cost(now, plans, self._deviation(now, places, turns, goals), gaps, floors)
        return Found(plans[(costs + again).argmin()], floors)

    def is_in_the_way(self, now: Situation, command: Command) -> bool:
        """Whether a command, held for half a plan's time, brings the body near a moving thing."""
        poses = self._rolled_out(now, np.full((1, TICKS), self.arc(command)))
        poses = poses[0][:, : TICKS // 2 + 1], poses[1][:, : TICKS // 2 + 1]
        return any(gap.min() < self._room for _, gap in self._clearances(now, *poses, True))

    def _deviation(self, now: Situation, places: Array, turns: Array, goals: Array | None) -> Array:
        """How far each rollout is at each time from the nearest goal, or the nominal motion."""
        if goals is not None:
            return 3 * np.abs(places[..., None] - goals).min(axis=2) / self.length
        asked = self.arc(now.nominal)
        wish = np.where(np.arange(TICKS) < 3, asked, asked.real)  # a turn is meant for a second
        there, facing = self._rolled_out(now, wish[None])
        off = (0.2 + abs(asked.real)) * np.abs(places - there) / self.length
        return off + (0.2 + 3 * abs(asked.imag)) * np.abs(turns - facing)

    def _cost(
        self,
        now: Situation,
        plans: Array,
        deviation: Array,
        gaps: Mapping[int, Array],
        floors: Mapping[int, float],
    ) -> Array:
        """(lack of room)^2 + (depth below the floor)^2 + deviation + jerk, summed over time."""
        cost = _MISS * deviation
        for wall, gap in gaps.items():
            floor = floors[wall]
            if floor > 0 and now.view.moving:  # a hit is not undone by coming out on the other side
                gap = np.where(np.minimum.accumulate(gap, axis=1) < -self._room, -self.length, gap)
            room = self._room
            if now.view.moving:
                room = self.length * (_OPEN_FLOOR if wall == now.view.solids.room else _BERTH)
            cost += np.maximum(1 - gap / room, 0) ** 2
            graze = _GRAZE * self.length / (1 if floor > 0 else 3)  # nothing else holds an overlap
            cost += np.maximum((floor - gap) / graze, 0) ** 2
        changes = np.abs(np.diff(plans, prepend=self.arc(now.sent[now.index]))).sum(axis=1)
        return cost[:, 1:] @ _LATER + _JERK * changes

    def _rolled_out(self, now: Situation, plans: Array) -> tuple[Array, Array]:
        """Positions and turns, from the present ones on (plans x times)."""
        places, turns = self.rolled_out(plans)
        return now.pose.to_world(places[:, _TICK_OF]), now.pose.heading * turns[:, _TICK_OF]

    def _clearances(
        self, now: Situation, places: Array, turns: Array, only_moving: bool = False
    ) -> Iterator[tuple[int, Array]]:
        """From the safe set's wall and the nearest solids, each where it will be at that time."""
        view, solids, times = now.view, now.view.solids, self.tick * _TIMES[: places.shape[1]]
        rates = np.zeros((len(view.poses), 3))
        rates[solids.room + 1 :] = np.reshape([o.velocity for o in view.obstacles], (-1, 3))
        for wall in () if only_moving else set(now.touching) & set(range(solids.room)):
            course = now.sent[wall][0] * view.poses[wall].heading  # lest both leave the same way
            rates[wall, :2] = course.real, course.imag
        (position, turn), (vx, vy, omega) = np.array(view.poses).T[..., None], rates.T[..., None]
        position, turn = position + (vx + 1j * vy) * times, turn * np.exp(1j * omega * times)
        away = np.abs(position - now.pose.position).min(axis=1) - solids.radius
        away[[now.index, solids.room]] = away[only_moving & ~rates.any(axis=1)] = np.inf
        reach = now.body.robot.max_speed * times[-1] + self.length + self._room
        near = [wall for wall in away.argsort()[:_NEAREST].tolist() if away[wall] < reach]

        for wall in near if only_moving else [solids.room, *near]:
            local, facing = (places - position[wall]) / turn[wall], turns / turn[wall]
            gap = self.clearance(solids.shapes[wall], solids.side[wall], local, facing, self._room)
            for ahead, apart in COLLISION_RULES if wall < solids.room else ():
                gap = np.minimum(gap, np.abs(local + ahead * (facing - 1)) - apart)
            doubt = _DOUBT * np.hypot(vx[wall], vy[wall]) * (wall > solids.room)
            yield wall, gap - doubt * np.minimum(times, self.tick * TICKS)


def _arcs(random: Generator) -> Array:
    """Three for each plan: forwards or backwards, gently bent or sharply; a few are slow."""
    bends = 1.8 * random.uniform(-1, 1, (_PLANS, 3)) ** 3 + random.normal(0, 0.15, (_PLANS, 3))
    bends = np.clip(bends, -np.pi / 2, np.pi / 2)
    return np.exp(1j * bends) * random.choice([1, 1, 1, -1, -1, -1, 0.4, -0.4, 0], bends.shape)


def _legs(random: Generator) -> Array:
    """For each plan and tick, which of three legs it is in."""
    ends = random.integers(1, TICKS // 2 + 1, (2, _PLANS, 1)).cumsum(axis=0)
    return (np.arange(TICKS) >= ends).sum(axis=0)
