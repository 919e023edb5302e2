"""Dependency tracking, so that a sweep is not resumed or replayed after its data files change.

A Python audit hook notes each file that a run opens, and the run's result stores a hash of each
data file. Files that compiled code opens for itself are missed.
"""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib

from ecbf.errors import ArgumentError
from ecbf.report.sweep_results import Result

_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr", "/lib", sys.base_prefix + "/lib")
_PACKAGES = {"site-packages", "dist-packages", "__pycache__"}
_opened: list[dict[str, bool]] = []  # for the run under way: file -> whether it was only read


@contextmanager
def noting_reads() -> Iterator[dict[str, str]]:
    """Track the user's data files that are read, and not written, within the `with` block.

    Yields a dictionary that is filled with {path: hash of the contents} when the block ends.
    """
    _install_hook()
    _opened.append({})
    digests: dict[str, str] = {}
    try:
        yield digests
    finally:
        read = [Path(file) for file, only_read in _opened.pop().items() if only_read]
        digests |= {str(file): _digest(file) for file in sorted(filter(_is_data, read))}


def require_unchanged(results: Iterable[Result]) -> None:
    """Raise ArgumentError if a file that one of these runs read has since changed or gone."""
    for file, digest in {pair for result in results for pair in result.get("read", {}).items()}:
        if not Path(file).is_file() or _digest(Path(file)) != digest:
            raise ArgumentError(
                f"{file} has changed since this sweep read it, so its rows no longer hold. "
                "Begin another with --out"
            )


@cache
def _install_hook() -> None:
    """Install a Python audit hook that notes which files a run opens, once in each process."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        """Note each file that is opened during a run, and whether it has only been read."""
        if event == "open" and _opened and isinstance(arguments[0], str | os.PathLike):
            file, writes = os.path.abspath(arguments[0]), arguments[2] & (os.O_WRONLY | os.O_RDWR)
            _opened[-1][file] = _opened[-1].get(file, True) and not writes

    sys.addaudithook(hook)


def _is_data(file: Path) -> bool:
    """Whether a file is the user's data, and not the system's, a package's or Python source."""
    elsewhere = (*_SYSTEM, matplotlib.get_cachedir(), matplotlib.get_configdir())
    ours = _PACKAGES & set(file.parts) or any(p.endswith(("-info", ".py")) for p in file.parts[-2:])
    return file.is_file() and not ours and not any(map(file.is_relative_to, elsewhere))


def _digest(file: Path) -> str:
    """Return the first 16 hexadecimal digits of the file's SHA-256 hash."""
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while chunk := stream.read(2**20):
            digest.update(chunk)
    return digest.hexdigest()[:16]
