"""Loading a user's Python file, with its helper modules isolated from those of earlier runs.

In: a path. Out: the names that the file defines, or the `Experiment` among them.
"""

import os
import random
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ecbf.errors import ExperimentError
from ecbf.loading.blame import blamed_on
from ecbf.loading.imports import names_in, user_modules
from ecbf.robotarium.experiment import Experiment

_MODULE = "ecbf_experiment"  # the module name under which the user's file runs
_OURS = ("ecbf", "shapes")  # packages that are never treated as the user's helper modules
# For each user folder of the last run: the modules that were loaded before that folder was added.
_earlier: dict[Path, set[str]] = {}


def helper_modules() -> dict[str, Path | None]:
    """Return {module name: file} for the modules imported from the last-loaded user's folders.

    The file is None for a namespace package.
    """
    found = {}
    for folder, before in _earlier.items():
        for name in set(sys.modules) - before:
            top = name.partition(".")[0]
            file = getattr(sys.modules[name], "__file__", None)
            local = (folder / f"{top}.py").exists() or (folder / top).is_dir()
            if local and top not in _OURS and Path(file or folder).is_relative_to(folder):
                found[name] = Path(file) if file else None
    return found


def fresh_imports(path: Path | None = None) -> None:
    """Remove from `sys.modules` the user's modules that the last run imported, so they load anew.

    If `path` is given, its folder is put first on `sys.path`.
    """
    for name in helper_modules():
        del sys.modules[name]
    sys.modules.pop(_MODULE, None)
    _earlier.clear()
    if path:
        sys.path[:] = dict.fromkeys([str(path.parent), *sys.path])
        _earlier[path.parent] = set(sys.modules)


def run_file(path: Path) -> dict[str, Any]:
    """Execute a file as a module other than `__main__`, and return the names that it defines."""
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return vars(module)


def load_names(path: Path) -> dict[str, Any]:
    """Execute a user's file, re-importing the user's own modules, and return its globals.

    Any error in it is raised as an ExperimentError with the location.
    """
    if not path.is_file():
        raise ExperimentError(f"{path} is not a file")
    path = path.resolve()
    fresh_imports(path)
    with blamed_on(path):
        return run_file(path)


def imported_names(path: Path) -> dict[str, Any] | None:
    """Return the globals of the module that is already loaded from `path`, or None."""
    for module in reversed(list(sys.modules.values())):
        names = getattr(module, "__dict__", {})
        file = names.get("__file__")
        if isinstance(file, str) and file.endswith(path.name) and Path(file).resolve() == path:
            return names
    return None


def import_file(path: Path) -> dict[str, Any]:
    """Import a Python file from any folder, and return its globals.

    A later `import` gets the same module, unless its name was already taken. The global random
    generators are left as they were, so that every compared filter gets the same draws.
    """
    if not path.is_file():
        raise ExperimentError(f"{path} is not a file")
    folder = path.parent
    states = (random.getstate(), np.random.get_state())
    namesakes = {  # the experiment's helpers must not stand in for this folder's own
        name: sys.modules.pop(name)
        for name, file in helper_modules().items()
        if (folder / f"{name}.py").is_file() and file != folder / f"{name}.py"
    }
    _earlier.setdefault(folder, set(sys.modules))
    module = ModuleType(path.stem)
    module.__file__ = str(path)
    taken = path.stem in sys.modules
    if not taken:
        sys.modules[path.stem] = module
    sys.path.insert(0, str(folder))
    try:
        with blamed_on(path):
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except BaseException:
        if not taken:
            del sys.modules[path.stem]
        raise
    finally:
        sys.path.append(sys.path.pop(sys.path.index(str(folder))))
        sys.path[:] = dict.fromkeys(sys.path)
        sys.modules.update(namesakes)
        random.setstate(states[0])
        np.random.set_state(states[1])
    return vars(module)


def is_script(path: Path) -> bool:
    """Whether a file is an rps script that calls `protect` to add the safety filter.

    False means that it defines an `Experiment` or a `Study` for ecbf to run. The file is parsed but
    not run. Raises ExperimentError if it is none of these.
    """
    with blamed_on(path):
        own, *others = map(names_in, user_modules(path).values())
    for among in (own, own.union(*others)):
        if "protect" in among:
            return True
        if among & {"Experiment", "Study", "run_as_script"}:
            return False
    if "experiment" in own and "Robotarium" not in own:
        return False
    raise ExperimentError(
        f"{path.name} has neither a call of protect nor an experiment, so it was not run. In an "
        "rps script, add r = protect(r, safe_set, extent); or define experiment = Experiment(...)"
    )


def find_experiment(names: dict[str, Any], path: Path) -> tuple[str, Experiment]:
    """Return the variable name and the value of the `Experiment` among a file's names.

    The variable called `experiment` is preferred. Without one, there must be exactly one candidate.
    """
    found = {name: value for name, value in names.items() if isinstance(value, Experiment)}
    if "experiment" in found:
        return "experiment", found["experiment"]
    if len(found) != 1:
        raise ExperimentError(
            f"{path} must define experiment = Experiment(...), for the Robotarium"
        )
    return next(iter(found.items()))


def load_experiment(path: str | os.PathLike[str]) -> Experiment:
    """Run a file, and return the experiment that it defines."""
    return find_experiment(load_names(Path(path)), Path(path))[1]
