"""The errors of the ecbf package."""

from collections.abc import Iterable

from numpy.typing import ArrayLike


class EcbfError(Exception):
    """The base of every error that ecbf raises."""


class ArgumentError(EcbfError, ValueError):
    """An argument has the wrong type, shape or value."""


class UnknownNameError(ArgumentError):
    """A name is not among the valid choices, which the message lists."""

    def __init__(self, kind: str, name: object, valid: Iterable[str]) -> None:
        """Say that `name` is an unknown `kind`, such as "solver", and list the `valid` names."""
        super().__init__(f"unknown {kind} {name!r}; choose from {', '.join(valid)}")


class DoesNotFitError(ArgumentError):
    """No pose puts the whole body inside the safe set."""


class AssignmentError(ArgumentError, AttributeError):
    """A shape was assigned to an attribute, which would not change what the filter guards."""

    def __init__(self, name: str) -> None:
        """Say that the attribute `name` is read-only, and which setters change a shape."""
        super().__init__(
            f"{name} cannot be assigned. To change a shape during a run, call set_safe_set(shape) "
            "or set_extent(shape)"
        )


class SolverError(EcbfError):
    """An optimisation problem has no trustworthy solution. `program` is the problem posed."""

    def __init__(self, reason: str, program: object = None) -> None:
        """Keep the message `reason`, and the optimisation problem that failed as `program`."""
        super().__init__(reason)
        self.program = program


class NoAnswerError(SolverError):
    """Raise this in a barrier or a filter of your own to say that it found no command.

    This is not treated as a bug: the run goes on, and the record counts the step as one with no
    answer.

    Args:
        reason: Why there is no command. The run's verdict shows this text.
        robots: For a whole filter, the robots that have no command. By default, all robots.
        commands: With `robots`, the 2 x N commands. Only the other robots' columns are read.
    """

    def __init__(
        self,
        reason: str = "",
        robots: Iterable[int] | None = None,
        commands: ArrayLike | None = None,
    ) -> None:
        """Report that no command was found for `robots` (None: all); `commands` has the others'."""
        super().__init__(reason)
        self.robots = None if robots is None else list(robots)
        self.commands = commands


class BarrierError(EcbfError):
    """A user's barrier or filter raised an error, or returned a wrong shape or NaN."""


class ExperimentError(EcbfError):
    """An experiment cannot be loaded or run."""


class RecordError(EcbfError, ValueError):
    """A run record cannot be read."""


class AssumptionWarning(UserWarning):
    """The filter has seen a violation of an assumption of the safety guarantee."""


class NoRouteError(EcbfError):
    """The navigator found no route to the goals. The message says why."""


class StallWarning(UserWarning):
    """The navigator has a plan, but the robots are making no progress."""
