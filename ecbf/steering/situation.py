"""The data from which one robot's commands are proposed at one step.

In: the predicted `View`, the nominal commands and the recent commands. Out: one `Situation` for
each robot, with the constraints that all methods share.
"""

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
    """One robot at one step, at the pose where the commands in flight will leave it.

    Its `answer`, `author` and `constraints` are filled in first. Proposers then only read it.
    """

    index: int
    body: Body
    room: Room
    view: View
    pose: Pose
    gap: RoomGap
    touching: dict[int, float]
    """The robot's clearance from each wall whose margin it is within."""
    nominal: Command
    target: Array
    """The nominal command as dxi."""
    wanted: tuple[float, float]
    """The nominal dxi, reduced to what the speed and acceleration limits allow in this step."""
    allowed: bool
    """Whether the nominal command is within the wheel limits."""
    planned: bool
    """Whether the nominal command comes from a navigator."""
    avoiding: bool
    """Whether the navigator's trajectory already avoids every moving obstacle."""
    rows: list[LinearConstraints]
    """The wheel limits, and the constraints for the delay, other robots and obstacles."""
    measured: Pose
    in_flight: Sequence[Command]
    sent: Sequence[Command]
    """The command that each robot of the team was sent one step ago."""
    answer: Answer | None = None
    """The result of the method's program, or None if the program was not solved."""
    author: str = "method"
    """The source of `answer`: "method", or "tight" if that stands in for the method."""
    constraints: UserConstraints | None = None
    """The constraints of a user's barrier, which filter every proposal."""
    _barrier_answer: Answer | None = None
    _gaps: Gaps | None = None

    def measured_gap(self) -> RoomGap:
        """The body samples' true distances and normals to the safe set's boundary.

        They are measured now if this step has only estimates from the safe set's h.
        """
        if self.gap.inward is not None:
            return self.gap
        return self.room.measure(self.body, self.pose, self.body.sight(self.body.easy_rate))

    def all_gaps(self) -> Gaps:
        """This robot's near points, normals and distances to robots, obstacles and the safe set.

        Those to the safe set's boundary are at the body's samples, unless the body is within the
        safety margin, where finer ones have been measured.
        """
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
        """The index of the object that the nominal command would hit soonest, to first order.

        Indices count robots, the safe set, then obstacles; negative ones are the simulators'
        minimum-distance rules between robots. If nothing is in range, it is the safe set's index.
        """
        gaps, room = self.all_gaps(), self.view.solids.room
        closing = self.body.robot.speed_along(gaps.point, -gaps.inward) @ self.target
        spare = gaps.depth * np.where(gaps.wall < room, 0.5, 1.0) - self.body.inflation
        urgency = closing / np.maximum(spare, self.body.cover + 1e-9)
        return int(gaps.wall[urgency.argmax()]) if len(urgency) else room

    def is_held_by_robot(self) -> bool:
        """Whether what most obstructs the nominal command is another filtered robot."""
        return self.blocker() < self.view.solids.room

    def share(self, command: Command) -> float:
        """The fraction of the nominal command that `command` achieves; 1 if the nominal is zero.

        It is a projection of single-integrator velocities, with the nominal clipped to the limits.
        """
        (v, omega), (forward, sideways) = command, self.wanted
        size = forward * forward + sideways * sideways
        return (v * forward + self.body.robot.lookahead * omega * sideways) / size if size else 1.0

    def is_hindered(self) -> bool:
        """Whether the CBF program failed, or its solution is under half of the nominal command."""
        return self.share(self.answer) < 0.5 if type(self.answer) is tuple else bool(self.answer)

    def barrier_answer(self) -> Answer:
        """The nominal command filtered by the user's CBF, or a SolverError if that is infeasible.

        It also meets ecbf's own collision and delay constraints, if that is feasible.
        """
        assert self.constraints
        if isinstance(self.answer, tuple):
            return self.answer
        if self._barrier_answer is None:
            self._barrier_answer = self.constraints.nearest(self.nominal, self.rows)
        return self._barrier_answer

    @property
    def braking(self) -> Command:
        """The command that this robot is sent if it brakes."""
        return braked(self.body.robot, self.sent[self.index])

    def rate_feasible(self, rows: LinearConstraints) -> LinearConstraints:
        """Return the constraints `rows`, relaxed to allow braking, with the acceleration limits.

        For a robot without acceleration limits they are unchanged.
        """
        if not is_acceleration_limited(robot := self.body.robot):
            return rows
        h = np.maximum(rows.h, rows.G @ robot.to_single_integrator(self.braking) + 1e-12)
        return stack(
            [LinearConstraints(rows.G, h), acceleration_constraints(robot, self.sent[self.index])]
        )

    def as_command(self, dxi: Array) -> Command:
        """Convert a CBF program's single-integrator solution to (v, omega) within wheel limits."""
        if dxi is self.target and self.allowed:
            return self.nominal
        return self.body.robot.limit(self.body.robot.from_single_integrator(dxi))

    def proposal(self, command: Command, author: str) -> Proposal:
        """Wrap a command from the source `author` as a candidate for the safety shield.

        Its status is "nominal" if it equals the nominal command, and otherwise "filtered".
        """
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
    """Gather each robot's data for one filter step: pose, distances and shared constraints.

    The constraints cover wheel limits, delay, other robots and obstacles. `view` is the scene
    predicted after the delayed commands `in_flight`, and `room` is the safe set. `avoiding` says
    whose planned trajectory avoids moving obstacles, and is None without a planner.
    """
    robot, planned, team = bodies[0].robot, avoiding is not None, []
    limited, among = is_acceleration_limited(robot), len(view.gaps.robot)
    # A navigator's trajectory already allows for braking. Constraints that ignore its bends would
    # only slow it.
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
    """The nominal command clipped to speed and acceleration limits, as `(v, lookahead * omega)`.

    `load` is the factor by which the command exceeds the wheel limit, and at least 1.
    """
    v, omega = nominal[0] / load, nominal[1] / load
    if is_acceleration_limited(robot):
        v, omega = towards(robot, last, (v, omega))
    return v, robot.lookahead * omega
