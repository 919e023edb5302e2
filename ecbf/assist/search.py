"""The optimiser of the sampling-based MPC: random shooting, warm-started from the last plan.

In: a robot's `Situation` and its last plan. Out: the sampled plan of least cost. A plan has one arc
for each tick; `rollouts.py` defines arcs, ticks and the length L.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ecbf.methods.situation import Situation
from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited, most_change
from ecbf.model.robot import Command
from ecbf.model.walls import SAFE_SET, Wall
from ecbf.monitor.rollouts import Rollouts
from shapes.arguments import Array

# The MPC's horizon, in ticks: about five seconds for a small body on the Robotarium's robot.
TICKS = 16
# The random plans in one search. More find better plans, and take longer.
_PLANS = 60
# The number of nearest robots and obstacles that a search considers. Each adds to its time.
_NEAREST = 4
# The soft clearance beyond the standoff, in L. A plan is penalised for having less.
_ROOM = 0.4
# The soft clearance from the safe set's wall while an obstacle moves, in L. It draws the robot into
# the open, where it has room to dodge.
_DODGING_WALL_ROOM = 3.0
# The soft clearance from robots and obstacles while an obstacle moves, in L.
_DODGING_ROOM = 1.5
# The allowed error of a rollout's clearance, in L. Going this far below a floor costs one unit.
_GRAZE = 0.03
# The uncertainty of an obstacle's predicted position, as a fraction of the distance it travels.
_OBSTACLE_UNCERTAINTY = 0.3
# The cost of being one L from the nominal trajectory. More trades clearance for tracking.
_DEVIATION_WEIGHT = 0.15
# The cost of a unit change of arc between ticks. More gives smoother plans.
_JERK_WEIGHT = 0.01
_TIMES = np.append(np.arange(TICKS + 1), TICKS * np.array([1.25, 1.5, 1.75, 2]))
"""The times, in ticks, at which a plan's cost is evaluated.

They go on past the horizon, with the robot standing where its plan ends, so that a plan gains
nothing by only running ahead of a moving obstacle.
"""
# For each of those times, the tick whose pose the robot has.
_TICK_OF = np.minimum(_TIMES, TICKS).astype(int)
# The weight in the cost of each time after the first. Later times count for more.
_TIME_WEIGHTS = np.minimum(0.5 + _TIMES[1:] / TICKS, 1.5) / TICKS


class Found(NamedTuple):
    """The result of one search."""

    plan: Array
    """One arc for each tick."""
    floors: dict[Wall, float]
    """The clearance from each wall when a search first saw that wall, at most the standoff."""


class RolloutSearch(Rollouts):
    """Searches for the best plan, for one body shape."""

    def __init__(self, body: Body) -> None:
        super().__init__(body.shape, body.robot)
        self._room = _ROOM * self.length + body.standoff

    def best(
        self,
        situation: Situation,
        *,
        plan: Array,
        goals: Array | None,
        floors: Mapping[Wall, float],
        blocked: complex,
        random: Generator,
    ) -> Found:
        """Run one random-shooting MPC search. Returns the cheapest plan and the updated `floors`.

        A plan has one command for each MPC step, encoded as a complex number: normalised speed plus
        i times scaled turn rate. The candidates are the last plan, the nominal command, a stop,
        perturbations of the last plan, and random plans of three constant commands.

        Args:
            situation: The robot's pose, nominal command and surroundings.
            plan: The last plan.
            goals: Points to head for, of which the nearest counts. With None, the robot follows the
                nominal command.
            floors: For each wall, the clearance that a plan should not go below, as the last
                search returned it.
            blocked: The sum of the recent encoded commands that failed to move the robot. Plans
                that start in its direction are penalised.
            random: The source of the samples.
        """
        each = np.arange(_PLANS)[:, None]
        nominal = np.full(TICKS, self.arc(situation.nominal))
        arcs = _arcs(random)
        legs = _legs(random)
        nudged = plan + arcs[:, :1] * random.choice([0.05, 0.2, 0.6], each.shape) * (
            legs == each % 3
        )
        plans = np.vstack(
            [plan, nominal, 0 * plan, np.where(each % 5 < 2, nudged, arcs[each, legs])]
        )
        plans = self.limited(plans)
        before = self.arc(situation.wheels.last)
        if is_acceleration_limited(self._robot):
            # Make each plan rate-feasible, by limiting the change of its arc at each tick.
            v, omega = np.multiply(most_change(self._robot), self.tick / self._robot.time_step)
            for tick in plans.T:
                forward, turn = self.command(change := tick - before)
                tick[:] = before = before + change / np.maximum(
                    np.maximum(abs(forward) / v, abs(turn) / omega), 1
                )
        blocked_cost = np.maximum((plans[:, : TICKS // 4] * blocked.conjugate()).real, 0.0).mean(
            axis=1
        )
        places, turns = self._rolled_out(situation, plans)
        gaps = dict(self._clearances(situation, places, turns))
        floors = {wall: min(gap.item(0), situation.body.standoff) for wall, gap in gaps.items()} | {
            **floors
        }
        costs = self._cost(
            situation, plans, self._deviation(situation, places, turns, goals), gaps, floors
        )
        return Found(plans[(costs + blocked_cost).argmin()], floors)

    def is_in_the_way(self, situation: Situation, command: Command) -> bool:
        """Whether `command`, held for half the MPC horizon, passes near a moving obstacle."""
        poses = self._rolled_out(situation, np.full((1, TICKS), self.arc(command)))
        poses = poses[0][:, : TICKS // 2 + 1], poses[1][:, : TICKS // 2 + 1]
        return any(gap.min() < self._room for _, gap in self._clearances(situation, *poses, True))

    def _deviation(
        self, situation: Situation, places: Array, turns: Array, goals: Array | None
    ) -> Array:
        """The MPC's tracking cost (rollouts x times), for positions `places` and headings `turns`.

        It is the scaled distance to the nearest of `goals`, or with None, the position and heading
        error from the nominal command's trajectory.
        """
        if goals is not None:
            return 3 * np.abs(places[..., None] - goals).min(axis=2) / self.length
        asked = self.arc(situation.nominal)
        # The nominal turn is assumed to last three ticks (about a second), and then to end.
        nominal_plan = np.where(np.arange(TICKS) < 3, asked, asked.real)
        there, facing = self._rolled_out(situation, nominal_plan[None])
        off = (0.2 + abs(asked.real)) * np.abs(places - there) / self.length
        return off + (0.2 + 3 * abs(asked.imag)) * np.abs(turns - facing)

    def _cost(
        self,
        situation: Situation,
        plans: Array,
        deviation: Array,
        gaps: Mapping[Wall, Array],
        floors: Mapping[Wall, float],
    ) -> Array:
        """The MPC cost of each command sequence in `plans`, summed over the horizon.

        It penalises the tracking error `deviation`, changes of command, and clearances (`gaps`)
        that are below the desired one or, more heavily, below that wall's `floors`.
        """
        cost = _DEVIATION_WEIGHT * deviation
        for wall, gap in gaps.items():
            floor = floors[wall]
            # A collision is not undone by coming out on the other side.
            if floor > 0 and situation.view.moving:
                gap = np.where(np.minimum.accumulate(gap, axis=1) < -self._room, -self.length, gap)
            room = self._room
            if situation.view.moving:
                room = self.length * (_DODGING_WALL_ROOM if wall == SAFE_SET else _DODGING_ROOM)
            cost += np.maximum(1 - gap / room, 0) ** 2
            # The penalty is stiffer in an overlap, where nothing else stops it from deepening.
            graze = _GRAZE * self.length / (1 if floor > 0 else 3)
            cost += np.maximum((floor - gap) / graze, 0) ** 2
        changes = np.abs(np.diff(plans, prepend=self.arc(situation.wheels.last))).sum(axis=1)
        return cost[:, 1:] @ _TIME_WEIGHTS + _JERK_WEIGHT * changes

    def _rolled_out(self, situation: Situation, plans: Array) -> tuple[Array, Array]:
        """Simulate the MPC's command sequences `plans` from the robot's present pose.

        Returns complex world positions and unit headings (plans x times at which cost is counted).
        """
        places, turns = self.rolled_out(plans)
        return situation.pose.to_world(places[:, _TICK_OF]), situation.pose.heading * turns[
            :, _TICK_OF
        ]

    def _clearances(
        self, situation: Situation, places: Array, turns: Array, only_moving: bool = False
    ) -> Iterator[tuple[Wall, Array]]:
        """Yield the safe set and each near wall, with its clearances along each rollout.

        `places` and `turns` are the rollouts' positions and unit headings. Moving objects are
        predicted at constant velocity. With `only_moving`, only moving obstacles are yielded.
        """
        view, solids = situation.view, situation.view.solids
        times = self.tick * _TIMES[: places.shape[1]]
        rates = np.zeros((len(view.poses), 3))
        rates[solids.room + 1 :] = np.reshape([o.velocity for o in view.obstacles], (-1, 3))
        position, turn = np.array(view.poses).T[..., None]
        vx, vy, omega = rates.T[..., None]
        position, turn = position + (vx + 1j * vy) * times, turn * np.exp(1j * omega * times)
        away = np.abs(position - situation.pose.position).min(axis=1) - solids.radius
        away[[situation.index, solids.room]] = away[only_moving & ~rates.any(axis=1)] = np.inf
        reach = situation.body.robot.max_speed * times[-1] + self.length + self._room
        near = [i for i in away.argsort()[:_NEAREST].tolist() if away[i] < reach]

        for i in near if only_moving else [solids.room, *near]:
            local, facing = (places - position[i]) / turn[i], turns / turn[i]
            gap = self.clearance(solids.shapes[i], solids.side[i], local, facing, self._room)
            gap -= solids.obstacle_error[i]
            for ahead, apart in solids.rules if i < solids.robots else ():
                gap = np.minimum(gap, np.abs(local + ahead * (facing - 1)) - apart)
            uncertainty = _OBSTACLE_UNCERTAINTY * np.hypot(vx[i], vy[i]) * (i > solids.room)
            yield view.walls[i], gap - uncertainty * np.minimum(times, self.tick * TICKS)


def _arcs(random: Generator) -> Array:
    """Draw three random commands for each MPC sample: forwards or backwards, a few slow or zero.

    Each is a complex number: normalised speed plus i times scaled turn rate.
    """
    bends = 1.8 * random.uniform(-1, 1, (_PLANS, 3)) ** 3 + random.normal(0, 0.15, (_PLANS, 3))
    bends = np.clip(bends, -np.pi / 2, np.pi / 2)
    return np.exp(1j * bends) * random.choice([1, 1, 1, -1, -1, -1, 0.4, -0.4, 0], bends.shape)


def _legs(random: Generator) -> Array:
    """Draw which of its three commands (0, 1, then 2) each MPC sample uses at each horizon step."""
    ends = random.integers(1, TICKS // 2 + 1, (2, _PLANS, 1)).cumsum(axis=0)
    return (np.arange(TICKS) >= ends).sum(axis=0)
