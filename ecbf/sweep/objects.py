"""Experiments and methods that were given to a sweep as objects, and have no file.

They travel to the workers pickled, with the user's modules as they are in memory. A pickle's
bytes differ from one process to the next, so a sweep knows them again by a digest of their code and
data.
"""

import dis
import functools
import hashlib
import inspect
import io
import pickle
import sys
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ecbf.errors import ArgumentError
from ecbf.sweep.inputs import is_users
from shapes import Shape

FILE = "objects.pickle"
EXPERIMENT = ""
"""The experiment's key among the objects. A method's key is its name."""
_CACHED: Any = type(functools.cache(len))


def packed(objects: dict[str, Any]) -> tuple[bytes, str]:
    """The pickle of the objects, and their digest."""
    try:
        with _by_value():
            data = _pickled(objects)
    except ArgumentError as error:
        data = _pickled(objects)
        warnings.warn(
            f"your modules cannot be copied ({error.__cause__}), so the workers import them from "
            "their files, and will not see what you have changed in memory",
            stacklevel=3,
        )
    digest = hashlib.sha256()
    for part in _parts(objects, {}):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
    return data, digest.hexdigest()[:12]


def _pickled(objects: dict[str, Any]) -> bytes:
    try:
        _Pickler(data := io.BytesIO()).dump(objects)
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise ArgumentError(
            f"the experiment or a method cannot be sent to a sweep's workers ({error}). Put it in "
            "a file, and name that"
        ) from error
    return data.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Pickles cached functions and classes as copies.

    If a class kept its tracking id, loading would replace the methods of the user's own class by
    ones that no longer see their module's variables change.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED):
            return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple) and reduced[2:]:
            make, (*arguments, _tracking_id, extra), *state = reduced
            return make, (*arguments, None, extra), *state
        return reduced


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


@contextmanager
def _by_value() -> Iterator[None]:
    """Sent by name, a user's function would be whatever a worker imports, or imported earlier."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in sys.modules.copy().items()
        if _is_their_module(module) and module.__name__ == name and name not in registered
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_their_module(module: Any) -> bool:
    file = vars(module).get("__file__") if type(module) is types.ModuleType else None
    return bool(file and module.__name__.partition(".")[0] != "rps" and is_users(Path(file)))


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    if isinstance(value, str | bytes | int | float | complex | None | types.EllipsisType):
        yield repr(value)
    elif isinstance(value, Shape):
        yield from (type(value).__name__, value.geometry.wkb)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, set | frozenset):
        yield from sorted(repr(list(_parts(each, seen))) for each in value)
    elif isinstance(value, list | tuple) and not value:
        yield "()"
    elif id(value) not in seen:
        seen[id(value)] = value
        yield type(value).__name__
        for member in _members(value):
            yield from _parts(member, seen)


def _members(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return [each for pair in value.items() for each in pair]
    if isinstance(value, types.CodeType):
        return [value.co_code, *value.co_consts, *value.co_names]
    if isinstance(value, types.ModuleType):
        names = vars(value) if _is_their_module(value) else {}
        return [value.__name__, {k: v for k, v in names.items() if not k.startswith("__")}]
    if isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        own = [value.__qualname__, value.__defaults__, value.__kwdefaults__, *held]
        if not _is_theirs(value):
            return own
        used = (value.__globals__.get(n) for code in _nested(value.__code__) for n in code.co_names)
        return [*own, value.__code__, vars(value), *used, *_imported_within(value)]
    if isinstance(value, type):
        if not _is_theirs(value):
            return [value.__qualname__]
        members = vars(value).items()
        kept = {k: v for k, v in members if not k.startswith("__") or inspect.isfunction(v)}
        return [value.__qualname__, *value.__bases__, kept]
    if isinstance(value, _CACHED):
        return [value.__wrapped__]
    if isinstance(value, property | functools.cached_property | staticmethod | classmethod):
        return [getattr(value, name, None) for name in ("fget", "func", "__func__")]
    try:
        reduced = value.__reduce_ex__(4)
    except (TypeError, pickle.PicklingError):  # what only cloudpickle can send is known by its type
        return []
    parts = [list(each) if isinstance(each, Iterator) else each for each in reduced]
    if parts[2:] and isinstance(parts[2], dict):
        parts[2] = {k: v for k, v in parts[2].items() if not _is_cached(value, k)}
    return parts


def _is_cached(value: Any, name: Any) -> bool:
    return isinstance(getattr(type(value), str(name), None), functools.cached_property)


def _is_theirs(value: Any) -> bool:
    file = getattr(inspect.getmodule(value), "__file__", None)
    return value.__module__ != "builtins" and (not file or is_users(Path(file)))


def _imported_within(function: types.FunctionType) -> list[types.ModuleType]:
    """The user's modules that a function's body imports. No pickle carries those, so this warns."""
    codes = _nested(function.__code__)
    steps = [s for code in codes for s in dis.get_instructions(code) if s.opname != "EXTENDED_ARG"]
    own = function.__module__ or ""
    packages = {
        (own if level.argval else step.argval).partition(".")[0]
        for level, step in zip(steps, steps[2:], strict=False)
        if step.opname == "IMPORT_NAME"
    }
    modules = [
        module
        for name, module in sorted(sys.modules.items() if packages else ())
        if name.partition(".")[0] in packages and _is_their_module(module)
    ]
    if modules:
        warnings.warn(
            f"{function.__qualname__} imports {modules[0].__name__} within its body, so a run may "
            "get another version of it than you have in memory. Import it at the top of the file",
            stacklevel=1,
        )
    return modules


def _nested(code: types.CodeType) -> list[types.CodeType]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [code, *(deeper for each in inner for deeper in _nested(each))]
