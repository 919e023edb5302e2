"""A snapshot of the scene: every robot's distances to the wall, other robots and obstacles.

In: poses, obstacles and sensing ranges. Out: a `View`, which the methods and the gate read.
"""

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
    """The distances round all robots at one instant. A view is never modified."""

    solids: Solids
    poses: Sequence[Pose]
    """The pose of every solid, in the order of `solids`."""
    obstacles: Sequence[Obstacle]
    rooms: Sequence[RoomGap]
    """For each robot, the distances from its samples to the wall of the safe set."""
    gaps: Gaps
    """The gaps to other robots and obstacles, and to the safe set if within its margin."""
    contacts: Mapping[tuple[int, int], float]
    """The least gap of each (robot, wall) pair whose gap is within the margin."""
    starts: Sequence[int]
    """The index in `gaps` at which each robot's entries begin, and then their total number."""
    moving: bool
    """Whether some obstacle moves."""

    def gaps_of(self, robot: int) -> slice:
        """The slice that selects one robot's entries in `gaps`, the team's table of distances."""
        return slice(self.starts[robot], self.starts[robot + 1])


class Sight(NamedTuple):
    """Each robot's sensing ranges: up to how many metres its distances are measured."""

    room: Sequence[float | None]
    """The range for the wall of the safe set. With None, h / A stands in for the distance."""
    others: Sequence[float]
    """The range for other robots and obstacles."""

    @classmethod
    def of_margins(cls, bodies: Sequence[Body]) -> "Sight":
        """Distance-query ranges equal to each body's safety margin: all that the shield needs."""
        margins = [body.margin for body in bodies]
        return cls(margins, margins)


class Surroundings:
    """Measures a team's bodies against their safe set, each other and the obstacles."""

    def __init__(self, room: Room, bodies: Sequence[Body]) -> None:
        """Prepare distance queries for these robot bodies in the safe set `room`."""
        self.room, self.bodies = room, bodies
        self._solids = Solids(bodies, room.shape, [])

    def look(
        self, poses: Sequence[Pose], obstacles: Sequence[Obstacle], sight: Sight, later: float = 0.0
    ) -> View:
        """Measure each robot's signed distances to the safe set's boundary, robots and obstacles.

        `sight` gives the range of the queries. Obstacles are predicted `later` seconds ahead.
        """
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
        # Seconds of an obstacle's motion within which its constraints can be active.
        soon = 3 * self.bodies[0].uncertainty.horizon(self.bodies[0].robot)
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
    """For each distance in `gaps`, the sum of the two objects' safety margins, in metres."""
    other = np.where(gaps.wall < 0, gaps.wall % solids.robots, gaps.wall)
    return solids.margin[gaps.robot] + solids.margin[other]


def own_spare(gaps: Gaps, solids: Solids) -> Array:
    """Each distance in `gaps` less the safety margins, halved where two robots must share it."""
    return (gaps.depth - margins(gaps, solids)) * np.where(gaps.wall < solids.room, 0.5, 1.0)


def _contacts(gaps: Gaps, solids: Solids) -> dict[tuple[int, int], float]:
    """The least signed distance of each pair that is closer than its safety margins allow.

    Keys are (robot, index of the other robot, safe set, obstacle or collision rule).
    """
    within = (gaps.depth < margins(gaps, solids)).nonzero()[0]
    # Sort in descending order, so that the dictionary keeps each pair's least gap.
    within = within[np.argsort(-gaps.depth[within])]
    keys = zip(gaps.robot[within].tolist(), gaps.wall[within].tolist(), strict=True)
    return dict(zip(keys, gaps.depth[within].tolist(), strict=True))
