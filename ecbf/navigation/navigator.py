"""The navigator: a nominal controller that plans for the true bodies, and follows its plan."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ecbf.arguments import floats, goal_columns, number
from ecbf.errors import ArgumentError, NoRouteError, StallWarning
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.fit import shapes_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.planned import Planned
from ecbf.model.robot import ROBOTARIUM, Pose, Unicycle
from ecbf.navigation.following import Follower, Predictor
from ecbf.navigation.footprint import Footprint
from ecbf.navigation.member import Member
from ecbf.navigation.schedule import Schedule
from ecbf.navigation.sequence import plan_moves
from shapes import Shape
from shapes.arguments import Array, as_pairs

_AT_GOAL = 0.04, 0.08  # metres and radians, beyond which a robot at the end of its route goes again
_PUSHED = 0.04  # metres off its route, and a third of its radius more, at which a robot plans again
_HELD, _HELD_TEAM = 1.5, 5.0  # seconds without progress, after which one robot or a team does
_WARN_AFTER = 3  # such plans in one place
_SAMPLES = 200  # that the filter is taken to have


class Navigator:
    """Takes bodies to their goals, forwards and in reverse: `certificate(navigator(x, t), x)`.

    It plans from the measured poses at its first call. It plans again, once all robots are at rest,
    if one is pushed off its route or held up, or the goals or the standing obstacles change.

    Args:
        safe_set: Any shape, in the world frame.
        extent: A bounded shape in the body frame, or a list with one for each robot.
        goals: 2 x N, or 3 x N with headings. They can be set anew at any time.
        robot: The time step and the limits.
        via: Goals to reach first, one set after another, with a `pause` of so many seconds at each.
        **bounds: `delay`, `pose_error`, `stretch` and `wheel_error`, to leave room for. If the
            filter has wider ones, it takes those over, and plans once more before it sets off.

    A call raises NoRouteError, which says why, if it finds no way.
    """

    def __init__(
        self,
        safe_set: Shape,
        extent: Shape | Sequence[Shape],
        goals: ArrayLike,
        robot: Unicycle = ROBOTARIUM,
        *,
        via: Sequence[ArrayLike] = (),
        pause: float = 0.0,
        **bounds: Any,
    ) -> None:
        extents = shapes_of(safe_set, extent, robot)
        self._count = len(extents) if isinstance(extent, Sequence) else None
        self._safe_set, self._robot, self._pause = safe_set, robot, number("pause", pause)
        self._extents, self._stages = extents, [*via, goals]
        for stage in self._stages:
            goal_columns(stage, self._count)
        self.bounds = bounds
        """The fault bounds that it was made with."""
        self.allow_for(**bounds)

    def allow_for(self, **bounds: Any) -> None:
        """Leave room for these fault bounds, and start afresh. An experiment gives its own."""
        if unknown := set(bounds) - set(vars(Uncertainty())):
            raise ArgumentError(
                f"Navigator takes the bounds {', '.join(vars(Uncertainty()))}, not {unknown.pop()}"
            )
        faults = Uncertainty(**bounds)
        made = {
            e: Member(Body.sampled(e, _SAMPLES, self._robot, faults))
            for e in dict.fromkeys(self._extents)
        }
        self._kinds = [made[extent] for extent in self._extents]
        self.reset()

    def reset(self) -> None:
        """Start afresh, with the robots at rest. A call with an earlier time does that too."""
        self.routes: list[Array] = []
        """Each robot's planned way (K x 2). A new plan makes a new list."""
        self.plans = 0
        """How many plans have been made."""
        self._members, self._followers = list[Member](), list[Follower]()
        self._schedule: Schedule | None = None
        self._stage, self._time, self._rested, self._held, self._fruitless = 0, -np.inf, 0.0, 0.0, 0
        self._standing, self._felt = list[Obstacle](), list[shapely.Geometry]()
        self._way_back: Array | None = None
        self._last, self._progress = Planned.of(np.zeros((2, 0))), 0.0

    @property
    def goals(self) -> Array:
        """The last goals. Setting them drops any that were to come before."""
        return goal_columns(self._stages[-1], len(self._members) or self._count)

    @goals.setter
    def goals(self, goals: ArrayLike) -> None:
        new = goal_columns(goals, len(self._members) or self._count)
        if len(self._stages) > 1 or not np.array_equal(new, self.goals):
            self._stages, self._stage, self._followers, self._fruitless = [new], 0, [], 0

    @property
    def via(self) -> list[ArrayLike]:
        """The goals that come before the last."""
        return self._stages[:-1]

    @property
    def finished(self) -> bool:
        """Whether all robots rest at their last goals."""
        return self._arrived() and self._stage == len(self._stages) - 1

    def __call__(self, x: ArrayLike, t: float, obstacles: Sequence[Obstacle] = ()) -> Array:
        """Poses (3 x N) and seconds -> nominal commands (2 x N). Standing obstacles are walls."""
        poses, step = floats("x", x, 3, self._count), self._robot.time_step
        if (asked := self._last.faults) and asked is not self._kinds[0].body.uncertainty:
            self.allow_for(**vars(asked))
        if t < self._time or poses.shape[1] != len(self._members):
            self.reset()
            self._members = self._kinds if self._count else self._kinds * poses.shape[1]
            self._predictor = Predictor(self._kinds[0].body, poses.shape[1])
            self._last = Planned.of(np.zeros((2, poses.shape[1])))
        self._time, predicted = t, self._predictor.predict(poses, self._last.as_sent())

        self._rested = self._rested + step if self._arrived() else 0.0
        if self._rested > self._pause and self._stage < len(self._stages) - 1:
            self._stage, self._followers, self._fruitless = self._stage + 1, [], 0
        goals = goal_columns(self._stages[self._stage], poses.shape[1]).T
        self._note_obstacles([o for o in obstacle_list(obstacles) if not o.speed])
        if not self._followers and self._predictor.at_rest:
            self._plan(poses.T, goals)

        commands = np.zeros((2, poses.shape[1]))
        if followers := self._followers:
            progress = [follower.progress for follower in followers]
            limits = self._schedule.limits(progress) if self._schedule else [np.inf]
            for i, pose in enumerate(poses.T.tolist()):
                commands[:, i] = followers[i].command(Pose.at(*pose), predicted[i], limits[i])
            if self._is_off(poses.T, goals) or self._is_held(poses.T, commands, progress):
                self._followers, commands = [], 0 * commands
        self._last = Planned.of(commands, self._kinds[0].body.uncertainty)
        return self._last

    def _arrived(self) -> bool:
        return bool(self._followers) and all(follower.done for follower in self._followers)

    def _note_obstacles(self, standing: list[Obstacle]) -> None:
        """Drop the plan if an obstacle that is new is on a route."""
        new = [o for o in standing if not any(o.may_be(old) for old in self._standing)]
        self._standing = standing
        for solid in map(_solid, new if self._followers else ()):
            for member, route in zip(self._members, self._planned, strict=True):
                if shapely.dwithin(solid, member.footprint.placed(route), member.need).any():
                    self._followers = []

    def _is_off(self, poses: Array, goals: Array) -> bool:
        for member, follower, pose, goal in zip(
            self._members, self._followers, poses, goals, strict=True
        ):
            body = member.body
            if follower.off > _PUSHED + body.radius / 3 + 2 * body.blur:
                return True
            if follower.done and not _is_at(pose, goal, body) and self._fruitless < _WARN_AFTER:
                self._fruitless += 1
                return True
        return False

    def _is_held(self, poses: Array, commands: Array, progress: list[float]) -> bool:
        """Whether nobody has got anywhere for long. Then feel for what is in the way."""
        step, total = self._robot.time_step, sum(min(each, 1e6) for each in progress)
        if total > self._progress + 4 * step or self._arrived():
            self._progress, self._held = total, 0.0
        self._held += step
        if self._held < (_HELD_TEAM if self._schedule else _HELD) * (1 + self._fruitless / 2):
            return False
        pushing = np.flatnonzero(commands.any(axis=0)).tolist()
        if np.abs(poses[:, :2] - self._planned_from[:, :2]).max() > self._kinds[0].body.radius:
            self._fruitless = 0
        self._fruitless += 1
        if self._fruitless == _WARN_AFTER:
            where = ", ".join(
                f"robot {i} at ({poses[i, 0]:.2f}, {poses[i, 1]:.2f})" for i in pushing
            )
            text = (
                "the navigator gets nowhere, and keeps trying. Something holds "
                f"{where or 'the team'}"
            )
            warnings.warn(text, StallWarning, stacklevel=3)
        self._felt += [_felt(self._members[i], poses[i], commands[:, i]) for i in pushing]
        self._way_back = None if self._schedule else self._followers[0].way_back()
        return True

    def _plan(self, poses: Array, goals: Array) -> None:
        known = self._safe_set.geometry - shapely.union_all(
            [shapely.Polygon(), *map(_solid, self._standing)]
        )
        try:
            routes = self._routes(
                known - shapely.union_all([shapely.Polygon(), *self._felt]), poses, goals
            )
        except NoRouteError:
            if not self._felt:
                raise
            self._felt, routes = [], self._unguessed(known, poses, goals)
        self._way_back = None
        self._planned, self._planned_from, self.plans = routes, poses.copy(), self.plans + 1
        self._followers = [
            Follower(m.body, route) for m, route in zip(self._members, routes, strict=True)
        ]
        self._progress = self._held = 0.0
        self.routes = [
            _thinned(route, m.footprint) for m, route in zip(self._members, routes, strict=True)
        ]

    def _unguessed(self, free: shapely.Geometry, poses: Array, goals: Array) -> list[Array]:
        """Routes without the guesses. A robot that has none from a pinch backs out of it first."""
        try:
            return self._routes(free, poses, goals)
        except NoRouteError:
            back, self._way_back = self._way_back, None  # next time it may stand elsewhere
            if back is not None:
                with suppress(NoRouteError):
                    return [np.vstack([back[:-1], *self._routes(free, back[-1:], goals)])]
            raise

    def _routes(self, free: shapely.Geometry, poses: Array, goals: Array) -> list[Array]:
        members, team = self._members, len(self._members) > 1
        for i, member in enumerate(members):
            whose = f"there is no plan: robot {i}'s" if team else "the"
            member.require_fit(free, poses[i], f"{whose} start")
            member.require_fit(free, goals[i], f"{whose} goal")
        if team:
            self._schedule = Schedule(members, poses, plan_moves(free, members, poses, goals))
            return self._schedule.routes
        if _is_at(poses[0], goals[0], members[0].body, 1 / 4):
            return [poses[:1].copy()]
        return [members[0].route_alone(free, poses[0], goals[0])]


def _is_at(pose: Array, goal: Array, body: Body, share: float = 1.0) -> bool:
    position, heading = (
        share * a + b for a, b in zip(_AT_GOAL, body.uncertainty.pose_error, strict=True)
    )
    return bool(
        np.hypot(*(pose[:2] - goal[:2])) < position
        and np.all(np.cos(pose[2] - goal[2:]) > np.cos(heading))
    )


def _solid(obstacle: Obstacle) -> shapely.Geometry:
    place = obstacle.pose_after(0.0)
    return shapely.transform(
        obstacle.shape.geometry, lambda xy: as_pairs(place.to_world(xy @ [1, 1j]))
    )


def _felt(member: Member, pose: Array, command: Array) -> shapely.Geometry:
    """A guess at what holds a robot: something of its own size, where it is trying to move."""
    body, reach = member.body, member.want + member.body.radius / 4
    time = reach / (abs(command[0]) + abs(command[1]) * body.radius)
    ahead = Pose.at(*pose).after((command[0], command[1]), time)
    now, later = member.footprint.placed(
        np.array([pose, [ahead.position.real, ahead.position.imag, np.angle(ahead.turn)]])
    )
    beyond = (later - now.buffer(member.need)).convex_hull.buffer(body.radius / 2, quad_segs=3)
    return beyond - now.buffer(member.share + member.need, quad_segs=3)


def _thinned(route: Array, footprint: Footprint) -> Array:
    """Enough of a route's places to draw it."""
    return np.array(
        shapely.LineString(route[[0, *range(len(route))], :2])
        .simplify(footprint.radius / 100)
        .coords
    )
