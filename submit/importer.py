"""The modules of this upload, embedded as plain source, since the upload form takes no folders.

Importing this file installs an import hook that makes each module importable under its usual name.
Tracebacks name the module's original file, and the line in that file.
"""

import importlib.abc
import importlib.util
import linecache
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

SOURCES: dict[str, str] = {}
"""File name -> source."""


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An import hook that finds and loads modules from `SOURCES`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:  # type: ignore[override]
        """Return the spec of the embedded package or module of this name, or None."""
        stem = name.replace(".", "/")
        for file in (f"{stem}/__init__.py", f"{stem}.py"):
            if file in SOURCES:
                package = file.endswith("/__init__.py")
                return importlib.util.spec_from_loader(name, self, origin=file, is_package=package)
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Execute a module's embedded source, and register that source for tracebacks."""
        file = str(module.__spec__ and module.__spec__.origin)
        source = SOURCES[file]
        module.__file__ = str(Path(__file__).parent / file)
        linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))


sys.meta_path.insert(0, _Importer())
