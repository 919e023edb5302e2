"""Running a plain Robotarium (rps) script that calls `protect`.

In: the script's path, and a `Session` with the options for its runs. Out: the setup and the record
of each run that the script made.
"""

import ast
import os
import re
import runpy
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecbf.errors import ExperimentError
from ecbf.loading.blame import blamed_on
from ecbf.loading.files import fresh_imports
from ecbf.loading.imports import user_modules
from ecbf.record.files import Record, fresh_stem
from ecbf.robotarium import simulator
from ecbf.robotarium.clock import stepping_in_time
from ecbf.robotarium.loop import how_it_ended
from ecbf.robotarium.recording import Setup
from ecbf.robotarium.script_runs import TimeIsUp, finish
from ecbf.robotarium.session import Session, holding
from shapes.arguments import Array

# bytes; a larger data file or folder is not copied to the scratch folder
_MOST_COPIED = 200_000_000
NO_OPTIONS = "options after -- are for a protected script. Change an experiment with --set"


class ScriptRun(NamedTuple):
    """One run that a script made."""

    setup: Setup
    record: Record


def run_script(
    path: Path,
    session: Session,
    *,
    show: bool = False,
    drive_in: bool = False,
    nudge: Callable[[Array], Array] = np.asarray,
) -> list[ScriptRun]:
    """Run a user's rps script in the simulator, and return the setup and record of each run.

    Without `show`, nothing is rendered and no step waits for real time. With `drive_in`, the drive
    to the start poses is simulated. `nudge` perturbs the start poses.
    """
    with ExitStack() as stack:
        stack.enter_context(simulator.with_a_figure())
        stack.enter_context(simulator.starting(drive_in, nudge))
        stack.enter_context(stepping_in_time(wait=show))
        if not show:
            stack.enter_context(without_windows())
        fresh_imports(path)
        return execute(path, session)


def warn_of_other_clocks(path: Path) -> None:
    """Warn if a `while` loop tests a clock that is not simulated, such as `datetime.now()`."""
    with blamed_on(path):
        modules = user_modules(path)
    for file, tree in modules.items():
        loops = (node for node in ast.walk(tree) if isinstance(node, ast.While))
        tests = (
            n.test for loop in loops for n in ast.walk(loop) if isinstance(n, ast.While | ast.If)
        )
        for test in tests:
            if clock := re.search(r"\b(\w+\.(utc)?now|process_time)\(", ast.unparse(test)):
                warnings.warn(
                    f"{file.name}, line {test.lineno}, goes by the clock {clock[1]}(). This run "
                    "does not wait for real time, so it makes more steps than the testbed would. "
                    "Use time.time(), or count the steps",
                    stacklevel=2,
                )


def execute(path: Path, session: Session) -> list[ScriptRun]:
    """Run a user's rps script as `__main__`, and return the setup and record of each run it made.

    `session` holds the options for those runs. Their records are closed however the script ends.
    Raises ExperimentError if it never calls `protect`, which adds the filter, or records nothing.
    """
    ended = "completed"
    arguments = sys.argv
    sys.argv = [str(path), *session.argv]
    session.title = session.title or path.name
    try:
        with holding(session):
            runpy.run_path(str(path), run_name="__main__")
    except TimeIsUp:
        pass
    except BaseException as error:
        if (ended := how_it_ended(error)) != "completed":
            raise
    finally:
        sys.argv = arguments
        finished = [finish(protected, ended) for protected in session.protected]
    if not finished:
        raise ExperimentError(f"{path.name} ended without calling protect")
    if not any(records for _, records in finished):
        raise ExperimentError(f"{path.name} has record=False, so it leaves nothing to judge")
    return [ScriptRun(setup, record) for setup, records in finished for record in records]


@contextmanager
def keeping_files(script: Path, folder: Path) -> Iterator[None]:
    """Work in a scratch folder, then move the files saved there to `folder`, overwriting none.

    Data files that the script's source names are copied into the scratch folder first, from beside
    the script and from the working folder.
    """
    home = Path.cwd()
    folder = folder.resolve()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        source = script.read_bytes().decode(errors="replace")
        for entry in (entry for place in (script.parent, home) for entry in place.iterdir()):
            named = any(
                f"{quote}{dot}{entry.name}{end}" in source
                for quote in "'\""
                for dot in ("", "./")
                for end in (quote, "/")
            )
            files = [file for file in (entry, *entry.rglob("*")) if file.is_file()] if named else []
            if named and entry.is_dir():
                (scratch / entry.name).mkdir(exist_ok=True)
            if sum(file.stat().st_size for file in files) <= _MOST_COPIED:
                for file in files:
                    (copy := scratch / file.relative_to(entry.parent)).parent.mkdir(
                        parents=True, exist_ok=True
                    )
                    shutil.copy2(file, copy)
        before = {file: file.stat().st_mtime_ns for file in scratch.rglob("*")}
        os.chdir(scratch)
        try:
            yield
        finally:
            os.chdir(home)
            for file in sorted(scratch.rglob("*")):
                if file.is_file() and before.get(file) != file.stat().st_mtime_ns:
                    (kept := folder / file.relative_to(scratch)).parent.mkdir(
                        parents=True, exist_ok=True
                    )
                    if kept.exists():
                        stem, dot, ending = kept.name.partition(".")
                        kept = Path(f"{fresh_stem(kept.parent, stem)}{dot}{ending}")
                    shutil.move(file, kept)


@contextmanager
def without_windows() -> Iterator[None]:
    """Make matplotlib headless: a script may draw and save figures, but no step renders them."""
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    plt.switch_backend("agg")
    figures = set(plt.get_fignums())
    interactive = plt.isinteractive()
    pause = plt.pause
    redraw = FigureCanvasAgg.draw_idle
    FigureCanvasAgg.draw_idle = plt.pause = lambda *_, **__: None  # type: ignore
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non-interactive")
            yield
    finally:
        FigureCanvasAgg.draw_idle, plt.pause = redraw, pause  # type: ignore
        for number in set(plt.get_fignums()) - figures:
            plt.close(number)
        plt.ion() if interactive else plt.ioff()
