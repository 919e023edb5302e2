"""The errors of the ecbf package."""

from collections.abc import Iterable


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


class SolverError(EcbfError):
    """A program has no answer that can be trusted. `program` is the one that was posed."""

    def __init__(self, reason: str, program: object = None) -> None:
        super().__init__(reason)
        self.program = program


class BarrierError(EcbfError):
    """A user's barrier raised an error, or returned something other than finite rows."""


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
