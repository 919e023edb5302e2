"""The methods, solvers and settings that there are, by name."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.methods.base import Method
from ecbf.methods.baselines import Point, Shrunk
from ecbf.methods.own import Barrier, Own, name_of
from ecbf.methods.sampled import BareSampled, Sampled
from ecbf.methods.sos import BareSos, Sos
from ecbf.methods.tight import Tight
from ecbf.solvers import interior, planar, semidefinite

_KINDS: dict[str, Callable[..., Method]] = {
    "sampled": Sampled,
    "sos": Sos,
    "tight": Tight,
    "point": Point,
    "shrunk": Shrunk,
    "none": Point,
}
_AS_PRINTED = {"sampled": BareSampled, "sos": BareSos}
METHODS = tuple(_KINDS)
WHOLE_BODY_METHODS, BASELINES = METHODS[:3], METHODS[3:]
SOLVERS = {"cvxopt": interior.solve_all, "planar": planar.solve_all}
BOUNDS = ("delay", "pose_error", "stretch", "wheel_error")
SETTINGS = ("samples", "solver", *BOUNDS, "bare", "unfiltered", "give_way", "unwedge")
"""What every method takes, besides its gains."""


def method_name(method: str | Barrier) -> str:
    """What records call a method. A user's barrier cannot pass for one of ours."""
    if not callable(method):
        return method
    return f"own {name}" if (name := name_of(method)) in METHODS else name


def gain_names(method: str | Barrier) -> list[str]:
    """The names of the gains that a method takes."""
    if callable(method):
        return []
    if method not in METHODS:
        raise UnknownNameError("method", method, [*METHODS, "or a function of your own"])
    parameters = inspect.signature(_KINDS[method]).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def choose(
    method: str | Barrier, solver: str, gains: Iterable[str], bare: bool
) -> tuple[Callable[..., Method], Callable[[list[Any]], list[Any]]]:
    """A method's class, and the function that solves its programs."""
    known = gain_names(method)
    if solver not in tuple(SOLVERS):
        raise UnknownNameError("solver", solver, SOLVERS)
    for name in gains:
        if name not in known:
            raise UnknownNameError(
                f"setting for method {method_name(method)!r}:", name, [*SETTINGS, *known]
            )
    if method == "sos" and solver != "cvxopt":
        raise ArgumentError("method 'sos' is not a QP in two variables: it needs solver 'cvxopt'")
    if callable(method):
        return partial(Own, method), SOLVERS[solver]
    kind = _AS_PRINTED.get(method, _KINDS[method]) if bare else _KINDS[method]
    return kind, semidefinite.solve_all if method == "sos" else SOLVERS[solver]
