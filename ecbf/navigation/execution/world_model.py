"""The navigator's world model: obstacles, and robots that the navigator cannot command.

Input: the poses and obstacles at each call. Output: the static and the moving obstacles, what has
appeared or vanished, and which robots are *dead*, meaning that they do not respond to commands.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import shapely

from ecbf.model.obstacles import Obstacle
from ecbf.model.outsiders import guarded
from ecbf.model.robot import Command
from ecbf.model.tracker import Tracker
from ecbf.model.walls import Wall
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.single.route import pose_distance
from shapes import Region, Shape
from shapes.arguments import Array, as_pairs

_DEAD = 4.5  # seconds of commands without motion, after which a robot of a team counts as dead
# The share of its radius, beyond the pose error, by which a robot must move to be alive.
_LEAST_MOTION = 0.03
_WIGGLE = 0.5  # seconds for which a dead robot is told to turn each way, to detect its recovery


class WorldModel:
    """Sorts the obstacles, and the unfiltered and dead robots, into static and moving ones."""

    def __init__(self, members: Sequence[PlannedBody], unfiltered: Sequence[int]) -> None:
        """Set up obstacle tracking for robots with the body models `members`.

        The robots in `unfiltered` are not commanded, and count as obstacles.
        """
        self._members = members
        self._unfiltered = unfiltered
        self._tracker = Tracker(max(member.body.robot.max_speed for member in members))
        self._guards: dict[int, Shape] = {}
        self._rests_at = np.full((len(members), 3), np.inf)
        self._idle = np.zeros(len(members))
        self._standing: dict[Wall, tuple[Array, shapely.Geometry, bool]] = {}
        self.dead: list[int] = []
        self.moving: list[Obstacle] = []
        self.appeared: list[shapely.Geometry] = []
        """The static obstacles that are new at this step, or have come to rest in a new place."""
        self.vanished = False
        """Whether a static obstacle has gone or moved at this step."""

    def set_members(self, members: Sequence[PlannedBody]) -> None:
        """Replace the robots' body models after their shapes change, and clear cached obstacles."""
        self._members = members
        self._guards = {}
        self._standing = {}

    @property
    def active(self) -> list[int]:
        """The indices of the robots to command: all but the unfiltered and the unresponsive."""
        return [i for i in range(len(self._members)) if i not in (*self._unfiltered, *self.dead)]

    def standing(self, robots: bool) -> list[shapely.Geometry]:
        """The polygons of the static obstacles or, if `robots`, of the uncommanded robots at rest.

        They are in the world frame, and the robots' are inflated by the required clearance.
        """
        return [solid for _, solid, is_robot in self._standing.values() if is_robot == robots]

    def update(
        self, poses: Array, obstacles: Sequence[Obstacle], seconds: float, told: Array
    ) -> None:
        """Sort the obstacles and uncommanded robots into static and moving, and note what changed.

        `poses` is N x 3, and `seconds` the time since the last update. `told` says for each robot
        whether it was sent a command that should have moved it, to detect unresponsive robots.
        """
        if len(self._members) - len(self._unfiltered) > 1:
            self._note_dead(poses, seconds, told)
        robots = [Obstacle(self._guard(i), poses[i]) for i in (*self._unfiltered, *self.dead)]
        seen = self._tracker.update([*map(_with_its_error, obstacles), *robots], seconds)
        before = self._standing
        self._standing = {}
        self.appeared = []
        self.moving = [obstacle for obstacle in seen.values() if obstacle.speed]
        for index, (wall, obstacle) in enumerate(seen.items()):
            if obstacle.speed:
                continue
            pose = np.asarray(obstacle.pose)
            known = before.get(wall)
            still = 2 * (self._members[0].hard + obstacle.inflation)
            if known and pose_distance(pose, known[0], obstacle.radius) < still:
                self._standing[wall] = before.pop(wall)
                continue
            solid = _solid(obstacle)
            is_robot = index >= len(obstacles)
            room = 2 * max(member.share for member in self._members) - self._members[0].hard
            self.appeared.append(solid.buffer(room, quad_segs=3) if is_robot else solid)
            self._standing[wall] = pose, self.appeared[-1], is_robot
        self.vanished = bool(before)

    def wiggle(self, i: int, t: float) -> Command:
        """A slow turn to and fro, to test whether a dead robot responds. A car creeps instead."""
        robot = self._members[i].body.robot
        share = (1 if t // _WIGGLE % 2 else -1) / 8
        if robot.turning_radius:
            return robot.limit((share * robot.max_speed, 0.0))
        return 0.0, share * robot.max_turn_rate

    def _note_dead(self, poses: Array, seconds: float, told: Array) -> None:
        """Update `dead`, the list of robots that have long been told to move and have not.

        `told` marks the robots that were commanded to move during the last `seconds`.
        """
        for i, member in enumerate(self._members):
            body = member.body
            if (
                pose_distance(poses[i], self._rests_at[i], body.radius)
                > _LEAST_MOTION * body.radius + 2 * body.inflation
            ):
                self._rests_at[i] = poses[i]
                self._idle[i] = 0.0
            elif told[i]:
                self._idle[i] += min(seconds, _DEAD / 9)  # a pause of the loop kills no robot
        dead = [i for i in np.flatnonzero(self._idle > _DEAD).tolist() if i not in self._unfiltered]
        if len(dead) + len(self._unfiltered) < len(self._members):
            self.dead = dead

    def _guard(self, i: int) -> Shape:
        """Robot i's shape as an obstacle, inflated for pose error and rps's collision test."""
        if i not in self._guards:
            others = [m.body.shape for j, m in enumerate(self._members) if j != i]
            self._guards[i] = guarded(self._members[i].body, list(dict.fromkeys(others)))
        return self._guards[i]


def _with_its_error(obstacle: Obstacle) -> Obstacle:
    """The obstacle grown by what the filter keeps from it, however the measurements fall."""
    if not obstacle.inflation:
        return obstacle
    return replace(obstacle, shape=_grown(obstacle.shape, 3 * obstacle.inflation))


@lru_cache(256)
def _grown(shape: Shape, metres: float) -> Shape:
    return Region(shape.geometry.buffer(metres, quad_segs=3))


def _solid(obstacle: Obstacle) -> shapely.Geometry:
    """An obstacle's polygon in the world frame."""
    place = obstacle.pose_after(0.0)
    return shapely.transform(
        obstacle.shape.geometry, lambda xy: as_pairs(place.to_world(xy @ [1, 1j]))
    )
