"""The registry of methods, solvers and settings, and their look-up by name."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.methods import stock
from ecbf.methods.baselines import Point, Shrunk
from ecbf.methods.formulation import Formulation, Unconstrained
from ecbf.methods.sampled import BareSampled, Sampled
from ecbf.methods.signature import Keywords, Signature, UserMethod, name_of
from ecbf.methods.sos import BareSos, Sos
from ecbf.methods.tight import Tight
from ecbf.model.faults import BOUNDS
from ecbf.solvers import interior, planar, semidefinite
from ecbf.solvers.program import SolveAll

_KINDS: dict[str, type[Formulation]] = {
    "sampled": Sampled,
    "sos": Sos,
    "tight": Tight,
    "point": Point,
    "shrunk": Shrunk,
    "none": Point,
}
# The variants for bare runs: the theorems as the paper states them, with no margin for the gate.
_BARE_KINDS: dict[str, type[Formulation]] = {"sampled": BareSampled, "sos": BareSos}
METHODS = (*_KINDS, "rps")
WHOLE_BODY_METHODS = tuple(name for name, kind in _KINDS.items() if not kind.is_baseline)
BASELINES = tuple(name for name, kind in _KINDS.items() if kind.is_baseline)
"""The methods for which the gate, by default, does not guard the true body."""
SOLVERS = {"cvxopt": interior.solve_all, "planar": planar.solve_all}
SETTINGS = ("samples", "solver", *BOUNDS, "bare", "assist", "unfiltered", "give_way", "unwedge")
"""The settings that every method takes, besides its own."""


class Choice(NamedTuple):
    """A method's class and solver, ready to be instantiated for each body."""

    kind: type[Formulation]
    solve_all: SolveAll
    signature: Signature | None
    """The signature of a barrier or a whole filter. None if the method is a built-in program."""


def method_name(method: str | UserMethod) -> str:
    """The name under which a CBF method is logged.

    A user's function that shares a built-in method's name gets the prefix "own".
    """
    if not callable(method):
        return method
    return f"own {name}" if (name := name_of(method)) in METHODS else name


def settings_of(method: str | UserMethod) -> Keywords:
    """The keyword options specific to one CBF method, such as its gains, with their defaults."""
    if signature := _signature(method):
        return signature.settings
    parameters = inspect.signature(_KINDS[str(method)]).parameters.values()
    return Keywords.among([p for p in parameters if p.kind is p.KEYWORD_ONLY])


def takes(method: str | UserMethod, setting: str) -> bool:
    """Whether a CBF method accepts this keyword option, as its own or as one common to all."""
    own = settings_of(method)
    return setting in SETTINGS or setting in own.defaults or own.takes_any


def for_another_method(settings: Mapping[str, Any], method: str | UserMethod) -> dict[str, Any]:
    """The filter options to keep on switching to the CBF `method`: those common to all methods.

    The previous method's gains are dropped, and so is the solver if `method` is "sos".
    """
    kept = {*SETTINGS, "robot"} - ({"solver"} if method == "sos" else set())
    return {name: value for name, value in settings.items() if name in kept}


def choose(method: str | UserMethod, solver: str, given: Iterable[str], bare: bool) -> Choice:
    """Resolve a CBF method to its class, its solver and, for a user's function, its signature.

    `bare` selects the paper's theorems without added margins. Raises ArgumentError for an unknown
    method or solver, or if the option names `given` have an unknown one or lack a required one.
    """
    known = settings_of(method).defaults
    name = method_name(method)
    if solver not in tuple(SOLVERS):
        raise UnknownNameError("solver", solver, SOLVERS)
    for setting in given:
        if not takes(method, setting):
            raise UnknownNameError(f"setting for method {name!r}:", setting, [*SETTINGS, *known])
    for setting, default in known.items():
        if default is inspect.Parameter.empty and setting not in given:
            raise ArgumentError(
                f"method {name!r} needs the setting {setting}, which has no default"
            )
    if signature := _signature(method):
        return Choice(Unconstrained, SOLVERS[solver], signature)
    if name == "sos" and solver != "cvxopt":
        raise ArgumentError("method 'sos' is not a QP in two variables: it needs solver 'cvxopt'")
    kind = (_KINDS | _BARE_KINDS if bare else _KINDS)[name]
    return Choice(kind, semidefinite.solve_all if name == "sos" else SOLVERS[solver], None)


def _signature(method: str | UserMethod) -> Signature | None:
    if callable(method):
        return Signature.of(method)
    if method not in METHODS:
        raise UnknownNameError("method", method, [*METHODS, "or a function of your own"])
    return Signature.of(stock.rps) if method == "rps" else None
