"""The step check. The guarantee rests on this file, not on the method or the solver.

Every boundary point of the body is within `cover` of a sample, and depth changes no faster than
position. So if every sample keeps a depth above `cover` for a whole motion, the boundary meets
no wall, and a body that was inside stays inside.
"""

import numpy as np

from ecbf.body import LEAST_CLEARANCE
from ecbf.dynamics import Pose, arc
from ecbf.uncertainty import Motion
from ecbf.walls import Gap

_QUARTERS = np.array([-0.75, -0.25, 0.25, 0.75])
_SPLITS = 4


def stays_clear(gap: Gap, pose: Pose, motion: Motion) -> bool:
    """Whether the body provably keeps LEAST_CLEARANCE from the gap's wall throughout `motion`."""
    body = gap.body
    need = body.cover + LEAST_CLEARANCE
    if gap.least >= need + motion.stray(body.radius) + motion.travel(body.radius):
        return True

    v, omega = motion.command
    speeds = np.abs(gap.points * (1j * omega) + v)
    needs = np.abs(gap.points) * motion.twist + (need + motion.shift)
    unsure = (gap.depth - speeds * max(motion.latest, -motion.earliest) < needs).nonzero()[0]

    # Look at the middle of each quarter of the time span, and quarter again where unsure.
    half_span = (motion.latest - motion.earliest) / 2
    times = np.full(len(unsure), motion.earliest + half_span)
    for _ in range(_SPLITS):
        if not len(unsure):
            break
        unsure, times = unsure.repeat(4), (times[:, None] + half_span * _QUARTERS).ravel()
        half_span /= 4
        position, turn = arc(motion.command, times)
        spare = gap.room(pose.to_world(gap.points[unsure] * turn + position)) - needs[unsure]
        if not spare.min() >= 0:
            return False
        still = spare < speeds[unsure] * half_span
        unsure, times = unsure[still], times[still]
    return not len(unsure)
