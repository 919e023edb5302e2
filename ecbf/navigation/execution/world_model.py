"""What a navigator has to plan round: obstacles, and robots that it cannot command."""

from collections.abc import Sequence

import numpy as np
import shapely

from ecbf.model.obstacles import Obstacle
from ecbf.model.outsiders import guarded
from ecbf.model.tracker import Tracker
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.single.route import pose_distance
from shapes import Shape
from shapes.arguments import Array, as_pairs

_DEAD = 4.5  # seconds for which a robot of a team is sent commands and does not move
_STIRS = 0.03  # of its radius, beyond the pose error: by so much a robot or an obstacle has moved
_WIGGLE = 0.5  # seconds to each side, for which a dead robot is told to turn


class WorldModel:
    """Sorts what there is into what stands and what moves."""

    def __init__(self, members: Sequence[PlannedBody], unfiltered: Sequence[int]) -> None:
        self._members, self._unfiltered = members, unfiltered
        self._tracker, self._guards = Tracker(members[0].body.robot.max_speed), dict[int, Shape]()
        self._rests_at, self._idle = np.full((len(members), 3), np.inf), np.zeros(len(members))
        self._standing: dict[int, tuple[Array, shapely.Geometry, bool]] = {}
        self.dead: list[int] = []
        self.moving: list[Obstacle] = []
        self.appeared: list[shapely.Geometry] = []
        """What has come to stand somewhere at this step."""
        self.vanished = False
        """Whether something has ceased to."""

    def set_members(self, members: Sequence[PlannedBody]) -> None:
        """The extents have changed, and with them the room to leave round other robots."""
        self._members, self._guards, self._standing = members, {}, {}

    @property
    def active(self) -> list[int]:
        """The robots that take commands."""
        return [i for i in range(len(self._members)) if i not in (*self._unfiltered, *self.dead)]

    def standing(self, robots: bool) -> list[shapely.Geometry]:
        """The obstacles that stand, or the robots with the room that must be left round them."""
        return [solid for _, solid, is_robot in self._standing.values() if is_robot == robots]

    def update(
        self, poses: Array, obstacles: Sequence[Obstacle], seconds: float, told: Array
    ) -> None:
        """Take in poses (N x 3) and obstacles that are so many `seconds` newer than the last.

        `told` says for each robot whether it was sent a command that should have moved it.
        """
        if len(self._members) - len(self._unfiltered) > 1:
            self._note_dead(poses, seconds, told)
        robots = [Obstacle(self._guard(i), poses[i]) for i in (*self._unfiltered, *self.dead)]
        seen = self._tracker.update([*obstacles, *robots], seconds)
        before, self._standing, self.appeared = self._standing, {}, []
        self.moving = [obstacle for obstacle in seen if obstacle.speed]
        for index, (track, obstacle) in enumerate(zip(self._tracker.tracks, seen, strict=True)):
            if obstacle.speed:
                continue
            pose, known = np.asarray(obstacle.pose), before.get(track.number)
            if known and pose_distance(pose, known[0], obstacle.radius) < 2 * self._members[0].hard:
                self._standing[track.number] = before.pop(track.number)
                continue
            solid, is_robot = _solid(obstacle), index >= len(obstacles)
            room = 2 * max(member.share for member in self._members) - self._members[0].hard
            self.appeared.append(solid.buffer(room, quad_segs=3) if is_robot else solid)
            self._standing[track.number] = pose, self.appeared[-1], is_robot
        self.vanished = bool(before)

    def wiggle(self, t: float) -> tuple[float, float]:
        """The command for a dead robot, by which it will show if it comes back to life."""
        return 0.0, self._members[0].body.robot.max_turn_rate / 8 * (1 if t // _WIGGLE % 2 else -1)

    def _note_dead(self, poses: Array, seconds: float, told: Array) -> None:
        """Update `dead`: the robots that have long been told to move, and have not."""
        for i, member in enumerate(self._members):
            body = member.body
            if (
                pose_distance(poses[i], self._rests_at[i], body.radius)
                > _STIRS * body.radius + 2 * body.inflation
            ):
                self._rests_at[i], self._idle[i] = poses[i], 0.0
            elif told[i]:
                self._idle[i] += seconds
        dead = [i for i in np.flatnonzero(self._idle > _DEAD).tolist() if i not in self._unfiltered]
        if len(dead) + len(self._unfiltered) < len(self._members):
            self.dead = dead

    def _guard(self, i: int) -> Shape:
        if i not in self._guards:
            body, others = (
                self._members[i].body,
                [m.body.shape for j, m in enumerate(self._members) if j != i],
            )
            self._guards[i] = guarded(body.shape, list(dict.fromkeys(others)), body.inflation)
        return self._guards[i]


def _solid(obstacle: Obstacle) -> shapely.Geometry:
    place = obstacle.pose_after(0.0)
    return shapely.transform(
        obstacle.shape.geometry, lambda xy: as_pairs(place.to_world(xy @ [1, 1j]))
    )
