"""Static import analysis of a user's file. No code is run.

In: an entry file. Out: the syntax trees of that file and of the modules that it imports from its
own folder.
"""

import ast
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OURS = ("ecbf", "shapes", "rps")


def user_modules(entry: Path) -> dict[Path, ast.Module]:
    """Parse the entry file and each user module that it imports, in breadth-first order.

    Only a syntax error in the entry file is raised here. An error in a helper module appears when
    that module is really imported.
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
    """Yield each path that a module's import statements could refer to, existing or not."""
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
    """Return the names and attributes that a module uses, with `import ... as` aliases resolved."""
    names = set()
    aliases: dict[str, str] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name | ast.Attribute):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            aliases |= {alias.asname or alias.name: alias.name for alias in node.names}
    return {aliases.get(name, name) for name in names} | (aliases.keys() & {"experiment"})
