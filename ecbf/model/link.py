"""The link between a navigator and the safety filter: all that they tell each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.model.changing import Shapes, lies_within
from ecbf.model.faults import Uncertainty
from shapes.arguments import Array

# Bounds so wide that they cover any filter's.
_ANY_FAULTS = Uncertainty(30, (1e3, 1e3), 30, 0.5)


@dataclass(eq=False)
class NavigatorLink:
    """What a navigator and the filter tell each other: `certificate(u, x, link=navigator.link)`.

    Commands that come with a link follow a collision-checked route. The gate checks them like any
    others, but the filter slows them along their arc instead of steering, and adds no manoeuvres.
    """

    bounds: Uncertainty
    """From the navigator: the fault bounds that its routes leave room for."""
    shapes: Shapes | None = None
    """From the navigator: the safe set and the extents that it plans for."""
    avoiding: Sequence[int] = ()
    """From the navigator: the robots whose trajectories already avoid every moving obstacle.

    The filter makes no evasive manoeuvres for these robots.
    """
    sent: Array | None = None
    """From the filter: the commands (2 x N) that it sent at this step, or None before that."""
    lost: Sequence[int] = ()
    """From the filter: the robots that are not being tracked."""
    wider_bounds: Uncertainty | None = None
    """From the filter: fault bounds that also cover the filter's own, if `bounds` do not.

    The navigator then plans again for the wider bounds, and the robots stand still meanwhile.
    """

    def allows_for(self, shapes: Shapes, robots: int) -> bool:
        """Whether the navigator plans for bodies no smaller, and a safe set no larger."""
        if self.shapes is None:
            return True
        pairs = {*zip(shapes.extents(robots), self.shapes.extents(robots), strict=False)}
        return all(starmap(lies_within, [*pairs, (self.shapes.safe_set, shapes.safe_set)]))

    def require(self, bounds: Uncertainty) -> bool:
        """Whether the planner's routes allow for the filter's `bounds` on delay and errors.

        If not, `wider_bounds` is set to bounds that cover both, which asks the planner to replan.
        """
        if (both := self.bounds | bounds) is not self.bounds:
            self.wider_bounds = both
        return both is self.bounds


class LinkedCommands(np.ndarray):
    """A navigator's commands with its link attached, for `certificate(navigator(x, t), x)`."""

    link: NavigatorLink
    robots: int

    @classmethod
    def of(cls, commands: Array, link: NavigatorLink) -> "LinkedCommands":
        """Copy 2 x N commands into an array that also carries the planner-to-filter `link`."""
        linked = cls(commands.shape)
        linked[:], linked.link, linked.robots = commands, link, commands.shape[1]
        return linked

    def __array_finalize__(self, source: Any) -> None:
        """Give a numpy view or copy the attributes of its `source` array, such as `link`."""
        vars(self).update(getattr(source, "__dict__", {}))


def link_of(commands: object, given: object = None) -> NavigatorLink | None:
    """The state shared with the motion planner: `given`, or else that attached to `commands`.

    Returns None if there is neither; `np.array(u)` drops the attachment. A subset of the planner's
    columns gets a blank link, which only marks the commands as planned.
    """
    if given is not None:
        if not isinstance(given, NavigatorLink):
            raise ArgumentError(f"link must be a navigator's .link, not {given!r:.60}")
        return given
    linked = commands if hasattr(commands, "link") else getattr(commands, "base", None)
    if not (isinstance(linked, LinkedCommands) and hasattr(linked, "link")):
        return None
    if np.shape(np.asarray(commands)) == (2, linked.robots):
        return linked.link
    # The commands are a subset of the navigator's columns, so the robots' numbers do not match. A
    # blank link marks the commands as planned, and exchanges nothing.
    return NavigatorLink(_ANY_FAULTS)
