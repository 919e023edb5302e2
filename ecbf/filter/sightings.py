"""Where the robots were last seen, and what new poses say of them.

That tells a pause from a step after an error, and which robot is which when the columns change.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.gate.admission import Gate
from shapes.arguments import Array

_UNCLEAR = (
    "the columns of x have changed, and it is not clear which robot is which. Brake the robots to "
    "rest, and call note_rest() or reset()"
)


def known(x: Array, unseen: Sequence[int]) -> Array:
    """A copy of the poses (3 x N), with NaN in the columns of the robots that were not seen."""
    return np.where(np.isin(np.arange(x.shape[1]), unseen), np.nan, x)


class Sightings:
    """The last poses of one team, whose `filtered` columns are the gate's robots."""

    def __init__(self, gate: Gate, filtered: list[int], pose_error: tuple[float, float]) -> None:
        self._gate = gate
        self._filtered = filtered
        self._noise = 2 * np.array(pose_error) + 1e-9
        self.poses = np.zeros((3, 0))
        """The poses of the last call. There are none before the first."""
        self.unseen: Sequence[int] = ()
        """The columns of `poses` that are older than one step."""
        self.may_be_another_team = False
        """Whether a failed call had other columns, so that as many again need not be the same."""
        self.is_unclear = False
        """Whether robots could not be told apart. The run then cannot go on until they rest."""

    def fresh_poses(self) -> Array:
        """The poses of the last step, with NaN for a robot that was not seen in it."""
        return known(self.poses, self.unseen)

    def one_step(self) -> Array:
        """For each filtered robot, the most metres and radians of its last step, or of braking."""
        team: list[Any] = [*self._gate.before, *self._gate.motions]
        return np.reshape([wheels.one_step() for wheels in team], (2, -1, 2)).max(axis=0)

    def is_team_at(self, x: Array) -> bool:
        """Whether these poses are those of this team, in the same columns."""
        if x.shape != self.poses.shape or self.is_unclear:
            return False
        if self.may_be_another_team:
            self.may_be_another_team = not self._own(self._in_reach(self.poses, x)).all()
        return not self.may_be_another_team

    def has_braked_longer(self, before: Array, after: Array, explained: Array) -> bool:
        """Whether a robot that is still to be braked may have moved more than is `explained`."""
        near = self._within(before, after, explained)
        if self.is_team_at(after):
            return bool((self._rolling() & ~self._own(near)).any())
        # In another team, a robot may be in any column. One that is in none has left.
        stays = self._in_reach(before, after).any(axis=1)
        return bool((self._rolling() & stays & ~near.any(axis=1)).any())

    def staying(self, x: Array) -> tuple[dict[int, int], list[int]]:
        """The column in `x` of each robot that is still there, and those that may be newcomers too.

        Raises ArgumentError if two robots cannot be told apart, or if a rolling one may be a
        newcomer, to which its braking command must not be sent.
        """
        in_reach = self._in_reach(self.poses, x)
        likely = in_reach & self._within(self.fresh_poses(), x, self.one_step())
        doubtful = in_reach & ~likely.any(axis=1, keepdims=True) & ~likely.any(axis=0)
        may_be = likely | doubtful
        self.is_unclear |= bool(
            max(*may_be.sum(axis=0), *may_be.sum(axis=1)) > 1 or doubtful[self._rolling()].any()
        )
        if self.is_unclear:
            raise ArgumentError(_UNCLEAR)
        return {int(j): int(k) for j, k in np.argwhere(may_be)}, doubtful.nonzero()[1].tolist()

    def _rolling(self) -> Array:
        return np.array([any(motion.backup) for motion in self._gate.motions])

    def _own(self, matrix: Array) -> Array:
        return matrix[range(len(matrix)), self._filtered]

    def _in_reach(self, before: Array, after: Array) -> Array:
        travel = [(self._gate.unseen_travel(k, 0.0), np.pi) for k in range(len(self._filtered))]
        return self._within(before, after, np.array(travel))

    def _within(self, before: Array, after: Array, travel: Array) -> Array:
        """Filtered robots x columns: whether `travel` (m, rad) explains a pose. NaN always is."""
        x, y, heading = after[:, None, :] - before[:, self._filtered, None]
        moved = np.dstack([np.hypot(x, y), np.abs((heading + np.pi) % (2 * np.pi) - np.pi)])
        return ~(moved > (travel + self._noise)[:, None]).any(axis=2)
