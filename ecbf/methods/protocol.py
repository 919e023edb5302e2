"""What the filter asks of a method: a built-in program, a user's barrier or a whole filter."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ecbf.methods.scene import Scene
from ecbf.methods.user_constraints import UserConstraints
from ecbf.model.robot import Command
from ecbf.model.walls import Reason
from ecbf.solvers.program import Answer


class Answers(NamedTuple):
    """A method's results at one step, with one entry for each filtered robot."""

    results: Sequence[Answer | None]
    """A command, an error that says why there is none, or None if the method was not asked."""
    seconds: float
    """The time that the method took."""
    barriers: Sequence[UserConstraints] = ()
    """The constraints of a user's barrier, which every command should meet."""
    joint: Sequence[Answer | None] = ()
    """With `barriers`, the results under both those and ecbf's own constraints."""


class Method(Protocol):
    """Filters the nominal commands. It may be wrong without harm, unless the run is bare."""

    def answer(self, scene: Scene) -> Answers:
        """Filter one step's nominal commands."""

    def held_by(self, scene: Scene, answers: Answers, robot: int, sent: Command) -> Reason:
        """What keeps a robot nearly still under the command `sent`. Empty if that is not known."""
