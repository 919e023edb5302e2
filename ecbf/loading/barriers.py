"""Finding a user's barrier or filter, which is named as FILE.py:NAME."""

import ast
from pathlib import Path
from typing import Any

from ecbf.errors import ExperimentError, UnknownNameError
from ecbf.loading.blame import blamed_on
from ecbf.loading.files import import_file, imported_names
from ecbf.methods.catalogue import METHODS


def barrier_file(method: object) -> Path | None:
    """The file, if this names a barrier."""
    file = method.rpartition(":")[0] if isinstance(method, str) else ""
    return Path(file).resolve() if file.endswith(".py") else None


def with_file(method: str, file: Path | str) -> str:
    """The name of the same barrier in another file."""
    return f"{file}:{method.rpartition(':')[2]}"


def anchored(method: str) -> str:
    """A method's name, or a barrier's in a form that holds in any working folder."""
    if file := barrier_file(method):
        return with_file(method, file)
    if method not in METHODS:
        raise UnknownNameError("method", method, [*METHODS, "or your own as FILE.py:NAME"])
    return method


def load_method(method: Any) -> Any:
    """The function or class, if this names one in a file; else the argument.

    Call it once the experiment is loaded. If that has imported the file, its module is used.
    """
    if not (file := barrier_file(method)):
        return method
    if (names := imported_names(file)) is None:
        if file.is_file() and _protects_at_import(file):
            raise ExperimentError(
                f"{file.name} is a script, and loading it would run it. Put the method in a file "
                "of its own"
            )
        names = import_file(file)
    if not callable(names.get(name := method.rpartition(":")[2])):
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
    with blamed_on(file):
        tree = ast.parse(file.read_bytes(), file)
    plain = (s for s in tree.body if isinstance(s, ast.Assign | ast.Expr))
    return any(isinstance(s.value, ast.Call) and "protect(" in ast.unparse(s) for s in plain)
