"""Introspection of a user's function or class: its kind of method, and its settings."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.model.arguments import positive
from shapes.arguments import Array

UserMethod = Callable[..., Any]
"""A barrier `(seen)`, a filter `(dxu, x)` or `(dxu, x, seen)`, or a class that makes one."""

_Parameter = inspect.Parameter
_POSITIONAL = (_Parameter.POSITIONAL_ONLY, _Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (_Parameter.POSITIONAL_OR_KEYWORD, _Parameter.KEYWORD_ONLY)
_FORMS = "(seen), (dxu, x) or (dxu, x, seen). Give every other parameter a default"


@dataclass(frozen=True)
class SingleIntegrator:
    """Wraps a single-integrator certificate as a unicycle filter. See `from_single_integrator`."""

    func: UserMethod
    lookahead: float

    def __call__(self, dxu: Array, x: Array, *seen: Any, **settings: Any) -> Array:
        """Filter 2 x N unicycle commands at poses `x` with the wrapped single-integrator filter.

        It acts on the points `lookahead` ahead of the axles, and its result is mapped back.
        """
        cos = np.cos(x[2])
        sin = np.sin(x[2])
        length = self.lookahead
        rotation = np.array([[cos, -sin], [sin, cos]])
        dxi = np.einsum("ijn,jn->in", rotation, dxu * np.array([[1], [length]]))
        safe = self.func(dxi, x[:2] + length * rotation[:, 0], *seen, **settings)
        if np.shape(safe) != dxi.shape:
            return safe  # the caller reports the wrong shape
        return np.einsum("jin,jn->in", rotation, np.asarray(safe)) / [[1], [length]]


def from_single_integrator(certificate: UserMethod, lookahead: float = 0.05) -> UserMethod:
    """Wrap a single-integrator certificate, `(dxi, xi) -> dxi`, as a filter for `method=`.

    The certificate gets the nominal velocities and the positions (each 2 x N) of the points that
    lie `lookahead` metres ahead of the axles. Its answer is turned back into `(v, omega)` by the
    near-identity diffeomorphism, as in rps. The certificate may also take `seen` and settings, and
    may be a class.
    """
    if not callable(certificate):
        raise ArgumentError(f"the certificate must be a function, not {certificate!r:.60}")
    return SingleIntegrator(certificate, positive("lookahead", lookahead))


def name_of(method: UserMethod) -> str:
    """The name of a user's CBF or filter function (or class), looking through its wrappers."""
    while isinstance(method, partial | SingleIntegrator):
        method = method.func
    return str(getattr(method, "__name__", type(method).__name__))


class Keywords(NamedTuple):
    """The keyword parameters of one function."""

    defaults: dict[str, Any]
    """Each parameter's default, or `inspect.Parameter.empty` if it must be given."""
    takes_any: bool = False
    """Whether the function has a `**kwargs` parameter."""

    @classmethod
    def among(cls, parameters: list[_Parameter]) -> "Keywords":
        """The defaults of a function's keyword `parameters`, and whether it has `**kwargs`."""
        defaults = {p.name: p.default for p in parameters if p.kind in _NAMED}
        return cls(defaults, any(p.kind is p.VAR_KEYWORD for p in parameters))


@dataclass(frozen=True)
class Signature:
    """How a user's method is to be instantiated and called."""

    method: UserMethod
    arguments: int
    """1 for a barrier, 2 for a filter, and 3 for a filter that takes `seen`."""
    of_call: Keywords
    """The settings that each call takes."""
    of_class: Keywords | None
    """The settings that the constructor takes, if the method is a class."""
    doubt: str = ""
    """A warning, if the parameters may have been meant otherwise than they are taken."""

    @classmethod
    def of(cls, method: UserMethod) -> "Signature":
        """Tell a user's CBF `(seen)` from a filter `(dxu, x[, seen])` by its required parameters.

        Its keyword parameters are collected too. Raises ArgumentError if it has neither form.
        """
        adapted = isinstance(method, SingleIntegrator)
        inner = method.func if isinstance(method, SingleIntegrator) else method
        of_class = None
        maker: Any = inner.func if isinstance(inner, partial) else inner
        if inspect.isclass(maker) and any("__call__" in vars(base) for base in maker.__mro__):
            of_class = Keywords.among(_parameters(inner))
            call = getattr(maker, "forward" if _is_torch(maker) else "__call__")
            parameters = _parameters(call)[1:]
        else:
            module: Any = inner
            parameters = _parameters(module.forward if _is_torch(type(inner)) else inner)

        names = [p.name for p in parameters if p.kind in _POSITIONAL]
        count = sum(p.kind in _POSITIONAL and p.default is p.empty for p in parameters)
        count += count == 2 and names[2:3] == ["seen"]
        described = f"the method {name_of(method)} takes ({', '.join(names)})"
        if inspect.isclass(maker) and of_class is None and count != 1:
            raise ArgumentError(f"the class {name_of(method)} needs a __call__ that takes {_FORMS}")
        if not (names or any(p.kind is p.VAR_POSITIONAL for p in parameters)):
            raise ArgumentError(f"{described}, but a method takes {_FORMS}")
        if count > 3 or (count > 1 and names[0] == "seen") or (adapted and count == 1):
            raise ArgumentError(f"{described}, but a method takes {_FORMS}")
        if count > 1 and names[0] == "dxi" and not adapted:
            raise ArgumentError(
                f"{described}, so it seems to be for single integrators, and would be given "
                "(v, omega). Write method=ecbf.from_single_integrator(certificate)"
            )
        count = max(count, 2 if adapted else 1)
        keywords = Keywords.among(parameters[min(count, len(names)) :])
        return cls(method, count, keywords, of_class, _doubt(name_of(method), parameters, count))

    @property
    def kind(self) -> str:
        """Whether the user's function is a "barrier" (gives constraints) or "filter" (commands)."""
        return "barrier" if self.arguments == 1 else "filter"

    @property
    def settings(self) -> Keywords:
        """The keyword parameters of the user's function, and of its constructor for a class."""
        first = self.of_class or Keywords({})
        return Keywords(
            self.of_call.defaults | first.defaults, self.of_call.takes_any or first.takes_any
        )

    def make(self, settings: Mapping[str, Any]) -> tuple[UserMethod, dict[str, Any]]:
        """Return the user's CBF or filter for a new run, and the keyword arguments for each call.

        A class is instantiated, with those of the `settings` that its constructor takes.
        """
        if (first := self.of_class) is None:
            return self.method, dict(settings)
        later = self.of_call.defaults
        made_with = {
            name: value
            for name, value in settings.items()
            if name in first.defaults or (first.takes_any and name not in later)
        }
        rest = {name: v for name, v in settings.items() if name in later or name not in made_with}
        if isinstance(method := self.method, SingleIntegrator):
            return SingleIntegrator(method.func(**made_with), method.lookahead), rest
        return method(**made_with), rest


def _doubt(name: str, parameters: list[_Parameter], count: int) -> str:
    names = [p.name for p in parameters if p.kind in _POSITIONAL]
    if count == 3 and names[2] != "seen":
        return (
            f"the third parameter of {name}, {names[2]}, is given `seen`, with an entry for each "
            f"robot. If that is meant, call it seen. To bind your own, give it a default, or pass "
            f"functools.partial({name}, {names[2]}=...)"
        )
    if count == 1 and names[:1] != ["seen"] and any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return (
            f"{name} takes *args, which hides its kind, so it is called as a barrier, with `seen` "
            "alone. If it is a decorator's wrapper, put @functools.wraps on it"
        )
    return ""


def _is_torch(kind: type) -> bool:
    """Whether a class is a PyTorch module, whose signature is that of `forward`."""
    return any(base.__module__.startswith("torch.nn") for base in kind.__mro__)


def _parameters(function: UserMethod) -> list[_Parameter]:
    """A callable's parameters, or a lone `*arguments` if they cannot be inspected."""
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled code may have no signature
        return [_Parameter("arguments", _Parameter.VAR_POSITIONAL)]
