"""What takes the gate's place in a bare run, which has no guarantee."""

from collections.abc import Collection, Iterator, Sequence

from ecbf.gate.admission import Gate
from ecbf.gate.crossings import Crossings
from ecbf.gate.proposal import Admitted, Measurement, Proposal
from ecbf.model.surroundings import View
from ecbf.model.walls import Pair, Wall


class NoGate(Gate):
    """Admits each robot's first proposal unchecked. A robot that is lost still brakes."""

    def admit(self, scene: Measurement, proposals: Sequence[Iterator[Proposal]]) -> Admitted:
        firsts = [None if i in scene.lost else next(each) for i, each in enumerate(proposals)]
        robots = list(zip(firsts, self.motions, strict=True))
        commands = [first.command if first else motion.backup for first, motion in robots]
        self._send(commands, scene.lost)
        return Admitted(firsts, commands, [], set(), {}, {}, [])

    def endangered(self, view: View, grown: Collection[Wall], lost: Sequence[int]) -> set[Pair]:
        """The pairs whose new shapes do not fit now, whatever the robots are doing."""
        return Gate(self._at_rest, Crossings()).endangered(view, grown, lost)
