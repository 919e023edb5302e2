"""An experiment's changes of shape, each made at a time or on an event."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ecbf.errors import ArgumentError
from ecbf.model.arguments import flag, number
from ecbf.model.changing import Shapes
from shapes import Shape
from shapes.arguments import Array


@dataclass(frozen=True, eq=False)
class Change:
    """A new extent, a new safe set or both, for `Experiment(changes=[...])`.

    The changes are made in the order of the list, each once. They apply to the filter and to the
    experiment's navigator, if it has one.
    """

    when: float | Callable[[Array, float], bool]
    """The seconds since the start, or a function `when(x, t)` that says if the change is due."""
    _: KW_ONLY
    extent: Shape | Sequence[Shape] | None = None
    safe_set: Shape | None = None
    when_safe: bool = False
    """Whether to postpone a due change until the safety guarantee would hold across it."""

    def __post_init__(self) -> None:
        """Raise ArgumentError if `when` or `when_safe` is invalid, or no new shape is given."""
        if not callable(self.when):
            number("when", self.when)
        if self.extent is None and self.safe_set is None:
            raise ArgumentError("a Change needs an extent, a safe_set or both")
        flag("when_safe", self.when_safe)

    def is_due(self, x: Array, t: float) -> bool:
        """Whether this change of shapes is triggered, by its time or by `when(x, t)`."""
        return bool(self.when(x.copy(), t)) if callable(self.when) else t >= self.when - 1e-9

    def apply_to(self, owner: Any) -> None:
        """Set the new safe set and robot shapes on `owner`, a safety filter or a navigator."""
        if self.safe_set is not None:
            owner.set_safe_set(self.safe_set)
        if self.extent is not None:
            owner.set_extent(self.extent)


class PendingChanges:
    """The changes that are still to come in one run."""

    def __init__(self, changes: Sequence[Change], certificate: Any, navigator: Any = None) -> None:
        """Queue a run's changes of safe set or body, for the filter `certificate` and `navigator`.

        Both precompute for all the changes now, so that none delays a control step.
        """
        self._changes = list(changes)
        self._due = False
        self._owners = [certificate, *([navigator] if navigator else [])]
        for owner in self._owners:
            safe_set, extent = owner.shapes
            for change in changes:
                safe_set, extent = change.safe_set or safe_set, change.extent or extent
                owner.prepare(extent=extent, safe_set=safe_set)
        self.last_shapes = Shapes(
            safe_set, tuple(extent) if isinstance(extent, Sequence) else extent
        )
        """The shapes once every change is made."""
        self._navigator: tuple[Any, Shapes] | None = navigator and (navigator, navigator.shapes)

    def make_due(self, x: Array, t: float, is_safe: Callable[..., bool]) -> None:
        """Apply, in order, the queued shape changes that poses `x` or time `t` have triggered.

        One marked `when_safe` waits, with all after it, until `is_safe(extent=, safe_set=)` is
        true.
        """
        while self._changes and (self._due or self._changes[0].is_due(x, t)):
            change = self._changes[0]
            self._due = True
            if change.when_safe and not is_safe(extent=change.extent, safe_set=change.safe_set):
                return
            self._changes = self._changes[1:]
            self._due = False
            for owner in self._owners:
                change.apply_to(owner)

    def left_over(self) -> str:
        """Text on how many queued changes of shape were never made, and why; empty if none."""
        if not self._changes:
            return ""
        why = "was due, but never safe" if self._due else "never came due"
        return f"{len(self._changes)} of the changes of shape were not made: the next {why}"

    def undo(self) -> None:
        """Restore the navigator's initial shapes, since an experiment may be run again."""
        if self._navigator:
            navigator, (safe_set, extent) = self._navigator
            Change(0, extent=extent, safe_set=safe_set).apply_to(navigator)
