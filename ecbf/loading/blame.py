"""Error attribution: deciding from a traceback whether the user's code or ecbf is at fault.

In: an exception. Out: a one-line message, with the user's file and line or a request to report the
bug.
"""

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
# These packages call users' code and forward its arguments. An error of a `_MISUSE` type that is
# raised inside them is therefore attributed to the user.
_FORWARDING_PACKAGES = ("loading", "robotarium", "submit")
_MISUSE = (TypeError, AttributeError, ValueError)


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn any error from the user's file at `path` into an ExperimentError with its location."""
    try:
        yield
    except SystemExit as error:
        cure = (
            "A script's own options go after --. In any other file, only what is under "
            '`if __name__ == "__main__":` may exit'
        )
        raise ExperimentError(f"{explain(error, path.resolve().parent)}. {cure}") from error
    except Exception as error:
        raise ExperimentError(explain(error, path.resolve().parent)) from error


def explain(error: BaseException, folder: Path) -> str:
    """Describe an error in one line, with the innermost traceback line in the user's `folder`.

    If ecbf itself is at fault, the message says so and the traceback is saved to a file.
    """
    plain = isinstance(error, EcbfError | ShapeError | OSError)
    text = str(error) if plain else f"{type(error).__name__}: {error}"
    frames = [(Path(f.filename), f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    if not plain and _is_ours(error, [path for path, _ in frames]):
        return (
            f"this is a fault in ecbf itself, not in your file ({text}). {_save_traceback(error)}"
        )
    for path, line in reversed(frames):
        theirs = path.is_relative_to(folder) and not _project_parts(path)
        if theirs and "site-packages" not in path.relative_to(folder).parts:
            return f"{path.name}, line {line}: {text}"
    return text


def _project_parts(path: Path) -> tuple[str, ...]:
    """Return the parts of a file's path within this project, or () if the file is not ecbf's."""
    parts = path.relative_to(_ROOT).parts if path.is_relative_to(_ROOT) else ("",)
    return parts if parts[0] in _PACKAGES else ()


def _is_ours(error: BaseException, files: list[Path]) -> bool:
    """Whether an exception is a bug in ecbf, as opposed to a mistake in the user's code.

    It is if the innermost of the traceback's `files` (outermost first) that is not a general
    library's is ecbf's, unless the error suggests a bad argument that ecbf only forwarded. The rps
    simulator does not count as a general library.
    """
    if not isinstance(error, Exception) or isinstance(
        error, Warning | MemoryError | SyntaxError | ImportError
    ):
        return False
    for path in reversed(files):
        if parts := _project_parts(path):
            return not (isinstance(error, _MISUSE) and set(parts) & set(_FORWARDING_PACKAGES))
        general = path.is_relative_to(Path(traceback.__file__).parent) or not path.is_absolute()
        if "rps" in path.parts or not (
            general or {"site-packages", "dist-packages"} & set(path.parts)
        ):
            return False
    return False


def _save_traceback(error: BaseException) -> str:
    """Save the traceback to a temporary file, and return a sentence that asks for a report.

    Equal tracebacks get the same file name. If saving fails, the traceback itself is returned.
    """
    text = "".join(traceback.format_exception(error))
    name = f"ecbf-fault-{zlib.crc32(text.encode(errors='replace')):08x}.txt"
    path = Path(tempfile.gettempdir(), name)
    with suppress(OSError), path.open("x", encoding="utf-8", errors="replace") as file:
        file.write(text)
    return f"Please report it, with the traceback in {path}" if path.exists() else text
