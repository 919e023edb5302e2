"""What one robot's proposers go by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecbf.constraints import LinearConstraints, stack
from ecbf.gate.admission import Proposal
from ecbf.methods.common import acceleration_constraints, gap_constraints, lasting
from ecbf.methods.own import Answer
from ecbf.methods.user_constraints import UserConstraints
from ecbf.model.body import SLACK, Body
from ecbf.model.braking import braked, is_acceleration_limited, towards
from ecbf.model.gaps import Gaps
from ecbf.model.robot import Command, Pose, Unicycle
from ecbf.model.room import Room, RoomGap
from ecbf.model.surroundings import View
from ecbf.monitor.prediction import coasted
from shapes.arguments import Array


@dataclass(slots=True)
class Situation:
    """One robot, where the commands in flight will leave it. No proposer changes it."""

    index: int
    body: Body
    room: Room
    view: View
    pose: Pose
    gap: RoomGap
    touching: dict[int, float]
    """The walls whose margins it is within, and its clearance from each."""
    nominal: Command
    target: Array
    """The nominal command as dxi."""
    wanted: tuple[float, float]
    """The same, as far as the wheels can follow it in this step."""
    allowed: bool
    """Whether the wheels can do all of it."""
    planned: bool
    """Whether it comes from a navigator."""
    avoiding: bool
    """Whether that has allowed for all that moves."""
    rows: list[LinearConstraints]
    """The wheel limits, and the rows for the delay, other robots and obstacles."""
    measured: Pose
    in_flight: Sequence[Command]
    sent: Sequence[Command]
    """What each robot of the team was sent a step ago."""
    answer: Answer | None = None
    """Of its method's program; None if that was not asked."""
    author: str = "method"
    """Whose answer that is: the method's, or that of "tight" if it stands in."""
    constraints: UserConstraints | None = None
    """Those of a user's barrier, which every proposal must meet."""
    _barrier_answer: Answer | None = None
    _gaps: Gaps | None = None

    def measured_gap(self) -> RoomGap:
        """Its samples' true distances from the wall, measured now if the view has an estimate."""
        if self.gap.inward is not None:
            return self.gap
        return self.room.measure(self.body, self.pose, self.body.sight(self.body.easy_rate))

    def all_gaps(self) -> Gaps:
        """Its entries of the view's gaps; with its samples', unless those have the wall already."""
        if self._gaps is None:
            self._gaps, room = (
                self.view.gaps.take(self.view.gaps_of(self.index)),
                self.view.solids.room,
            )
            if room not in self.touching and len((gap := self.measured_gap()).points):
                assert gap.inward is not None
                own, wall = (np.full(len(gap.points), i) for i in (self.index, room))
                samples = Gaps(own, wall, gap.points, gap.inward, gap.depth, gap.depth > 0)
                self._gaps = Gaps.join([self._gaps, samples])
        return self._gaps

    def blocker(self) -> int:
        """The wall that the nominal command would soonest bring within the margin."""
        gaps, room = self.all_gaps(), self.view.solids.room
        closing = self.body.robot.speed_along(gaps.point, -gaps.inward) @ self.target
        spare = gaps.depth * np.where(gaps.wall < room, 0.5, 1.0) - self.body.inflation
        urgency = closing / np.maximum(spare, self.body.cover + 1e-9)
        return int(gaps.wall[urgency.argmax()]) if len(urgency) else room

    def is_held_by_robot(self) -> bool:
        """Whether that is another robot."""
        return self.blocker() < self.view.solids.room

    def share(self, command: Command) -> float:
        """How much of the nominal command a command has; all, if that is to stand."""
        (v, omega), (forward, sideways) = command, self.wanted
        size = forward * forward + sideways * sideways
        return (v * forward + self.body.robot.lookahead * omega * sideways) / size if size else 1.0

    def is_hindered(self) -> bool:
        """Whether its method has no answer, or one with less than half of the nominal command."""
        return self.share(self.answer) < 0.5 if type(self.answer) is tuple else bool(self.answer)

    def barrier_answer(self) -> Answer:
        """What a user's barrier makes of the nominal command, with our constraints if they fit."""
        assert self.constraints
        if isinstance(self.answer, tuple):
            return self.answer
        if self._barrier_answer is None:
            self._barrier_answer = self.constraints.nearest(self.nominal, self.rows)
        return self._barrier_answer

    @property
    def braking(self) -> Command:
        """The command with which it would brake."""
        return braked(self.body.robot, self.sent[self.index])

    def rate_feasible(self, rows: LinearConstraints) -> LinearConstraints:
        """Rows with the limits on acceleration. Each gives way to braking, for an answer."""
        if not is_acceleration_limited(robot := self.body.robot):
            return rows
        h = np.maximum(rows.h, rows.G @ robot.to_single_integrator(self.braking) + 1e-12)
        return stack(
            [LinearConstraints(rows.G, h), acceleration_constraints(robot, self.sent[self.index])]
        )

    def as_command(self, dxi: Array) -> Command:
        """A program's answer as (v, omega), within the wheel limits."""
        if dxi is self.target and self.allowed:
            return self.nominal
        return self.body.robot.limit(self.body.robot.from_single_integrator(dxi))

    def proposal(self, command: Command, author: str) -> Proposal:
        """A command, with the status that says whether it is the nominal one."""
        return Proposal(command, "nominal" if command == self.nominal else "filtered", author)


def situations(
    view: View,
    room: Room,
    bodies: list[Body],
    nominals: Sequence[Command],
    avoiding: Sequence[bool] | None,
    measured: Sequence[Pose],
    in_flight: Sequence[Sequence[Command]],
    sent: Sequence[Command],
) -> list[Situation]:
    """The whole team's."""
    robot, planned, team = bodies[0].robot, avoiding is not None, []
    limited, among = is_acceleration_limited(robot), len(view.gaps.robot)
    # A route is timed for braking already. Rows that are blind to its bends would only slow it.
    lasts = not planned if limited else bodies[0].uncertainty.delay
    if among or lasts:
        coasts, seconds = coasted(robot, in_flight), np.array(list(map(bodies[0].commitment, sent)))
    if among:
        G, h = gap_constraints(
            view, bodies, np.sign(np.array(nominals)[:, 0]), coasts, seconds, planned
        )
    touching: list[dict[int, float]] = [{} for _ in bodies]
    for (i, wall), clearance in view.contacts.items():
        touching[i][wall] = clearance

    for i, body in enumerate(bodies):
        rows: list[LinearConstraints] = [robot.wheel_rows]
        gap = view.rooms[i]
        if among:
            rows.append(LinearConstraints(G[view.gaps_of(i)], h[view.gaps_of(i)]))
        if lasts and gap.inward is not None and len(gap.points):
            closing = robot.speed_along(gap.points, -gap.inward)
            spare = gap.depth - body.margin - limited * SLACK
            rows.append(LinearConstraints(closing, lasting(closing, spare, coasts[i], seconds[i])))
        load = max(robot.wheel_speed(nominals[i]) / robot.max_speed, 1.0)
        situation = Situation(
            index=i,
            body=body,
            room=room,
            view=view,
            pose=view.poses[i],
            gap=gap,
            touching=touching[i],
            nominal=nominals[i],
            target=robot.target(nominals[i]),
            wanted=_reachable(robot, nominals[i], load, sent[i]),
            allowed=load == 1,
            planned=planned,
            avoiding=bool(avoiding and avoiding[i]),
            rows=rows,
            measured=measured[i],
            in_flight=in_flight[i],
            sent=sent,
        )
        team.append(situation)
    return team


def _reachable(robot: Unicycle, nominal: Command, load: float, last: Command) -> Command:
    """As much of the nominal command as the limits allow now, as dxi. `load` is its excess."""
    v, omega = nominal[0] / load, nominal[1] / load
    if is_acceleration_limited(robot):
        v, omega = towards(robot, last, (v, omega))
    return v, robot.lookahead * omega
