"""The replanning supervisor: a state machine that decides when to plan, and what executes.

Input: poses, goals and obstacles at each call. Output: commands.

`_next` holds the regular transitions. A change of shapes, a jump of a goal, a robot that stops or
resumes responding, and a recovery each interrupt any state. One `Activity` owns the present plan,
its executor and any pending job, so replacing the activity drops all three. The progress checker
watches every state alike.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np
import shapely

from ecbf.errors import NoRouteError, StallWarning
from ecbf.model.braking import is_acceleration_limited, stopping_time
from ecbf.model.link import NavigatorLink
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import STOP, Command, Pose
from ecbf.monitor.prediction import DelayEstimator, after_commands
from ecbf.navigation.background import Job
from ecbf.navigation.execution.executor import Executor, Observation
from ecbf.navigation.execution.feedback import pursuit_command
from ecbf.navigation.execution.path_following import PathFollowing
from ecbf.navigation.execution.progress import ProgressChecker
from ecbf.navigation.execution.tasks import Tasks
from ecbf.navigation.execution.timed_tracking import TimedTracking
from ecbf.navigation.execution.world_model import WorldModel
from ecbf.navigation.plan import BadStartError, is_at
from ecbf.navigation.single.planned_body import PlannedBody
from shapes import Shape
from shapes.arguments import Array

_WORK = 7.0  # units of planning work per call for a single robot; a unit is about one cvxopt QP
_TEAM_WORK = 12.0  # units per call for a team, whose other work in a call is larger too
_USUAL_STEP = 0.033  # seconds: the time step that those budgets assume. Longer steps get more work
_KEEP_DRIVING = 0.7  # seconds for which a single robot keeps to its old route while it replans
_FRESH = 1.0  # seconds from the start of a plan, during which an obstacle's removal restarts it
_RETRY = 5.0  # seconds after which a blocked plan is retried, even if nothing has changed
_LONGEST_GAP = 0.5  # seconds that one call can count for, so that a pause of the loop is no stall
_NO_LINK = ". The filter is not told that the commands follow a plan: pass it link=navigator.link"


class State(Enum):
    """What the navigator is doing."""

    STOPPING = auto()
    """There is no plan. The robots brake, so that one can be made from where they rest."""
    PLANNING = auto()
    """The robots stand while a job makes a plan."""
    FOLLOWING = auto()
    """The robots follow their routes, or rest at their ends."""
    REPLANNING = auto()
    """A single robot follows its old route a little further, while a job plans from there."""
    TIMING = auto()
    """An obstacle moves. The robots follow their routes, while a job makes trajectories of them."""
    TRACKING = auto()
    """The robots track timed trajectories."""
    PURSUING = auto()
    """The goals move and the straight lines to them are clear, so the robots drive at them."""


@dataclass
class Activity:
    """A state, with the time at which it began, its executor and its pending job."""

    state: State
    since: float
    executor: Executor | None = None
    job: Job[Any] | None = None
    appeared: list[shapely.Geometry] = field(default_factory=list)
    """Static obstacles that have appeared since the plan was begun or last checked."""
    vanished: bool = False
    """Whether any static obstacle has gone or moved in that time."""


class Supervisor:
    """The state machine for one run of a navigator. A reset makes a new one."""

    def __init__(
        self, safe_set: Shape, members: Sequence[PlannedBody], unfiltered: list[int]
    ) -> None:
        """Set up the replanning state machine, with no plan yet.

        `members` has each robot's planning model. Robots in `unfiltered` are not commanded.
        """
        body = members[0].body
        self._members, self._robot = members, body.robot
        self._own = [i for i in range(len(members)) if i not in unfiltered]
        self._world = WorldModel(members, unfiltered)
        self._tasks = Tasks(safe_set.geometry, members, self._world)
        self._delay = DelayEstimator(body.robot, body.uncertainty.delay, len(members))
        self._checker = ProgressChecker([member.body for member in members])
        self._activity, self._work = Activity(State.STOPPING, -math.inf), math.inf
        self._time, self._poses = -math.inf, np.full((len(members), 3), np.nan)
        self._commands, self._resting = np.zeros((2, len(members))), False
        self._drawn: object = None
        self.routes: list[Array] = []
        self.plans = 0

    @property
    def state(self) -> State:
        """The replanning state machine's present state, such as planning or following a route."""
        return self._activity.state

    def rests_at(self, goals: Array, with_dead: bool) -> bool:
        """Whether the robots were at rest at these goals (N x 2 or N x 3) at the last step.

        Robots that bypass the filter never count. Those that have stopped responding to commands
        count only if `with_dead` is set.
        """
        robots = self._own if with_dead else self._tasks.robots
        return self._resting and not self._short_of(goals, robots)

    def set_shapes(self, safe_set: Shape, members: Sequence[PlannedBody]) -> None:
        """Adopt a new safe set and robot body models (`members`), and drop all existing plans."""
        self._members, self._activity = members, Activity(State.STOPPING, self._time)
        self._world.set_members(members)
        self._tasks.set_shapes(safe_set.geometry, members)
        self._checker.set_bodies([member.body for member in members])

    def step(
        self,
        poses: Array,
        t: float,
        stages: list[Array],
        obstacles: Sequence[Obstacle],
        link: NavigatorLink,
    ) -> Array:
        """Run one control step of planning and tracking, and return nominal commands (2 x N).

        `poses` is N x 3. `stages` lists sets of goals to reach in turn, the present one first.
        `link` tells what the safety filter last sent, and is told which robots already avoid the
        obstacles.
        """
        seconds = t - self._time if 0 < t - self._time < math.inf else self._robot.time_step
        now = self._observe(poses, t, seconds, obstacles, link)
        self._take_goals(stages[0], now)
        first, robots = not self.plans, self._tasks.robots
        share = max(self._robot.time_step / _USUAL_STEP, 1.0)
        self._work = math.inf if first else share * (_WORK if len(self._own) == 1 else _TEAM_WORK)
        while (following := self._next(now)) is not self._activity:
            self._activity = following
        executor = self._activity.executor
        if first and executor:
            self._tasks.plan_ahead(executor.plan, stages[1:])

        commands, link.avoiding = np.zeros((2, len(poses))), []
        if isinstance(executor, TimedTracking):
            executor.search_all(now) if first else executor.review(now, self._work - 1)
        commands[:, robots] = np.transpose(self._commands_of(now))
        if isinstance(executor, TimedTracking):
            link.avoiding = np.compress(executor.avoiding(now), robots).tolist()
        done = executor is not None and executor.is_done(now)
        self._resting = done and now.at_rest and not commands.any()
        self._check_progress(commands, min(seconds, _LONGEST_GAP), heard=link.sent is not None)
        for i in self._world.dead:
            commands[:, i] = self._world.wiggle(t)
        self._commands = commands
        self._draw()
        return commands

    def _next(self, now: Observation) -> Activity:
        """Take one transition of the replanning state machine, advancing any pending planning.

        Returns the new state with its controller and computation, or the present one if unchanged.
        """
        activity, stop = self._activity, Activity(State.STOPPING, now.time)
        if self._tasks.goals_are_in_sight(now):
            return activity if self.state is State.PURSUING else Activity(State.PURSUING, now.time)
        if activity.executor and activity.executor.has_failed(now):
            self._tasks.note_held(activity.executor, {})
            return stop
        match self.state:
            case State.PURSUING:
                return stop
            case State.STOPPING if prepared := self._tasks.prepared_plan(now):
                return self._following(prepared)
            case State.STOPPING if now.at_rest or now.moving or self._world.dead:
                return self._planning(now.time, now)
            case State.PLANNING if activity.vanished and now.time < activity.since + _FRESH:
                return self._planning(activity.since, now)
            case State.PLANNING | State.REPLANNING if self._job_is_done():
                return self._planned(activity) or stop
            case State.FOLLOWING | State.TRACKING if self._is_outdated(activity, now):
                return self._replanning(activity, now) or stop
            case State.FOLLOWING if now.moving:
                return self._timing(activity, now)
            case State.TIMING if activity.job and self._job_is_done():
                timed = activity.job.result()
                return replace(activity, state=State.TRACKING, executor=timed, job=None)
        return activity

    def _planning(self, since: float, now: Observation) -> Activity:
        """A PLANNING state, dated `since`, with a new time-sliced search from the present poses."""
        return Activity(State.PLANNING, since, job=self._tasks.job(now.poses, self.plans > 0))

    def _replanning(self, activity: Activity, now: Observation) -> Activity | None:
        """A REPLANNING state, in which the robot drives a little further while a search runs.

        The search starts from the end of that stretch, where the robot is told to stop. Returns
        None unless a single robot is moving along a route, and the stretch is clear of new
        obstacles.
        """
        old = activity.executor
        if not isinstance(old, PathFollowing) or len(now.poses) > 1 or now.at_rest:
            return None
        (member,), (follower,) = old.plan.task.members, old.followers
        limit = follower.state(STOP)[0] + _KEEP_DRIVING + stopping_time(self._robot)
        ahead, solids = follower.ahead(limit), shapely.union_all(activity.appeared)
        if shapely.dwithin(solids, member.footprint.placed(ahead[::4]), 2 * member.soft).any():
            return None
        old.stop_at = min(limit, old.stop_at)
        job = self._tasks.job(follower.ahead(old.stop_at)[-1:], hurried=True)
        return Activity(State.REPLANNING, now.time, old, job)

    def _planned(self, activity: Activity) -> Activity | None:
        """The FOLLOWING state for the plan that `activity`'s finished search has found.

        Returns None if the search failed but a retry may succeed, and otherwise re-raises its
        NoRouteError.
        """
        assert activity.job
        try:
            new: PathFollowing = activity.job.result()
        except NoRouteError as error:
            # The filter steers a robot out of a wall, and a moving goal may come within reach.
            transient = isinstance(error, BadStartError) or self._tasks.goals_crept_since(
                activity.since
            )
            if transient and self.plans:
                return None
            self._activity = Activity(State.STOPPING, self._time)
            raise
        if isinstance(old := activity.executor, PathFollowing):
            route = np.vstack([old.followers[0].ahead(old.stop_at)[:-1], new.plan.routes[0]])
            route[:, 2] = np.unwrap(route[:, 2])
            new = PathFollowing(replace(new.plan, routes=[route]))
        return replace(self._following(new), appeared=activity.appeared, vanished=activity.vanished)

    def _following(self, executor: PathFollowing) -> Activity:
        """Adopt `executor`'s plan, warn of robots it found blocked, and return the new state."""
        self.plans += 1
        self._tasks.note_adopted(executor.plan)
        if shut := self._checker.note_warned([self._tasks.robots[k] for k in executor.plan.shut]):
            names = ", ".join(map(str, shut))
            self._warn(f"something shuts the way of robot {names}. It waits for that to open")
        return Activity(State.FOLLOWING, self._time, executor)

    def _timing(self, activity: Activity, now: Observation) -> Activity:
        """A TIMING state: routes are still followed, while timed trajectories are made of them."""
        following = activity.executor
        assert isinstance(following, PathFollowing)
        starts = [
            each.state(sent) for each, sent in zip(following.followers, now.sent, strict=True)
        ]
        job = Job(partial(TimedTracking, following, starts, now.acts_at))
        return replace(activity, state=State.TIMING, job=job)

    def _job_is_done(self) -> bool:
        """Run the pending time-sliced planning, and return whether it has finished.

        It gets this control step's computation budget, unless that is already spent.
        """
        job, work = self._activity.job, self._work
        self._work = work if work == math.inf else 0.0
        return bool(job and work and job.advance(work))

    def _is_outdated(self, activity: Activity, now: Observation) -> bool:
        """Whether to replan: the plan is blocked, is for old goals, or has ended short of them.

        A plan is also outdated if a removed obstacle may have opened a route. Obstacle changes that
        do not matter are cleared from `activity`.
        """
        executor, age = activity.executor, now.time - activity.since
        assert executor
        plan, lone = executor.plan, len(now.poses) == 1
        if activity.appeared and plan.is_blocked(executor.poses_left(now), activity.appeared):
            return True
        if activity.vanished and (plan.shut or (lone and age < _FRESH)):
            return True
        activity.appeared, activity.vanished = [], False
        if not self._tasks.aims_at_the_goals(plan):
            return (now.at_rest and age > 0) or (lone and age > 2 * _KEEP_DRIVING)
        if plan.shut:
            return age > _RETRY and now.at_rest
        ended = age > 0 and now.at_rest and executor.is_done(now)
        return ended and bool(self._short_of(self._tasks.goals, self._tasks.robots))

    def _observe(
        self,
        poses: Array,
        t: float,
        seconds: float,
        obstacles: Sequence[Obstacle],
        link: NavigatorLink,
    ) -> Observation:
        """Update the delay estimate and the tracked obstacles, and return this step's state.

        The state has the commanded robots' measured and delay-compensated poses, and the moving
        obstacles. The plan is dropped if a robot has stopped or resumed responding to its commands.
        """
        robot, world, activity = self._robot, self._world, self._activity
        sent = self._commands if link.sent is None else link.sent
        self._time, self._poses = t, poses.copy()
        self._delay.observe(poses.T, sent)
        told = np.abs(sent).T @ [1, self._members[0].body.radius] > robot.max_speed / 4
        told[list(link.lost)] |= self._commands[:, list(link.lost)].any(axis=0)
        dead_before = world.dead
        world.update(poses, obstacles, seconds, told)
        activity.appeared += world.appeared
        activity.vanished |= world.vanished
        if world.dead != dead_before:
            self._activity = Activity(State.STOPPING, t)
            for i in sorted({*world.dead} - {*dead_before}):
                self._warn(f"robot {i} does not move as it is told to, so the others plan round it")

        robots, step = self._tasks.robots, robot.time_step
        return Observation(
            time=t,
            acts_at=t + self._delay.steps * step,
            poses=self._poses[robots],
            predicted=[self._predicted(i, sent.item(1, i)) for i in robots],
            sent=list(map(tuple, sent[:, robots].T.tolist())),
            at_rest=self._delay.are_at_rest(robots),
            moving=world.moving,
        )

    def _predicted(self, i: int, turn_rate: float) -> Pose:
        """Robot i's pose once the commands already sent, but still delayed, have acted.

        If acceleration is limited, the heading is set back by `turn_rate` times the estimated lag,
        to give the direction of travel.
        """
        measured = Pose.at(*self._poses[i].tolist())
        pose = after_commands(measured, self._delay.in_flight(i), self._robot.time_step)
        if is_acceleration_limited(self._robot):  # its low gains could not correct the heading lag
            return pose.after((0.0, -turn_rate), self._delay.lag)
        return pose

    def _take_goals(self, goals: Array, now: Observation) -> None:
        """Store the goals. If one has moved by half a body radius or more, start over for them."""
        changed, jumped = self._tasks.set_goals(goals, now.time)
        self._checker.forget_visits(changed)
        if jumped:
            stop = Activity(State.STOPPING, now.time)
            self._activity = self._replanning(self._activity, now) or stop

    def _commands_of(self, now: Observation) -> list[Command]:
        """Each commanded robot's (v, omega): from its plan, towards its moving goal, or zero."""
        if self._activity.executor:
            return self._activity.executor.commands(now)
        if self.state is not State.PURSUING:
            return [STOP] * len(now.poses)
        return [
            pursuit_command(self._members[i].body, pose, complex(*self._tasks.goals[i, :2]))
            for i, pose in zip(self._tasks.robots, now.predicted, strict=True)
        ]

    def _check_progress(self, commands: Array, seconds: float, heard: bool) -> None:
        """Update the stall timers by `seconds`, drop the plan if stuck, and warn of long stalls.

        Dropping the plan zeroes `commands` in place. `heard` says whether the safety filter reports
        its commands back to the navigator; if not, the warning says how to connect them.
        """
        robots, executor, poses = self._tasks.robots, self._activity.executor, self._poses
        shut = [robots[k] for k in executor.plan.shut] if executor else []
        short = self._short_of(self._tasks.goals, robots)
        driven = np.flatnonzero(commands.any(axis=0)).tolist()
        waits = self.state is not State.FOLLOWING or not {*short} - {*shut}
        self._checker.observe(poses, commands, short, waits, seconds)
        if self._checker.wants_recovery(team=len(robots) > 1) and executor:
            self._activity = self._recovery(
                executor, {i: commands[:, i] for i in driven}, bool(short)
            )
            commands[:] = 0
        if stalled := self._checker.newly_stalled():
            where = ", ".join(
                f"robot {i} at ({poses[i, 0]:.2f}, {poses[i, 1]:.2f})" for i in stalled
            )
            cure = "" if heard else _NO_LINK
            self._warn(
                f"the navigator gets nowhere, and keeps trying. Something holds {where}{cure}"
            )

    def _recovery(self, executor: Executor, pushing: dict[int, Array], short: bool) -> Activity:
        """The state to enter when the robots are stuck: stop, and replan round guessed obstacles.

        `pushing` maps each stuck robot to the command that failed to move it. If `short` is false,
        all are near enough to their goals, and the state holds them where they are instead.
        """
        if short:
            self._tasks.note_held(executor, {i: (self._poses[i], u) for i, u in pushing.items()})
            return Activity(State.STOPPING, self._time)
        here = list(self._poses[self._tasks.robots, None])
        staying = PathFollowing(replace(executor.plan, routes=here, order=None))
        return Activity(State.FOLLOWING, self._time, staying)

    def _short_of(self, goals: Array, robots: Sequence[int]) -> list[int]:
        """Those of `robots` that are not within the tolerance of their goals."""
        return [i for i in robots if not is_at(self._poses[i], goals[i], self._members[i].body)]

    def _draw(self) -> None:
        """Rebuild `routes`, the polylines (K x 2) for display, if the planned routes changed."""
        if (executor := self._activity.executor) and executor.routes is not self._drawn:
            self._drawn = executor.routes
            self.routes = list(self._poses[:, None, :2].repeat(2, axis=1))
            for i, route in zip(self._tasks.robots, executor.routes, strict=True):
                line = shapely.LineString(route[[0, *range(len(route))], :2])
                self.routes[i] = np.array(line.simplify(self._members[i].body.radius / 100).coords)

    def _warn(self, text: str) -> None:
        """Issue a `StallWarning` with the time appended, so that Python does not hide repeats."""
        warnings.warn(f"{text} (at {self._time:.1f} s)", StallWarning, stacklevel=5)
