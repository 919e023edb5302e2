"""A navigator's run: when it plans again, and what the robots do meanwhile."""

import math
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import shapely

from ecbf.errors import NoRouteError, StallWarning
from ecbf.model.braking import is_sluggish, stopping_time
from ecbf.model.obstacles import Obstacle
from ecbf.model.planned import Planned
from ecbf.model.robot import Command, Pose
from ecbf.navigation.background import Job
from ecbf.navigation.following import Follower, Predictor, pursuing
from ecbf.navigation.member import Member
from ecbf.navigation.outlook import Outlook
from ecbf.navigation.plan import Plan, Task, is_at, make_plan, plans_after
from ecbf.navigation.timetable import Timetable
from shapes import Shape
from shapes.arguments import Array

_WORK, _TEAM_WORK = 7.0, 12.0  # of planning in one call, for one robot and for more
_PUSHED = 0.04  # metres off its route, and a third of its radius more, at which a robot plans again
_HELD, _HELD_TEAM = 1.5, 5.0  # seconds without progress, after which one robot or a team does
_WARN_AFTER = 3  # such plans in one place
_ONWARDS = 0.7  # seconds for which a lone robot keeps to its old route, while the new one is made
_LINGERS = 0.5  # seconds for which a goal counts as moving, after its last small step
_FICKLE = 1.0  # seconds for which plans are begun anew, before one is seen through
_RETRY = 5.0  # seconds after which a shut way is tried again, if nothing has changed


class Journey:
    """The robots keep a plan's order, or its timetable if things move, or follow their goals."""

    def __init__(self, safe_set: Shape, members: Sequence[Member], unfiltered: list[int]) -> None:
        self._room, self._members, self._body = safe_set.geometry, members, members[0].body
        self._outlook, self._predictor = (
            Outlook(members, unfiltered),
            Predictor(self._body, len(members)),
        )
        self._work = _WORK if len(members) - len(unfiltered) == 1 else _TEAM_WORK
        self._plan: Plan | None = None
        self._timetable: Timetable | None = None
        self._job: Job[Plan] | None = None
        self._later: list[Plan] = []
        """For the goals that come next. They are made with the first plan, while all is at rest."""
        self._timing: Job[Timetable] | None = None
        self._robots, self._goals = self._outlook.active, np.zeros((0, 2))
        self._guesses, self._warned = list[shapely.Geometry](), set[str]()
        self._way_back: Array | None = None
        self._stall = math.inf, ""
        """When to warn of a robot that was held, if it still has no new plan; and how."""
        self._settled_at = -1e300
        """A goal that has not moved since this time is where it is meant to be."""
        self._time = self._planned_at = self._goal_moved = self._calm_since = -math.inf
        self._limit, self._progress, self._held, self._fruitless = math.inf, 0.0, 0.0, 0
        self._appeared, self._vanished = list[shapely.Geometry](), False
        """What has come and gone since a plan was begun, or last checked."""
        self._at_rest, self._dropped_at = False, math.inf
        self._drawn: object = None
        self._sent: list[Command] = []
        self._sluggish = is_sluggish(self._body.robot)
        self.routes: list[Array] = []
        self.plans = 0
        self.foreseen: list[int] = []

    def has_reached(self, goals: Array) -> bool:
        """Whether all robots that take commands rest at these goals (N x 2 or N x 3)."""
        if not (plan := self._plan) or self._job or plan.shut or not self._aims_at(goals):
            return False
        if self._timetable:
            return self._timetable.is_done(self._time) and self._at_rest
        return all(follower.done for follower in plan.followers)

    def step(
        self,
        poses: Array,
        t: float,
        stages: list[Array],
        obstacles: Sequence[Obstacle],
        last: Planned,
    ) -> Array:
        """The commands (2 x N), for poses (N x 3). `stages` are the goals now, and those after."""
        seconds = t - self._time if 0 < t - self._time < math.inf else self._body.robot.time_step
        self._time, predicted = t, self._predictor.predict(poses.T, last.as_sent())
        self._outlook.update(poses, obstacles, seconds, last)
        self._note_changes(poses, stages[0])
        self._sent = list(map(tuple, last.as_sent().T.tolist()))

        commands, self.foreseen = np.zeros((2, len(poses))), []
        if self._sees_its_goals(poses):
            self._plan = self._timetable = self._job = self._timing = None
            for i in self._robots:
                commands[:, i] = pursuing(
                    self._members[i].body, predicted[i], complex(*self._goals[i, :2])
                )
        else:
            self._keep_planning(poses, stages[1:])
            if self._timetable:
                self._by_the_clock(self._timetable, commands, predicted)
            elif self._plan:
                self._in_order(self._plan, commands, poses, predicted)
        self._at_rest = self._predictor.at_rest and not commands.any()
        for i in self._outlook.dead:
            commands[:, i] = self._outlook.wiggle(t)
        self._draw(poses)
        return commands

    def _note_changes(self, poses: Array, goals: Array) -> None:
        """Drop a plan, or begin another, for new goals, dead robots and obstacles that stand."""
        outlook = self._outlook
        self._appeared += outlook.appeared
        self._vanished |= outlook.vanished
        if outlook.active != self._robots:
            for i in outlook.dead:
                self._warn(f"robot {i} does not move as it is told to, so the others plan round it")
            self._robots = outlook.active
            self._stop()
        before, self._goals = self._goals, goals
        if not np.array_equal(before, goals):
            small = (
                before.shape == goals.shape and np.abs(before - goals).max() < self._body.radius / 2
            )
            self._goal_moved, self._fruitless = self._time if small else -math.inf, 0
            if not small:
                self._plan_again()
        if self._job and outlook.vanished and not self._plan:  # it plans round what is not there
            self._dropped_at = min(self._dropped_at, self._time)
            self._job = None if self._time - self._dropped_at < _FICKLE else self._job
        if not (plan := self._plan) or self._job:
            return
        blocked = any(
            shapely.dwithin(solid, member.footprint.placed(way), 0.8 * member.need).any()
            for member, way in zip(
                plan.task.members, self._ways_left(plan) if self._appeared else (), strict=False
            )
            for solid in self._appeared
            if shapely.dwithin(
                solid, shapely.multipoints(way[:, :2]), member.body.radius + member.need
            )
        )
        age = self._time - self._planned_at
        freed = self._vanished and (plan.shut or (age < 1 and not plan.schedule))
        waits = plan.shut and age > _RETRY and self._at_rest
        stale = not self._aims_at(goals) and (
            self._at_rest or (len(self._robots) == 1 and age > 2 * _ONWARDS)
        )
        if blocked or freed or waits or stale:
            self._plan_again()
        self._appeared, self._vanished = [], False

    def _plan_again(self) -> None:
        """A lone robot goes on meanwhile, if it has room to. Others stop first."""
        plan, self._job = self._plan, None
        if not plan or len(self._robots) > 1 or self._timetable or self._at_rest or self._sluggish:
            return self._stop()
        (member,), (follower,) = plan.task.members, plan.followers
        ahead, solids = follower.ahead(_ONWARDS), shapely.union_all(self._appeared)
        if shapely.dwithin(solids, member.footprint.placed(ahead[::4]), 2 * member.want).any():
            return self._stop()
        self._job, self._limit = (
            Job(partial(make_plan, self._task(ahead[-1:]))),
            follower.limit_after(_ONWARDS),
        )
        return None

    def _stop(self) -> None:
        self._plan = self._timetable = self._job = self._timing = None

    def _keep_planning(self, poses: Array, later: list[Array]) -> None:
        """Do this call's share of whatever is being planned."""
        first, starts = not self.plans, poses[self._robots]
        if not (self._plan or self._job):
            if ready := [plan for plan in self._later if self._fits(plan.task, starts)]:
                self._later = [plan for plan in self._later if plan is not ready[0]]
                self._adopt(ready[0])
            elif (
                self._predictor.at_rest
                or self._outlook.dead
                or (self._outlook.moving and not self._sluggish)
            ):
                self._job = Job(partial(make_plan, self._task(starts)))
        if self._job:
            if self._time > self._stall[0]:
                self._warn(self._stall[1])
            if self._job.advance(math.inf if first else self._work):
                job, self._job = self._job, None
                try:
                    self._adopt(job.result())
                except NoRouteError:
                    if self._goal_moved < self._settled_at:
                        raise
                    self._stop()  # a goal that moves may come within reach again
                    self._settled_at = self._time - _LINGERS
            if not first:
                return
        if not (plan := self._plan):
            return
        if first:
            self._later = list(plans_after(plan, [goals[self._robots] for goals in later]))

        now, moving = self._time + self._predictor.delay, self._outlook.moving
        if self._timetable:
            self._timetable.review(moving, self._time, now, self._work - 1)
        elif (moving or self._timing) and not self._sluggish:  # a timetable takes no heed of that
            progress = [
                follower.progress + self._predictor.delay * (not first)
                for follower in plan.followers
            ]
            self._timing = self._timing or Job(partial(Timetable, plan, progress, now))
            if self._timing.advance(math.inf if first else self._work):
                self._timetable, self._timing = self._timing.result(), None
                if first:
                    self._timetable.settle(moving, self._time, now)

    def _task(self, starts: Array) -> Task:
        members, standing = [self._members[i] for i in self._robots], self._outlook.standing
        goals = self._goals[self._robots]
        back, self._way_back = self._way_back, None  # next time it may stand elsewhere
        solids = standing(False), standing(True), self._guesses.copy()
        self._appeared, self._vanished = [], False
        return Task(self._room, members, starts.copy(), goals, *solids, back, self.plans > 0)

    def _fits(self, task: Task, starts: Array) -> bool:
        """Whether a task that was set earlier is the one that there is now."""
        solids = self._outlook.standing(False) + self._outlook.standing(True)
        return (
            np.array_equal(task.goals, self._goals[self._robots])
            and list(map(id, solids)) == list(map(id, [*task.obstacles, *task.robots]))
            and all(is_at(a, b, self._body, 0.7) for a, b in zip(starts, task.starts, strict=True))
        )

    def _adopt(self, plan: Plan) -> None:
        if old := self._plan:  # the robot has gone on along that
            lead_in = old.followers[0].ahead(self._limit - old.followers[0].limit_after(0))
            route = np.vstack([lead_in[:-1], plan.routes[0]])
            route[:, 2] = np.unwrap(route[:, 2])
            plan.routes, plan.followers = [route], [Follower(plan.task.members[0].body, route)]
        self._plan, self._planned_at, self.plans = plan, self._time, self.plans + 1
        self._limit, self._progress, self._held = math.inf, 0.0, 0.0
        self._stall = math.inf, ""
        self._guesses, self._dropped_at = self._guesses if plan.guessed else [], math.inf
        if plan.shut:
            names = ", ".join(str(self._robots[k]) for k in plan.shut)
            self._warn(
                f"something shuts the way of robot {names}. It waits for that to open", "shut"
            )

    def _sees_its_goals(self, poses: Array) -> bool:
        """Whether the goals move, and each robot can drive straight at its own."""
        if self._time - self._goal_moved > _LINGERS or self._outlook.moving:
            return False
        robots, walls = (
            self._robots,
            [self._room.boundary, *self._outlook.standing(False), *self._outlook.standing(True)],
        )
        lines = shapely.linestrings(np.stack([poses[robots, :2], self._goals[robots, :2]], axis=1))[
            :, None
        ]
        reach = np.array(
            [
                [
                    self._members[i].among_others.radius
                    if len(robots) > 1
                    else self._members[i].body.radius
                ]
                for i in robots
            ]
        )
        room = reach + max(member.share for member in self._members)
        crossing = shapely.dwithin(lines, lines.T, room + room.T).sum() > len(robots)
        return not (crossing or shapely.dwithin(lines, walls, room).any())

    def _by_the_clock(self, timetable: Timetable, commands: Array, predicted: list[Pose]) -> None:
        now = self._time + self._predictor.delay
        for k, i in enumerate(self._robots):
            commands[:, i] = timetable.command(k, predicted[i], now)
        self.foreseen = [i for k, i in enumerate(self._robots) if timetable.is_sure(k, now)]
        self._calm_since = self._time if self._outlook.moving else self._calm_since
        if self._time - self._calm_since > 1 and not all(way.arrives for way in timetable.ways):
            self._stop()
        self._held = (
            0.0
            if commands.any() or timetable.is_done(now)
            else self._held + self._body.robot.time_step
        )
        if self._held > 6 * _HELD_TEAM:
            self._warn(
                "the navigator has found no gap between the obstacles for long, and keeps trying"
            )

    def _in_order(self, plan: Plan, commands: Array, poses: Array, predicted: list[Pose]) -> None:
        progress = [follower.progress for follower in plan.followers]
        limits = plan.schedule.limits(progress) if plan.schedule else [self._limit] * len(progress)
        for i, follower, limit in zip(self._robots, plan.followers, limits, strict=True):
            commands[:, i] = follower.command(
                Pose.at(*poses[i].tolist()), predicted[i], limit, self._sent[i]
            )
        if self._is_off(plan, poses) or self._is_held(plan, poses, commands, progress):
            self._stop()
            commands[:] = 0

    def _is_off(self, plan: Plan, poses: Array) -> bool:
        for k, (i, follower) in enumerate(zip(self._robots, plan.followers, strict=True)):
            body = self._members[i].body
            if follower.off > _PUSHED + body.radius / 3 + 2 * body.blur:
                return True
            short = (
                follower.done
                and k not in plan.shut
                and not is_at(poses[i], plan.task.goals[k], body)
            )
            if short and self._fruitless < _WARN_AFTER:
                self._fruitless += 1
                return True
        return False

    def _is_held(self, plan: Plan, poses: Array, commands: Array, progress: list[float]) -> bool:
        """Whether nobody has got anywhere for long. Then feel for what is in the way."""
        step, total = self._body.robot.time_step, sum(min(each, 1e6) for each in progress)
        if total > self._progress + 4 * step or min(progress) == math.inf or self._job:
            self._progress, self._held = total, 0.0
        self._held += step
        patience = (_HELD_TEAM if plan.schedule else _HELD) + 2 * stopping_time(self._body.robot)
        if self._held < patience * (1 + self._fruitless / 2):
            return False
        pushing = np.flatnonzero(commands.any(axis=0)).tolist()
        if np.abs(poses[self._robots, :2] - plan.task.starts[:, :2]).max() > self._body.radius:
            self._fruitless = 0
        self._fruitless += 1
        where = ", ".join(f"robot {i} at ({poses[i, 0]:.2f}, {poses[i, 1]:.2f})" for i in pushing)
        self._stall = (
            self._time + (_WARN_AFTER - 1) * patience,
            f"the navigator gets nowhere, and keeps trying. Something holds {where or 'the team'}",
        )
        if self._fruitless == _WARN_AFTER:
            self._warn(self._stall[1])
        self._guesses += [self._members[i].guess(poses[i], commands[:, i]) for i in pushing]
        self._way_back = None if plan.schedule else plan.followers[0].way_back()
        return True

    def _aims_at(self, goals: Array) -> bool:
        return self._plan is not None and np.array_equal(self._plan.task.goals, goals[self._robots])

    def _ways_left(self, plan: Plan) -> list[Array]:
        if self._timetable:
            return self._timetable.drawn(self._time)
        return [follower.ahead(math.inf)[::-8] for follower in plan.followers]

    def _draw(self, poses: Array) -> None:
        if not (plan := self._plan):
            return
        source = self._timetable.ways if self._timetable else plan.routes
        if source is not self._drawn:
            ways = self._timetable.drawn(self._time) if self._timetable else plan.routes
            self._drawn, self.routes = source, list(poses[:, None, :2].repeat(2, axis=1))
            for i, way in zip(self._robots, ways, strict=True):
                line = shapely.LineString(way[[0, *range(len(way))], :2])
                self.routes[i] = np.array(line.simplify(self._members[i].body.radius / 100).coords)

    def _warn(self, text: str, kind: str = "") -> None:
        if (kind or text) not in self._warned:
            self._warned.add(kind or text)
            warnings.warn(text, StallWarning, stacklevel=5)
