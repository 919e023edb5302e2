"""The errors of the ecbf package."""

from collections.abc import Iterable

from numpy.typing import ArrayLike


class EcbfError(Exception):
    """The base of every error that ecbf raises."""


class ArgumentError(EcbfError, ValueError):
    """An argument has the wrong type, shape or value."""


class UnknownNameError(ArgumentError):
    """A name is not one of those on offer."""

    def __init__(self, kind: str, name: object, valid: Iterable[str]) -> None:
        super().__init__(f"unknown {kind} {name!r}; choose from {', '.join(valid)}")


class DoesNotFitError(ArgumentError):
    """No pose puts the whole body inside the safe set."""


class AssignmentError(ArgumentError, AttributeError):
    """A shape was assigned to an attribute, which would not change what the filter guards."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} cannot be assigned. To change a shape during a run, call set_safe_set(shape) "
            "or set_extent(shape)"
        )


class SolverError(EcbfError):
    """A program has no answer that can be trusted. `program` is the one that was posed."""

    def __init__(self, reason: str, program: object = None) -> None:
        super().__init__(reason)
        self.program = program


class NoAnswerError(SolverError):
    """Raise this in a barrier or a filter of your own to say that it found no command.

    That is no mistake: the run goes on, and the record counts the step as one with no answer.

    Args:
        reason: Why there is none, for the verdict.
        robots: For a filter, the robots that have no answer. By default none has one.
        commands: With `robots`, the 2 x N commands. Only the other robots' columns are read.
    """

    def __init__(
        self,
        reason: str = "",
        robots: Iterable[int] | None = None,
        commands: ArrayLike | None = None,
    ) -> None:
        super().__init__(reason)
        self.robots, self.commands = None if robots is None else list(robots), commands


class BarrierError(EcbfError):
    """A user's barrier or filter raised an error, or returned a wrong shape or NaN."""


class ExperimentError(EcbfError):
    """An experiment cannot be loaded or run."""


class RecordError(EcbfError, ValueError):
    """A run record cannot be read."""


class AssumptionWarning(UserWarning):
    """Something was seen that the guarantee assumes not to happen."""


class NoRouteError(EcbfError):
    """The navigator has no way to the goals. The message says why."""


class StallWarning(UserWarning):
    """The navigator has a plan, but the robots get nowhere."""
