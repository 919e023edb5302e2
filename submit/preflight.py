"""The dry run (rehearsal) of an upload in the simulator, and the checks on its record.

In: a scratch copy of the upload's folder. Out: a `Rehearsal`, or a `RefusedError` if the run fails,
is unsafe or breaks a rule of the testbed.
"""

import itertools
import json
import math
import os
import re
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecbf.loading.upload import REHEARSAL
from ecbf.methods.catalogue import BASELINES
from ecbf.report.reading import read_records
from ecbf.report.style import progress
from ecbf.robotarium import Record, Verdict, judge, simulator
from ecbf.robotarium.floor import ARENA
from submit import porting, rules
from submit.rules import RefusedError

PATIENCE = 30.0
"""Seconds without progress after which a script is taken to hang. Raising it waits longer."""

_PAUSE = 0.5  # seconds; a step that takes longer is counted as a pause for planning
_SLOWER_THERE = 3  # how many times longer the testbed's computer is allowed for such a pause


class Rehearsal(NamedTuple):
    """The results of an upload's dry run."""

    verdict: Verdict
    warnings: list[str]
    planning: float = 0.0
    """The seconds to allow for the pauses in which the controller planned."""
    starts: Sequence[Any] = ()
    """Each start that the simulator was asked for (3 x N); None where it was left to choose."""


def watch(command: list[str], log: Path, overdue: Callable[[], str | None], **options: Any) -> int:
    """Run a process with its output in `log`, and return its exit status.

    `overdue` is polled as a watchdog. Once it returns a reason, the process is killed and
    RefusedError is raised.
    """
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options
        ) as process,
    ):
        try:
            for _ in progress(itertools.count(), "checking"):
                if process.poll() is not None:
                    break
                if cause := overdue():
                    cure = "look for an endless loop or wait, and for starts too close together"
                    raise RefusedError(f"the script does not end: {cause}", cure)
                time.sleep(0.1)
        finally:
            process.kill()
    return process.returncode


def rehearse(folder: Path, python: str, robots: int) -> Rehearsal:
    """Run the packed experiment in `folder` in simulation, as the Robotarium would, and check it.

    Returns the run's safety evaluation, warnings, planning time and start poses. Raises
    RefusedError if it crashes, hangs, is unsafe or breaks a testbed rule. The run writes into
    `folder`, so pass a scratch copy.
    """
    table = folder / "run.npy"
    log = folder.with_suffix(".log")
    began = changed = time.monotonic()
    size = 0

    def overdue() -> str | None:
        """Return a reason to kill the run if it has stalled or taken too long, or else None."""
        nonlocal size, changed
        now = time.monotonic()
        if table.exists() and table.stat().st_size != size:
            size = table.stat().st_size
            changed = now
        # No rows are written during the drive to the start, which takes longer with more robots,
        # or while the verdict is computed, which takes longer with a larger table.
        if now - changed > PATIENCE * (1 + robots / 3 + size / 2e6):
            return f"it made no step for {now - changed:.0f} s"
        return (
            f"it was still running after {now - began:.0f} s"
            if now - began > rules.LONGEST_RUN
            else None
        )

    script = Path(__file__).with_name("rehearsal.py")
    paths = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    environment = {
        REHEARSAL: "1",
        "PYTHONIOENCODING": "utf-8",
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, paths)),
    }
    command = [python, "-B", str(script), *sorted(rules.LIBRARIES)]
    status = watch(command, log, overdue, cwd=folder, env=os.environ | environment)
    output = log.read_text("utf-8", errors="replace")
    drawing = re.search(r"^drawing takes (\S+)", output, re.M)
    if status or not drawing or not table.exists():
        raise _failure(output, folder)

    (record,) = read_records(folder / "run.txt")
    if record.header["ended"] not in ("completed", "arrived"):
        raise RefusedError(f"the run was {record.header['ended']}", "let it run to its end")
    _check_rules(record)
    verdict = judge(record)
    periods = np.diff(record.rows["clock"])
    planning = 10 * math.ceil(_SLOWER_THERE * periods[periods > _PAUSE].sum() / 10)
    starts = json.loads(output.rpartition("asked to start at ")[2].partition("\n")[0])
    warnings = _check_safety(verdict) + _check_loop_time(record, float(drawing[1]))
    return Rehearsal(verdict, warnings, planning, starts)


def _failure(output: str, folder: Path) -> RefusedError:
    """Return the error to raise when the packed experiment in `folder` crashed in simulation.

    It gives the last line of the process's `output`, the place in the user's code, and a fix.
    """
    last = (output.strip().splitlines() or ["it exited without a word"])[-1]
    places = re.findall(
        rf'File "{re.escape(str(folder.resolve()))}.([\w-]+\.py)", line .*\n +(.*)', output
    )
    theirs = [place for place in places if not place[0].startswith(("ecbf_library", "main.py"))]
    where = " in {}, at {}".format(*theirs[-1]) if theirs else ""
    cure = "correct that error; `ecbf run` may show it too"
    if re.search("FileNotFoundError|not found", last):
        cure = rules.DATA_CURE
    elif porting.needs_2(last) and simulator.version() != "2.x":
        cure = porting.INSTALL
    elif "ModuleNotFoundError" in last:
        cure = "use plain import statements, of your own modules and the testbed's libraries only"
    return RefusedError(f"the upload fails when it runs on its own{where}: {last}", cure)


def _check_rules(record: Record) -> None:
    """Raise RefusedError if a robot left the arena, or two collided by the Robotarium's test."""
    x, y, heading = record.rows["pose"].transpose(1, 0, 2)
    times = record.rows["time"]
    for step, robot in np.argwhere((np.abs(x) > ARENA[2]) | (np.abs(y) > ARENA[3]))[:1]:
        raise RefusedError(
            f"robot {robot} is outside the arena after {times[step]:.1f} s",
            "keep the safe set within it: safe_set & Rectangle(3.2, 2.0)",
        )
    noses = x + 1j * y + rules.COLLISION_OFFSET * np.exp(1j * heading)
    for i, j in itertools.combinations(range(x.shape[1]), 2):
        for step in np.flatnonzero(np.abs(noses[:, i] - noses[:, j]) <= rules.COLLISION_DISTANCE)[
            :1
        ]:
            raise RefusedError(
                f"robots {i} and {j} are in collision by the testbed's rule "
                f"after {times[step]:.1f} s",
                "filter both: every method but 'none' keeps that rule, unless it is bare",
            )


def _check_safety(verdict: Verdict) -> list[str]:
    """Raise RefusedError if a simulated run was unsafe, or else return warnings of lesser problems.

    A negative clearance is only a warning for a baseline filter, which does not guard the whole
    body, unless it ran with `bare=True` (no safety shield).
    """
    header = verdict.record.header
    warnings = [f"the simulator complains: {kind}" for kind in header.get("simulator_errors", ())]
    warnings += verdict.notes
    if "negative_level" in header:
        raise RefusedError(header["negative_level"], "trace the LevelSet on a finer grid")
    if verdict.least_clearance < 0:
        cause = (
            f"a body is {-1000 * verdict.least_clearance:.0f} mm past a wall or into an obstacle"
        )
        if header["filter"]["bare"]:
            raise RefusedError(cause, "a bare run has no guarantee: let the gate stand behind it")
        if verdict.record.method not in BASELINES:
            raise RefusedError(cause, "see why with `ecbf run`; an obstacle may corner the robot")
        warnings.append(f"{cause}, as can happen with method {verdict.record.method!r}")
    if verdict.arrived not in (None, len(verdict.record.extents)):
        warnings.append(
            f"only {verdict.arrived} arrived. The testbed's bounds need more room and time"
        )
    return warnings


def _check_loop_time(record: Record, drawing: float) -> list[str]:
    """Return [a warning] if a run's control loop was too slow for its time step, or else [].

    The loop's time is the 95th percentile over the steps, plus `drawing` seconds for the figure.
    """
    loop = float(np.percentile(np.diff(record.rows["clock"]), 95)) if len(record.rows) > 1 else 0.0
    stretch = (loop + drawing) / record.header["robot"]["time_step"]
    settings = record.header["filter"]
    if stretch <= 1:
        return []
    solves = settings.get("kind") != "filter" and record.method not in ("sos", "none", "rps")
    cures = ["--set solver=planar"] * (solves and settings["solver"] != "planar")
    cures += [f"--set stretch={stretch + 0.05:.1f}"] * (stretch > settings["stretch"])
    state = "That is within" if stretch <= settings["stretch"] else "The guarantee needs more than"
    return [
        f"the loop does not fit in 33 ms on this machine: {1000 * loop:.0f} ms (95th percentile), "
        f"and {1000 * drawing:.0f} ms for drawing. {state} the stretch that is assumed"
        + f". Try {' or '.join(cures)}"
        * bool(cures)
    ]
