"""Explains a step: each command's status, author and reason, and the broken assumptions."""

from typing import NamedTuple

from ecbf.errors import SolverError
from ecbf.gate.proposal import EXPOSED, Admitted, Proposal
from ecbf.methods.proposer import Proposals
from ecbf.methods.protocol import Answers, Method
from ecbf.methods.scene import Scene
from ecbf.model.robot import Command, Unicycle
from ecbf.model.walls import SAFE_SET, Contacts, Finding, Reason
from shapes.arguments import Array

# A robot is reported as held if it is sent less than this fraction of what it could drive of its
# nominal command.
_HELD = 0.05

_NOTHING_PASSED = ("no command passed the step check",)
_LOST = ("it is not being tracked",)
_TRAPPED = (", and trapped, as it can neither reverse nor spin",)
_BAD_START = (
    ", so the guarantee is void until it is clear. ecbf.robotarium.random_poses draws safe starts"
)
_UNSAFE_CHANGE = (
    "may meet something with the new shapes or robots, so the guarantee is void until it is "
    "clear. Ask is_change_safe before a change, or give a Change when_safe=True"
)


class Decided(NamedTuple):
    """The result of one step. The lists of robots mean the same as in `Outcome`."""

    proposals: list[Proposal]
    findings: list[Finding]
    no_answer: list[int]
    overruled: list[int]
    broken: list[int]
    method_time: float
    slack: dict[int, Array]

    def renumbered(self, columns: list[int]) -> "Decided":
        """The same, with the lists of robots in a larger team's numbers."""
        return self._replace(
            no_answer=[columns[k] for k in self.no_answer],
            overruled=[columns[k] for k in self.overruled],
            broken=[columns[k] for k in self.broken],
            slack={columns[k]: slack for k, slack in self.slack.items()},
        )


def explain(
    scene: Scene, method: Method, answers: Answers, proposals: Proposals, admitted: Admitted
) -> Decided:
    """Label each admitted command with what to report of it."""
    near = admitted.contacts or proposals.foreseen
    touching = _contact_reasons(admitted.contacts, proposals.foreseen) if near else {}
    decisions = []
    no_answer = []
    lost = scene.lost
    for i, command in enumerate(admitted.commands):
        robot, nominal = scene.wheels[i].robot, scene.request.nominals[i]
        decision = admitted.proposals[i] or Proposal(command, "fallback", "gate", _NOTHING_PASSED)
        if i in lost:
            status = "recovering" if i in admitted.exposed else "fallback"
            decision = Proposal(command, status, "gate", _LOST)
        elif i in touching or i in admitted.exposed:
            decision = Proposal(command, "recovering", decision.author, touching.get(i, EXPOSED))
        elif decision.status == "filtered" and _is_held(robot, nominal, command):
            decision = decision._replace(reason=method.held_by(scene, answers, i, command))

        if isinstance(error := answers.results[i], SolverError):
            no_answer.append(i)
            if i not in lost and i not in admitted.overruled:
                also = (", and ", *decision.reason) if decision.status == "recovering" else ()
                decision = decision._replace(reason=(str(error), *also))
        if decision.reason and i not in lost and _is_trapped(robot, nominal, command):
            decision = decision._replace(reason=(*decision.reason, *_TRAPPED))
        decisions.append(decision)

    broken = []
    slack = {}
    for i, barrier in enumerate(answers.barriers):
        broken += [i] * (not barrier.allow(admitted.commands[i]))
        if len(barrier.soft.h):
            slack[i] = barrier.slack(admitted.commands[i])
    findings = _findings(admitted)
    return Decided(
        decisions, findings, no_answer, admitted.overruled, broken, answers.seconds, slack
    )


def _findings(admitted: Admitted) -> list[Finding]:
    if not (admitted.restarted or admitted.bad_starts):
        return []
    starts = _contact_reasons(admitted.bad_starts, {})
    return [
        *(Finding.about(i, _UNSAFE_CHANGE) for i in admitted.restarted),
        *(Finding.about(i, "starts ", *how, _BAD_START) for i, how in starts.items()),
    ]


def _contact_reasons(measured: Contacts, foreseen: Contacts) -> dict[int, Reason]:
    """For each robot within a margin, words such as "overlapping robot 2"."""
    reasons: dict[int, Reason] = {}
    for robot, wall in sorted({*measured, *foreseen}):
        gap = measured.get((robot, wall))
        if gap is None:
            state = "about to be within the margin of "
        elif gap >= 0:
            state = "within the margin of "
        else:
            state = "breaking " if wall.rule else "outside " if wall == SAFE_SET else "overlapping "
        if robot not in reasons:
            reasons[robot] = state, wall
        elif reasons[robot][-2:] != (state, wall._replace(rule=wall.rule - 1)) or wall.rule < 2:
            reasons[robot] += " and ", state, wall  # two collision rules are named as one
    return reasons


def _is_held(robot: Unicycle, nominal: Command, sent: Command) -> bool:
    speed = robot.wheel_speed(sent) / _HELD
    return speed < robot.max_speed and speed < robot.wheel_speed(robot.limit(nominal))


def _is_trapped(robot: Unicycle, nominal: Command, sent: Command) -> bool:
    return not robot.can_back_out and _is_held(robot, nominal, sent)
