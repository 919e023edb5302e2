"""The step check: that a motion keeps outlines apart, and keeps the collision rules.

Two outlines that are apart can meet only where a piece of one meets a piece of the other. They
cannot if there is a line that neither piece can get across. Nor is a robot to blame where its
piece only retreats, since a body covers new ground only where its outline moves outwards.
"""

from typing import NamedTuple

import numpy as np

from ecbf.gate.motion import Motion
from ecbf.model.robot import COLLISION_RULES
from ecbf.model.solids import Placed, Solids
from shapes.arguments import Array
from shapes.chords import BULGES, from_segment, unit

LEAST_CLEARANCE = 3e-5
"""The width of the line that is kept between two pieces, in metres."""


class Trial(NamedTuple):
    """The commands that are being judged, and what they are judged against."""

    solids: Solids
    placed: Placed
    motion: Motion
    judged: Array
    """For each solid, whether it is a robot whose command needs a proof."""
    creep: Array
    """For each solid that is no robot, how far its outline may move meanwhile."""

    @property
    def reach(self) -> Array:
        """For each solid, how far it can get from its measured outline, and half a line more."""
        radius = self.solids.radius[: self.solids.robots]
        moves = np.append(self.motion.reach(radius), self.creep[len(radius) :])
        return moves + self.solids.tolerance + LEAST_CLEARANCE / 2


class _Pairs(NamedTuple):
    """Chords `own` of robots `a`, and chords `other` of solids `b`."""

    a: Array
    b: Array
    own: Array
    other: Array

    def take(self, which: Array) -> "_Pairs":
        return _Pairs(*(part[which] for part in self))


def outlines_unproved(
    trial: Trial, a: Array, b: Array, budget: int, retreat: bool = True
) -> tuple[Array, int]:
    """Which solids fail the check between robots `a` and solids `b`, and the work left over.

    Pieces that are not settled are split, while that can help and the `budget` of pairs lasts.
    """
    solids, chords = trial.solids, trial.solids.chords
    reach, failed = trial.reach, np.zeros(len(trial.judged), bool)
    pairs = _Pairs(a, b, solids.root[a], solids.root[b])
    for level in range(len(BULGES)):
        pairs = _split_within_reach(trial, pairs, reach)
        if not len(pairs.a):
            break
        budget -= len(pairs.a)
        spare = _spare(trial, pairs) if budget >= 0 else np.full(len(pairs.a), -np.inf)
        unsettled = ~(spare > 0)  # a NaN proves nothing
        pairs, spare = pairs.take(unsettled), spare[unsettled]
        if not len(pairs.a):
            break

        sides = np.array([pairs.a, pairs.b])
        blamed = trial.judged[sides]
        if retreat:
            pieces = np.array([pairs.own, pairs.other])
            blamed[blamed] = ~_retreats(trial, sides[blamed], pieces[blamed])
        # Splitting gains about the bulges, twice over.
        hopeless = ~(spare + 2 * (chords.bulge[pairs.own] + chords.bulge[pairs.other]) > 0)
        failed[sides[blamed & (hopeless | (level == len(BULGES) - 1))]] = True
        pairs = pairs.take((blamed & ~failed[sides]).any(axis=0))
    return failed, budget


def rules_unproved(trial: Trial, a: Array, b: Array, rule: int) -> Array:
    """Which solids fail the check of a collision rule between robots `a` and `b`."""
    (position, turn), motion, (ahead, apart) = trial.placed, trial.motion, COLLISION_RULES[rule]
    points, reach = position + ahead * turn, motion.reach(ahead)
    failed, offset = np.zeros(len(trial.judged), bool), points[b] - points[a]
    near = ~(np.abs(offset) - apart > reach[a] + reach[b] + LEAST_CLEARANCE)
    if not near.any():
        return failed
    sides, offset = np.array([a[near], b[near]]), offset[near]
    distance, point = np.abs(offset), np.array(complex(ahead))
    towards = unit(np.array([offset, -offset])) * turn[sides].conj()
    settled = distance - apart > motion.advance(sides, point, towards).sum(axis=0) + LEAST_CLEARANCE
    # The true direction to the other robot changes with both places, and with the heading.
    spread = 2 * reach[sides].sum(axis=0) / (distance + 1e-300) + motion.turn_bound[sides]
    blamed = trial.judged[sides] & ~settled & ~motion.retreats(sides, point, towards, spread, 0.0)
    failed[sides[blamed]] = True
    return failed


def _split_within_reach(trial: Trial, pairs: _Pairs, reach: Array) -> _Pairs:
    """Split the one piece of each pair and then the other, and keep those that might meet."""
    chords = trial.solids.chords
    for side in ("other", "own"):
        parent, children = chords.children(getattr(pairs, side))
        pairs = pairs.take(parent)._replace(**{side: children})
        start, end = chords.start[pairs.own], chords.end[pairs.own]
        apart = np.abs(from_segment((start + end) / 2, *_other_ends(trial, pairs)))
        apart -= np.abs(end - start) / 2 + chords.bulge[pairs.own] + chords.bulge[pairs.other]
        pairs = pairs.take(~(apart > reach[pairs.a] + reach[pairs.b]))
    return pairs


def _other_ends(trial: Trial, pairs: _Pairs) -> Array:
    """Both ends of the other chords (2 x K), in the frames of the robots `a`."""
    (position, turn), chords = trial.placed, trial.solids.chords
    ends = np.array([chords.start[pairs.other], chords.end[pairs.other]])
    unturn = turn[pairs.a].conj()
    return ends * (turn[pairs.b] * unturn) + (position[pairs.b] - position[pairs.a]) * unturn


def _spare(trial: Trial, pairs: _Pairs) -> Array:
    """The width of the widest line between each pair of pieces, beyond what is needed.

    Any direction gives a valid bound. We try the shortest way across, and both chords' normals.
    """
    solids, chords, motion, (a, b, own, other) = (
        trial.solids,
        trial.solids.chords,
        trial.motion,
        pairs,
    )
    near, far = np.array([chords.start[own], chords.end[own]]), _other_ends(trial, pairs)
    ways = np.concatenate([from_segment(far, *near), -from_segment(near, *far)])
    shortest = ways[np.abs(ways).argmin(axis=0), np.arange(len(a))]
    normals = -1j * (near[1] - near[0]), -1j * solids.side[b] * (far[1] - far[0])
    across = unit(np.array([shortest, *normals]))[:, None]  # direction, end, pair

    front = (near * across.conj()).real + motion.advance(a[None, None], near, across)
    back = (far * across.conj()).real - trial.creep[b]
    if len(team := (b < solids.robots).nonzero()[0]):
        ends = np.array([chords.start[other[team]], chords.end[other[team]]])
        back_across = -across[..., team] * (
            trial.placed.heading[a[team]] / trial.placed.heading[b[team]]
        )
        back[..., team] -= motion.advance(b[None, None, team], ends, back_across)
    needed = chords.bulge[own] + chords.bulge[other] + solids.tolerance[a] + solids.tolerance[b]
    return (back.min(axis=1) - front.max(axis=1)).max(axis=0) - needed - LEAST_CLEARANCE


def _retreats(trial: Trial, robot: Array, piece: Array) -> Array:
    chords = trial.solids.chords
    ends = np.array([chords.start[piece], chords.end[piece]])
    outward, spread = unit(-1j * (ends[1] - ends[0])), chords.spread[piece]
    at_start, at_end = trial.motion.retreats(
        robot[None], ends, outward, spread, chords.bulge[piece]
    )
    return at_start & at_end
