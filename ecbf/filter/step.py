"""One step of the safety filter. Many parts propose a command, and one admits it."""

from dataclasses import dataclass

from ecbf.filter.explanation import Decided, explain
from ecbf.filter.limits import within_limits
from ecbf.filter.observer import Observer
from ecbf.gate.admission import Gate
from ecbf.methods.proposer import Proposer
from ecbf.methods.protocol import Method
from ecbf.methods.scene import Request


@dataclass
class Filter:
    """The parts of one run, as `build.py` chose them."""

    observer: Observer
    method: Method
    proposer: Proposer
    gate: Gate

    def step(self, request: Request) -> Decided:
        """Turn the filtered robots' nominal commands into the commands to send."""
        scene = self.observer.observe(request, self.gate.motions)
        answers = self.method.answer(scene)
        proposals = self.proposer.propose(scene, answers)
        admitted = self.gate.admit(scene, within_limits(scene, proposals))
        return explain(scene, self.method, answers, proposals, admitted)
