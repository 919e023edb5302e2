"""Path following: each robot follows its route at its own speed, with no timetable.

Input: a plan, and the robots' poses at each step. Output: commands. In a team, the plan's action
dependency graph says how far each robot may go.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.robot import STOP, Command, Pose
from ecbf.navigation.background import spend
from ecbf.navigation.execution.executor import Observation
from ecbf.navigation.execution.feedback import pose_error, tracking_command, tracking_error
from ecbf.navigation.plan import Plan
from ecbf.navigation.single.route import moves, seconds, swept
from ecbf.navigation.timed.speed_profile import SpeedProfile
from shapes.arguments import Array

# Metres of tracking error at which a robot has left its route, plus a third of its radius and twice
# its pose-error inflation.
_OFF_ROUTE = 0.04
_SETTLED = 0.015  # metres: the most by which a robot may stop short, however long its steps are


class Follower:
    """Follows one route. Progress is the time to reach a pose at full speed, in seconds."""

    def __init__(self, body: Body, route: Array) -> None:
        """Set up path following for one body along a `route` of poses (K x 3)."""
        self._body, self.profile = body, SpeedProfile(body, route)
        self._window = np.arange(-self.profile.per_step, 2 * self.profile.per_step)
        self._lever = max(body.robot.half_base, body.radius / 2)  # metres for each radian
        self._limited = is_acceleration_limited(body.robot)
        self._at = self._seen = 0  # route indices of the predicted and the measured pose
        self._settled: int | None = None
        self._corners = _corners(route, body, self.profile.tick) if self._limited else []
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
            del self._corners[0]
        body, profile = self._body, self.profile
        stop = min([profile.index(limit), *self._corners[:1]])
        self._at = at = self._nearest(predicted, self._at, stop)
        self._seen = max(self._seen, self._nearest(measured, self._seen, at))
        reference = Pose.at(*profile.poses[at].tolist())
        (offset, heading_error), (noise, twist) = (
            pose_error(predicted, reference),
            body.uncertainty.pose_error,
        )
        if at < stop - 1 and self._limited:  # en route, only the profile sets the speed
            reference = reference.after(
                *profile.abreast(at, offset.real, heading_error, self._lever)
            )
        allowed = _OFF_ROUTE + body.radius / 3 + 2 * body.inflation
        self.is_off = tracking_error(body, predicted, reference) > allowed

        near = min(body.robot.stride / 4, _SETTLED) + noise
        there = at >= stop - 1 and abs(offset.real) < near and abs(heading_error) < 0.01 + twist
        if self.is_off:
            return STOP
        if self._settled == stop or there:
            self._settled = stop
            self._at_rest = measured == predicted and not (self._limited and any(sent))
            self._seen = max(self._seen, stop * self._at_rest)
            return STOP
        return tracking_command(body, predicted, reference, profile.velocity(at, stop, sent), sent)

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

    def retreat(self) -> Array:
        """Poses (K x 3) for backing out: the last two body radii of route driven, newest first."""
        poses = self.profile.poses[self._seen :: -self.profile.per_step]
        return poses[swept(poses, 0.0) <= 2 * self._body.radius]

    def _nearest(self, pose: Pose, since: int, stop: int) -> int:
        """The index, at most `stop`, of the route pose nearest to `pose`. Ties go to the later.

        Only poses from one time step before index `since` to two steps after it are searched.
        """
        robot, near = self._body.robot, np.clip(since + self._window, 0, stop)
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
    times, (shift, turn) = seconds(route, body.robot), moves(route)
    spins = np.flatnonzero((np.abs(shift) < 1e-9) & (np.abs(turn) > 0.1))
    ends = {*np.ceil(times[spins] / tick).astype(int), *(times[spins + 1] // tick).astype(int)}
    return sorted(int(end) for end in ends if 0 < end < times[-1] / tick - 1)


class PathFollowing:
    """The `Executor` among static obstacles. Robots wait as the dependency graph requires."""

    def __init__(self, plan: Plan) -> None:
        """Set up a path follower, with its speed profile, for each robot's route in `plan`."""
        self.plan, self.routes, self.followers = plan, plan.routes, []
        self.stop_at = math.inf
        """The progress at which a single robot must stop and wait for its next plan."""
        for member, route in zip(plan.task.members, plan.routes, strict=True):
            spend(0.5)
            self.followers.append(Follower(member.body, route))

    def limits(self, progress: Sequence[float]) -> Sequence[float]:
        """How far along its route each robot may go, given how far all have come (`progress`).

        Both are in seconds of travel at full speed. A team keeps to its action dependency graph,
        and a single robot to `stop_at`.
        """
        return (
            self.plan.order.limits(progress) if self.plan.order else [self.stop_at] * len(progress)
        )

    def commands(self, now: Observation) -> list[Command]:
        """Each robot's next path-following (v, omega), which stops it where it must wait."""
        limits = self.limits([follower.progress for follower in self.followers])
        robots = zip(
            self.followers, now.poses.tolist(), now.predicted, limits, now.sent, strict=True
        )
        return [
            follower.command(Pose.at(*pose), predicted, limit, sent)
            for follower, pose, predicted, limit, sent in robots
        ]

    def is_done(self, now: Observation) -> bool:
        """Whether every robot has come to rest at the end of its route."""
        return all(follower.done for follower in self.followers)

    def has_failed(self, now: Observation) -> bool:
        """Whether any robot has strayed too far from its route, so that a new plan is needed."""
        return any(follower.is_off for follower in self.followers)

    def poses_left(self, now: Observation) -> list[Array]:
        """For each robot, every eighth pose (K x 3) of its remaining route, from the end back."""
        return [follower.ahead(math.inf)[::-8] for follower in self.followers]
