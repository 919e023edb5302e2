"""Dependency tracking, so that all rows of a sweep come from one version of the code and the data.

A Python audit hook notes each file that a run executes or opens, and the run's result stores a hash
of each that is the user's. Files that compiled code opens for itself are missed.
"""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib

from ecbf.errors import ArgumentError
from ecbf.report.sweep_results import Result

_SYSTEM = (
    "/proc",
    "/sys",
    "/dev",
    "/etc",
    "/usr",
    "/lib",
    sys.base_prefix + "/lib",
    sys.prefix + "/bin",
)
_PACKAGES = {"site-packages", "dist-packages", "__pycache__"}
_ROOT = Path(__file__).resolve().parents[2]
_OURS = [_ROOT / name for name in ("ecbf", "shapes", "submit")]
BUILT_IN = _ROOT / "experiments"

# For the run under way: each file's hash when it was first used, or None once it has been written.
_used: list[dict[str, str | None]] = []


@contextmanager
def noting_reads() -> Iterator[dict[str, str]]:
    """Track the user's files that are run or read, and not written, within the `with` block.

    Yields a dictionary that is filled with {path: hash of the contents} when the block ends.
    """
    _install_hook()
    _used.append({})
    digests: dict[str, str] = {}
    try:
        yield digests
    finally:
        used = sorted(_used.pop().items())
        digests |= {file: digest for file, digest in used if digest and os.path.isfile(file)}


def require_unchanged(results: Iterable[Result]) -> None:
    """Raise ArgumentError if a file that one of these runs read has since changed or gone."""
    for file, digest in {pair for result in results for pair in result.get("read", {}).items()}:
        if Path(file).parent == BUILT_IN:
            continue  # these change with a release, and the sweep's fingerprint covers them
        if not Path(file).is_file() or _digest(Path(file)) != digest:
            raise ArgumentError(
                f"{file} has changed since this sweep read it, so its rows no longer hold. "
                "Begin another with --out"
            )


def require_one_version(known: dict[str, str], result: Result) -> None:
    """Add a run's files to those `known`. Raises ArgumentError if it saw another version of one."""
    for file, digest in result.get("read", {}).items():
        if known.setdefault(file, digest) != digest:
            raise ArgumentError(
                f"{file} has changed while the sweep ran, so it was stopped. The rows so far are "
                "of the first version: undo the change to resume, or begin another with --out"
            )


def is_users(file: Path) -> bool:
    """Whether a file is the user's, and not the system's, a package's or ecbf's."""
    packaged = _PACKAGES & set(file.parts) or any(p.endswith("-info") for p in file.parts[-2:])
    return not packaged and not any(map(file.is_relative_to, _elsewhere())) and os.path.isfile(file)


@cache
def _elsewhere() -> list[str | Path]:
    return [*_SYSTEM, *_OURS, matplotlib.get_cachedir(), matplotlib.get_configdir()]


@cache
def _install_hook() -> None:
    _elsewhere()

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if not _used or event not in ("open", "exec"):
            return
        name = getattr(arguments[0], "co_filename", arguments[0])
        if isinstance(name, str | os.PathLike):
            file = os.path.abspath(name)
            used = _used[-1]
            if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
                used[file] = None
            elif file not in used:
                used[file] = None  # first, since hashing the file calls this hook again
                with suppress(OSError):
                    used[file] = _digest(Path(file)) if is_users(Path(file)) else None

    sys.addaudithook(hook)


def _digest(file: Path) -> str:
    """Return the first 16 hexadecimal digits of the file's SHA-256 hash."""
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while chunk := stream.read(2**20):
            digest.update(chunk)
    return digest.hexdigest()[:16]
