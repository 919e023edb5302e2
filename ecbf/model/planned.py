"""What a navigator and the filter tell each other, by way of the commands between them."""

from collections.abc import Sequence

import numpy as np

from ecbf.model.faults import Uncertainty
from shapes.arguments import Array


class Planned(np.ndarray):
    """Commands (2 x N) that follow a checked route.

    The filter admits them like any others. But it would rather slow them than steer, makes no
    manoeuvres of its own, and notes here what it sent in their place.
    """

    sent: Array | None = None
    lost: Sequence[int] = ()
    foreseen: Sequence[int] = ()
    """The robots whose routes allow for all that moves, so that they need not dodge."""
    faults: Uncertainty | None = None
    """What the route leaves room for. A filter with wider bounds stops, and puts them here."""

    @classmethod
    def of(cls, commands: Array, faults: Uncertainty | None = None) -> "Planned":
        """These commands, marked."""
        marked = cls(commands.shape)  # it owns its data, so that views of it lead back to it
        marked[:], marked.faults = commands, faults
        return marked

    @classmethod
    def behind(cls, commands: object) -> "Planned | None":
        """The marked commands that an argument is, or is a view of."""
        found = commands if isinstance(commands, cls) else getattr(commands, "base", None)
        return found if isinstance(found, cls) else None

    def widen(self, faults: Uncertainty) -> bool:
        """Ask for room for these faults too. Returns whether the route lacks it."""
        if self.faults is None:
            return False
        before, self.faults = self.faults, self.faults | faults
        return self.faults is not before

    def as_sent(self) -> Array:
        """What the filter sent, if it has said; else the commands themselves."""
        return np.array(self) if self.sent is None else self.sent
