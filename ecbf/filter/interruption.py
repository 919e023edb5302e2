"""What has become of the robots after a call that raised an error, and so sent no command.

The caller is expected to brake. The poses of the next call tell for how long: not at all if they
are the same and no robot is lost, for one step if that explains them, and otherwise until rest.
"""

import math
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.filter.joining import known
from ecbf.filter.roster import Roster
from ecbf.model.arguments import floats
from ecbf.model.braking import stopping_time
from shapes.arguments import Array

_WAITING = "steps were missed after an error, so it stands until it is surely at rest"
_RETRIED = "it is not known whether it has braked after the error, so it brakes now"


class Interruption:
    """Brings the filter's memory up to date with the braking that its caller has done."""

    def __init__(self) -> None:
        self._poses: Array | None = None
        self._lost: list[int] = []
        self._explained: Any = 0.0  # the motion since those poses, in steps that are counted
        self._waiting = 0
        self.reason = ""
        """Why the robots are being held."""

    @property
    def is_holding(self) -> bool:
        """Whether the robots are braked, until it is known again what they were last sent."""
        return bool(self._waiting)

    def begin(self, roster: Roster | None, x: Any, lost: Any) -> None:
        """Note that a call with the poses `x` has failed."""
        if not roster or roster.measured is None:
            return
        try:
            lost = [i for i in range(roster.count) if i in lost]
        except (TypeError, ValueError):  # that is what the call failed for
            lost = []
        try:
            poses = floats("x", x, 3, roster.count)
        except ArgumentError:
            if self._poses is None:
                self._poses = roster.fresh_poses()
                self._lost = []
                self._explained = roster.one_step()
            else:
                self._explained += roster.one_step()
                roster.brake()
        else:
            self._catch_up(roster, poses, lost)
            self._poses = poses.copy()
            self._lost = lost
            self._explained = 0.0

    def cancel(self) -> None:
        """Note that the filter itself brakes in the step that failed."""
        self._poses = None

    def holds(self, roster: Roster | None, x: Array, lost: list[int]) -> bool:
        """Catch up with the step whose poses are `x`. Returns whether the robots must brake."""
        if roster and self._poses is not None:
            self._catch_up(roster, x, lost)
        self._waiting = max(self._waiting - 1, 0)
        return self.is_holding

    def _catch_up(self, roster: Roster, x: Array, lost: list[int]) -> None:
        before = self._poses
        self._poses = None
        if before is None:
            return
        if np.array_equal(before, x) and not lost:
            # Nothing has moved, but a step of braking may have been sent. The backup can follow
            # either command.
            if roster.is_slow_to_stop:
                self._hold(1, _RETRIED)
            return
        explained = self._explained + roster.one_step()
        missed = roster.has_braked_longer(known(before, self._lost), known(x, lost), explained)
        roster.brake()
        if missed:
            roster.note_rest()
            seconds = max(
                stopping_time(body.robot) + body.uncertainty.settling(body.robot)
                for body in roster.bodies
            )
            self._hold(math.ceil(seconds / roster.bodies[0].robot.time_step), _WAITING)

    def _hold(self, steps: int, reason: str) -> None:
        self._waiting = steps + 1
        self.reason = reason
