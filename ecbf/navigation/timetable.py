"""A plan that is run by the clock, for as long as obstacles move.

Each robot starts with its planned route. If that meets an obstacle's expected way, or the robot
falls behind, its way is searched anew, round the obstacles and the ways of the other robots.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import STOP, Command, Pose
from ecbf.navigation.background import Job, spend
from ecbf.navigation.following import steered
from ecbf.navigation.plan import Plan, is_at
from ecbf.navigation.route import moves, sampled, seconds
from ecbf.navigation.timing import BEAM, CRUISE, REST, Mover, Timer, Way
from ecbf.steering.rollouts import Rollouts
from shapes.arguments import Array

_TICKS, _FIRST_TICKS = 45, 150  # that one search looks ahead: during a run, and before it
_BRISK = 18  # steps that a search is given, before its way begins
_TOLERATED = 0.5  # the share of its need that a way may fall to, before it is searched anew
_SOON = 8  # ticks: with a conflict so near, the filter is told not to rely on the way


class Timetable:
    """The ways of a plan's robots. Times are those at which a command acts."""

    def __init__(self, plan: Plan, progress: Sequence[float], now: float) -> None:
        self._members, self._goals = plan.task.members, plan.task.goals
        team = len(self._members) > 1
        made = {
            m: Rollouts(m.among_others.shape if team else m.body.shape, m.body.robot)
            for m in dict.fromkeys(self._members)
        }
        self._timers = [
            Timer(m, made[m], plan.free, route)
            for m, route in zip(self._members, plan.routes, strict=True)
        ]
        self._tick, self._length = made[self._members[0]].tick, made[self._members[0]].length
        self.ways = _as_planned(plan, progress, now, self._tick / 2)
        """A new search makes a new list."""
        self._conflicts, self._searched = [math.inf] * len(self.ways), [-math.inf] * len(self.ways)
        self._job: tuple[int, Job[Way]] | None = None
        self._checks = 0

    def settle(self, obstacles: Sequence[Obstacle], seen: float, now: float) -> None:
        """Search every way that needs it, at once. The obstacles are as at the time `seen`."""
        for i, timer in enumerate(self._timers):
            movers, start = self._movers(i, obstacles, seen), self.ways[i].at(np.array([now]))[0]
            for share, width in ((1.5, BEAM), (_TOLERATED, 4 * BEAM)):  # wider, if it is still hit
                hit_at = timer.first_conflict(self.ways[i], movers[: len(obstacles)], now, share)
                if hit_at < math.inf:
                    self.ways[i] = timer.search(start, now, movers, _FIRST_TICKS, width)

    def is_done(self, now: float) -> bool:
        """Whether all ways have come to their ends, at the ends of the routes."""
        return all(way.arrives and now >= way.times[-1] for way in self.ways)

    def is_sure(self, i: int, now: float) -> bool:
        """Whether a robot's way is clear for a while."""
        return self._conflicts[i] > now + _SOON * self._tick

    def command(self, i: int, pose: Pose, now: float) -> Command:
        """For a robot that will be at this pose when the command acts."""
        body, way = self._members[i].body, self.ways[i]
        here, _ = both = way.at(now + np.array([0, body.robot.time_step]))
        at = np.array([pose.position.real, pose.position.imag, np.angle(pose.turn)])
        (shift,), (turn,) = moves(both)
        command, off = steered(body, pose, Pose.at(*here), shift.real, turn)
        ended = now > way.times[-1] + 2 * self._tick
        if off > self._length / 2 + 2 * body.blur or (ended and not is_at(at, here, body)):
            self.ways[i], self._conflicts[i] = Way(np.array([now]), at[None], False), now
            self._job = None if self._job and self._job[0] == i else self._job
            return STOP
        resting = not (shift or turn) and (ended or off < body.robot.stride + 2 * body.blur)
        return STOP if resting else command

    def review(self, obstacles: Sequence[Obstacle], seen: float, now: float, work: float) -> None:
        """Check one robot's way, and do so much `work` on a search for one that needs it."""
        i = self._checks = (self._checks + 1) % len(self.ways)
        movers = self._movers(i, obstacles, seen, 0.0)
        self._conflicts[i] = self._timers[i].first_conflict(self.ways[i], movers, now, _TOLERATED)
        due = [
            i
            for i, way in enumerate(self.ways)
            if self._conflicts[i] < now + _TICKS * self._tick * 0.8
            or (not way.arrives and way.times[-1] < now + 2 * REST)
        ]
        if due and not self._job:
            i = min(due, key=self._searched.__getitem__)
            begin = np.array([now + _BRISK * self._members[i].body.robot.time_step])
            start, movers = self.ways[i].at(begin)[0], self._movers(i, obstacles, seen)
            self._job = i, Job(partial(self._timers[i].search, start, begin.item(), movers, _TICKS))
        if self._job and self._job[1].advance(work):
            (i, job), self._job, self.ways = self._job, None, self.ways.copy()
            way = job.result()
            late = max(now - way.times[0], 0.0) * (
                self.ways[i].times[-1] < way.times[0]
            )  # it stood
            self.ways[i] = self.ways[i].then(way._replace(times=way.times + late))
            self._conflicts[i], self._searched[i] = math.inf, now

    def drawn(self, now: float) -> list[Array]:
        """What is left of each way (K x 3)."""
        return [
            np.vstack([way.at(np.array([now])), way.poses[way.times > now]]) for way in self.ways
        ]

    def _movers(
        self, i: int, obstacles: Sequence[Obstacle], seen: float, share: float = 1.0
    ) -> list[Mover]:
        """The obstacles; and the other robots, with this share of the room that is usual."""
        member, movers = self._members[i], []
        horizon = member.body.uncertainty.horizon(member.body.robot)
        for obstacle in obstacles:
            need = member.need + self._length / 12 + obstacle.speed * horizon / 3
            movers.append(Mover(obstacle.shape, partial(_expected, obstacle, seen), need))
        for j, (other, way) in enumerate(zip(self._members, self.ways, strict=True)):
            if j != i:
                movers.append(
                    Mover(
                        other.among_others.shape, way.at, share * (member.share + other.share) / 1.5
                    )
                )
        return movers


def _expected(obstacle: Obstacle, seen: float, times: Array) -> Array:
    return np.asarray(obstacle.pose) + np.outer(times - seen, np.asarray(obstacle.velocity))


def _as_planned(plan: Plan, progress: Sequence[float], now: float, step: float) -> list[Way]:
    """The routes from where the robots are, timed by playing the schedule through."""
    clocks = [seconds(route, plan.task.members[0].body.robot) for route in plan.routes]
    ends = np.array([clock[-1] for clock in clocks])
    course = [np.minimum(progress, ends)]
    while len(course) < 2 or (course[-1] > course[-2]).any():
        spend(0.02 * len(ends))
        limits = plan.schedule.limits(course[-1].tolist()) if plan.schedule else ends
        course.append(
            np.maximum(np.minimum(course[-1] + CRUISE * step, np.minimum(limits, ends)), course[-1])
        )
    ways = []
    for route, clock, along in zip(plan.routes, clocks, np.transpose(course), strict=True):
        along = along[: along.argmax() + 1]
        ways.append(Way(now + step * np.arange(len(along)), sampled(route, clock, along)))
    return ways
