"""How a run is held: where its record goes, which faults it gets, and what it shows and says."""

import sys
from collections.abc import Callable, Iterator, Mapping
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
    """What the command line, or an upload, asks of a run. A script on its own gets the defaults."""

    folder: Path = field(default_factory=lambda: run_folder(Path(sys.argv[0]).stem))
    faults: Faults = NO_FAULTS
    upload: bool = False
    """Print the record too, and say in it that this was an upload."""
    quiet: bool = False
    """Leave out the end-of-script call, which only prints in a simulator."""
    when_saved: Callable[[Record], None] | None = None
    record: bool = True
    """False writes and prints nothing."""
    camera: Callable[[Any], None] | None = None
    """Called at each step with the figure of the floor."""

    # These override what a script passes to `protect`; `defaults` only fill in what it leaves out.
    title: str = ""
    method: Callable[[], str | UserMethod | None] = lambda: None
    """Called at `protect`, by when the script has imported and set up its own modules."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    """Cut the script off after this long."""
    hostile: int | None = None
    """The seed of commands that try to get out, in place of the script's."""
    draw: bool = True
    """Draw the floor, if the simulator has a figure."""
    protected: list[Any] = field(default_factory=list)
    """The runs that `protect` has begun in this session."""


_held: list[Session] = []


def current() -> Session | None:
    """The session in which a script is being run, if any."""
    return _held[-1] if _held else None


@contextmanager
def holding(session: Session) -> Iterator[None]:
    """Let `protect` find this session."""
    _held.append(session)
    try:
        yield
    finally:
        _held.pop()


def run_folder(name: str) -> Path:
    """Where a run goes if nothing else is said."""
    return Path("runs", f"{name.strip('-') or 'script'}-{datetime.now():%Y%m%d-%H%M%S}")
