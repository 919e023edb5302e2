"""What goes into the gate, and what comes out."""

from typing import NamedTuple, Protocol

from ecbf.model.robot import Command
from ecbf.model.surroundings import View
from ecbf.model.walls import Contacts, Reason

REFUSED = ("the gate could not prove the proposed command safe",)
EXPOSED = ("a moving obstacle is too near to be sure to miss it",)


class Measurement(Protocol):
    """The part of a step's scene that the gate reads."""

    @property
    def measured(self) -> View:
        """The distances at the measured poses, with lost robots where they were last seen."""

    @property
    def lost(self) -> list[int]:
        """The robots that are not being tracked."""


class Proposal(NamedTuple):
    """A candidate command, with the status, author and reason to report if it is sent."""

    command: Command
    status: str
    author: str
    reason: Reason = ()
    fleeing: bool = False
    """Whether to admit the command even if a moving obstacle may then hit the robot."""


class Admitted(NamedTuple):
    """The gate's decision for the team at one step."""

    proposals: list[Proposal | None]
    """Each robot's admitted proposal, or None if none passed and it is sent its backup."""
    commands: list[Command]
    overruled: list[int]
    """The robots that are sent something other than their first proposal."""
    exposed: set[int]
    """The robots that a moving obstacle may hit under these commands."""
    contacts: Contacts
    bad_starts: Contacts
    """At the first step, the contacts that are too near for the guarantee."""
    restarted: list[int]
    """The robots that a change of shapes has just put at risk."""
