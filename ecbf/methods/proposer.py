"""The levels of help: how a method's answers become the proposals that the gate hears."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from ecbf.errors import SolverError
from ecbf.gate.proposal import EXPOSED, REFUSED, Proposal
from ecbf.methods.protocol import Answers
from ecbf.methods.scene import Scene
from ecbf.model.braking import is_acceleration_limited, towards
from ecbf.model.robot import Command
from ecbf.model.walls import Contacts
from ecbf.model.wheels import Wheels
from ecbf.solvers.program import Answer

# The fractions of a refused command that the gate tries in turn before it brakes the robot. Each
# further entry can cost one more round of the step check.
_SHARES = (0.5, 0.25, 0.1)


class Proposals(NamedTuple):
    """What is proposed for the team at one step."""

    queues: list[Iterator[Proposal]]
    """Each robot's candidate commands, best first. Later ones are computed only if asked for."""
    foreseen: Contacts
    """The predicted contacts that the proposals steer out of."""


class Proposer(Protocol):
    """Turns a method's answers into proposals. It may be wrong without harm."""

    def propose(self, scene: Scene, answers: Answers) -> Proposals:
        """Propose commands for one step."""


class AnswerThenSlower:
    """Proposes the method's answer and, if that is refused, ever slower versions of it."""

    def propose(self, scene: Scene, answers: Answers) -> Proposals:
        results: Any = answers.results  # without manoeuvres, the method answers for every robot
        robots = zip(results, scene.request.nominals, scene.wheels, strict=True)
        return Proposals([_ever_slower(scene, *robot) for robot in robots], {})


def _ever_slower(
    scene: Scene, answer: Answer, nominal: Command, wheels: Wheels
) -> Iterator[Proposal]:
    robot, least = wheels.robot, wheels.backup
    if isinstance(answer, SolverError):
        first = Proposal(least, "fallback", "stop", (str(answer),))
    else:
        command = answer if robot.allows(answer) else robot.limit(answer)
        if is_acceleration_limited(robot):
            command = towards(robot, wheels.last, command)
        first = Proposal(command, "nominal" if command == nominal else "filtered", "method")
    yield first

    v, omega = first.command
    for share in _SHARES if first.command != least else ():
        command = least[0] + share * (v - least[0]), least[1] + share * (omega - least[1])
        yield Proposal(command, "fallback", "pace", REFUSED)
    # If a moving obstacle may hit the braking robot too, the method's command is preferred.
    if scene.measured.moving:
        yield Proposal(least, "fallback", "gate", EXPOSED)
        yield first._replace(fleeing=True)
