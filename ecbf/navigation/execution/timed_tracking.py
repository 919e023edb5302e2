"""Trajectory tracking among moving obstacles, with replanning by space-time beam search.

Input: a plan, and the robots' poses and the moving obstacles at each step. Output: commands.

Each robot's first trajectory is its planned route, parametrised in time. If that conflicts with an
obstacle's predicted motion, or the robot falls behind, the beam search replans it around the
obstacles and the other robots.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely

from ecbf.model.braking import stopping_time
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import STOP, Command, Pose
from ecbf.monitor.rollouts import Rollouts
from ecbf.navigation.background import Job
from ecbf.navigation.execution.executor import KEEP_DRIVING, Observation
from ecbf.navigation.execution.feedback import correctable_error, tracking_command, tracking_error
from ecbf.navigation.execution.path_following import PathFollowing
from ecbf.navigation.plan import Plan
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.timed.beam_search import BEAM, REST, BeamSearch, Mover
from ecbf.navigation.timed.primitives import States
from ecbf.navigation.timed.speed_profile import SpeedProfile
from ecbf.navigation.timed.trajectory import Trajectory, timed_route, timed_routes
from ecbf.navigation.waypoints import left_after, passages
from shapes.arguments import Array

_TICKS = 45  # the search horizon during a run, in ticks: about 13 s for the Robotarium's robot
# The horizon in ticks before the robots set off, when a long search delays no step.
_FIRST_TICKS = 150
_LEAD = 0.594  # seconds (18 usual steps) that a search has to finish, before its trajectory begins
_TOLERATED = 0.5  # the share of a mover's clearance below which a trajectory is replanned
_SOON = 8  # ticks: with a conflict so near, the filter is told not to rely on the trajectory
# The window over which the feedforward is averaged, as a share of the stopping time.
_SMOOTHING = 0.3
_CALM = 1.0  # seconds with no moving obstacle, after which a partial trajectory is given up


@dataclass
class _Robot:
    """One robot's trajectory, its beam search, and when the trajectory needs replanning."""

    member: PlannedBody
    search: BeamSearch
    trajectory: Trajectory
    conflict: float = math.inf
    """When the trajectory first comes too near to something."""
    searched: float = -math.inf
    """When the trajectory was last replanned."""
    since: float = -math.inf
    """When the robot began its present route."""
    halted: bool = False
    """Whether the trajectory has been cut short, to wait for a new route."""

    @property
    def tick(self) -> float:
        """The duration of one of its motion primitives."""
        return self.search.primitives.tick

    def velocity(self, time: float) -> Command:
        """The trajectory's feedforward (v, omega) at `time`, smoothed for acceleration limits."""
        robot = self.member.body.robot
        spread = _SMOOTHING * stopping_time(robot) / 2
        return self.trajectory.velocity(time - spread, time + robot.time_step + spread)

    def passed(self, time: float) -> int:
        """How many of its route's waypoints the trajectory has passed by `time`."""
        times, poses, _ = self.trajectory
        driven = poses[(times >= self.since) & (times <= time)]
        return len(passages(self.search.waypoints, driven)) if len(driven) else 0

    def state(self, time: float) -> States:
        """The trajectory's pose and velocity at `time`, as the start state of a new search."""
        span = self.search.primitives.tick / 4
        pose = self.trajectory.at(np.array([time]))[0]
        return self.search.primitives.state(
            pose, self.trajectory.velocity(time - span, time + span)
        )


class TimedTracking:
    """The `Executor` among moving obstacles. Its times are those at which a command acts."""

    def __init__(
        self, following: PathFollowing, starts: Sequence[tuple[float, float]], now: float
    ) -> None:
        """Turn the routes of `following` into timed trajectories that begin at time `now`.

        `starts` has each robot's position along its route, in seconds of travel at full speed, and
        its speed as a fraction of full speed.
        """
        self.plan = following.plan
        members = following.plan.task.members
        self._rollouts = {
            m: Rollouts(m.among_others.shape if len(members) > 1 else m.body.shape, m.body.robot)
            for m in dict.fromkeys(members)
        }
        profiles = [follower.profile for follower in following.followers]
        searches = [
            self._search(k, *each) for k, each in enumerate(zip(profiles, starts, strict=True))
        ]
        step = min(search.primitives.tick / search.primitives.samples for search in searches)
        trajectories = timed_routes(profiles, starts, following.limits, now, step)
        self._robots = list(map(_Robot, members, searches, trajectories))
        self._job: tuple[_Robot, Job[Trajectory]] | None = None
        self._checks = 0
        self._moved_at = now
        self._draw(now)

    def _search(self, k: int, route: SpeedProfile, start: tuple[float, float]) -> BeamSearch:
        member, leg = self.plan.task.members[k], self.plan.courses[k].leg
        leg = left_after(leg, route.poses[: route.index(start[0]) + 1])
        return BeamSearch(
            member, self._rollouts[member], self.plan.free, route, len(leg[-1].pose) == 2, leg[:-1]
        )

    def halt(
        self, robots: Sequence[int], now: Observation, solids: Sequence[shapely.Geometry]
    ) -> list[Array] | None:
        """See `Executor.halt`. A single robot stops at once, since no other need wait for it."""
        if len(self._robots) == 1:
            return None
        ahead = [robot.search.route.poses[-1:] for robot in self._robots]
        time = now.acts_at
        for k in robots:
            robot = self._robots[k]
            until = time + KEEP_DRIVING
            braking = robot.search.primitives.braking(robot.state(until), until)
            robot.trajectory = robot.trajectory.then(braking._replace(arrives=True))
            robot.halted = True
            ahead[k] = _rest_of(robot.trajectory, time)
            self._job = None if self._job and self._job[0] is robot else self._job
        return ahead

    def continued(self, plan: Plan, now: Observation) -> "TimedTracking | None":
        """See `Executor.continued`. The new routes are timed, and then reviewed like any other."""
        if not all(self._robots[move.robot].halted for move in plan.moves):
            return None
        self.plan = plan
        start = (0.0, 0.0)
        for k, robot in enumerate(self._robots):
            if robot.halted:
                route = SpeedProfile(robot.member.body, plan.routes[k])
                search = self._search(k, route, start)
                begin = max(robot.trajectory.times[-1], now.acts_at)
                onwards = timed_route(route, start, begin, search.primitives.tick / 3)
                past = robot.trajectory.since(now.time)
                self._robots[k] = _Robot(robot.member, search, past.then(onwards), since=begin)
        self._draw(now.acts_at)
        return self

    def search_all(self, now: Observation) -> None:
        """Replan at once, by beam search, each trajectory that comes too near a moving obstacle.

        This is slow, so it is for the first call, before the robots set off.
        """
        for robot in self._robots:
            movers = self._movers(robot, now)
            start = robot.state(-1e9)
            obstacles = movers[: len(now.moving)]
            search = robot.search
            # Wider if a conflict remains.
            for share, width in ((1.5, BEAM), (_TOLERATED, 4 * BEAM)):
                if (
                    search.first_conflict(robot.trajectory, obstacles, now.acts_at, share)
                    < math.inf
                ):
                    robot.trajectory = search.search(
                        start, now.acts_at, movers, _FIRST_TICKS, width
                    )
        self._draw(now.acts_at)

    def review(self, now: Observation, work: float) -> None:
        """Check one robot's trajectory for collision risk, in rotation, and go on replanning.

        One robot is replanned at a time, with a budget of about `work` small QP solves per call. A
        finished search replaces the rest of that robot's trajectory.
        """
        self._checks = self._checks + 1
        time = now.acts_at
        self._moved_at = time if now.moving else self._moved_at
        robot = self._robots[self._checks % len(self._robots)]
        movers = self._movers(robot, now, 0.0)
        robot.conflict = robot.search.first_conflict(robot.trajectory, movers, time, _TOLERATED)
        if not self._job and (due := [each for each in self._robots if self._is_due(each, time)]):
            robot = min(due, key=lambda each: each.searched)
            begin = time + _LEAD
            start = robot.state(begin)
            movers = self._movers(robot, now)
            search = partial(robot.search.search, passed=robot.passed(begin))
            self._job = robot, Job(partial(search, start, begin, movers, _TICKS))
        if self._job and self._job[1].advance(work):
            robot, job = self._job
            self._job = None
            found = job.result()
            if robot.trajectory.times[-1] < found.times[0] < time:  # the robot waited, so start now
                found = found._replace(times=found.times + time - found.times[0])
            robot.trajectory = robot.trajectory.then(found)
            robot.conflict = math.inf
            robot.searched = time
            self._draw(time)

    def commands(self, now: Observation) -> list[Command]:
        """Each robot's next (v, omega), to track its timed trajectory."""
        robots = zip(self._robots, now.predicted, now.sent, strict=True)
        return [self._command(robot, pose, sent, now.acts_at) for robot, pose, sent in robots]

    def avoiding(self, now: Observation) -> list[bool]:
        """For each robot, whether its trajectory has no known conflict in the near future.

        That is for the duration of `_SOON` motion primitives. A conflict is too little clearance
        from a moving obstacle or another robot.
        """
        return [robot.conflict > now.acts_at + _SOON * robot.tick for robot in self._robots]

    def done(self, now: Observation) -> list[bool]:
        """For each robot, whether its trajectory reaches its route's end, and its time is up."""
        trajectories = (robot.trajectory for robot in self._robots)
        return [each.arrives and now.acts_at >= each.times[-1] for each in trajectories]

    def references(self, now: Observation) -> list[Array]:
        """For each robot, where its trajectory has it now."""
        return [robot.trajectory.at(np.array([now.time]))[0] for robot in self._robots]

    def has_failed(self, now: Observation) -> bool:
        """Whether a trajectory ends short of its goal, though no obstacle has moved for 1 s."""
        calm = now.acts_at - self._moved_at > _CALM
        return calm and not all(robot.trajectory.arrives for robot in self._robots)

    def poses_left(self, now: Observation) -> list[Array]:
        """For each robot, the poses (K x 3) of its trajectory from the present time on."""
        return [_rest_of(robot.trajectory, now.time) for robot in self._robots]

    def _is_due(self, robot: _Robot, time: float) -> bool:
        """Whether a robot's trajectory needs replanning at `time`.

        It does if a collision risk is predicted well within the search horizon, or if it soon ends
        short of the goal.
        """
        ends_short = not robot.trajectory.arrives and robot.trajectory.times[-1] < time + 2 * REST
        return not robot.halted and (
            ends_short or robot.conflict < time + 0.8 * _TICKS * robot.tick
        )

    def _has_ended(self, robot: _Robot, time: float) -> bool:
        """Whether a robot has had the time to settle at the end of its trajectory."""
        settling = 2 * robot.tick + stopping_time(robot.member.body.robot)
        return bool(time > robot.trajectory.times[-1] + settling)

    def _command(self, robot: _Robot, pose: Pose, sent: Command, time: float) -> Command:
        """The (v, omega) that tracks a robot's trajectory at `time`, after the command `sent`.

        If the tracking error is too large, returns zero, replaces the trajectory by a braking one,
        and marks it for replanning.
        """
        body, primitives = robot.member.body, robot.search.primitives
        reference = Pose.at(*robot.trajectory.at(np.array([time]))[0].tolist())
        error = tracking_error(body, pose, reference)
        velocity = robot.velocity(time)
        if error > robot.search.length / 2 + 2 * body.inflation:
            here = np.array([pose.position.real, pose.position.imag, np.angle(pose.heading)])
            robot.trajectory = primitives.braking(primitives.state(here, sent), time)
            robot.conflict = time
            self._job = None if self._job and self._job[0] is robot else self._job
            return STOP
        along, askew = correctable_error(body, pose, reference)
        error = along + body.radius * askew if body.robot.is_restricted else error
        there = error < min(body.robot.stride, 0.015) + 2 * body.inflation
        if not any(velocity) and (there or self._has_ended(robot, time)):
            return STOP
        return tracking_command(body, pose, reference, velocity, sent)

    def _movers(self, robot: _Robot, now: Observation, share: float = 1.0) -> list[Mover]:
        """What `robot` must avoid, each with its shape, predicted motion and required clearance.

        The moving obstacles come first, then the other robots, whose clearance is scaled by
        `share`.
        """
        member = robot.member
        movers = []
        horizon = member.body.uncertainty.horizon(member.body.robot)
        for obstacle in now.moving:
            clearance = member.hard + robot.search.length / 12 + obstacle.speed * horizon / 3
            movers.append(Mover(obstacle.shape, partial(_predicted, obstacle, now.time), clearance))
        for other in self._robots:
            if other is not robot:
                clearance = share * (member.share + other.member.share) / 1.5
                movers.append(
                    Mover(other.member.among_others.shape, other.trajectory.at, clearance)
                )
        return movers

    def _draw(self, time: float) -> None:
        """Set `routes`, the paths for display, to each trajectory's poses from `time` on."""
        self.routes = [_rest_of(robot.trajectory, time) for robot in self._robots]


def _predicted(obstacle: Obstacle, seen: float, times: Array) -> Array:
    """An obstacle's poses at these times, if it keeps the velocity that it had when `seen`."""
    return np.asarray(obstacle.pose) + np.outer(times - seen, np.asarray(obstacle.velocity))


def _rest_of(trajectory: Trajectory, time: float) -> Array:
    """A trajectory's poses (K x 3) from `time` on, starting with the one interpolated there."""
    return np.vstack([trajectory.at(np.array([time])), trajectory.poses[trajectory.times > time]])
