"""A backtracking line search from a command that the gate has refused, towards braking.

In: the refused proposal. Out: slower proposals for the gate to check in turn.
"""

from collections.abc import Iterator

import numpy as np

from ecbf.gate.proposal import REFUSED, Proposal
from ecbf.methods.situation import Situation
from ecbf.model.braking import is_acceleration_limited, towards
from ecbf.model.robot import Command
from ecbf.model.surroundings import own_spare

# The fractions of a command that `_safe_fraction` tests. More would give a finer result.
_SHARES = np.linspace(0.9, 0.1, 9)
_EACH = np.arange(len(_SHARES))[:, None]
# The fractions (of v, of omega) that are proposed in turn after that. The last drives straight.
_COARSE = ((1 / 2, 1 / 2), (1 / 8, 1 / 8), (1 / 4, 0))


def slower(refused: Proposal, situation: Situation) -> Iterator[Proposal]:
    """Yield slower versions of a command that the safety shield refused, for it to try in turn.

    The source of a slowed CBF solution is reported as "pace".
    """
    author = "pace" if refused.author == "method" else refused.author
    wheels = situation.wheels
    robot, least = wheels.robot, wheels.backup
    v, omega = np.subtract(towards(robot, wheels.last, refused.command), least).tolist()
    paced = wheels.pending and refused.author != "lookahead" and not is_acceleration_limited(robot)
    if paced and (share := _safe_fraction(refused.command, situation)):
        status = "filtered" if refused.status == "nominal" else refused.status
        yield refused._replace(command=(v * share, omega * share), status=status, author=author)
    for a, b in _COARSE:
        command = least[0] + v * a, least[1] + omega * b
        yield Proposal(command, "fallback", author, refused.reason or REFUSED, refused.fleeing)


def _safe_fraction(command: Command, situation: Situation) -> float:
    """The largest of 0.9, 0.8, ..., 0.1 times `command` that keeps the safety margins, or else 0.

    It uses the safety shield's reachability bound, with each nearby boundary taken as straight.
    With a delay, that bound and the first-order CBF constraints differ by millimetres in a turn.
    """
    body = situation.body
    wheels = situation.wheels
    gaps = situation.all_gaps()
    # The gaps are those after the commands in flight, but the gate starts from the measured pose.
    before = situation.pose.to_body(situation.measured.to_world(gaps.point))
    regained = ((before - gaps.point) * gaps.inward.conj()).real
    # `Bound.advance` includes the pose-error inflation, so it is not deducted here as well.
    spare = own_spare(gaps, situation.view.solids) + regained + body.inflation
    near = (spare < wheels.farthest(command, body.radius) + body.inflation).nonzero()[0]

    commands = np.outer(_SHARES, command).tolist()  # one virtual robot for each fraction
    motion = wheels.bound([wheels] * len(_SHARES), commands, np.zeros(len(_SHARES)))
    point = gaps.point[near]
    outward = gaps.inward[near] * (-situation.pose.heading / situation.measured.heading)
    fits = motion.advance(_EACH, point, outward) < spare[near]
    fits |= motion.retreats(_EACH, point, outward, np.zeros(1), 0.0)
    return float(_SHARES[fits.all(axis=1)].max(initial=0.0))
