"""A snapshot of the scene: every robot's distances to the wall, other robots and obstacles.

In: poses, obstacles and sensing ranges. Out: a `View`, which the methods and the gate read.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.gaps import NO_GAPS, Gaps, crossing_gaps, outline_gaps, rule_gaps
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Pose
from ecbf.model.room import Room, RoomGap
from ecbf.model.solids import Placed, Solids
from ecbf.model.walls import SAFE_SET, Contacts, Kind, Wall
from shapes.arguments import Array

_WORLD = Pose(0j, 1 + 0j)


class View(NamedTuple):
    """The distances round all robots at one instant. A view is never modified."""

    solids: Solids
    poses: Sequence[Pose]
    """The pose of every solid, in the order of `solids`."""
    walls: Sequence[Wall]
    """The outline of every solid, in the same order."""
    obstacles: Sequence[Obstacle]
    rooms: Sequence[RoomGap]
    """For each robot, the distances from its samples to the wall of the safe set."""
    gaps: Gaps
    """The gaps to other robots and obstacles, and to the safe set if within its margin."""
    contacts: Contacts
    starts: Sequence[int]
    """The index in `gaps` at which each robot's entries begin, and then their total number."""
    moving: bool
    """Whether some obstacle moves."""

    def gaps_of(self, robot: int) -> slice:
        """The slice that selects one robot's entries in `gaps`, the team's table of distances."""
        return slice(self.starts[robot], self.starts[robot + 1])

    def wall(self, solid: int, rule: int = 0) -> Wall:
        """The outline of a solid, or a collision rule with it."""
        return self.walls[solid]._replace(rule=rule) if rule else self.walls[solid]

    def solid(self, wall: Wall) -> int:
        """The index of the solid that a wall belongs to."""
        return wall.number if wall.kind is Kind.ROBOT else self.walls.index(wall)

    def faces(self, gaps: Gaps, wall: Wall) -> Array:
        """For each of the `gaps`, whether it is measured to this wall."""
        return (gaps.other == self.solid(wall)) & (gaps.rule == wall.rule)


class Sight(NamedTuple):
    """Each robot's sensing ranges: up to how many metres its distances are measured."""

    room: Sequence[float | None]
    """The range for the wall of the safe set. With None, h / A stands in for the distance."""
    others: Sequence[float]
    """The range for other robots and obstacles."""


class Surroundings:
    """Measures a team's bodies against their safe set, each other and the obstacles."""

    def __init__(self, room: Room, bodies: Sequence[Body]) -> None:
        self.room = room
        self.bodies = bodies
        margins = [body.margin for body in bodies]
        self._sight = Sight(margins, margins)
        self._solids = Solids(bodies, room.shape, [])
        self._obstacle_kinds: list[Any] = []
        self._last: View | None = None
        self._walls = [*(Wall(Kind.ROBOT, i) for i in range(len(bodies))), SAFE_SET]

    def seeing(self, sight: Sight) -> "Surroundings":
        """A copy that measures up to these ranges, and not only up to the bodies' margins."""
        farther = copy(self)
        farther._sight = sight
        farther._last = None
        return farther

    def look(
        self, poses: Sequence[Pose], obstacles: dict[Wall, Obstacle], later: float = 0.0
    ) -> View:
        """Measure the robots at these poses, with the obstacles predicted `later` seconds ahead."""
        walls = [*self._walls, *obstacles]
        things = list(obstacles.values())
        poses = [*poses, _WORLD]
        kinds = []
        moving = False
        for obstacle in things:
            poses.append(obstacle.pose_after(later))
            kinds.append((obstacle.shape, obstacle.pose_error))
            moving |= bool(obstacle.speed)
        last = self._last
        if kinds != self._obstacle_kinds:
            self._solids = Solids(self.bodies, self.room.shape, things)
            self._last = None
            self._obstacle_kinds = kinds
        elif last and last.poses == poses and last.walls == walls and not (last.moving or moving):
            return last  # nothing has moved, as when a robot is held at a wall
        self._last = self._measure(poses, walls, things, moving)
        return self._last

    def _measure(
        self, poses: list[Pose], walls: list[Wall], things: list[Obstacle], moving: bool
    ) -> View:
        solids = self._solids
        sight = self._sight
        count = len(self.bodies)
        rooms = list(map(self.room.gap, self.bodies, poses, sight.room))
        if len(poses) == 2 and not rooms[0].near:
            return View(solids, poses, walls, things, rooms, NO_GAPS, {}, (0, 0), False)

        by_wall = [i for i in range(count) if rooms[i].near]
        # Seconds of an obstacle's motion within which its constraints can be active.
        soon = 3 * self.bodies[0].uncertainty.horizon(self.bodies[0].robot)
        far = np.array([*sight.others, 0.0, *(o.speed * soon + 2 * o.inflation for o in things)])
        placed = Placed.of(poses)
        a, b = solids.pairs_within(placed, far)
        gaps = [NO_GAPS]
        team = b < count
        if team.any():
            gaps += rule_gaps(solids, placed, a[team], b[team], far)
        a, b = np.append(a, np.array(by_wall, int)), np.append(b, np.full(len(by_wall), count))
        if len(a):
            gaps += outline_gaps(solids, placed, a, b, far)
        gaps += [crossing_gaps(solids, placed, i) for i in by_wall if rooms[i].clearance < 0]

        joined = Gaps.join(gaps)
        contacts = _contacts(joined, solids, walls)
        if clear := [i for i in by_wall if (i, SAFE_SET) not in contacts]:
            joined = joined.take((joined.other != count) | ~np.isin(joined.robot, clear))
        starts = joined.robot.searchsorted(np.arange(count + 1)).tolist()
        return View(solids, poses, walls, things, rooms, joined, contacts, starts, moving)


def margins(gaps: Gaps, solids: Solids) -> Array:
    """For each distance in `gaps`, the sum of the two objects' safety margins, in metres."""
    return solids.margin[gaps.robot] + solids.margin[gaps.other]


def own_spare(gaps: Gaps, solids: Solids) -> Array:
    """Each distance in `gaps` less the safety margins, as far as it is its robot's to use."""
    return (gaps.depth - margins(gaps, solids)) * solids.share(gaps.robot, gaps.other)


def _contacts(gaps: Gaps, solids: Solids, walls: Sequence[Wall]) -> Contacts:
    within = (gaps.depth < margins(gaps, solids)).nonzero()[0]
    # Sort in descending order, so that the dictionary keeps each pair's least gap.
    within = within[np.argsort(-gaps.depth[within])]
    columns = (
        column[within].tolist() for column in (gaps.robot, gaps.other, gaps.rule, gaps.depth)
    )
    least = {
        (robot, other, rule): depth for robot, other, rule, depth in zip(*columns, strict=True)
    }
    return {(i, walls[j]._replace(rule=rule)): depth for (i, j, rule), depth in least.items()}
