"""What has become of the robots after a call that raised an error, and so sent no command.

The caller is expected to brake. The poses of the next call tell for how long: not at all if they
are the same and no robot is lost, for one step if that explains them, and otherwise until rest.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.filter.roster import Roster
from ecbf.filter.sightings import known
from ecbf.model.arguments import floats
from ecbf.model.braking import stopping_time
from shapes.arguments import Array

_WAITING = "steps were missed after an error, so it stands until it is surely at rest"
_RETRIED = "it is not known whether it has braked after the error, so it brakes now"


class Interruption:
    """Brings the filter's memory up to date with the braking that its caller has done."""

    def __init__(self) -> None:
        self._tried: Array | None = None  # the poses of the call that failed, if they were valid
        self._known: Array | None = None  # the last poses of the roster's team; NaN if unseen
        self._explained: Any = 0.0  # the motion since those, in steps that are counted
        self._waiting = 0
        self.reason = ""
        """Why the robots are being held."""

    @property
    def is_holding(self) -> bool:
        """Whether the robots are braked, until it is known again what they were last sent."""
        return bool(self._waiting)

    def begin(self, roster: Roster | None, x: Any, lost: Any) -> None:
        """Note that a call with the poses `x` has failed."""
        if not (roster and roster.has_poses):
            return
        try:
            lost = [int(i) for i in lost]
        except (TypeError, ValueError):  # that is what the call failed for
            lost = []
        try:
            poses = floats("x", x, 3, None).copy()
        except ArgumentError:
            poses = None
        with suppress(ValueError):
            roster.sightings.may_be_another_team |= np.size(x) != 3 * roster.count
        if self._is_a_second_try(poses, lost):
            return
        if poses is not None and roster.sightings.is_team_at(poses):
            self._catch_up(roster, poses, lost)
            self._known = known(poses, lost)
            self._explained = 0.0
        elif self._known is None:
            self._known = roster.sightings.fresh_poses()
            self._explained = roster.sightings.one_step()
        else:
            self._explained += roster.sightings.one_step()
            roster.brake()
        self._tried = poses

    def cancel(self) -> None:
        """Note that the filter itself brakes in the step that failed."""
        self._known = self._tried = None

    def catch_up(self, roster: Roster | None, x: Array, lost: list[int]) -> None:
        """Begin the step whose poses are `x`."""
        if roster and self._known is not None:
            if not self._is_a_second_try(x, lost):
                self._catch_up(roster, x, lost)
            elif roster.is_slow_to_stop:
                # A step of braking may have been sent all the same. The backup suits either case.
                self._hold(1, _RETRIED)
            self.cancel()
        self._waiting = max(self._waiting - 1, 0)

    def _is_a_second_try(self, x: Array | None, lost: list[int]) -> bool:
        return (
            x is not None
            and self._tried is not None
            and np.array_equal(self._tried, x)
            and not lost
        )

    def _catch_up(self, roster: Roster, x: Array, lost: list[int]) -> None:
        if self._known is None:
            return
        explained = self._explained + roster.sightings.one_step()
        missed = roster.sightings.has_braked_longer(self._known, known(x, lost), explained)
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
