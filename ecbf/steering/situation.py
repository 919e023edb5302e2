"""What one robot's proposers go by."""

from typing import NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.gaps import Gaps
from ecbf.model.robot import Command, Pose
from ecbf.model.room import Room, RoomGap
from ecbf.model.surroundings import View
from ecbf.rows import Rows
from shapes.arguments import Array


class Situation(NamedTuple):
    """One robot, where the commands in flight will leave it."""

    robot: int
    body: Body
    room: Room
    view: View

    @property
    def pose(self) -> Pose:
        """Its pose."""
        return self.view.poses[self.robot]

    @property
    def gaps(self) -> Gaps:
        """Its own entries of the view's gaps."""
        return self.view.gaps.take(self.view.gaps_of(self.robot))

    def has_neighbour(self) -> bool:
        """Whether another robot is in sight."""
        walls = self.view.gaps.wall
        return len(walls) > 0 and bool(
            (walls[self.view.gaps_of(self.robot)] < self.view.solids.room).any()
        )

    def room_gap(self) -> RoomGap:
        """Its samples' true distances from the wall, measured now if the view has an estimate."""
        gap = self.view.rooms[self.robot]
        if gap.inward is not None:
            return gap
        return self.room.measure(self.body, self.pose, self.body.sight(self.body.easy_rate))

    def all_gaps(self) -> Gaps:
        """Its gaps together with its samples'."""
        gap = self.room_gap()
        assert gap.inward is not None
        own, room = (np.full(len(gap.points), i) for i in (self.robot, self.view.solids.room))
        samples = Gaps(own, room, gap.points, gap.inward, gap.depth, gap.depth > 0)
        return Gaps.join([self.gaps, samples])

    def blocker(self, command: Command) -> tuple[int, complex] | None:
        """The wall that this command would soonest bring within the margin, and at which point."""
        gaps, robot = self.all_gaps(), self.body.robot
        closing = robot.speed_along(gaps.point, -gaps.inward) @ robot.to_single_integrator(command)
        share = np.where(gaps.wall < self.view.solids.room, 0.5, 1.0)
        urgency = closing / np.maximum(gaps.depth * share - self.body.blur, self.body.cover + 1e-9)
        if not urgency.max(initial=0.0) > 0:
            return None
        return int(gaps.wall[urgency.argmax()]), complex(gaps.point[urgency.argmax()])

    def rows_among(self, rows: Rows | None) -> list[Rows]:
        """The wheel limits, and its own share of the rows for the view's gaps."""
        if rows is None:
            return [self.body.robot.wheel_rows()]
        own = self.view.gaps_of(self.robot)
        return [self.body.robot.wheel_rows(), Rows(rows.G[own], rows.h[own])]

    def as_command(self, dxi: Array) -> Command:
        """A program's answer as (v, omega), within the wheel limits."""
        return self.body.robot.limit(self.body.robot.from_single_integrator(dxi))
