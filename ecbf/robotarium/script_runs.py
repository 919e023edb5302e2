"""The runs of a protected Robotarium: begun at first use, and closed however the script ends."""

import atexit
import sys
import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from ecbf.errors import ExperimentError
from ecbf.filter.certificate import ExtentBarrierCertificate
from ecbf.methods.metrics import Metrics
from ecbf.model.link import NavigatorLink
from ecbf.navigation.controllers import Hostile
from ecbf.record.files import Record
from ecbf.record.verdict import judge, say
from ecbf.robotarium import simulator
from ecbf.robotarium.experiment import LONGEST
from ecbf.robotarium.loop import Loop, Obstacles, how_it_ended
from ecbf.robotarium.recording import Setup
from ecbf.robotarium.session import Session, current
from shapes.arguments import Array


class TimeIsUp(BaseException):
    """Ends a script at the command line's time limit. `except Exception` does not catch it."""


class ScriptRuns:
    """The state behind a `Protected`, kept apart so that no name hides one of the Robotarium's."""

    def __init__(
        self, r: Any, setup: Setup, certificate: ExtentBarrierCertificate, session: Session
    ) -> None:
        """Hold the Robotarium `r` and its safety filter `certificate`, with no run begun yet.

        `setup` describes each run for its record, and `session` holds the run options.
        """
        self.r = r
        self.setup = setup
        self.certificate = certificate
        self.session = session
        self.nominal = np.zeros((2, len(setup.extents)))
        self.records: list[Record] = []
        self.obstacles: Obstacles = ()
        self.link: NavigatorLink | None = None
        self._shapes = certificate.shapes
        self.has_stepped = self._closed = False
        self._loop: Loop | None = None
        self._left: Array | None = None  # where the last step left the robots
        self._metrics = Metrics(len(setup.extents))
        Metrics.active = self._metrics if session.record else None
        seed = session.hostile
        self._hostile = None if seed is None else Hostile(setup.safe_set, seed)

    def running(self) -> Loop:
        """The filter-and-record control loop of the present run. Starts a run if there is none."""
        if self._loop and self._loop.steps and not self.certificate.last.status:
            self._note_reset(self._loop)
        if not self._loop:
            self.certificate.reset()
            shown = self.session.camera or simulator.axes_of(self.r)
            draw = self.session.draw and not self._closed and bool(shown)
            self._loop = Loop(
                self.r, self.setup, self.certificate, self.session, draw, self._metrics
            )
            # A protected script cannot tell the testbed from a simulator, except by its bounds.
            rolling = self.session.upload or self.certificate.parameters["wheel_lag"]
            if rolling and not self._closed:
                self._loop.wait_for_rest()
        return self._loop

    def _note_reset(self, loop: Loop) -> None:
        """Begin a new episode if the script, which has reset the filter, moved the robots too."""
        now = simulator.poses_kept(self.r)
        left = self._left
        if self.session.upload or now is None or left is None or np.array_equal(now, left):
            return
        self.records += filter(None, [loop.cut(left)])
        self.setup = replace(loop.setup, start=None)
        self._loop = Loop(self.r, self.setup, self.certificate, self.session, False, self._metrics)
        self._loop.go_on_from(loop, now)

    def forget_poses(self) -> None:
        """Discard the present control loop unsaved, so that the next use starts a new run.

        This is for a run that has taken no step, as when the robots are driven to a new start.
        """
        if self._loop:
            self._loop.abandon()
        self._loop = None

    def step(self) -> None:
        """Filter the commands that were last set, and let the robots take a step."""
        loop = self.running()
        seconds = self.session.seconds
        if seconds is not None and loop.steps >= round(seconds / self.setup.fastest.time_step):
            raise TimeIsUp
        if current() and loop.time > LONGEST:
            raise ExperimentError(f"the script was still running after {LONGEST} s: set --seconds")
        loop.source = self.obstacles
        self.has_stepped = True
        nominal, link = self.nominal, self.link
        if self._hostile:
            nominal = self._hostile(loop.poses(), loop.time)
            link = None
        if (shapes := self.certificate.shapes) != self._shapes:
            self._shapes = shapes
            loop.setup.warn_of_goals_outside(shapes)
        loop.step(nominal, loop.obstacles(), link)
        self._left = simulator.poses_kept(self.r)

    def close(self, ended: str) -> None:
        """End the run and save its record, unless it was closed and has taken no step since."""
        if self._closed and not (self._loop and self._loop.steps):
            return self.forget_poses()
        loop = self.running()
        self._loop = None
        self._closed = True
        self.nominal[:] = 0
        self.link = None
        try:
            self.records += filter(None, [loop.close(ended)])
        finally:
            self.setup = loop.setup
        return None


class _Open:
    """This process's runs that are still open, and counts of those closed after being dropped."""

    def __init__(self) -> None:
        """Start an empty registry of unfinished runs, and arrange to close them at exit."""
        self.runs: list[tuple[ScriptRuns, weakref.ref[Any]]] = []
        self._dropped = self._unsafe = 0
        self._example = ""
        atexit.register(self._close_all)

    def close_dropped(self) -> None:
        """Silently close the runs whose protected Robotariums have been garbage-collected.

        One run that was never stepped is kept, so that this mistake is reported at exit.
        """
        dropped = [runs for runs, owner in self.runs if owner() is None]
        unused = [runs for runs in dropped if not runs.has_stepped and runs.session.record][:1]
        self.runs = [each for each in self.runs if each[0] not in dropped or each[0] in unused]
        for runs in dropped:
            if runs.has_stepped:
                self._close_quietly(runs)
            elif runs not in unused:
                runs.forget_poses()

    def forget(self, runs: ScriptRuns) -> None:
        """Take `runs` off the list of those closed automatically; the caller will close them."""
        self.runs = [each for each in self.runs if each[0] is not runs]

    def _close_quietly(self, runs: ScriptRuns) -> None:
        """End and save the run of a protected Robotarium that has been garbage-collected.

        In a script that is run directly, print nothing, and count the run for a summary at exit.
        """
        before = len(runs.records)
        by_hand = not current()
        if by_hand:
            runs.session.quiet = True
            runs.session.when_saved = None
        runs.close("completed")
        for record in runs.records[before:] if by_hand else ():
            self._dropped += 1
            if len(record.rows) and not judge(record).safe:
                self._unsafe = self._unsafe + 1
                self._example = f", such as {record.path}"

    def _close_all(self) -> None:
        """At exit, print how many garbage-collected runs were unsafe, and close the open ones."""
        if self._dropped:
            say(
                f"Earlier runs, recorded under runs/: {self._dropped}, of which {self._unsafe} "
                f"unsafe{self._example}. With protect(..., record=False) nothing is written"
            )
        for runs, _ in self.runs:
            runs.close(how_it_ended(getattr(sys, "last_value", None)))


_open = _Open()


def watch_over(runs: ScriptRuns, owner: object) -> None:
    """Register a protected Robotarium's `runs`, to be ended and saved if the script does not.

    That happens at the next registration after `owner` is garbage-collected, or else at exit.
    """
    _open.close_dropped()
    _open.runs.append((runs, weakref.ref(owner)))
    if (session := current()) and (runs.session.record or not session.protected):
        session.protected.append(runs)


def finish(runs: ScriptRuns, ended: str) -> tuple[Setup, list[Record]]:
    """End a protected script's run, if still open. Returns its description and all its records.

    `ended` says how it ended, such as "completed".
    """
    _open.forget(runs)
    runs.close(ended)
    return runs.setup, runs.records
