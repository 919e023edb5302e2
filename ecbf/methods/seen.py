"""What a user's barrier or filter is told about the world at one step.

In: the team's poses and nominal commands, and the obstacles. Out: one `Seen` for each robot, with
the signed distances from its whole body to the wall and to its neighbours, and their Jacobians.
"""

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecbf.methods.neighbours import Bodies, Gap
from ecbf.model.arguments import number
from ecbf.model.body import Body
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import ROBOTARIUM, STOP, Command, Pose, Unicycle
from shapes import Shape
from shapes.arguments import Array, as_pairs

NEAR_SECONDS = 2.5
"""`Seen.near` reaches as far as the robot drives in these seconds: 0.5 m on the Robotarium."""


class _Nearest(NamedTuple):
    """The fields that a `Neighbour` unpacks to."""

    kind: str
    """Either `"robot"` or `"obstacle"`."""
    index: int  # type: ignore[assignment]
    """The neighbour's column in `Seen.poses`, or its index in `Seen.obstacles`."""
    distance: float
    """Metres between the two whole bodies; negative if they overlap."""
    rate: Array
    """Shape (2,): the Jacobian of the distance's rate in this robot's `(v, omega)`."""
    other_rate: Array
    """Shape (2,): the Jacobian in the other robot's `(v, omega)`. Zero for an obstacle."""
    drift: float
    """How fast an obstacle's own motion changes the distance, in m/s. Zero for a robot."""
    point: Array
    """The `(x, y)` of this robot's point nearest to the neighbour, in the world frame."""
    direction: Array
    """The world-frame unit vector along which `point` moves away from the neighbour."""


class Neighbour(_Nearest):
    """Another robot or an obstacle, with its distance from this robot and the Jacobians.

    With `u` and `other_u` the two robots' `(v, omega)`,
    `d(distance)/dt = rate @ u + other_rate @ other_u + drift`.
    """

    _features: Callable[[], list["Neighbour"]] | None = None

    @cached_property
    def pairs(self) -> list["Neighbour"]:
        """A `Neighbour` for each pair of features that can become the nearest, nearest first.

        Between flat sides the nearest pair jumps from corner to corner, so a CBF needs a row for
        each of these. Two round bodies have only one.
        """
        return self._features() if self._features else [self]

    def __getstate__(self) -> dict[str, Any]:
        return {"pairs": self.pairs} if self._features else {}


class _Outline(NamedTuple):
    """The four fields that a `Seen` unpacks to."""

    pose: Array
    """The robot's `(x, y, heading)`. With a delay, as predicted after the commands in flight."""
    points: Array
    """K x 2: the samples of the body's boundary, in the world frame."""
    distance: Array
    """K: each sample's signed distance to the safe set's boundary, in metres, positive inside."""
    rate: Array
    """K x 2: the Jacobian for which `d(distance)/dt = rate @ (v, omega)`."""


class Seen(_Outline):
    """What your method is told about one robot at one step.

    It unpacks as `(pose, points, distance, rate)`. All its arrays are copies, so a method may keep
    them or change them.
    """

    def __new__(
        cls,
        pose: Array,
        points: Array,
        distance: Array,
        rate: Array,
        *_: Any,
        **__: Any,
    ) -> "Seen":
        """Make the tuple `(pose, points, distance, rate)`, and ignore the other arguments."""
        return tuple.__new__(cls, (pose, points, distance, rate))

    def __init__(
        self,
        pose: Array,
        points: Array,
        distance: Array,
        rate: Array,
        *,
        index: int = 0,
        time: float = 0.0,
        nominal: ArrayLike = STOP,
        poses: ArrayLike | None = None,
        obstacles: Sequence[Obstacle] = (),
        extent: Shape | None = None,
        safe_set: Shape | None = None,
        robot: Unicycle = ROBOTARIUM,
        neighbours: Callable[[float | None], list[Neighbour]] | None = None,
    ) -> None:
        """Store the rest of what a user's CBF is told about robot `index` at one step.

        `neighbours` maps a range in metres (None for the default) to the things within it.
        """
        self.index: int = index  # type: ignore[assignment]
        """This robot's column in `poses`."""
        self.time = time
        """Seconds since the start of the run."""
        self.nominal = np.array(nominal, float)
        """The `(v, omega)` that this robot's nominal controller asks for."""
        self.poses = np.array(np.reshape(pose, (3, 1)) if poses is None else poses, float)
        """3 x N: the poses of all robots, at the same instant as `pose`."""
        self.obstacles = list(obstacles)
        """The obstacles at the same instant, each with its stated or estimated velocity."""
        self.extent = extent
        """This robot's body as it is now."""
        self.safe_set = safe_set
        """The safe set as it is now."""
        self.robot = robot
        """This robot's time step and limits."""
        self._neighbours = neighbours

    @cached_property
    def near(self) -> list[Neighbour]:
        """The robots and obstacles within 2.5 s of driving (0.5 m) of the body, nearest first."""
        return self._neighbours(None) if self._neighbours else []

    def within(self, metres: float) -> list[Neighbour]:
        """The robots and obstacles within `metres` of the body, nearest first."""
        return self._neighbours(number("metres", metres)) if self._neighbours else []

    def _replace(self, **changes: Any) -> "Seen":  # type: ignore[misc, override]
        """A copy with some tuple fields changed, which keeps the other attributes too."""
        seen = Seen(**self._asdict() | changes)
        vars(seen).update(vars(self))
        return seen


@dataclass
class World:
    """The whole team at one step, unfiltered robots included. Distances are computed on demand."""

    safe_set: Shape
    bodies: Sequence[Body]
    filtered: Sequence[int]
    """The columns of the robots that the method commands."""
    time: float
    nominals: Sequence[Command]
    measured: Array
    """The measured poses, 3 x N."""
    obstacles: Sequence[Obstacle]
    predicted: Sequence[Pose] = ()
    """With a delay, the filtered robots' poses after the commands in flight."""
    later: float = 0.0
    """The seconds from the measurement to those predicted poses."""

    def after_delay(self, predicted: Sequence[Pose], later: float) -> "World":
        """The team's state `later` seconds on, with the filtered robots at poses `predicted`."""
        team = self.safe_set, self.bodies, self.filtered, self.time, self.nominals, self.measured
        return World(*team, self.obstacles, predicted, later)

    def seen_by(self, i: int) -> Seen:
        """What a user's CBF is given for robot i at this step.

        That is its pose, its boundary samples, their signed distances to the safe set's boundary
        with Jacobians in (v, omega), and its surroundings.
        """
        body, pose = self.bodies[i], self._poses[i]
        places = pose.to_world(body.points)
        distance, inward = self.safe_set.nearest_at(places)
        rate = body.robot.speed_along(body.points, inward / pose.heading)
        rate[:, 1] *= body.robot.lookahead
        return Seen(
            self._columns[:, i].copy(),
            as_pairs(places),
            distance,
            rate,
            index=i,
            time=self.time,
            nominal=self.nominals[i],
            poses=self._columns,
            obstacles=[
                replace(
                    o,
                    pose=o.pose + self.later * np.array(o.velocity),
                    velocity=np.array(o.velocity),
                )
                for o in self.obstacles
            ],
            extent=body.shape,
            safe_set=self.safe_set,
            robot=body.robot,
            neighbours=partial(self._neighbours, i),
        )

    @cached_property
    def _poses(self) -> list[Pose]:
        """The poses of the robots and then of the obstacles, predicted `later` seconds ahead."""
        poses = list(map(Pose.at, *self.measured.tolist()))
        for i, nominal in enumerate(self.nominals if self.later else ()):
            poses[i] = poses[i].after(self.bodies[i].robot.limit(nominal), self.later)
        for i, pose in zip(self.filtered, self.predicted, strict=False):
            poses[i] = pose
        return poses + [obstacle.pose_after(self.later) for obstacle in self.obstacles]

    @cached_property
    def _columns(self) -> Array:
        """The robots' predicted poses, as a 3 x N array."""
        robots = self._poses[: len(self.bodies)]
        return np.array([(z.real, z.imag, cmath.phase(turn)) for z, turn in robots]).T

    @cached_property
    def _solids(self) -> list[Body | Obstacle]:
        return [*self.bodies, *self.obstacles]

    @cached_property
    def _placed(self) -> Bodies:
        return Bodies([solid.shape for solid in self._solids], self._poses, len(self.bodies))

    def _neighbours(self, i: int, reach: float | None) -> list[Neighbour]:
        reach = NEAR_SECONDS * self.bodies[i].robot.max_speed if reach is None else reach
        found = []
        for j, gap in self._placed.within(i, reach).items() if len(self._solids) > 1 else ():
            found.append(self._neighbour(i, j, gap))
            found[-1]._features = partial(self._features, i, j)
        return sorted(found, key=lambda neighbour: neighbour.distance)

    def _features(self, i: int, j: int) -> list[Neighbour]:
        return [self._neighbour(i, j, gap) for gap in self._placed.features(i, j)]

    def _neighbour(self, i: int, j: int, gap: Gap) -> Neighbour:
        other = self._solids[j]
        back = gap.reversed()
        rate = _jacobian(self._poses[i], gap)
        where = (np.array([z.real, z.imag]) for z in (gap.point, gap.direction))
        if isinstance(other, Body):
            other_rate = _jacobian(self._poses[j], back)
            return Neighbour("robot", j, gap.distance, rate, other_rate, 0.0, *where)
        offset = np.array(back.point - self._poses[j].position)
        drift = float(other.speed_along(offset, np.array(back.direction)))
        index = j - len(self.bodies)
        return Neighbour("obstacle", index, gap.distance, rate, np.zeros(2), drift, *where)


def _jacobian(pose: Pose, gap: Gap) -> Array:
    """The rate of the gap's length, per unit of v and of omega of the robot at its first end."""
    lever = (gap.point - pose.position).conjugate() * gap.direction
    return np.array([(gap.direction / pose.heading).real, lever.imag])
