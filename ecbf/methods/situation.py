"""One robot's part of a step's scene, with the constraints that all programs share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecbf.errors import SolverError
from ecbf.gate.proposal import Proposal
from ecbf.methods.common import Commitments, acceleration_constraints, gap_constraints
from ecbf.methods.formulation import Formulation
from ecbf.methods.layout import Layout
from ecbf.model.body import SLACK, Body
from ecbf.model.braking import clipped, is_acceleration_limited
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.model.gaps import Gaps
from ecbf.model.robot import Command, Pose
from ecbf.model.room import Room, RoomGap
from ecbf.model.surroundings import View
from ecbf.model.walls import SAFE_SET, Kind, Wall
from ecbf.model.wheels import Wheels
from ecbf.solvers.program import Answer, Program
from shapes.arguments import Array

# A command below this fraction of full speed is lost in a solver's rounding.
_NOTHING = 1e-4


@dataclass(slots=True)
class Situation:
    """One robot at one step, at the pose where the commands in flight will leave it."""

    index: int
    formulation: Formulation
    body: Body
    room: Room
    view: View
    pose: Pose
    gap: RoomGap
    touching: dict[Wall, float]
    """The robot's clearance from each wall whose margin it is within."""
    nominal: Command
    target: Array
    """The nominal command as dxi."""
    wanted: tuple[float, float]
    """The nominal dxi, reduced to what the speed and acceleration limits allow in this step."""
    allowed: bool
    """Whether the nominal command is within the robot's limits on speed and turning."""
    planned: bool
    """Whether the nominal command comes from a navigator."""
    avoiding: bool
    """Whether the navigator's trajectory already avoids every moving obstacle."""
    rows: list[LinearConstraints]
    """The wheel limits, and the constraints for the delay, other robots and obstacles."""
    measured: Pose
    wheels: Wheels
    team: Sequence[Wheels]
    _gaps: Gaps | None = None

    def measured_gap(self) -> RoomGap:
        """The samples' true distances from the safe set's wall, if `gap` has only estimates."""
        if self.gap.inward is not None:
            return self.gap
        return self.room.measure(self.body, self.pose, self.body.sight(self.body.easy_rate))

    def all_gaps(self) -> Gaps:
        """This robot's gaps to robots, obstacles and the safe set.

        Those to the safe set are at the body's samples, unless the body is within the safety
        margin, where finer ones have been measured.
        """
        if self._gaps is None:
            self._gaps = self.view.gaps.take(self.view.gaps_of(self.index))
            if SAFE_SET not in self.touching and len((gap := self.measured_gap()).points):
                assert gap.inward is not None
                whose = self.index, self.view.solids.room, 0
                robot, other, rule = (np.full(len(gap.points), i) for i in whose)
                samples = Gaps(robot, other, rule, gap.points, gap.inward, gap.depth, gap.depth > 0)
                self._gaps = Gaps.join([self._gaps, samples])
        return self._gaps

    def blocker(self) -> Wall:
        """The wall that the nominal command would hit soonest, to first order."""
        gaps = self.all_gaps()
        if not len(gaps.depth):
            return SAFE_SET
        closing = self.body.robot.speed_along(gaps.point, -gaps.inward) @ self.target
        share = self.view.solids.share(gaps.robot, gaps.other)
        spare = gaps.depth * share - self.body.inflation
        soonest = (closing / np.maximum(spare, self.body.cover + 1e-9)).argmax()
        return self.view.wall(gaps.other.item(soonest), gaps.rule.item(soonest))

    def is_held_by_robot(self) -> bool:
        """Whether what most obstructs the nominal command is another filtered robot."""
        return self.blocker().kind is Kind.ROBOT

    def share(self, command: Command) -> float:
        """The fraction of the nominal command that `command` achieves; 1 if the nominal is zero.

        It is a projection of single-integrator velocities, with the nominal clipped to the limits.
        """
        v, omega = command
        forward, sideways = self.wanted
        size = forward * forward + sideways * sideways
        if size < (_NOTHING * self.body.robot.max_speed) ** 2:
            return 1.0
        return (v * forward + self.body.robot.lookahead * omega * sideways) / size

    def is_hindered(self, answer: Answer | None) -> bool:
        """Whether `answer` is an error, or achieves under half of the nominal command."""
        return self.share(answer) < 0.5 if type(answer) is tuple else bool(answer)

    def with_acceleration_limits(self, program: Any) -> Any:
        """A QP or SOS program with the limits added, and its own rows relaxed to allow braking."""
        if not is_acceleration_limited(robot := self.body.robot):
            return program
        if not isinstance(program, Program):
            return program._replace(linear=self.with_acceleration_limits(program.linear))
        G, h = program.rows
        h = np.maximum(h, G @ robot.to_single_integrator(self.wheels.backup) + 1e-12)
        limits = acceleration_constraints(robot, self.wheels.last)
        return program._replace(rows=stack([LinearConstraints(G, h), limits]))

    def as_answer(self, dxi: Array | SolverError) -> Answer:
        """A program's solution as (v, omega) within the wheel limits. An error passes through."""
        if isinstance(dxi, SolverError):
            return dxi
        if dxi is self.target and self.allowed:
            return self.nominal
        return self.body.robot.limit(self.body.robot.from_single_integrator(dxi))

    def proposal(self, command: Command, author: str) -> Proposal:
        """A candidate for the gate, whose status says whether it is the nominal command."""
        return Proposal(command, "nominal" if command == self.nominal else "filtered", author)


def situations(
    view: View,
    layout: Layout,
    nominals: Sequence[Command],
    measured: Sequence[Pose],
    team: Sequence[Wheels],
    avoiding: Sequence[bool] | None,
) -> list[Situation]:
    """Each robot's situation in `view`, the scene as predicted after the commands in flight."""
    bodies = layout.assumed.bodies
    planned = avoiding is not None
    is_late = bodies[0].uncertainty.is_late
    among_others = len(view.gaps.robot)
    slow = view.solids.brakes_slowly.tolist()
    committed = Commitments.of(bodies, team) if is_late or any(slow) else None
    if among_others:
        ways = np.sign(np.array(nominals)[:, 0])
        G, h = gap_constraints(view, ways, committed, planned)
    touching: list[dict[Wall, float]] = [{} for _ in bodies]
    for (i, wall), clearance in view.contacts.items():
        touching[i][wall] = clearance

    found = []
    for i, body in enumerate(bodies):
        robot = body.robot
        limited = slow[i]
        # A navigator's trajectory already allows for braking. Constraints that ignore its bends
        # would only slow it.
        commands_last = not planned if limited else is_late
        rows: list[LinearConstraints] = [robot.wheel_rows]
        gap = view.rooms[i]
        if among_others:
            own = view.gaps_of(i)
            rows.append(LinearConstraints(G[own], h[own]))
        if committed and commands_last and gap.inward is not None and len(gap.points):
            closing = robot.speed_along(gap.points, -gap.inward)
            spare = gap.depth - body.margin - limited * SLACK
            rows.append(LinearConstraints(closing, committed.lasting(i, closing, spare)))
        nominal = nominals[i]
        allowed = robot.allows(nominal)
        v, omega = nominal if allowed else robot.limit(nominal)
        if limited:
            v, omega = clipped(robot, team[i].last, (v, omega))
        situation = Situation(
            index=i,
            formulation=layout.formulations[i],
            body=body,
            room=layout.room,
            view=view,
            pose=view.poses[i],
            gap=gap,
            touching=touching[i],
            nominal=nominal,
            target=robot.target(nominal),
            wanted=(v, robot.lookahead * omega),
            allowed=allowed,
            planned=planned,
            avoiding=bool(avoiding and avoiding[i]),
            rows=rows,
            measured=measured[i],
            wheels=team[i],
            team=team,
        )
        found.append(situation)
    return found
