"""The proposer of an assisted run: which manoeuvre speaks for a robot, and what is tried next."""

from collections.abc import Callable, Iterator

from ecbf.assist.manoeuvres import Manoeuvre, answered, route, stop
from ecbf.assist.mpc import SamplingMpc
from ecbf.assist.pace import slower
from ecbf.assist.search import RolloutSearch
from ecbf.assist.stand_in import StandIn
from ecbf.assist.way_out import keep_a_way_out
from ecbf.errors import SolverError
from ecbf.gate.proposal import Proposal
from ecbf.methods.layout import Layout
from ecbf.methods.proposer import Proposals
from ecbf.methods.protocol import Answers
from ecbf.methods.scene import Scene
from ecbf.methods.situation import Situation
from ecbf.methods.user_constraints import UserConstraints
from ecbf.model.body import Body
from ecbf.solvers.program import Answer


def is_taken_over(situation: Situation) -> bool:
    """Whether a manoeuvre speaks for this robot whatever its program answers."""
    return bool(situation.planned or situation.touching)


class Assistant:
    """Proposes the command of the first manoeuvre that has one, and then slower versions of it.

    Args:
        search_for: Gives the MPC's optimiser for a body.
        unwedge: Whether the MPC frees a robot that is held by a wall.
        give_way: Whether it frees a robot that is held by another.
    """

    def __init__(
        self, search_for: Callable[[Body], RolloutSearch], unwedge: bool, give_way: bool
    ) -> None:
        self.mpc = SamplingMpc(search_for, unwedge, give_way)
        self.stand_in = StandIn()
        self._search_for = search_for
        self._layout: Layout | None = None

    def manoeuvres(self, under_barrier: bool) -> list[Manoeuvre]:
        """The manoeuvres, in order of priority. A user's barrier may move a robot told to stop."""
        stopping = [] if under_barrier else [stop]
        return [self.mpc.propose, route, *stopping, self.stand_in.propose, answered]

    def propose(self, scene: Scene, answers: Answers) -> Proposals:
        situations = scene.situations
        if self._layout is not scene.request.layout:
            self._layout = scene.request.layout
            self.mpc.adopt_shapes(situations)
        results = self.stand_in.answers(situations, answers.joint or answers.results)
        self.mpc.watch(situations, results)
        manoeuvres = self.manoeuvres(bool(answers.barriers))
        queues = [
            self._queue(each, manoeuvres, results[each.index], answers) for each in situations
        ]
        return Proposals(queues, scene.ahead.contacts)

    def _queue(
        self,
        situation: Situation,
        manoeuvres: list[Manoeuvre],
        result: Answer | None,
        answers: Answers,
    ) -> Iterator[Proposal]:
        first = None
        for manoeuvre in manoeuvres:
            if first := manoeuvre(situation, result):
                first = keep_a_way_out(situation, first, self._search_for)
                break
        if answers.barriers:
            barrier, own = answers.barriers[situation.index], answers.results[situation.index]
            assert own is not None
            yield from _within_barrier(situation, barrier, own, first)
        elif first:
            yield first
            yield from slower(first, situation)


def _within_barrier(
    situation: Situation, barrier: UserConstraints, own: Answer, wish: Proposal | None
) -> Iterator[Proposal]:
    """A manoeuvre's `wish` projected onto a user's constraints, then the barrier's `own` answer.

    A candidate violates the constraints only if they are infeasible, or after the gate has refused
    those that satisfy them.
    """
    braking = situation.wheels.backup
    if isinstance(own, SolverError):
        first = wish or situation.proposal(braking, "stop")
        yield (first := first._replace(status="fallback", reason=(str(own),)))
        yield from slower(first, situation)
        return
    if wish and wish.author != "method":
        allowed = barrier.allow(wish.command)
        command = wish.command if allowed else barrier.nearest(wish.command, situation.rows)
        if isinstance(command, SolverError):  # one command is feasible, and rounding has lost it
            command = own
        if wish.author == "lookahead":
            first = wish._replace(command=command)
        else:  # the nominal command, perhaps slowed by ecbf
            author = wish.author if allowed and command != situation.nominal else "method"
            first = situation.proposal(command, author)._replace(fleeing=wish.fleeing)
        yield first
        yield from (each for each in slower(first, situation) if barrier.allow(each.command))
        if barrier.allow(braking):
            return
    last = situation.proposal(own, "method")._replace(fleeing=bool(wish and wish.fleeing))
    yield last
    yield from slower(last, situation)
