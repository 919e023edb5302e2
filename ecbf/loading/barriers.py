"""Finding a user's barrier, which is named as FILE.py:NAME."""

import ast
from pathlib import Path
from typing import Any

from ecbf.errors import ExperimentError, UnknownNameError
from ecbf.loading.files import blamed_on, load_names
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
        raise UnknownNameError("method", method, [*METHODS, "or a barrier as FILE.py:NAME"])
    return method


def load_method(method: Any) -> Any:
    """The function, if this names a barrier; else the argument. Load it before the experiment."""
    if not (file := barrier_file(method)):
        return method
    if file.is_file():
        with blamed_on(file):
            tree = ast.parse(file.read_bytes(), file)
        plain = (s for s in tree.body if isinstance(s, ast.Assign | ast.Expr))
        if any(isinstance(s.value, ast.Call) and "protect(" in ast.unparse(s) for s in plain):
            raise ExperimentError(
                f"{file.name} is a script, and loading it would run it. Put the barrier in a file "
                "of its own"
            )
    names, name = load_names(file), method.rpartition(":")[2]
    if not callable(names.get(name)):
        own = [n for n, f in names.items() if getattr(f, "__globals__", None) is names]
        raise ExperimentError(
            f"{file.name} has no function {name!r}; it has {', '.join(own) or 'none'}"
        )
    return names[name]
