"""The step check: a conservative swept-volume collision test by separating axes.

In: a bound on the team's motion, and pairs of solids. Out: the robots whose motion cannot be proved
to keep the outlines apart and to keep the simulators' collision rules.

Each outline is a hierarchy of pieces, each within a known bulge of its chord. Two disjoint outlines
can meet only where a piece of one meets a piece of the other. Two pieces cannot meet if there is a
line between them that neither can cross. A robot is also cleared if its piece only retreats (moves
inwards), since a body sweeps new ground only where its outline moves outwards.
"""

from typing import NamedTuple

import numpy as np

from ecbf.gate.motion import Motion
from ecbf.model.robot import COLLISION_RULES
from ecbf.model.solids import Placed, Solids
from shapes.arguments import Array
from shapes.chords import BULGES, from_segment, unit

LEAST_CLEARANCE = 3e-5
"""The gap, in metres, that two pieces must be proved to keep along a separating direction."""


class Trial(NamedTuple):
    """The input of the step check: the scene, and the motion under the candidate commands."""

    solids: Solids
    placed: Placed
    motion: Motion
    judged: Array
    """For each solid, whether it is a robot whose command needs a proof."""
    creep: Array
    """For each solid that is not a robot, the metres that its outline may move meanwhile."""

    @property
    def reach(self) -> Array:
        """For each solid, how far it can get from its measured outline.

        This includes the outline's tolerance and half of `LEAST_CLEARANCE`.
        """
        radius = self.solids.radius[: self.solids.robots]
        moves = np.append(self.motion.reach(radius), self.creep[len(radius) :])
        return moves + self.solids.tolerance + LEAST_CLEARANCE / 2


class _Pairs(NamedTuple):
    """Pairs of outline pieces: chords `own` of robots `a`, and chords `other` of solids `b`."""

    a: Array
    b: Array
    own: Array
    other: Array

    def take(self, which: Array) -> "_Pairs":
        """The pairs that a mask or an index array selects."""
        return _Pairs(*(part[which] for part in self))


def outlines_unproved(
    trial: Trial, a: Array, b: Array, budget: int, retreat: bool = True
) -> tuple[Array, int]:
    """Check robots `a` against solids `b`. Returns a failure mask by solid, and the budget left.

    Pairs of pieces that are not proved apart are split, while splitting can help and the `budget`
    of pairs lasts. With `retreat`, a robot does not fail for a piece that only moves inwards.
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
        # Splitting can gain about twice the two bulges. A pair that lacks more fails at once.
        hopeless = ~(spare + 2 * (chords.bulge[pairs.own] + chords.bulge[pairs.other]) > 0)
        failed[sides[blamed & (hopeless | (level == len(BULGES) - 1))]] = True
        pairs = pairs.take((blamed & ~failed[sides]).any(axis=0))
    return failed, budget


def rules_unproved(trial: Trial, a: Array, b: Array, rule: int) -> Array:
    """Check one collision rule between robots `a` and `b`. Returns a failure mask by solid."""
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
    # The true direction to the other robot depends on both positions and on the heading.
    spread = 2 * reach[sides].sum(axis=0) / (distance + 1e-300) + motion.turn_bound[sides]
    blamed = trial.judged[sides] & ~settled & ~motion.retreats(sides, point, towards, spread, 0.0)
    failed[sides[blamed]] = True
    return failed


def _split_within_reach(trial: Trial, pairs: _Pairs, reach: Array) -> _Pairs:
    """Split both pieces of each pair, one after the other, and keep the pairs that might meet."""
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
    """Both ends of the `other` chords (2 x K), in the body frames of the robots `a`."""
    (position, turn), chords = trial.placed, trial.solids.chords
    ends = np.array([chords.start[pairs.other], chords.end[pairs.other]])
    unturn = turn[pairs.a].conj()
    return ends * (turn[pairs.b] * unturn) + (position[pairs.b] - position[pairs.a]) * unturn


def _spare(trial: Trial, pairs: _Pairs) -> Array:
    """For each pair of pieces, a lower bound on their gap during the motion, less the gap required.

    A positive value proves that the pieces stay apart. Any separating direction gives a valid
    bound. Three are tried: the shortest segment between the chords, and both chords' normals.
    """
    solids, chords, motion, (a, b, own, other) = (
        trial.solids,
        trial.solids.chords,
        trial.motion,
        pairs,
    )
    near, far = np.array([chords.start[own], chords.end[own]]), _other_ends(trial, pairs)
    connections = np.concatenate([from_segment(far, *near), -from_segment(near, *far)])
    shortest = connections[np.abs(connections).argmin(axis=0), np.arange(len(a))]
    normals = -1j * (near[1] - near[0]), -1j * solids.side[b] * (far[1] - far[0])
    across = unit(np.array([shortest, *normals]))[:, None]  # axes: direction, end, pair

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
    """For each piece, whether no command that may act moves any point of it outwards."""
    chords = trial.solids.chords
    ends = np.array([chords.start[piece], chords.end[piece]])
    outward, spread = unit(-1j * (ends[1] - ends[0])), chords.spread[piece]
    at_start, at_end = trial.motion.retreats(
        robot[None], ends, outward, spread, chords.bulge[piece]
    )
    return at_start & at_end
