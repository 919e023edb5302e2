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
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.link import NavigatorLink
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import STOP, Command, Pose
from ecbf.monitor.prediction import DelayEstimator, after_commands
from ecbf.navigation.background import Job
from ecbf.navigation.execution.agenda import Agenda, Itinerary
from ecbf.navigation.execution.executor import KEEP_DRIVING, Executor, Observation
from ecbf.navigation.execution.feedback import pursuit_command
from ecbf.navigation.execution.path_following import PathFollowing
from ecbf.navigation.execution.progress import ProgressChecker
from ecbf.navigation.execution.tasks import Tasks
from ecbf.navigation.execution.timed_tracking import TimedTracking
from ecbf.navigation.execution.world_model import WorldModel
from ecbf.navigation.plan import BadStartError
from ecbf.navigation.single.planned_body import PlannedBody
from shapes import Shape
from shapes.arguments import Array

_WORK = 7.0  # units of planning work per call for a single robot; a unit is about one cvxopt QP
_TEAM_WORK = 12.0  # units per call for a team, whose other work in a call is larger too
_USUAL_STEP = 0.033  # seconds: the time step that those budgets assume. Longer steps get more work
_FRESH = 1.0  # seconds from the start of a plan, during which an obstacle's removal restarts it
_RETRY = 5.0  # seconds after which a blocked plan is retried, even if nothing has changed
_LONGEST_GAP = 0.5  # seconds that one call can count for, so that a pause of the loop is no stall
_STAGES_PLANNED_AHEAD = 7  # the most later sets of legs that the first call plans too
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
    """Some robots drive only a little further, while a job plans from there. The others go on."""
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
    rerouted: Sequence[int] = ()
    """The robots that the job plans for, if there are routes that it continues."""


class Supervisor:
    """The state machine for one run of a navigator. A reset makes a new one."""

    def __init__(
        self, safe_set: Shape, members: Sequence[PlannedBody], unfiltered: list[int], agenda: Agenda
    ) -> None:
        """Set up the replanning state machine, with no plan yet.

        `members` has each robot's planning model. Robots in `unfiltered` are not commanded.
        """
        body = max((member.body for member in members), key=lambda each: each.robot.max_speed)
        self._members = members
        self._robot = body.robot
        self._agenda = agenda
        self._own = [i for i in range(len(members)) if i not in unfiltered]
        self._world = WorldModel(members, unfiltered)
        self._tasks = Tasks(safe_set.geometry, members, self._world)
        # To a tracking controller, a lag is much like so many more steps of delay.
        latest = body.uncertainty.delay + round(body.uncertainty.wheel_lag / body.robot.time_step)
        self._delay = DelayEstimator(body.robot, latest, len(members))
        self._checker = ProgressChecker([member.body for member in members])
        self._activity = Activity(State.STOPPING, -math.inf)
        self._work = math.inf
        self._time = -math.inf
        self._poses = np.full((len(members), 3), np.nan)
        self._commands = np.zeros((2, len(members)))
        self._resting: list[int] = []
        self._references: dict[int, Array] = {}
        self._drawn: object = None
        self.routes: list[Array] = []
        self.plans = 0

    @property
    def state(self) -> State:
        """The replanning state machine's present state, such as planning or following a route."""
        return self._activity.state

    @property
    def finished(self) -> bool:
        """Whether the robots were at rest at their goals at the last step, dead ones too."""
        last = all(each.leg[-1] is each.goal for each in map(self._itinerary, self._own))
        return last and {*self._resting} >= {*self._tasks.robots} and not self._short(self._own)

    def set_shapes(self, safe_set: Shape, members: Sequence[PlannedBody]) -> None:
        """Adopt a new safe set and robot body models (`members`), and drop all existing plans."""
        self._members = members
        self._activity = Activity(State.STOPPING, self._time)
        self._world.set_members(members)
        self._tasks.set_shapes(safe_set.geometry, members)
        self._checker.set_bodies([member.body for member in members])

    def step(
        self,
        poses: Array,
        t: float,
        obstacles: Sequence[Obstacle],
        link: NavigatorLink,
    ) -> Array:
        """Run one control step of planning and tracking, and return nominal commands (2 x N).

        `poses` is N x 3. `link` tells what the safety filter last sent, and is told which robots
        already avoid the obstacles.
        """
        seconds = t - self._time if 0 < t - self._time < math.inf else self._robot.time_step
        now = self._observe(poses, t, seconds, obstacles, link)
        self._tick_off(now)
        self._take_goals(now)
        first, robots = not self.plans, self._tasks.robots
        share = max(self._robot.time_step / _USUAL_STEP, 1.0)
        self._work = math.inf if first else share * (_WORK if len(self._own) == 1 else _TEAM_WORK)
        while (following := self._next(now)) is not self._activity:
            self._activity = following
        executor = self._activity.executor
        if first and executor:
            self._tasks.plan_ahead(
                executor.plan, self._agenda.stages(robots)[:_STAGES_PLANNED_AHEAD]
            )

        commands = np.zeros((2, len(poses)))
        link.avoiding = []
        if isinstance(executor, TimedTracking):
            executor.search_all(now) if first else executor.review(now, self._work - 1)
        commands[:, robots] = np.transpose(self._commands_of(now))
        if isinstance(executor, TimedTracking):
            link.avoiding = np.compress(executor.avoiding(now), robots).tolist()
        still = self._delay.at_rest & ~commands.any(axis=0)
        done = np.compress(executor.done(now), robots).tolist() if executor else []
        self._resting = [i for i in done if still[i]]
        self._check_progress(commands, min(seconds, _LONGEST_GAP), heard=link.sent is not None)
        for i in self._world.dead:
            commands[:, i] = self._world.wiggle(i, t)
        self._commands = commands
        arrived = {*self._resting} - {*self._short(self._resting)}
        self._agenda.rest(arrived, robots, self._robot.time_step)
        self._draw()
        return commands

    def _next(self, now: Observation) -> Activity:
        """Take one transition of the replanning state machine, advancing any pending planning.

        Returns the new state with its controller and computation, or the present one if unchanged.
        """
        activity = self._activity
        stop = Activity(State.STOPPING, now.time)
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
                return self._planned(activity, now) or stop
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
        """A REPLANNING state, in which the robots that need new routes drive a little further.

        Returns None if that is all of a team, if a single robot stands already, or if a new
        obstacle is in the way.
        """
        if not (old := activity.executor):
            return None
        if len(now.poses) == 1:
            rerouted = [0]
            fit = not now.at_rest
        else:
            hindered = old.plan.hindered if activity.vanished else []
            rerouted = sorted({*self._tasks.stale(old.plan), *old.plan.shut, *hindered})
            fit = 0 < len(rerouted) < len(now.poses) and not _is_blocked(activity, now)
        if not fit or not (ahead := old.halt(rerouted, now, activity.appeared)):
            return None
        job = self._tasks.amendment(ahead, rerouted)
        return Activity(State.REPLANNING, now.time, old, job, rerouted=rerouted)

    def _planned(self, activity: Activity, now: Observation) -> Activity | None:
        """The state that executes the plan which `activity`'s finished search has found.

        Returns None if the search failed but a retry may succeed, and otherwise re-raises its
        NoRouteError.
        """
        assert activity.job
        old, rerouted = activity.executor, activity.rerouted
        try:
            new = activity.job.result()
        except NoRouteError as error:
            # The filter steers a robot out of a wall, and a moving goal may come within reach.
            crept = self._tasks.goals_crept_since(activity.since)
            if self.plans and (
                isinstance(error, BadStartError) or crept or (old and now.poses[1:].size)
            ):
                return None
            self._activity = Activity(State.STOPPING, self._time)
            raise
        if old:
            new = {*new.shut} <= {*rerouted} and old.continued(old.plan.amended(new, rerouted), now)
        if not new:
            return None
        return replace(self._following(new), appeared=activity.appeared, vanished=activity.vanished)

    def _following(self, executor: Executor) -> Activity:
        """Adopt `executor`'s plan, warn of robots it found blocked, and return the new state."""
        plan = executor.plan
        robots = self._tasks.robots
        self.plans += 1
        self._tasks.note_adopted(plan)
        for i, course, leg in zip(robots, plan.courses, plan.task.legs, strict=True):
            self._itinerary(i).follow(course, leg)
        blocked = [robots[k] for k in plan.shut if not plan.courses[k].queues]
        if shut := self._checker.note_warned(blocked):
            names = ", ".join(map(str, shut))
            self._warn(f"something shuts the way of robot {names}. It waits for that to open")
        timed = isinstance(executor, TimedTracking)
        return Activity(State.TRACKING if timed else State.FOLLOWING, self._time, executor)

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
        executor = activity.executor
        age = now.time - activity.since
        assert executor
        plan = executor.plan
        lone = len(now.poses) == 1
        if _is_blocked(activity, now):
            return True
        if activity.vanished and (plan.hindered or (lone and age < _FRESH)):
            return True
        activity.appeared = []
        activity.vanished = False
        if stale := self._tasks.stale(plan):
            idle = len(stale) < len(now.poses) and any(
                self._tasks.robots[k] in self._resting for k in stale
            )
            late = ((now.at_rest or idle) and age > 0) or (lone and age > 2 * KEEP_DRIVING)
            return late or self._tasks.has_jumped
        if plan.shut:
            return age > _RETRY and now.at_rest
        ended = age > 0 and now.at_rest and all(executor.done(now))
        return ended and bool(self._short(self._tasks.robots))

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
        self._time = t
        self._poses = poses.copy()
        self._delay.observe(poses.T, sent)
        radii, speeds = np.transpose(
            [(m.body.radius, m.body.robot.max_speed) for m in self._members]
        )
        told = np.abs(sent[0]) + radii * np.abs(sent[1]) > speeds / 4
        told[list(link.lost)] |= self._commands[:, list(link.lost)].any(axis=0)
        dead_before = world.dead
        world.update(poses, obstacles, seconds, told)
        activity.appeared += world.appeared
        activity.vanished |= world.vanished
        if world.dead != dead_before:
            self._activity = Activity(State.STOPPING, t)
            for i in sorted({*world.dead} - {*dead_before}):
                self._warn(f"robot {i} does not move as it is told to, so the others plan round it")

        robots = self._tasks.robots
        step = robot.time_step
        return Observation(
            time=t,
            acts_at=t + self._delay.steps * step,
            poses=self._poses[robots],
            predicted=[self._predicted(i, sent.item(1, i)) for i in robots],
            sent=list(map(tuple, sent[:, robots].T.tolist())),
            at_rest=bool(self._delay.at_rest[robots].all()),
            moving=world.moving,
        )

    def _predicted(self, i: int, turn_rate: float) -> Pose:
        """Robot i's pose once the commands already sent, but still delayed, have acted.

        If acceleration is limited, the heading is set back by `turn_rate` times the estimated lag,
        to give the direction of travel.
        """
        measured = Pose.at(*self._poses[i].tolist())
        pose = after_commands(measured, self._delay.in_flight(i), self._robot.time_step)
        if is_acceleration_limited(self._members[i].body.robot):  # its gains are too low for lag
            return pose.after((0.0, -turn_rate), self._delay.lag)
        return pose

    def _tick_off(self, now: Observation) -> None:
        """Tick off the waypoints that each robot has passed: itself, or its place on its route."""
        executor = self._activity.executor
        references = executor.references(now) if executor else now.poses
        for i, reference in zip(self._tasks.robots, references, strict=True):
            stretch = np.array([self._references.get(i, reference), reference, self._poses[i]])
            self._references[i] = reference
            if self._itinerary(i).drive(stretch):
                self._checker.forget_visits([i])

    def _take_goals(self, now: Observation) -> None:
        """Start over if all goals have jumped, or if any has while the robots have no routes."""
        changed, jumped = self._tasks.set_legs(self._agenda.legs, self._agenda.stay, now.time)
        self._checker.forget_visits(changed)
        if jumped and (len(jumped) == len(now.poses) or not self._activity.executor):
            stop = Activity(State.STOPPING, now.time)
            self._activity = self._replanning(self._activity, now) or stop

    def _commands_of(self, now: Observation) -> list[Command]:
        """Each commanded robot's (v, omega): from its plan, towards its moving goal, or zero."""
        if self._activity.executor:
            return self._activity.executor.commands(now)
        if self.state is not State.PURSUING:
            return [STOP] * len(now.poses)
        return [
            pursuit_command(self._members[i].body, pose, self._tasks.legs[i][-1].position)
            for i, pose in zip(self._tasks.robots, now.predicted, strict=True)
        ]

    def _check_progress(self, commands: Array, seconds: float, heard: bool) -> None:
        """Update the stall timers by `seconds`, drop the plan if stuck, and warn of long stalls.

        Dropping the plan zeroes `commands` in place. `heard` says whether the safety filter reports
        its commands back to the navigator; if not, the warning says how to connect them.
        """
        robots, executor, poses = self._tasks.robots, self._activity.executor, self._poses
        shut = [robots[k] for k in executor.plan.shut] if executor else []
        short = self._short(robots)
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
        here = executor.plan.task._replace(starts=self._poses[self._tasks.robots])
        staying = PathFollowing.of(replace(executor.plan, task=here, moves=[]))
        return Activity(State.FOLLOWING, self._time, staying)

    def _itinerary(self, i: int) -> Itinerary:
        return self._agenda.itineraries[i]

    def _short(self, robots: Sequence[int]) -> list[int]:
        """Those of `robots` that are not at the ends of their present legs."""
        poses, members = self._poses, self._members
        return [
            i for i in robots if not self._itinerary(i).is_at_the_stop(poses[i], members[i].body)
        ]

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


def _is_blocked(activity: Activity, now: Observation) -> bool:
    executor, solids = activity.executor, activity.appeared
    return bool(executor and solids and executor.plan.is_blocked(executor.poses_left(now), solids))
