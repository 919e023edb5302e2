"""Everything that is proposed for a team in one step, in the order in which the gate hears it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple

import numpy as np

from ecbf.errors import SolverError
from ecbf.gate.admission import Proposal
from ecbf.methods.base import Method
from ecbf.methods.common import gap_rows, lasting
from ecbf.methods.tight import Tight, tight_rows
from ecbf.model.robot import STOP, Command, Pose
from ecbf.model.room import Room
from ecbf.model.surroundings import View
from ecbf.rows import Rows, stack
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from ecbf.steering.fleeing import escapes, warning_rows
from ecbf.steering.foresight import coasted
from ecbf.steering.pace import paced
from ecbf.steering.recovery import Recovery
from ecbf.steering.situation import Situation
from ecbf.steering.stalls import Stalls
from ecbf.steering.substitutes import lenient_answer, lenient_program, regaining_answer, slower
from shapes.arguments import Array

SolveAll = Callable[[list[Any]], list[Any]]

_EXACT_LOOKS = 2  # robots per step whose recovery may measure its steps exactly; they take turns
_MOST_PACED = 8  # robots near something; in a greater crowd it would take too long
_BEFORE_FLEEING, _ESCAPES = 3, 3  # proposals of each kind, while an obstacle moves
_LEAST_SHARE, _SLOWER_ALONG = 0.15, (0.6, 0.3, 0.1)  # of a planned command
_HUGE = 1000  # times the wheel limit. Only the direction of more matters, and solvers lose digits


class Past(NamedTuple):
    """What led to the view that the proposers are given. Each has one entry for each robot."""

    measured: Sequence[Pose]
    in_flight: Sequence[Sequence[Command]]
    last: Sequence[Command]
    """The commands that were sent a step ago."""


class _Task(NamedTuple):
    """One robot's part of a step."""

    situation: Situation
    nominal: Command
    detour: Command | None
    target: Array
    others: list[Rows]
    """The rows for all but the safe set."""
    past: Past | None
    """None if its commands are not to be paced."""

    def paced(self, command: Command) -> Command:
        """A command at the pace that the delay allows, unless an obstacle calls for haste."""
        if self.past is None or any(rows.h.min(initial=0.0) < 0 for rows in self.others):
            return command
        situation, (measured, in_flight, _) = self.situation, self.past
        return paced(command, situation, measured[situation.robot], in_flight[situation.robot])


class Proposers:
    """The methods, and each robot's memory of its stalls and contacts."""

    def __init__(
        self,
        methods: Sequence[Method],
        room: Room,
        solve_all: SolveAll,
        unwedge: bool,
        give_way: bool,
    ) -> None:
        self._methods, self._room, self._solve_all = methods, room, solve_all
        self._bodies, self._robot = [method.body for method in methods], methods[0].body.robot
        self._stalls = [
            Stalls(self._robot, unwedge, give_way, i, len(methods)) for i in range(len(methods))
        ]
        self._recoveries = [Recovery() for _ in methods]
        self._turn = 0

    def propose(
        self, view: View, nominals: Sequence[Command], past: Past, planned: bool
    ) -> list[Iterator[Proposal]]:
        """Each robot's proposals. Those after the first are worked out only if they are needed."""
        tasks = self._tasks(view, nominals, past, planned)
        proposals, moving = self._recover(tasks, view, past.last), view.moving

        posed, programs = [], []
        for i, task in enumerate(tasks):
            if i not in proposals:
                self._recoveries[i].leave()
                if task.nominal == STOP and not moving:
                    proposals[i] = iter([Proposal(STOP, "nominal")])
                elif planned and not moving:
                    proposals[i] = self._along_route(task)
                elif task.detour and self._stalls[i].wedged:
                    proposals[i] = self._manoeuvre(task)
                else:
                    method, pose, gap = self._methods[i], view.poses[i], view.rooms[i]
                    program = method.program(pose, gap, task.target, task.others)
                    if task.detour and isinstance(program, Program):  # in a jam, time is short
                        proposals[i] = self._filter(task, planar.solve_all([program])[0])
                    else:
                        programs.append(program)
                        posed.append(i)
        for i, answer in zip(posed, self._solve_all(programs), strict=True):
            proposals[i] = self._filter(tasks[i], answer)
        return [
            _then_fleeing(proposals[i], task.situation) if moving else proposals[i]
            for i, task in enumerate(tasks)
        ]

    def _tasks(
        self, view: View, nominals: Sequence[Command], past: Past, planned: bool
    ) -> list[_Task]:
        robot, bodies, delayed, rows = self._robot, self._bodies, bool(past.in_flight[0]), None
        situations = [Situation(i, body, self._room, view) for i, body in enumerate(bodies)]
        detours: list[Command | None] = [None] * len(bodies)
        if not planned:
            detours = list(
                map(Stalls.detour, self._stalls, repeat(nominals), past.last, situations)
            )
            if len(bodies) > 1 and any(stalls.got_through for stalls in self._stalls):
                for stalls in self._stalls:
                    stalls.take_heart()
        if delayed or len(view.gaps.robot):
            coasts = coasted(robot, past.in_flight)
            if len(view.gaps.robot):
                ways = np.sign([(detour or nominals[i])[0] for i, detour in enumerate(detours)])
                rows = gap_rows(view, bodies, ways, coasts, planned)

        tasks, pacing = [], delayed and _near_something(view) <= _MOST_PACED
        for i, situation in enumerate(situations):
            v, omega = detours[i] or nominals[i]
            if (excess := robot.wheel_speed((v, omega)) / (_HUGE * robot.max_speed)) > 1:
                v, omega = v / excess, omega / excess
            target = robot.to_single_integrator((v, omega))
            others, gap = situation.rows_among(rows), view.rooms[i]
            if delayed and gap.inward is not None and len(gap.points):
                closing, spare = (
                    robot.speed_along(gap.points, -gap.inward),
                    gap.depth - bodies[i].margin,
                )
                others.append(Rows(closing, lasting(bodies[i], closing, spare, coasts[i])))
            if view.moving:
                others += warning_rows(situation)
            tasks.append(
                _Task(situation, nominals[i], detours[i], target, others, past if pacing else None)
            )
        return tasks

    def _recover(
        self, tasks: list[_Task], view: View, last: Sequence[Command]
    ) -> dict[int, Iterator[Proposal]]:
        """The proposals of the robots that are within some margin."""
        if not view.contacts:
            return {}
        contacts: dict[int, dict[int, float]] = {}
        for (i, wall), clearance in sorted(view.contacts.items()):
            contacts.setdefault(i, {})[wall] = clearance
        self._turn += _EXACT_LOOKS

        proposals: dict[int, Iterator[Proposal]] = {}
        for place, (i, touched) in enumerate(contacts.items()):
            if not self._methods[i].fits:  # turning its disc about would only endanger the body
                proposals[i] = iter([Proposal(STOP, "recovering")])
                continue
            situation, nominal, detour, _, (wheels, rows, *_), _ = tasks[i]
            gaps = situation.gaps
            touching = (gaps.wall[:, None] == list(touched)).any(axis=1)
            others = [wheels, Rows(rows.G[~touching], np.maximum(rows.h[~touching], 0.0))]
            if view.solids.room not in touched:
                room = lenient_program(situation, situation.body.standoff, np.zeros(2), others)
                others = [room.rows]
            exact = (place + self._turn) % len(contacts) < _EXACT_LOOKS
            commands = self._recoveries[i].commands(
                situation, touched, gaps.take(touching), detour or nominal, others, last[i], exact
            )
            proposals[i] = (Proposal(command, "recovering") for command in commands)
        return proposals

    def _along_route(self, task: _Task) -> Iterator[Proposal]:
        """A planned command, slowed along its arc to meet the rows; or else the nearest that does.

        Its route was checked for the least room that there can be, so it gets the lenient rows.
        """
        situation, robot, body = task.situation, self._robot, task.situation.body
        command = robot.limit(task.nominal)
        target = robot.to_single_integrator(command)
        way = np.sign(command[0])
        rows = tight_rows(body, situation.room_gap(), body.rate, body.standoff, way)[0]
        program = Program(target, stack([rows, *task.others]), robot.max_speed)
        load = program.rows.G @ target
        share = float(np.divide(program.rows.h, load, np.ones(len(load)), where=load > 1e-12).min())
        if share >= 1 and robot.wheel_speed(task.nominal) <= robot.max_speed:
            command = task.nominal
        elif share >= _LEAST_SHARE:
            command = command[0] * min(share, 1.0), command[1] * min(share, 1.0)
        elif isinstance(answer := planar.solve_all([program])[0], np.ndarray):
            command = situation.as_command(answer)
        yield Proposal(command, "nominal" if command is task.nominal else "filtered")
        for share in _SLOWER_ALONG:
            yield Proposal((command[0] * share, command[1] * share), "fallback", REFUSED)

    def _manoeuvre(self, task: _Task) -> Iterator[Proposal]:
        """A way out of a wedge may use all the room that there is, whatever the method keeps."""
        situation = task.situation
        if command := lenient_answer(situation, situation.body.standoff, task.target, task.others):
            command = task.paced(command)
            yield Proposal(command, "filtered")
            yield from (Proposal(c, "fallback", REFUSED) for c in slower(command))

    def _filter(self, task: _Task, answer: Array | SolverError) -> Iterator[Proposal]:
        """The program's answer, and then its substitutes."""
        situation, nominal, detour, target, others, _ = task
        method, robot = self._methods[situation.robot], self._robot
        if isinstance(answer, SolverError):
            command, reason = None, str(answer)
        elif answer is target and not detour and robot.wheel_speed(nominal) <= robot.max_speed:
            command, reason = task.paced(nominal), REFUSED
            yield Proposal(command, "nominal" if command is nominal else "filtered")
        else:
            command, reason = task.paced(situation.as_command(answer)), REFUSED
            rests = not detour and self._stalls[situation.robot].rests(command)
            yield Proposal(STOP if rests else command, "filtered")

        if not (command and isinstance(method, Tight)):
            problem = situation, method.standoff, target, others
            regaining = None if command else regaining_answer(*problem)
            if substitute := regaining or lenient_answer(*problem):
                yield Proposal(substitute, "fallback", reason)
            command = substitute or command
        if command:
            yield from (Proposal(c, "fallback", reason) for c in slower(command))


REFUSED = "the program's answer failed the step check"


def _near_something(view: View) -> int:
    """How many robots have a wall, a robot or an obstacle in sight."""
    sizes = zip(view.rooms, np.diff(view.starts).tolist(), strict=True)
    return sum(bool(gaps or len(room.points)) for room, gaps in sizes)


def _then_fleeing(proposals: Iterator[Proposal], situation: Situation) -> Iterator[Proposal]:
    yield from islice(proposals, _BEFORE_FLEEING)
    reason = "it flees from a moving obstacle"
    for v, omega in escapes(situation)[:_ESCAPES]:
        yield Proposal((v, omega), "fallback", reason, fleeing=True)
        yield Proposal((v / 4, omega / 8), "fallback", reason, fleeing=True)
