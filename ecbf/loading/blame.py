"""Turning an exception into one line that says whose it is: the user's, or our own."""

import tempfile
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ecbf.errors import EcbfError, ExperimentError
from shapes import ShapeError

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ("ecbf", "shapes", "submit", "run_local.py")
# These call users' code and pass on its arguments, so such errors there are not theirs.
_GO_BETWEENS, _MISUSE = ("loading", "robotarium", "submit"), (TypeError, AttributeError, ValueError)


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn whatever is raised while a user's code runs into an ExperimentError that says where."""
    try:
        yield
    except SystemExit as error:
        cure = 'Only what is under `if __name__ == "__main__":` may exit'
        raise ExperimentError(f"{explain(error, path.resolve().parent)}. {cure}") from error
    except Exception as error:
        raise ExperimentError(explain(error, path.resolve().parent)) from error


def explain(error: BaseException, folder: Path) -> str:
    """One line on an error, with the last place in the user's files that it passed through."""
    plain = isinstance(error, EcbfError | ShapeError | OSError)
    text = str(error) if plain else f"{type(error).__name__}: {error}"
    frames = [(Path(f.filename), f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    if not plain and _is_ours(error, [path for path, _ in frames]):
        return f"this is a fault in ecbf itself, not in your file ({text}). {_kept(error)}"
    for path, line in reversed(frames):
        theirs = path.is_relative_to(folder) and not _part_of_ours(path)
        if theirs and "site-packages" not in path.relative_to(folder).parts:
            return f"{path.name}, line {line}: {text}"
    return text


def _part_of_ours(path: Path) -> tuple[str, ...]:
    """A file's place in this project; nothing if it is not one of ours."""
    parts = path.relative_to(_ROOT).parts if path.is_relative_to(_ROOT) else ("",)
    return parts if parts[0] in _PACKAGES else ()


def _is_ours(error: BaseException, files: list[Path]) -> bool:
    """Whether the innermost code that is not a general library's is ours."""
    if not isinstance(error, Exception) or isinstance(
        error, Warning | MemoryError | SyntaxError | ImportError
    ):
        return False
    for path in reversed(files):
        if parts := _part_of_ours(path):
            return not (isinstance(error, _MISUSE) and set(parts) & set(_GO_BETWEENS))
        general = path.is_relative_to(Path(traceback.__file__).parent) or not path.is_absolute()
        if "rps" in path.parts or not (
            general or {"site-packages", "dist-packages"} & set(path.parts)
        ):
            return False
    return False


def _kept(error: BaseException) -> str:
    """Save the traceback, under a name that is the same whenever it is."""
    text = "".join(traceback.format_exception(error))
    name = f"ecbf-fault-{zlib.crc32(text.encode(errors='replace')):08x}.txt"
    path = Path(tempfile.gettempdir(), name)
    with suppress(OSError), path.open("x", encoding="utf-8", errors="replace") as file:
        file.write(text)
    return f"Please report it, with the traceback in {path}" if path.exists() else text
