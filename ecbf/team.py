"""One step of the safety filter, for the filtered robots.

In: a `Request`, with nominal commands, poses and obstacles. Out: `Decided`, with the commands to
send. A step measures the distances, solves the method's program (usually a CBF-QP), lists each
robot's proposals, and lets the gate (the safety shield) admit one of them.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ecbf.errors import SolverError
from ecbf.gate.admission import Admitted, Gate, Proposal
from ecbf.layout import Layout
from ecbf.methods.catalogue import SolveAll
from ecbf.methods.own import Answer, OwnMethod
from ecbf.methods.seen import World
from ecbf.methods.user_constraints import UserConstraints
from ecbf.model.braking import braked, can_follow, is_acceleration_limited, towards
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import COLLISION_RULES, STOP, Command, Pose
from ecbf.model.surroundings import Sight, View
from ecbf.monitor import reasons
from ecbf.monitor.prediction import Prediction
from ecbf.monitor.watchdog import Finding, Watchdog
from ecbf.outcome import ASSISTED, BARE
from ecbf.steering.mpc import SamplingMpc
from ecbf.steering.proposers import proposals, solve
from ecbf.steering.situation import Situation, situations
from ecbf.steering.stand_in import StandIn
from ecbf.unassisted import as_proposal, barrier_answers, ever_slower, printed_answers


class Request(NamedTuple):
    """What the filtered robots are asked to do at one step, and where they are."""

    nominals: list[Command]
    poses: list[Pose]
    obstacles: Sequence[Obstacle]
    """The obstacles, including the unfiltered robots."""
    identities: list[int]
    """For each obstacle, a track number that stays the same from step to step."""
    lost: Sequence[int]
    avoiding: Sequence[bool] | None
    """For each robot, whether its trajectory avoids moving obstacles. None without a navigator."""
    world: World | None
    """What a user's method is shown. None for a built-in program."""


class Decided(NamedTuple):
    """The result of one step. The lists of robots mean the same as in `Outcome`."""

    proposals: list[Proposal]
    findings: list[Finding]
    no_answer: list[int]
    overruled: list[int]
    broken: list[int]
    method_time: float


@dataclass(slots=True)
class _MethodResult:
    """The method's results at one step, with the data that they were computed from."""

    answers: Sequence[Answer | None] = ()
    """Each robot's command or error, or None if the method was not run for that robot."""
    seconds: float = 0.0
    constraints: list[UserConstraints] = field(default_factory=list)
    """Each robot's constraints from a user's barrier. Empty for any other method."""
    team: list[Situation] = field(default_factory=list)
    """Each robot's `Situation`. Empty if the method ran without ecbf's constraints."""
    ahead: View | None = None
    """The scene as predicted for the time at which the new commands act."""


class Team:
    """The filtered robots of one run, with their gate, MPC, predictor and watchdog."""

    def __init__(
        self, layout: Layout, solve_all: SolveAll, own: OwnMethod | None, settings: dict[str, Any]
    ) -> None:
        """Set up the safety shield, MPC, delay predictor and fault detector for robots at rest."""
        self._solve_all, self._own, self._settings = solve_all, own, settings
        self._assisted = settings["level"] == ASSISTED
        self._use(layout)
        bodies = self._guarded.bodies
        self._robot, self._first = bodies[0].robot, True
        self.gate = Gate(bodies, unassisted=not self._assisted)
        self._forget_motion()
        self._identities: list[int] = []
        self._has_program = not own and settings["method"] != "none"

    def _use(self, layout: Layout) -> None:
        """Adopt `layout`'s safe set, bodies and CBF methods, and restart the MPC and fallback."""
        self._methods, self._room, self._steered = layout.methods, layout.room, layout.believed
        self._guarded = layout.believed if self._assisted else layout.true
        self._believed = list(layout.believed.bodies)
        others = [body.sight(body.rate) for body in self._believed]
        self._far = Sight([method.sight for method in layout.methods], others)
        self._near = Sight.of_margins(self._guarded.bodies)
        unwedge, give_way = self._settings["unwedge"], self._settings["give_way"]
        self._mpc = SamplingMpc(layout.searches, unwedge, give_way)
        self._stand_in = StandIn(layout.methods)

    def endangered(self, layout: Layout, grown: set[int], request: Request) -> set[tuple[int, int]]:
        """The (robot, object) index pairs that may collide in `layout`'s shapes, even braking.

        `grown` indexes the shapes that take up new space: larger bodies, or a smaller safe set.
        """
        if not grown:
            return set()
        sight = Sight.of_margins(layout.true.bodies)
        view = layout.true.look(request.poses, request.obstacles, sight)
        return self.gate.endangered(view, grown, request.lost)

    def reshape(self, layout: Layout, grown: set[int], request: Request) -> list[Finding]:
        """Switch to `layout`'s safe set and bodies. Returns a warning for each robot put at risk.

        `grown` indexes the shapes that take up new space: larger bodies, or a smaller safe set.
        """
        gated = self._settings["level"] != BARE
        at_risk = self.endangered(layout, grown, request) if gated else set()
        self._use(layout)
        self.gate.reshape(self._guarded.bodies, at_risk)
        return [Finding(i, reasons.UNSAFE_CHANGE) for i in sorted({i for i, _ in at_risk})]

    def note_rest(self) -> None:
        """Record that all robots have braked to rest since the last step."""
        self.gate.note_rest()
        self._forget_motion()

    def _forget_motion(self) -> None:
        """Start the pose prediction and the watchdog afresh, for robots that are at rest."""
        bodies = self._guarded.bodies
        faults = bodies[0].uncertainty
        uncertain = faults.delay or bodies[0].inflation
        self._prediction = Prediction(self._robot, faults) if uncertain else None
        self._watchdog = Watchdog(self._robot, faults, len(bodies))
        self._sent = [STOP] * len(bodies)

    def step(self, request: Request) -> Decided:
        """Run one safety-filter step: solve the CBF programs, then apply the safety shield if on.

        Returns each robot's command, status and reason, and any newly violated assumptions.
        """
        if self._settings["level"] == BARE:
            return self._bare_step(request)
        poses, obstacles, lost = request.poses, request.obstacles, request.lost

        if request.identities != self._identities:
            self._renumber(request.identities)

        # The gate uses the measured poses. The method uses the poses predicted after the delay.
        in_flight, expected = self.gate.in_flight(), poses
        later = len(in_flight[0]) * self._robot.time_step
        if self._prediction:
            expected = self._prediction.predict(poses, in_flight, self._sent)
        world = request.world and request.world.after_delay(expected, later)
        if self._assisted or self._has_program:
            ahead = self._steered.look(expected, obstacles, self._far, later)
            asked = self._ask_with_our_constraints(request, world, ahead)
        else:
            asked = self._ask_alone(request, world)
        if asked.ahead and expected is poses and self._steered is self._guarded:
            measured = asked.ahead
        else:
            measured = self._guarded.look(poses, obstacles, self._near)

        findings = self._watchdog.observe(poses, self._sent, lost)
        if self._first:
            findings, self._first = (
                reasons.bad_starts(measured, self.gate.crossed_now(measured)),
                False,
            )

        admitted = self.gate.admit(
            measured, self._ordered_proposals(request, asked, measured.moving), lost
        )
        decisions = self._explained(request, admitted, asked, measured)
        return self._finish_step(decisions, findings, asked, admitted.overruled)

    def _renumber(self, identities: list[int]) -> None:
        """Re-index the shield's and the MPC's per-obstacle state after the obstacle list changes.

        `identities` has the persistent track number of each obstacle, in the new order.
        """
        first = len(self._sent) + 1  # the robots and the safe set come before the obstacles
        walls = {wall: wall for wall in range(-len(COLLISION_RULES) * len(self._sent), first)}
        new = {identity: wall for wall, identity in enumerate(identities, first)}
        walls |= {wall: new[i] for wall, i in enumerate(self._identities, first) if i in new}
        self.gate.renumber(walls)
        self._mpc.renumber(walls)
        self._identities = identities

    def _bare_step(self, request: Request) -> Decided:
        """Run one step with no safety shield: send the CBF's commands; brake untracked robots."""
        asked, robot = self._ask_alone(request, request.world), self._robot
        decisions = self._answers_as_proposals(request, asked)
        for i in request.lost:
            decisions[i] = reasons.LOST._replace(command=braked(robot, self._sent[i]))
        return self._finish_step(decisions, [], asked, [])

    def _ask_alone(self, request: Request, world: World | None) -> _MethodResult:
        """Run and time the CBF method, adding no constraints but the robot's input limits.

        Returns each robot's command or error. `world` is the state that a user's method is shown.
        """
        asked, began, nominals = _MethodResult(), time.perf_counter(), request.nominals
        if self._own and world and self._own.is_filter:
            asked.answers = self._own.answers(world)
        elif constraints := self._constraints(world):
            asked.answers = barrier_answers(self._robot, constraints, self._solve_all, nominals)
            asked.constraints = constraints
        elif self._has_program:
            asked.answers = printed_answers(
                self._methods, self._room, self._solve_all, nominals, request.poses
            )
        else:
            asked.answers = nominals
        asked.seconds = time.perf_counter() - began
        return asked

    def _ask_with_our_constraints(
        self, request: Request, world: World | None, ahead: View
    ) -> _MethodResult:
        """Solve the CBF programs with ecbf's constraints for delay, other robots and obstacles.

        `ahead` holds the distances predicted for when the commands act. Returns each robot's
        command or error. With ecbf's manoeuvres on, no program is solved for a robot that is within
        a safety margin or follows a planned route, but a user's CBF is still applied to it.
        """
        team = situations(
            ahead,
            self._room,
            self._believed,
            nominals=request.nominals,
            avoiding=request.avoiding if self._assisted else None,
            measured=request.poses,
            in_flight=self.gate.in_flight(),
            sent=self._sent,
        )
        began, constraints = time.perf_counter(), self._constraints(world)
        for now, each in zip(team, constraints, strict=False):
            now.constraints = each
        free = [now for now in team if not (self._assisted and (now.planned or now.touching))]
        solve(free, self._methods, self._solve_all)
        answers = [now.barrier_answer() if constraints else now.answer for now in team]
        return _MethodResult(answers, time.perf_counter() - began, constraints, team, ahead)

    def _constraints(self, world: World | None) -> list[UserConstraints]:
        """Each robot's constraints from the user's CBF at the state `world`; [] without one."""
        if not (self._own and world):
            return []
        given = zip(self._own.constraints(world), self._sent, strict=True)
        return [UserConstraints(rows, self._own.name, self._robot, last) for rows, last in given]

    def _answers_as_proposals(self, request: Request, asked: _MethodResult) -> list[Proposal]:
        """Each robot's CBF solution clipped to its input limits, or braking if there is none."""
        answers: Any = asked.answers  # without assistance, the method is asked about every robot
        return list(map(partial(as_proposal, self._robot), answers, request.nominals, self._sent))

    def _ordered_proposals(
        self, request: Request, asked: _MethodResult, things_move: bool
    ) -> list[Iterator[Proposal]]:
        """Each robot's candidate commands, best first, for the safety shield to check in turn.

        `asked` holds the CBF solutions, and `things_move` says whether any obstacle is moving.
        """
        if self._assisted:
            self._stand_in.answer(asked.team)
            self._mpc.watch(asked.team)
            queues = [
                proposals(now, self._methods[now.index], self._mpc, self._stand_in)
                for now in asked.team
            ]
        else:
            firsts = zip(self._answers_as_proposals(request, asked), self._sent, strict=True)
            queues = [ever_slower(first, self._robot, last, things_move) for first, last in firsts]
        queues = self._watchdog.restrain(queues)
        if is_acceleration_limited(self._robot):
            queues = [map(partial(self._rate_feasible, i), each) for i, each in enumerate(queues)]
        return queues

    def _rate_feasible(self, i: int, proposal: Proposal) -> Proposal:
        """Clip a candidate command to the acceleration limits, given robot i's last command."""
        if can_follow(self._robot, self._sent[i], proposal.command):
            return proposal
        command = towards(self._robot, self._sent[i], proposal.command)
        status = "filtered" if proposal.status == "nominal" else proposal.status
        return proposal._replace(command=command, status=status)

    def _explained(
        self, request: Request, admitted: Admitted, asked: _MethodResult, measured: View
    ) -> list[Proposal]:
        """Label each command that the safety shield chose with the status and reason to report."""
        ahead = asked.ahead if asked.ahead and self._assisted else measured
        near = measured.contacts or ahead.contacts
        touching, decisions = reasons.contact_reasons(measured, ahead) if near else {}, []
        for i, (proposal, answer) in enumerate(zip(admitted.proposals, asked.answers, strict=True)):
            fallback = reasons.LOST if i in request.lost else reasons.NOTHING_PASSED
            command = admitted.commands[i]
            decision = proposal or fallback._replace(command=command)
            if i in request.lost:
                status = "recovering" if i in admitted.exposed else fallback.status
                decision = decision._replace(status=status)
            elif i in touching or i in admitted.exposed:
                reason = touching.get(i, reasons.EXPOSED)
                decision = Proposal(command, "recovering", decision.author, reason)
            elif decision.status == "filtered" and reasons.is_held(
                self._robot, request.nominals[i], command
            ):
                decision = decision._replace(reason=self._held_by(i, command, asked))
            if (
                isinstance(answer, SolverError)
                and i not in request.lost
                and i not in admitted.overruled
            ):
                also = decision.reason if decision.status == "recovering" else ""
                decision = decision._replace(
                    reason=", and ".join(filter(None, (str(answer), also)))
                )
            decisions.append(decision)
        return decisions

    def _held_by(self, i: int, command: Command, asked: _MethodResult) -> str:
        """A message, "held by ...", naming what keeps robot i nearly still under `command`.

        It is empty if the robot is only gathering speed, or if the cause is unknown.
        """
        if asked.team and asked.team[i].share(command) >= 0.5:
            return ""
        if self._own and (
            asked.constraints[i].bind(command) if asked.constraints else asked.answers[i] == command
        ):
            return f"held by {self._own.name}"
        if not asked.team:
            return ""
        return f"held by {asked.team[i].view.solids.name(asked.team[i].blocker())}"

    def _finish_step(
        self,
        decisions: list[Proposal],
        findings: list[Finding],
        asked: _MethodResult,
        overruled: list[int],
    ) -> Decided:
        """Store the commands as last sent, and return them with this step's diagnostics.

        Those include the robots whose CBF program failed, or whose command violates a user's CBF.
        """
        self._sent = [decision.command for decision in decisions]
        no_answer = [i for i, answer in enumerate(asked.answers) if isinstance(answer, SolverError)]
        broken = [i for i, each in enumerate(asked.constraints) if not each.allow(self._sent[i])]
        return Decided(decisions, findings, no_answer, overruled, broken, asked.seconds)
