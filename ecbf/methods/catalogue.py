"""The methods, solvers and settings that there are, by name."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.methods.base import Method
from ecbf.methods.baselines import Point, Shrunk
from ecbf.methods.sampled import Sampled
from ecbf.methods.sos import Sos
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
METHODS = tuple(_KINDS)
WHOLE_BODY_METHODS = METHODS[:3]
SOLVERS = {"cvxopt": interior.solve_all, "planar": planar.solve_all}
BOUNDS = ("delay", "pose_error", "stretch", "wheel_error")
SETTINGS = ("samples", "solver", *BOUNDS, "give_way", "unwedge")
"""What every method takes, besides its gains."""


def gain_names(method: str) -> list[str]:
    """The names of the gains that a method takes."""
    if method not in METHODS:
        raise UnknownNameError("method", method, METHODS)
    parameters = inspect.signature(_KINDS[method]).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def choose(
    method: str, solver: str, gains: Iterable[str]
) -> tuple[Callable[..., Method], Callable[[list[Any]], list[Any]]]:
    """A method's class, and the function that solves its programs."""
    known = gain_names(method)
    if solver not in tuple(SOLVERS):
        raise UnknownNameError("solver", solver, SOLVERS)
    for name in gains:
        if name not in known:
            raise UnknownNameError(f"setting for method {method!r}:", name, [*SETTINGS, *known])
    if method == "sos" and solver != "cvxopt":
        raise ArgumentError("method 'sos' is not a QP in two variables: it needs solver 'cvxopt'")
    return _KINDS[method], semidefinite.solve_all if method == "sos" else SOLVERS[solver]
