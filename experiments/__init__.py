"""The built-in experiments. Each file here is one, and its docstring's first line describes it."""

import ast
from pathlib import Path

from ecbf.errors import ExperimentError, UnknownNameError

_FOLDER = Path(__file__).parent


def built_in() -> dict[str, str]:
    """Name -> description."""
    files = sorted(_FOLDER.glob("[!_]*.py"))
    texts = (ast.get_docstring(ast.parse(file.read_bytes())) or "" for file in files)
    return {file.stem: text.partition("\n")[0] for file, text in zip(files, texts, strict=True)}


def locate(name: str) -> Path:
    """The file of a built-in experiment, or a user's own file."""
    if name in built_in():
        return _FOLDER / f"{name}.py"
    if not name.endswith(".py"):
        raise UnknownNameError("experiment", name, [*built_in(), "or the path of a .py file"])
    if not Path(name).is_file():
        raise ExperimentError(f"there is no file {name}")
    return Path(name)
