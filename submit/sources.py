"""Module bundling by static import analysis, for an upload form that takes no folders.

In: a user's entry file. Out: all the code that the file needs. The user's own modules stay separate
files, byte for byte. Packages, both ecbf's and the user's, go into one library file.
"""

import ast
import re
import tokenize
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from ecbf.errors import ExperimentError
from submit import syntax
from submit.rules import LIBRARIES, RefusedError

LIBRARY = "ecbf_library"

_HERE = Path(__file__).resolve().parent
_OURS = ("ecbf", "shapes", "experiments")
# Modules that do not run on the testbed, and so are never uploaded.
_LOCAL_ONLY = (
    "ecbf.cli",
    "ecbf.learning.episodes",
    "ecbf.report",
    "ecbf.suite",
    "ecbf.sweep",
    "submit",
    "run_local",
)
_TAKEN = ("main", LIBRARY)  # module names that the upload itself uses
# an import statement, and whether it is optional
_Import = tuple[ast.Import | ast.ImportFrom, bool]


class Sources:
    """The source code of an entry file and of everything that it imports, directly or not."""

    def __init__(self, entry: Path, script: bool = False) -> None:
        """Collect the source of `entry` and of the user's and ecbf's modules that it needs.

        `script` says that it will run as `__main__`. Raises RefusedError for an import or syntax
        that the Robotarium lacks.
        """
        self.files: dict[str, bytes] = {}
        """The user's files that are uploaded as they are."""
        self.packed: dict[str, str] = {}
        """Path -> source, for each module that goes into the library file."""
        self.strings: set[str] = set()
        """The string constants in the user's files. Some may name data files."""
        self._seen: dict[str, Path] = {}
        self._taken: dict[Path, str] = {}
        self.entry = self.take(entry, script)
        self._add("ecbf.loading.upload")

    def take(self, file: Path, script: bool = False) -> str:
        """Add a user's file and its imports to the code to upload, and return its file name there.

        `script` says that it will run as `__main__`. A file whose name would clash is renamed.
        """
        if not file.is_file():
            raise ExperimentError(f"{file} is not a file")
        for name, path in self._seen.items():  # a package's module is already in the library
            if path == file and (packed := name.replace(".", "/") + ".py") in self.packed:
                return packed
        if file not in self._taken:
            self._folder = file.parent
            self._follow(file, "", ours=False, as_main=script)
            stem = re.sub(r"[^\w-]", "_", file.stem, flags=re.A)
            source = file.read_bytes()
            while (
                stem.lower() in (*_TAKEN, *_OURS)
                or stem in LIBRARIES
                or self.files.get(f"{stem}.py", source) != source
            ):
                stem += "_"
            self._taken[file] = f"{stem}.py"
            self.files[f"{stem}.py"] = source
        return self._taken[file]

    @property
    def packages(self) -> list[str]:
        """The top-level packages and modules embedded in the upload's single library file."""
        return sorted({path.split("/")[0].removesuffix(".py") for path in self.packed})

    def library(self, outlines: dict[str, str]) -> bytes:
        """Return one Python file that embeds the collected packages, and makes them importable.

        `outlines` are the serialised shapes that `load_shape` will return in place of reading
        files.
        """
        packed = dict(self.packed)
        parts = [(_HERE / "importer.py").read_text("utf-8")]
        packed["shapes/files.py"] += "".join(
            f"\nFILES[{k!r}] = {wkt!r}\n" for k, wkt in outlines.items()
        )
        for path, source in sorted(packed.items()):
            plain = (
                "'''" not in source and (not source or source.endswith("\n")) and "\r" not in source
            )
            text = f"r'''{source}'''" if plain else repr(source)
            parts.append(f"\n\n# {'=' * 98}\nSOURCES[{path!r}] = {text}\n")
        return "".join(parts).encode()

    def _find(self, name: str) -> Path | None:
        """Return the file or folder of the ecbf or user module with this dotted name, or None."""
        parts = name.split(".")
        base = (_HERE.parent if parts[0] in _OURS else self._folder).joinpath(*parts)
        for path in (base / "__init__.py", base.with_suffix(".py")):
            if path.is_file() and parts[0] != "rps":
                return path
        namespace = base.is_dir() and parts[0] not in LIBRARIES and any(base.rglob("*.py"))
        return base if namespace else None

    def _add(self, name: str) -> None:
        """Add an ecbf or user module, its parent packages and their imports to the upload."""
        if not (path := self._find(name)):
            return
        if name in self._seen:
            if self._seen[name] != path:
                raise RefusedError(f"two different modules are called {name}", "rename one")
            return
        self._seen[name] = path
        parent = name.rpartition(".")[0]
        ours = name.partition(".")[0] in _OURS
        if parent:
            self._add(parent)
        package = path.is_dir() or path.name == "__init__.py"
        if name == "shapes.files":  # nothing on the testbed will read a shape file
            path = _HERE / "frozen_shapes.py"
        source = "" if path.is_dir() else self._follow(path, name if package else parent, ours)
        if package or parent or name.lower() in _TAKEN:
            self.packed[name.replace(".", "/") + ("/__init__.py" if package else ".py")] = source
        else:
            self.files[path.name] = path.read_bytes()

    def _follow(self, path: Path, package: str, ours: bool, as_main: bool = False) -> str:
        """Add the modules that a file imports to the code to upload, and return the file's source.

        `package` resolves relative imports. Unless the file is ecbf's (`ours`), it is checked to be
        valid Python 3.10, and its string constants are collected.
        """
        try:
            with tokenize.open(path) as file:
                source = file.read()
        except (SyntaxError, ValueError) as error:
            raise RefusedError(f"{path.name} cannot be read: {error}", "save it as UTF-8") from None
        if ours:
            imports = _our_imports(source)
        else:
            tree = syntax.parse(source, path)
            imports = list(_imports(tree, as_main))
            constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            self.strings.update(value for value in constants if isinstance(value, str))
        for node, optional in imports:
            names = [alias.name for alias in node.names]
            if isinstance(node, ast.ImportFrom):
                parts = package.split(".") if node.level else []
                module = ".".join(
                    filter(None, [*parts[: len(parts) + 1 - node.level], node.module])
                )
                members = (f"{module}.{name}" for name in names if module)
                names = [module, *filter(self._find, members)]
            for name in names:
                self._require(name, f"{path.name}, line {node.lineno},", optional)
        return source

    def _require(self, name: str, place: str, optional: bool) -> None:
        """Add an imported ecbf or user module to the code to upload.

        Raises RefusedError, citing the import's location `place`, for a module that the Robotarium
        cannot import, unless the import is `optional`.
        """
        if f"{name}.".startswith(tuple(f"{local}." for local in _LOCAL_ONLY)):
            if optional:
                return
            raise RefusedError(
                f"{place} imports {name}, which does not run on the testbed",
                "import only ecbf, ecbf.robotarium and shapes of ours",
            )
        if name and self._find(name):
            self._add(name)
        elif not optional and name.partition(".")[0] not in LIBRARIES:
            raise RefusedError(
                f"{place} imports {name or '.'}, which is not among the testbed's libraries",
                "do without it or, if it is your own module, put it beside the experiment's file",
            )


@cache
def _our_imports(source: str) -> list[_Import]:
    """Return (import statement, whether it is optional) pairs for an ecbf module's source."""
    return list(_imports(ast.parse(source), as_main=False))


def _imports(node: ast.AST, as_main: bool, optional: bool = False) -> Iterator[_Import]:
    """Yield (statement, whether it is optional) for each import under a syntax tree node.

    An import is optional under a `try` that catches ImportError, under `if TYPE_CHECKING` or,
    unless `as_main`, under `if __name__ == "__main__"`.
    """
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node, optional
    for field in ("body", "handlers", "orelse", "finalbody", "cases"):
        guarded = optional or (field == "body" and _is_guard(node, as_main))
        for inner in getattr(node, field, ()):
            yield from _imports(inner, as_main, guarded)


def _is_guard(node: ast.AST, as_main: bool) -> bool:
    """Whether a node makes the imports in its body optional.

    It does if it is a `try` that catches ImportError, an `if TYPE_CHECKING` or, unless the file
    runs `as_main`, an `if __name__ == "__main__"`.
    """
    if isinstance(node, ast.Try):
        guard = " ".join(ast.unparse(handler.type) for handler in node.handlers if handler.type)
    elif isinstance(node, ast.If):
        guard = ast.unparse(node.test)
    else:
        return False
    signs = "ImportError|ModuleNotFoundError|TYPE_CHECKING" + "|== .__main__" * (not as_main)
    return bool(re.search(signs, guard))
