"""Slowing a command along its arc, to what the delay leaves room for.

The rows are of first order, and the gate's bound on a motion is not. With a delay the two differ
by millimetres in a turn. The gate would refuse answer after answer, and the robot would jerk
between those and their substitutes.
"""

from collections.abc import Sequence

import numpy as np

from ecbf.gate.motion import Motion, farthest
from ecbf.model.robot import Command, Pose
from ecbf.model.surroundings import own_spare
from ecbf.steering.situation import Situation

_SHARES = np.linspace(1, 0.1, 10)
_EACH = np.arange(len(_SHARES))[:, None]


def paced(
    command: Command, situation: Situation, measured: Pose, in_flight: Sequence[Command]
) -> Command:
    """The most of a command that keeps the margins, if the wall at each gap runs on straight.

    The command itself is returned if all of it does, or if slowing down is no help.
    """
    body, gaps = situation.body, situation.all_gaps()
    # The gaps are those after the commands in flight, but the gate starts from the measured pose.
    before = situation.pose.to_body(measured.to_world(gaps.point))
    regained = ((before - gaps.point) * gaps.inward.conj()).real
    own = own_spare(gaps, situation.view.solids)
    spare = own + regained + body.blur  # an advance has the blur in it, and so has the margin
    near = (spare < farthest(body, (command, *in_flight))).nonzero()[0]
    if not len(near):
        return command

    commands = np.empty((len(_SHARES), 1 + len(in_flight), 2))
    commands[:, 0], commands[:, 1:] = np.outer(_SHARES, command), in_flight
    motion = Motion(body, commands, np.zeros(len(_SHARES)))  # each share as a robot of its own
    point, outward = gaps.point[near], gaps.inward[near] * (-situation.pose.turn / measured.turn)
    fits = motion.advance(_EACH, point, outward) < spare[near]
    if fits[0].all():
        return command
    fits |= motion.retreats(_EACH, point, outward, np.zeros(1), 0.0)
    share = _SHARES.item(fits.all(axis=1).argmax())
    return command if share == 1 else (command[0] * share, command[1] * share)
