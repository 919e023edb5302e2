"""The link between a navigator and the safety filter: all that they tell each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import starmap
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.model.changing import Shapes, lies_within
from ecbf.model.faults import Uncertainty
from shapes.arguments import Array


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
    _asked: Array | None = field(default=None, init=False, repr=False)

    def begin(self, commands: Array) -> None:
        """Start a step, in which the navigator asks for these commands."""
        self.sent = None
        self.lost = ()
        self._asked = commands

    def report(self, sent: Array, lost: Sequence[int]) -> None:
        """Tell the navigator what the filter has sent, and which robots it does not see."""
        self.sent = sent.copy()
        self.lost = lost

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
            self.wider_bounds = both | (self.wider_bounds or both)
        return both is self.bounds


class PartOfLink(NavigatorLink):
    """The link for a filter that gets only the navigator's columns `robots`, in that order."""

    def __init__(self, whole: NavigatorLink, robots: list[int]) -> None:
        self._whole = whole
        self._robots = robots
        shapes = whole.shapes
        if shapes and isinstance(shapes.extent, tuple):
            shapes = shapes._replace(extent=tuple(shapes.extent[i] for i in robots))
        avoiding = [k for k, i in enumerate(robots) if i in whole.avoiding]
        super().__init__(whole.bounds, shapes, avoiding)

    def report(self, sent: Array, lost: Sequence[int]) -> None:
        """Robots that no filter reports on are taken to get what the navigator asked for."""
        whole = self._whole
        everyone = np.array(whole._asked if whole.sent is None else whole.sent)
        everyone[:, self._robots] = sent[:, : len(self._robots)]
        whole.report(everyone, [*whole.lost, *(i for k, i in enumerate(self._robots) if k in lost)])

    def require(self, bounds: Uncertainty) -> bool:
        """Pass the filter's bounds on to the navigator."""
        return self._whole.require(bounds)


class LinkedCommands(np.ndarray):
    """A navigator's commands with its link attached, for `certificate(navigator(x, t), x)`."""

    link: NavigatorLink
    robots: int
    columns: list[int]
    """Which of the navigator's robots these commands are for."""

    @classmethod
    def of(cls, commands: Array, link: NavigatorLink) -> "LinkedCommands":
        """Copy 2 x N commands into an array that also carries the planner-to-filter `link`."""
        linked = cls(commands.shape)
        linked[:] = commands
        linked.link = link
        linked.robots = commands.shape[1]
        linked.columns = list(range(linked.robots))
        return linked

    def __array_finalize__(self, source: Any) -> None:
        """Give a numpy view or copy the attributes of its `source` array, such as `link`."""
        vars(self).update(getattr(source, "__dict__", {}))

    def __getitem__(self, key: Any) -> Any:
        """Index as numpy does, and keep track of the columns."""
        part = super().__getitem__(key)
        if isinstance(part, LinkedCommands) and self.shape == (
            2,
            len(vars(self).get("columns", ())),
        ):
            robots = np.broadcast_to(self.columns, self.shape)[key].ravel()
            part.columns = robots[: part.size // 2].tolist()
        return part


def link_of(commands: object, given: object = None) -> NavigatorLink | None:
    """The state shared with the motion planner: `given`, or else that attached to `commands`.

    Returns None if there is neither; `np.array(u)` drops the attachment. Some of the planner's
    columns get a link that stands for just those robots.
    """
    if given is not None and not isinstance(given, NavigatorLink):
        raise ArgumentError(f"link must be a navigator's .link, not {given!r:.60}")
    linked = commands if hasattr(commands, "link") else getattr(commands, "base", None)
    if not (isinstance(linked, LinkedCommands) and hasattr(linked, "link")):
        return given
    if given not in (None, linked.link):
        return given
    # If the columns were chosen in some other way, the robots are unknown. The bounds still pass.
    known = np.size(np.asarray(commands)) == 2 * len(linked.columns)
    if known and linked.columns == list(range(linked.robots)):
        return linked.link
    return PartOfLink(linked.link, linked.columns if known else [])
