"""Turning an experiment and all that it imports into plain files in one folder.

The upload form takes no folders, so ecbf/methods/tight.py becomes ecbf_methods_tight.py and each
import statement is rewritten to match. Nothing else in a file changes.
"""

import ast
import re
import tokenize
from pathlib import Path

from submit import syntax
from submit.rules import LIBRARIES, RefusedError

_PROJECT = Path(__file__).resolve().parent.parent
_OURS = ("ecbf", "shapes", "experiments")
_LOCAL_ONLY = ("ecbf.report", "submit", "run_local")
_SOS = {"ecbf.methods.sos", "ecbf.solvers.semidefinite"}
_Import = ast.Import | ast.ImportFrom


class Flattener:
    """Collects `files`, a map from flat file name to source, by following imports."""

    def __init__(self, entry: Path, sos: bool) -> None:
        self.files: dict[str, str] = {}
        self.strings: set[str] = set()
        """The string constants in the user's files. Some may name data files."""
        self._folder, self._sos = entry.parent, sos
        self._names: dict[Path, str] = {}
        self.entry = self._add(
            entry, entry.stem, "experiment_" + re.sub(r"\W", "_", entry.stem, flags=re.A)
        )

    def module(self, name: str) -> str:
        """Take in a module and all that it imports, and return its flat name."""
        path = self._find(name)
        assert path is not None
        if name == "shapes.files":  # the form takes no CSV files, so nothing there will read one
            path = Path(__file__).with_name("frozen_shapes.py")
        return self._add(path, name, name.replace(".", "_"))

    def _find(self, name: str) -> Path | None:
        parts = name.split(".")
        base = (_PROJECT if parts[0] in _OURS else self._folder).joinpath(*parts)
        for path in (base / "__init__.py", base.with_suffix(".py")):
            if path.is_file() and parts[0] != "rps":
                return path
        return (
            base
            if base.is_dir() and parts[0] not in LIBRARIES and any(base.rglob("*.py"))
            else None
        )

    def _add(self, path: Path, name: str, flat: str) -> str:
        if path not in self._names:
            while flat.lower() in ("main", *(taken.lower() for taken in self._names.values())):
                flat += "_"
            self._names[path] = flat
            self.files[f"{flat}.py"] = "" if path.is_dir() else self._rewritten(path, name)
        return self._names[path]

    def _rewritten(self, path: Path, name: str) -> str:
        try:
            with tokenize.open(path) as file:
                source = file.read()
        except (SyntaxError, ValueError) as error:
            raise RefusedError(f"{path.name} cannot be read: {error}", "save it as UTF-8") from None
        tree = syntax.parse(source, path)
        if name.partition(".")[0] not in ("ecbf", "shapes"):
            constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            self.strings.update(value for value in constants if isinstance(value, str))
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        optional = _optional_imports(tree)

        lines = source.encode().split(b"\n")  # columns count bytes
        imports = [node for node in ast.walk(tree) if isinstance(node, _Import)]
        for node in sorted(imports, key=lambda node: (node.lineno, node.col_offset), reverse=True):
            place = f"{path.name}, line {node.lineno},"
            statements = self._statements(node, name, package, place, node in optional)
            if statements:
                assert node.end_lineno is not None
                head = lines[node.lineno - 1][: node.col_offset]
                joint = b"; " if head.strip() else b"\n" + head
                text = head + joint.join(statement.encode() for statement in statements)
                lines[node.lineno - 1 : node.end_lineno] = [
                    text + lines[node.end_lineno - 1][node.end_col_offset :]
                ]
        # It is written as UTF-8, whatever it was.
        lines[:2] = [
            re.sub(rb"^(\s*#.*?coding[:=]\s*)[-\w.]+", rb"\1utf-8", line) for line in lines[:2]
        ]
        return b"\n".join(lines).decode()

    def _statements(
        self, node: _Import, importer: str, package: str, place: str, optional: bool
    ) -> list[str]:
        """What replaces an import statement; nothing if it can stay."""
        if isinstance(node, ast.Import):
            own = [self._is_own(alias.name, place, optional) for alias in node.names]
            parts = (
                self._plain(alias) if mine else [f"import {ast.unparse(alias)}"]
                for alias, mine in zip(node.names, own, strict=True)
            )
            return [statement for part in parts for statement in part] if any(own) else []

        parents = (
            package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
        )
        name = ".".join(filter(None, [*parents, node.module]))
        if not self._is_own(name, place, optional):
            return []

        statements, sources = [], dict[str, list[str]]()
        for alias in node.names:
            source = self._definer(name, alias.name)
            if source == name and self._find(f"{name}.{alias.name}"):
                self._is_own(f"{name}.{alias.name}", place, optional)
                flat = self.module(f"{name}.{alias.name}")
                statements.append(f"import {flat} as {alias.asname or alias.name}")
            else:
                sources.setdefault(self.module(source), []).append(ast.unparse(alias))
        return statements + [
            f"from {flat} import {', '.join(names)}" for flat, names in sources.items()
        ]

    def _plain(self, alias: ast.alias) -> list[str]:
        if alias.asname:
            return [f"import {self.module(alias.name)} as {alias.asname}"]
        top, *rest = alias.name.split(".")
        statements = [f"import {self.module(top)} as {top}".replace(f" {top} as {top}", f" {top}")]
        for part in rest:
            top += f".{part}"
            statements += [f"import {self.module(top)}", f"{top} = {self.module(top)}"]
        return statements

    def _definer(self, package: str, name: str) -> str:
        """The module that our package has a name from, so that its others can stay behind."""
        path = self._find(package)
        if path and path.name == "__init__.py" and package.partition(".")[0] in _OURS:
            for node in ast.parse(path.read_bytes()).body:
                if isinstance(node, ast.ImportFrom) and name in (
                    alias.name for alias in node.names
                ):
                    return str(node.module)
        return package

    def _is_own(self, name: str, place: str, optional: bool) -> bool:
        """Whether a module travels with the upload. Refuses one that the testbed would lack."""
        if f"{name}.".startswith(tuple(f"{local}." for local in _LOCAL_ONLY)):
            raise RefusedError(
                f"{place} imports {name}, which does not run on the testbed",
                "upload an Experiment that imports only ecbf, ecbf.robotarium and shapes of ours",
            )
        if name and self._find(name):
            return True
        if optional or name.partition(".")[0] in LIBRARIES:
            return False
        raise RefusedError(
            f"{place} imports {name or '.'}, which is not among the testbed's libraries",
            "do without it or, if it is your own module, put it beside the experiment's file",
        )


def _optional_imports(tree: ast.Module) -> set[ast.AST]:
    """Those in a `try` that handles their absence, or under an `if` that an upload never enters."""
    optional: set[ast.AST] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Try):
            guard = " ".join(ast.unparse(handler.type) for handler in node.handlers if handler.type)
        elif isinstance(node, ast.If):
            guard = ast.unparse(node.test)
        else:
            continue
        if re.search("ImportError|ModuleNotFoundError|TYPE_CHECKING|== .__main__", guard):
            optional.update(inner for statement in node.body for inner in ast.walk(statement))
    return optional
