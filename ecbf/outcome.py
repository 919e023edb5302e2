"""What the filter says of each command that it sends."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

STATUSES = ("nominal", "filtered", "fallback", "recovering")
AUTHORS = (
    *("method", "route", "lookahead", "leave", "pace", "stop", "watchdog", "gate", "user"),
    "tight",
)
"""Who can write a command. A log stores their places in this list, so add only at its end."""

BARE, GATE_ALONE, ASSISTED = "bare", "gate alone", "assisted"
"""The three levels of help that a method can have."""

EVENTS = ("no_answer", "overruled", "broken")
"""The members of `Outcome` that list robots. A record has a true or false column for each."""


class _Pair(NamedTuple):
    status: list[str]
    """"nominal", "filtered", "fallback" or "recovering"."""
    reason: list[str]
    """Why a substitute was sent, or what holds the robot still; else empty."""


class Outcome(_Pair):
    """What the last call did, with one entry for each robot. It unpacks as (status, reason)."""

    author: list[str]
    """Who wrote the command. "method" is the answer of the method's own program, and no other."""
    no_answer: Collection[int] = ()
    """The robots for which the method was asked and had no answer."""
    overruled: Collection[int] = ()
    """The robots whose command the gate slowed, or replaced by braking."""
    broken: Collection[int] = ()
    """The robots whose command does not meet the constraints of a user's barrier."""
    method_time: float = 0.0
    """The seconds that the method took to pose and solve its programs."""

    def __new__(
        cls, status: Sequence[str] = (), reason: Sequence[str] = (), author: Sequence[str] = ()
    ) -> "Outcome":
        outcome = tuple.__new__(cls, (list(status), list(reason)))
        outcome.author = list(author)
        return outcome

    def __repr__(self) -> str:
        return f"Outcome(status={self.status}, reason={self.reason}, author={self.author})"
