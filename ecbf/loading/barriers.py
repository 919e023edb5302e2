"""Loading a user's own method: a control barrier function (CBF) or a safety filter.

In: a method's name of the form `FILE.py:NAME`. Out: the function or class `NAME` of that file.
"""

import ast
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecbf.errors import ArgumentError, ExperimentError, UnknownNameError
from ecbf.loading.blame import blamed_on
from ecbf.loading.files import import_file, imported_names
from ecbf.methods.catalogue import METHODS

_ASSISTED = "+assist"


def help_asked(method: str | None, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The filter's `settings`, with ecbf's manoeuvres on if the method is named `NAME+assist`."""
    if not (method and method.endswith(_ASSISTED)):
        return dict(settings)
    if settings.get("bare"):
        raise ArgumentError(f"a bare run has no manoeuvres: drop --bare, or {_ASSISTED}")
    return {**settings, "assist": True}


def short_name(method: str) -> str:
    """The NAME of `FILE.py:NAME` or of `NAME+assist`."""
    return method.rpartition(":")[2].removesuffix(_ASSISTED)


def barrier_file(method: object) -> Path | None:
    """Return the absolute path of FILE if `method` has the form `FILE.py:NAME`, or else None."""
    file = method.rpartition(":")[0] if isinstance(method, str) else ""
    return Path(file).resolve() if file.endswith(".py") else None


def with_file(method: str, file: Path | str) -> str:
    """Return the method name `FILE.py:NAME` with its FILE.py replaced by `file`."""
    return f"{file}:{method.rpartition(':')[2]}"


def anchored(method: str) -> str:
    """Return a safety filter's name in a form that is valid from any working directory.

    The path in `FILE.py:NAME` is made absolute. A built-in filter's name is returned unchanged, and
    any other name raises UnknownNameError.
    """
    if file := barrier_file(method):
        return with_file(method, file)
    if str(method).removesuffix(_ASSISTED) not in METHODS:
        raise UnknownNameError("method", method, [*METHODS, "or your own as FILE.py:NAME"])
    return method


def load_method(method: Any) -> Any:
    """Return the function or class that `FILE.py:NAME` names, or any other argument unchanged.

    Call this after loading the experiment: if the experiment has already imported the file, that
    module is reused.
    """
    if not (file := barrier_file(method)):
        return method.removesuffix(_ASSISTED) if isinstance(method, str) else method
    if (names := imported_names(file)) is None:
        if file.is_file() and _protects_at_import(file):
            raise ExperimentError(
                f"{file.name} is a script, and loading it would run it. Put the method in a file "
                "of its own"
            )
        names = import_file(file)
    if not callable(names.get(name := short_name(method))):
        own = [
            each
            for each, value in names.items()
            if callable(value) and getattr(value, "__module__", None) == names["__name__"]
        ]
        raise ExperimentError(
            f"{file.name} has no function {name!r}; it has {', '.join(own) or 'none'}"
        )
    return names[name]


def _protects_at_import(file: Path) -> bool:
    """Whether importing the file would start a run, since its top level calls `ecbf`'s `protect`.

    `protect` is the function that wraps a Robotarium in the safety filter. The file is only parsed.
    """
    with blamed_on(file):
        tree = ast.parse(file.read_bytes(), file)
    plain = (s for s in tree.body if isinstance(s, ast.Assign | ast.Expr))
    return any(isinstance(s.value, ast.Call) and "protect(" in ast.unparse(s) for s in plain)
