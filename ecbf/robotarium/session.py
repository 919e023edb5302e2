"""The options of a run: where its record goes, its faults, and what it draws and prints."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from ecbf.methods.signature import UserMethod
from ecbf.record.files import Record
from ecbf.robotarium.faults import NO_FAULTS, Faults


@dataclass
class Session:
    """The options that the command line or an upload sets. A script run directly gets defaults."""

    folder: Path = field(default_factory=lambda: run_folder(Path(sys.argv[0]).stem))
    faults: Faults = NO_FAULTS
    upload: bool = False
    """Whether this is a testbed upload. The record is then marked so, and printed to the log."""
    quiet: bool = False
    """Leave out the end-of-script call, which only prints in a simulator."""
    when_saved: Callable[[Record], None] | None = None
    record: bool = True
    """If False, nothing is written or printed."""
    camera: Callable[[Any], None] | None = None
    """Called at each step with the figure of the floor."""

    # These override what a script passes to `protect`; `defaults` only fill in what it leaves out.
    title: str = ""
    method: Callable[[], str | UserMethod | None] = lambda: None
    """Returns the method to use, if any. `protect` calls it, after the script's own imports."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    argv: Sequence[str] = ()
    """The options that a script finds in `sys.argv`."""
    seconds: float | None = None
    """Cut the script off after this long."""
    hostile: int | None = None
    """If set, the seed of a `Hostile` controller whose commands replace the script's."""
    draw: bool = True
    """Draw the floor, if the simulator has a figure."""
    protected: list[Any] = field(default_factory=list)
    """The runs that `protect` has begun in this session."""


_held: list[Session] = []


def current() -> Session | None:
    """The run options that the command line or a testbed upload has set; None if neither has."""
    return _held[-1] if _held else None


@contextmanager
def holding(session: Session) -> Iterator[None]:
    """Make `protect` use the run options `session`, within a `with` block."""
    _held.append(session)
    try:
        yield
    finally:
        _held.pop()


def run_folder(name: str) -> Path:
    """The default folder for a run's record: runs/NAME-DATE-TIME."""
    return Path("runs", f"{name.strip('-') or 'script'}-{datetime.now():%Y%m%d-%H%M%S}")
