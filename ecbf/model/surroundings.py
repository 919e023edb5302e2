"""One look at where every robot stands."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.gaps import NO_GAPS, Gaps, crossing_gaps, outline_gaps, rule_gaps
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Pose
from ecbf.model.room import Room, RoomGap
from ecbf.model.solids import Placed, Solids
from shapes.arguments import Array

_WORLD = Pose(0j, 1 + 0j)


class View(NamedTuple):
    """What surrounds the robots at one instant. Nothing changes it once it is made."""

    solids: Solids
    poses: Sequence[Pose]
    """Of every solid."""
    obstacles: Sequence[Obstacle]
    rooms: Sequence[RoomGap]
    """Each robot's samples in the safe set."""
    gaps: Gaps
    """To other robots and to obstacles; to the safe set only from within the margin."""
    contacts: Mapping[tuple[int, int], float]
    """(robot, wall) -> the least gap, where that is within the margin."""
    starts: Sequence[int]
    """Where each robot's entries begin among the gaps, and where the last one's end."""
    moving: bool
    """Whether some obstacle moves."""

    def gaps_of(self, robot: int) -> slice:
        """One robot's entries."""
        return slice(self.starts[robot], self.starts[robot + 1])


class Sight(NamedTuple):
    """How far each robot looks."""

    room: Sequence[float | None]
    """For the wall of the safe set. With None, h / A stands in for distance."""
    others: Sequence[float]
    """For other robots and obstacles."""

    @classmethod
    def of_margins(cls, bodies: Sequence[Body]) -> "Sight":
        """Only as far as each body's margin, which is all that the gate needs."""
        margins = [body.margin for body in bodies]
        return cls(margins, margins)


class Surroundings:
    """A team in its safe set."""

    def __init__(self, room: Room, bodies: Sequence[Body]) -> None:
        self.room, self.bodies = room, bodies
        self._solids = Solids(bodies, room.shape, [])

    def look(
        self, poses: Sequence[Pose], obstacles: Sequence[Obstacle], sight: Sight, later: float = 0.0
    ) -> View:
        """Measure the robots at these poses, with the obstacles where they are `later`."""
        room, solids, count = self.room, self._solids, len(poses)
        rooms = list(map(room.gap, self.bodies, poses, sight.room))
        poses, shapes = [*poses, _WORLD], []
        for obstacle in obstacles:
            poses.append(obstacle.pose_after(later))
            shapes.append(obstacle.shape)
        if shapes != solids.shapes[count + 1 :]:
            solids = self._solids = Solids(self.bodies, room.shape, shapes)
        if len(poses) == 2 and not rooms[0].near:
            return View(solids, poses, obstacles, rooms, NO_GAPS, {}, (0, 0), False)

        by_wall = [i for i in range(count) if rooms[i].near]
        soon = 3 * self.bodies[0].uncertainty.horizon(self.bodies[0].robot)  # as far as rows bind
        far = np.array([*sight.others, 0.0, *(o.speed * soon for o in obstacles)])
        placed = Placed.of(poses)
        a, b = solids.pairs_within(placed, far)
        gaps = [NO_GAPS, *rule_gaps(solids, placed, a[b < count], b[b < count], far)]
        a, b = np.append(a, np.array(by_wall, int)), np.append(b, np.full(len(by_wall), count))
        if len(a):
            gaps += outline_gaps(solids, placed, a, b, far)
        gaps += [crossing_gaps(solids, placed, i) for i in by_wall if rooms[i].clearance < 0]

        joined = Gaps.join(gaps)
        contacts = _contacts(joined, solids)
        if clear := [i for i in by_wall if (i, count) not in contacts]:
            joined = joined.take((joined.wall != count) | ~np.isin(joined.robot, clear))
        starts = joined.robot.searchsorted(np.arange(count + 1)).tolist()
        moving = any(obstacle.speed for obstacle in obstacles)
        return View(solids, poses, obstacles, rooms, joined, contacts, starts, moving)


def margins(gaps: Gaps, solids: Solids) -> Array:
    """For each gap, the margins of both its sides together."""
    other = np.where(gaps.wall < 0, gaps.wall % solids.robots, gaps.wall)
    return solids.margin[gaps.robot] + solids.margin[other]


def own_spare(gaps: Gaps, solids: Solids) -> Array:
    """For each gap, its robot's share of the room beyond the margins. Two robots halve it."""
    return (gaps.depth - margins(gaps, solids)) * np.where(gaps.wall < solids.room, 0.5, 1.0)


def _contacts(gaps: Gaps, solids: Solids) -> dict[tuple[int, int], float]:
    within = (gaps.depth < margins(gaps, solids)).nonzero()[0]
    within = within[np.argsort(-gaps.depth[within])]  # so that the least of each comes last
    keys = zip(gaps.robot[within].tolist(), gaps.wall[within].tolist(), strict=True)
    return dict(zip(keys, gaps.depth[within].tolist(), strict=True))
