"""What the filter reports about each command that it sends: its status, author and reason."""

from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

STATUSES = ("nominal", "filtered", "fallback", "recovering")
AUTHORS = (
    *("method", "route", "lookahead", "leave", "pace", "stop", "watchdog", "gate", "user"),
    "tight",
)
"""The possible sources of a command. Logs store indices into this tuple, so only append.

"lookahead" is the MPC, and "pace" is a method's command that was slowed to pass the gate.
Only older records have "leave".
"""

BARE, GATE_ALONE, ASSISTED = "bare", "gate alone", "assisted"
"""How a method can run: alone, behind the gate, or with ecbf's manoeuvres and constraints too."""

EVENTS = ("no_answer", "overruled", "broken")
"""The members of `Outcome` that list robots. A record has a true or false column for each."""


class _Pair(NamedTuple):
    """The two fields that an `Outcome` unpacks to."""

    status: list[str]
    """For each robot, one of "nominal", "filtered", "fallback" and "recovering"."""
    reason: list[str]
    """For each robot, why a substitute was sent or what holds it still; otherwise empty."""


class Outcome(_Pair):
    """What the last call did, with one entry for each robot. It unpacks as (status, reason)."""

    author: list[str]
    """The source of each command. "method" means only the solution of the method's program."""
    no_answer: Collection[int] = ()
    """The robots for which the method was run and found no command."""
    overruled: Collection[int] = ()
    """The robots whose command the gate slowed, or replaced by braking."""
    broken: Collection[int] = ()
    """The robots whose command does not meet the constraints of a user's barrier."""
    slack: Mapping[int, Any] = MappingProxyType({})
    """For each robot whose barrier had soft rows, their slacks at the command that was sent."""
    method_time: float = 0.0
    """The seconds that the method took to pose and solve its programs."""

    def __new__(
        cls, status: Sequence[str] = (), reason: Sequence[str] = (), author: Sequence[str] = ()
    ) -> "Outcome":
        """Make a filter step's report: each robot's status, its reason and its command's source."""
        outcome = tuple.__new__(cls, (list(status), list(reason)))
        outcome.author = list(author)
        return outcome

    def __repr__(self) -> str:
        """Show each robot's status, its reason and its command's source."""
        return f"Outcome(status={self.status}, reason={self.reason}, author={self.author})"
