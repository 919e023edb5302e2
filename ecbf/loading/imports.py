"""Reading a user's file and the modules that it imports from its folder, without running them."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OURS = ("ecbf", "shapes", "rps")


def user_modules(entry: Path) -> dict[Path, ast.Module]:
    """The entry file and all of the user's that it imports, directly or not, nearest first.

    Only an error in the entry file is raised here. One in a helper shows when that is imported.
    """
    found = {entry: ast.parse(entry.read_bytes(), entry)}
    waiting = [entry]
    while waiting:
        path = waiting.pop(0)
        for file in _imported_by(found[path], path, entry.parent):
            if file not in found and file.is_file():
                with suppress(SyntaxError, ValueError):
                    found[file] = ast.parse(file.read_bytes(), file)
                    waiting.append(file)
    return found


def _imported_by(tree: ast.Module, path: Path, root: Path) -> Iterator[Path]:
    """The files that a module's import statements may stand for."""
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            parts = ".".join(filter(None, [getattr(node, "module", None), alias.name])).split(".")
            level = min(getattr(node, "level", 0), len(path.parents))
            if level or parts[0] not in _OURS:
                place = path.parents[level - 1] if level else root
                for part in parts:
                    place = place / part
                    yield from (place / "__init__.py", place.parent / f"{part}.py")


def names_in(tree: ast.Module) -> set[str]:
    """The names and attributes that a module uses, by the names under which they were defined."""
    names, aliases = set(), dict[str, str]()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name | ast.Attribute):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            aliases |= {alias.asname or alias.name: alias.name for alias in node.names}
    return {aliases.get(name, name) for name in names} | (aliases.keys() & {"experiment"})
