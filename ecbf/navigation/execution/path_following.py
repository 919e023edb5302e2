"""Path following: each robot follows its route at its own speed, with no timetable.

Input: a plan, and the robots' poses at each step. Output: commands. In a team, the plan's action
dependency graph says how far each robot may go.
"""

import cmath
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import shapely

from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited, stopping_time
from ecbf.model.robot import STOP, Command, Pose
from ecbf.navigation.background import spend
from ecbf.navigation.execution.executor import KEEP_DRIVING, Observation
from ecbf.navigation.execution.feedback import (
    correctable_error,
    pose_error,
    tracking_command,
    tracking_error,
)
from ecbf.navigation.plan import Plan
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.single.route import moves, seconds, swept
from ecbf.navigation.team.dependency_graph import DependencyGraph
from ecbf.navigation.timed.speed_profile import SpeedProfile
from shapes.arguments import Array

# Metres of tracking error at which a robot has left its route, plus a third of its radius and twice
# its pose-error inflation.
_OFF_ROUTE = 0.04
_SETTLED = 0.015  # metres: the most by which a robot may stop short, however long its steps are


class Follower:
    """Follows one route. Progress is the time to reach a pose at full speed, in seconds."""

    def __init__(
        self,
        member: PlannedBody,
        free: shapely.Geometry,
        route: Array,
        seen: float = 0.0,
        at: float = 0.0,
    ) -> None:
        """A robot that is under way has the measured progress `seen`, and the predicted `at`."""
        self._member = member
        self._body = (body := member.body)
        room = partial(member.braking_room, free) if body.robot.turning_radius else None
        self.profile = SpeedProfile(body, route, room)
        self._window = np.arange(-self.profile.per_step, 2 * self.profile.per_step)
        # Metres for each radian. A car's place on its route is told by its position alone.
        self._lever = max(body.robot.half_base, body.radius / 2) * (not body.robot.turning_radius)
        self._limited = is_acceleration_limited(body.robot)
        # The route's indices of the predicted and the measured pose.
        self._at, self._seen = (self.profile.index(max(each, 0.0)) for each in (at, seen))
        self._settled: int | None = None
        self._behind = 0  # the last cusp, before which the route lies over itself
        corners = _corners(route, body, self.profile.tick) if self._limited else []
        ahead = range(self._at + 1, self.profile.last)
        self._corners = sorted(k for k in {*corners, *self.profile.cusps} if k in ahead)
        self._at_rest = self.is_off = False

    @property
    def progress(self) -> float:
        """The measured position along the route, in seconds of travel at full speed.

        It is infinite once the robot is at rest at the route's end.
        """
        return math.inf if self.done else self._seen * self.profile.tick

    @property
    def done(self) -> bool:
        """Whether the robot has come to rest at the end of its route."""
        return self._settled == self.profile.last and self._at_rest

    def command(self, measured: Pose, predicted: Pose, limit: float, sent: Command) -> Command:
        """The next path-following (v, omega). Also updates the robot's position on its route.

        `predicted` is the pose at which the command will act, and `sent` the previous command. The
        robot must stop by `limit`, in seconds of full-speed travel along the route. A robot that
        has left its route is stopped, and `is_off` is set.
        """
        if self._corners and self._settled == self._corners[0] and self._at_rest:
            self._behind = self._corners.pop(0) * bool(self.profile.cusps)
        body, profile = self._body, self.profile
        stop = min([profile.index(limit), *self._corners[:1]])
        self._at = at = self._nearest(predicted, self._at, stop)
        self._seen = max(self._seen, self._nearest(measured, self._seen, at))
        reference = Pose.at(*profile.poses[at].tolist())
        offset, heading_error = pose_error(predicted, reference)
        if at < stop - 1 and self._limited:  # en route, only the profile sets the speed
            reference = reference.after(
                *profile.abreast(at, offset.real, heading_error, self._lever)
            )
        allowed = _OFF_ROUTE + body.radius / 3 + 2 * body.inflation
        self.is_off = tracking_error(body, predicted, reference) > allowed

        near = min(body.robot.stride / 4, _SETTLED) + body.uncertainty.pose_error[0]
        there = at >= stop - 1 and self._has_arrived(predicted, at, stop, near)
        if self.is_off:
            return STOP
        if self._settled == stop or there:
            self._settled = stop
            self._at_rest = measured == predicted and not (self._limited and any(sent))
            self._seen = max(self._seen, stop * self._at_rest)
            return STOP
        return tracking_command(body, predicted, reference, profile.velocity(at, stop, sent), sent)

    def _has_arrived(self, pose: Pose, at: int, stop: int, near: float) -> bool:
        """A car drives right up to its stop, and does not change gear if it has passed it."""
        body, profile = self._body, self.profile
        if body.robot.turning_radius:
            offset = pose_error(pose, Pose.at(*profile.poses[stop].tolist()))[0]
            gear = np.sign(profile.driven[stop] - profile.driven[max(stop - 1, 0)])
            return bool(gear * offset.real < near)
        along, askew = correctable_error(body, pose, Pose.at(*profile.poses[at].tolist()))
        return along < near and askew < 0.01 + body.uncertainty.pose_error[1]

    @property
    def reference(self) -> Array:
        """The pose on the route that the robot has been seen to reach."""
        return self.profile.poses[self._seen]

    def anew(self, free: shapely.Geometry, route: Array, origin: float) -> "Follower":
        """A follower for a route that begins as this one does from the progress `origin`."""
        seen, at = (index * self.profile.tick - origin for index in (self._seen, self._at))
        return Follower(self._member, free, route, seen, at)

    def state(self, sent: Command) -> tuple[float, float]:
        """The robot's (position, speed) along its route, when the next command acts.

        The position is in seconds of travel at full speed. The speed is a fraction of full speed,
        estimated from the last command `sent`.
        """
        return self._at * self.profile.tick, self.profile.pace_of(self._at, sent)

    def ahead(self, limit: float) -> Array:
        """The route's poses (K x 3) from the robot's delay-compensated position up to `limit`.

        `limit` is a position along the route, in seconds of travel at full speed.
        """
        return self.profile.poses[self._at : max(self.profile.index(limit), self._at) + 1]

    def retreat(self) -> Array | None:
        """Poses (K x 3) for backing out: the last two body radii of route driven, newest first."""
        poses = self.profile.poses[self._seen :: -self.profile.per_step]
        poses = poses[swept(poses, 0.0) <= 2 * self._body.radius]
        return poses if self._body.robot.top_reverse else None

    def _nearest(self, pose: Pose, since: int, stop: int) -> int:
        """The index, at most `stop`, of the route pose nearest to `pose`. Ties go to the later.

        Only poses from one time step before index `since` to two steps after it are searched.
        """
        robot = self._body.robot
        near = np.clip(since + self._window, min(self._behind, stop), stop)
        heading_error = (self.profile.poses[near, 2] - cmath.phase(pose.heading) + np.pi) % (
            2 * np.pi
        ) - np.pi
        apart = np.hypot(
            np.abs(self.profile.places[near] - pose.position), self._lever * heading_error
        )
        onwards = min(robot.stride, self._body.radius / 4) / (8 * self.profile.per_step)
        return int(near[np.argmin(apart - onwards * self._window)])


def _corners(route: Array, body: Body, tick: float) -> list[int]:
    """Where a route's turns on the spot begin or end, so that the robot must stop there.

    Returns sorted indices into the route as resampled every `tick` seconds at full speed.
    """
    times = seconds(route, body.robot)
    shift, turn = moves(route)
    spins = np.flatnonzero((np.abs(shift) < 1e-9) & (np.abs(turn) > 0.1))
    ends = {*np.ceil(times[spins] / tick).astype(int), *(times[spins + 1] // tick).astype(int)}
    return sorted(int(end) for end in ends if 0 < end < times[-1] / tick - 1)


class PathFollowing:
    """The `Executor` among static obstacles. Robots wait as the dependency graph requires."""

    def __init__(
        self,
        plan: Plan,
        routes: list[Array],
        followers: list[Follower],
        order: DependencyGraph | None = None,
    ) -> None:
        self.plan = plan
        self.routes = routes
        self.followers = followers
        self.order = order
        self._halts: dict[int, float] = {}

    @classmethod
    def of(cls, plan: Plan) -> "PathFollowing":
        """The executor that sets off on a plan from rest."""
        members = plan.task.members
        followers = []
        order = DependencyGraph(members, plan.task.starts, plan.moves) if members[1:] else None
        for member, route in zip(members, plan.routes, strict=True):
            spend(0.5)
            followers.append(Follower(member, plan.free, route))
        return cls(plan, plan.routes, followers, order)

    def limits(self, progress: Sequence[float]) -> Sequence[float]:
        """How far along its route each robot may go, given how far all have come (`progress`)."""
        limits = self.order.limits(progress) if self.order else [math.inf] * len(progress)
        for i, halt in self._halts.items():
            limits[i] = min(limits[i], halt)
        return limits

    def halt(
        self, robots: Sequence[int], now: Observation, solids: Sequence[shapely.Geometry]
    ) -> list[Array] | None:
        """See `Executor.halt`. In a team, a robot halts where it is in nobody's way."""
        limits = self.limits(self._progress)
        solid = shapely.union_all(solids)
        ahead = [
            np.vstack([each.reference, route[-1]])
            for each, route in zip(self.followers, self.routes, strict=True)
        ]
        for i in robots:
            member, follower = self.plan.task.members[i], self.followers[i]
            at = follower.state(STOP)[0]
            halt = min(at + KEEP_DRIVING + stopping_time(member.body.robot), limits[i])
            ahead[i] = follower.ahead(halt)
            if shapely.dwithin(
                solid, member.footprint.placed(ahead[i][::4]), 2 * member.soft
            ).any():
                return None
            if self.order:
                halt, station = self.order.halt_at(i, halt)
                ahead[i] = np.vstack([follower.ahead(halt)[:-1], station])
            self._halts[i] = halt
        return ahead

    def continued(self, plan: Plan, now: Observation) -> "PathFollowing":
        """See `Executor.continued`. Robots whose routes stay as they are keep their followers."""
        if not self.order:
            route = np.vstack([self.followers[0].ahead(self._halts[0])[:-1], plan.routes[0]])
            route[:, 2] = np.unwrap(route[:, 2])
            return PathFollowing(plan, [route], [Follower(plan.task.members[0], plan.free, route)])
        order, origins = self.order.amended(self._progress, self._halts, plan.moves)
        followers = list(self.followers)
        for i, origin in origins.items():
            followers[i] = followers[i].anew(plan.free, order.routes[i], origin)
        return PathFollowing(plan, order.routes, followers, order)

    @property
    def _progress(self) -> list[float]:
        return [follower.progress for follower in self.followers]

    def commands(self, now: Observation) -> list[Command]:
        """Each robot's next path-following (v, omega), which stops it where it must wait."""
        limits = self.limits(self._progress)
        robots = zip(
            self.followers, now.poses.tolist(), now.predicted, limits, now.sent, strict=True
        )
        return [
            follower.command(Pose.at(*pose), predicted, limit, sent)
            for follower, pose, predicted, limit, sent in robots
        ]

    def done(self, now: Observation) -> list[bool]:
        """For each robot, whether it has come to rest at the end of its route."""
        return [follower.done for follower in self.followers]

    def references(self, now: Observation) -> list[Array]:
        """For each robot, the pose on its route that it has been seen to reach."""
        return [follower.reference for follower in self.followers]

    def has_failed(self, now: Observation) -> bool:
        """Whether any robot has strayed too far from its route, so that a new plan is needed."""
        return any(follower.is_off for follower in self.followers)

    def poses_left(self, now: Observation) -> list[Array]:
        """For each robot, every eighth pose (K x 3) of its remaining route, from the end back."""
        return [follower.ahead(math.inf)[::-8] for follower in self.followers]
