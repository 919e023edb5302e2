"""An action dependency graph, which lets a team's moves overlap and tolerates any delay.

Input: moves of one robot at a time. Output: each robot's whole route, and how far it may go given
the others' progress. The graph is as in Hoenig et al. (2019), "Persistent and Robust Execution of
MAPF Schedules in Warehouses".

Each move is scheduled against the earlier ones, to end as early as it can. That is always possible,
since a move may wait until they are over. Execution ignores the times, and keeps only the order. A
robot waits only for events that were scheduled earlier, so there is no cycle of waiting (deadlock).

Moves can be added while the graph is executed. What has been driven is then dropped, and the rest
is scheduled anew from the present, in the same order.
"""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from ecbf.model.braking import stopping_time
from ecbf.navigation.background import spend
from ecbf.navigation.single.footprint import carried, places
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.single.route import portion, sampled, seconds, swept
from ecbf.navigation.team.attempt import Move
from shapes.arguments import Array

# How far a body moves between stations, as a share of the smallest radius. Less lets robots follow
# each other more closely, and makes a larger graph.
_STATION_SPACING = 1 / 4


class DependencyGraph:
    """Each robot's route, sampled at poses called stations, and whom it waits for at each."""

    def __init__(
        self, members: Sequence[PlannedBody], starts: Array, moves: Sequence[Move]
    ) -> None:
        """Build the action dependency graph that lets sequential single-robot `moves` overlap.

        `members` has each robot's body model, and `starts` its pose (N x 3).
        """
        self._members = members
        self._spacing = _STATION_SPACING * min(member.among_others.radius for member in members)
        self._tick = self._spacing / max(member.body.robot.max_speed for member in members)
        self.routes = [start[None] for start in starts]
        self._stations = list(self.routes)
        self._progress = [np.zeros(1) for _ in members]  # each station's full-speed time
        self._reached = [np.zeros(1) for _ in members]  # each station's scheduled time
        # `_waits[i][k, j]` is the station that robot j must reach before robot i enters station k.
        self._waits = [np.zeros((1, len(members)), int) for _ in members]
        self._boxes = starts[:, None, :2].repeat(2, axis=1)
        self._radii = np.array([each.among_others.radius + each.share for each in members])
        self._add_all(moves)

    def limits(self, progress: Sequence[float]) -> list[float]:
        """How far along its route each robot may go before it must wait for another to pass.

        `progress` is how far each has come. Both are in seconds of travel at full speed, and a
        limit is infinite if nothing is left to wait for.
        """
        each = zip(self._progress, self._allowed(self._passed(progress)), strict=True)
        return [np.inf if last == len(along) - 1 else float(along[last]) for along, last in each]

    def _allowed(self, passed: Array) -> list[int]:
        """The last station that each robot may enter."""
        return [(waits[1:] <= passed).all(axis=1).sum() for waits in self._waits]

    def halt_at(self, i: int, progress: float) -> tuple[float, Array]:
        """The progress and the pose of the first station from `progress` on where robot i can stay.

        That is one which no other robot passes after it. Its last station always is.
        """
        first = self._progress[i].searchsorted(progress + 1e-9) - 1
        stations = self._stations[i][first:]
        needed = np.zeros(len(stations), bool)
        for j in self._near(i, stations):
            later = self._reached[j] > self._reached[i][first:, None]
            needed |= (self._conflicts(i, stations, j, self._stations[j]) & later).any(axis=1)
        k = first + np.append(needed[:-1], False).argmin()
        return float(self._progress[i][k]), self._stations[i][k]

    def amended(
        self, progress: Sequence[float], halts: Mapping[int, float], moves: Sequence[Move]
    ) -> "tuple[DependencyGraph, dict[int, float]]":
        """A graph in which some routes end early, at `halts`, and then `moves` are driven.

        The routes that change begin anew, at the progress that is returned for each.
        """
        new = copy.copy(self)
        passed = self._passed(progress)
        limits = self.limits(progress)
        passed = np.minimum(passed, self._allowed(passed))
        ends = np.array([len(along) for along in self._progress])
        for i, halt in halts.items():
            ends[i] = max(self._progress[i].searchsorted(halt + 1e-9), passed[i] + 1)
        new._boxes = self._boxes.copy()
        kept = list(map(slice, passed, ends))
        new._stations, new._progress, new._reached, new._waits = (
            [each[part].copy() for each, part in zip(parts, kept, strict=True)]
            for parts in (self._stations, self._progress, self._reached, self._waits)
        )
        new._waits = [np.clip(waits, passed, ends - 1) - passed for waits in new._waits]
        new._reschedule([min(pair) for pair in zip(limits, self._committed(progress), strict=True)])

        new.routes = list(self.routes)
        origins = {}
        for i in {*halts, *(move.robot for move in moves)}:
            begin, end = new._progress[i][[0, -1]]
            new.routes[i] = portion(self.routes[i], self._members[i].body.robot, begin, end)
            new._progress[i] -= begin
            origins[i] = float(begin)
        new._add_all(moves)
        return new, origins

    def _passed(self, progress: Sequence[float]) -> Array:
        slack = self._members[0].body.robot.time_step
        each = zip(self._progress, progress, strict=True)
        return np.array([max(along.searchsorted(at + slack) - 1, 0) for along, at in each])

    def _committed(self, progress: Sequence[float]) -> list[float]:
        """How far each robot would get, if it were told to stop now."""
        bodies = (member.body for member in self._members)
        return [
            at + body.uncertainty.horizon(body.robot) + stopping_time(body.robot)
            for at, body in zip(progress, bodies, strict=True)
        ]

    def _reschedule(self, committed: Sequence[float]) -> None:
        """Give the stations their earliest times from now. Those up to `committed` are reached."""
        events = []
        for i, waits in enumerate(self._waits):
            stations, others = np.nonzero(np.diff(waits, axis=0))
            for k, j in zip((stations + 1).tolist(), others.tolist(), strict=True):
                events.append((self._reached[i][k], i, k, j, waits[k, j]))
        spend(len(self._members) / 10 + len(events) / 300)
        along = zip(self._progress, committed, strict=True)
        reached = self._reached = [np.maximum(each - at, 0.0) for each, at in along]
        for _, i, k, j, awaited in sorted(events):
            free = reached[j][awaited] + self._tick
            duration = self._progress[i][k] - self._progress[i][k - 1]
            reached[i][k:] += max(free + duration - reached[i][k], 0.0)

    def _add_all(self, moves: Sequence[Move]) -> None:
        for move in moves:
            self._add(*move)
        self._waits = [np.maximum.accumulate(waits) for waits in self._waits]

    def _near(self, i: int, stations: Array) -> list[int]:
        """The other robots whose routes may meet these poses of robot i, by bounding boxes."""
        low, high = stations[:, :2].min(axis=0), stations[:, :2].max(axis=0)
        apart = np.maximum(low - self._boxes[:, 1], self._boxes[:, 0] - high).max(axis=1)
        near = np.flatnonzero(apart < self._radii + self._radii[i] + self._spacing)
        return near[near != i].tolist()

    def _add(self, i: int, route: Array) -> None:
        """Append `route` to robot i's route, and record who waits for whom where it meets others.

        The order at each conflict comes from scheduling the new part to end as early as it can.
        """
        member, robot = self._members[i], self._members[i].body.robot
        along = swept(route, member.among_others.radius)
        times = seconds(route, robot)
        at = np.linspace(0, along[-1], int(along[-1] / self._spacing) + 2)
        stations = sampled(route, along, at)[1:]
        times = np.interp(at, along, times)
        # The route was planned round the last station of every other.
        meets = {
            j: self._conflicts(i, stations, j, self._stations[j][:-1])
            for j in self._near(i, stations)
        }
        reached = self._schedule(self._reached[i][-1], np.diff(times), meets)

        first = len(self._stations[i])
        waits = np.zeros((len(stations), len(self._members)), int)
        for j, meet in meets.items():
            own, other = meet.nonzero()
            later = reached[own] > self._reached[j][other]
            np.maximum.at(waits[:, j], own[later], other[later] + 1)
            np.maximum.at(self._waits[j][:, i], other[~later], first + own[~later] + 1)
        self.routes[i] = np.vstack([self.routes[i], route[1:]])
        self._stations[i] = np.vstack([self._stations[i], stations])
        self._progress[i] = np.append(self._progress[i], self._progress[i][-1] + times[1:])
        self._reached[i] = np.append(self._reached[i], reached)
        self._waits[i] = np.vstack([self._waits[i], waits])
        self._boxes[i] = self._stations[i][:, :2].min(axis=0), self._stations[i][:, :2].max(axis=0)

    def _conflicts(self, i: int, stations: Array, j: int, theirs: Array) -> Array:
        """A boolean matrix of which of robot i's poses are too near which of robot j's."""
        own, other = self._members[i].among_others, self._members[j].among_others
        gap = self._members[i].share + self._members[j].share + self._spacing
        apart = np.abs(places(stations)[:, None] - places(theirs))
        meets = apart < own.radius + other.radius + gap
        a, b = np.nonzero(meets & (apart > own.core + other.core + gap))
        discs, others = carried(stations, own.centres), carried(theirs, other.centres)
        for part in np.array_split(np.arange(len(a)), len(a) // 200 + 1):
            spend(0.1 + len(part) * len(own.radii) * len(other.radii) / 100_000)
            between = (
                np.abs(discs[a[part], :, None] - others[b[part], None])
                - own.radii[:, None]
                - other.radii
            )
            meets[a[part], b[part]] = between.min(axis=(1, 2), initial=np.inf) < gap
        return meets

    def _schedule(self, begin: float, durations: Array, meets: dict[int, Array]) -> Array:
        """The arrival time at each pose of a new route, to end earliest, by safe-interval planning.

        The robot may leave at time `begin`, and `durations` are the seconds between poses.
        `meets[j]` marks which poses conflict with which of robot j's. Robot j occupies a pose from
        leaving the previous one until reaching the next.
        """
        spend(1 + len(durations) / 15)
        body = self._members[0].body
        tick = self._tick / 2
        ticks = np.maximum(np.diff(np.rint(np.append(0, durations.cumsum()) / tick)), 1).astype(int)
        lag = int(body.uncertainty.horizon(body.robot) / tick) + 1
        count = (
            round(max(reached[-1] for reached in self._reached) / tick) + ticks.sum() + 2 * lag + 4
        )
        changes = np.zeros((len(ticks), count + 1), int)
        for j, meet in meets.items():
            own, other = meet.nonzero()
            reached = np.rint(self._reached[j] / tick).astype(int)
            np.add.at(changes, (own, np.maximum(reached[other] - 2 - lag, 0)), 1)
            np.add.at(changes, (own, reached[other + 1] + lag), -1)
        free = changes.cumsum(axis=1)[:, :-1] == 0
        clock = np.arange(count)

        # For each station and time: the earliest arrival from which the robot can still be there,
        # or -1.
        since = [np.where(clock >= round(begin / tick), round(begin / tick), -1)]
        for station, length in enumerate(ticks):
            opened = np.maximum.accumulate(np.where(free[station], -1, clock))
            arrives = np.append(np.zeros(length, bool), since[-1][:-length] >= 0)
            arrives &= (clock - opened > length) & ((since[-1] >= 0) | (station == 0))
            earliest = np.minimum.accumulate(np.where(arrives, clock, count)[::-1])[::-1]
            entered = earliest[np.minimum(opened + 1, count - 1)]
            since.append(np.where(free[station] & (entered <= clock), entered, -1))
        times = [since[-1][-1]]
        for station in range(len(ticks) - 1, 0, -1):
            times.append(since[station][times[-1] - ticks[station]])
        return np.array(times[::-1]) * tick
