"""Lemma 2, the step check: a conservative swept-volume collision test by separating axes.

In: a bound on the team's motion, and pairs of solids. Out: the robots whose motion cannot be proved
to keep the outlines apart and to keep the simulators' collision rules.

Each outline is a hierarchy of pieces, each within a known bulge of its chord. Two disjoint outlines
can meet only where a piece of one meets a piece of the other. Two pieces cannot meet if there is a
line between them that neither can cross. A robot is also cleared if its piece only retreats (moves
inwards), since a body sweeps new ground only where its outline moves outwards.
"""

from typing import NamedTuple

import numpy as np

from ecbf.gate.motion import Bound
from ecbf.model.robot import CollisionRule
from ecbf.model.solids import Placed, Solids
from shapes.arguments import Array
from shapes.chords import BULGES, from_segment, unit

LEAST_CLEARANCE = 3e-5
"""The gap, in metres, that two pieces must be proved to keep along a separating direction."""


class Trial(NamedTuple):
    """The input of the step check: the scene, and the motion under the candidate commands."""

    solids: Solids
    placed: Placed
    motion: Bound
    judged: Array
    """For each solid, whether it is a robot whose command needs a proof."""
    creep: Array
    """For each solid, the metres that its outline may be from where it seems, as an obstacle."""

    @property
    def reach(self) -> Array:
        """For each robot, the safe set and each obstacle, the metres that its outline can move.

        This includes the outline's tolerance, and half of the clearance that a pair must keep.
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
        return _Pairs(*(part[which] for part in self))


def outlines_unproved(
    trial: Trial, a: Array, b: Array, budget: int, retreat: bool = True
) -> tuple[Array, int]:
    """Swept-volume collision test of robots `a` against robots, safe set or obstacles `b`.

    Returns a mask over all objects, true for each robot whose motion in `trial` is not proved safe,
    and what is left of `budget`, the number of pairs of outline segments that may be tested. With
    `retreat`, a segment that only moves into its own body's interior does not fail.
    """
    solids, chords = trial.solids, trial.solids.chords
    reach = trial.reach
    failed = np.zeros(len(trial.judged), bool)
    pairs = _Pairs(a, b, solids.root[a], solids.root[b])
    for level in range(len(BULGES)):
        pairs = _split_within_reach(trial, pairs, reach)
        if not len(pairs.a):
            break
        budget -= len(pairs.a)
        spare = _spare(trial, pairs) if budget >= 0 else np.full(len(pairs.a), -np.inf)
        unsettled = ~(spare > 0)  # a NaN proves nothing
        pairs = pairs.take(unsettled)
        spare = spare[unsettled]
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


def rules_unproved(trial: Trial, a: Array, b: Array, rule: CollisionRule) -> Array:
    """Test robot pairs (a, b) against a simulator's minimum distance, over the motion in `trial`.

    Returns a mask over all solids, true for each judged robot that is proved neither to keep the
    distance nor to move away.
    """
    position, turn = trial.placed
    ahead, apart = rule
    motion = trial.motion
    points = position + ahead * turn
    reach = motion.reach(ahead)
    failed = np.zeros(len(trial.judged), bool)
    offset = points[b] - points[a]
    near = ~(np.abs(offset) - apart > reach[a] + reach[b] + LEAST_CLEARANCE)
    if not near.any():
        return failed
    sides = np.array([a[near], b[near]])
    offset = offset[near]
    distance = np.abs(offset)
    point = np.array(complex(ahead))
    towards = unit(np.array([offset, -offset])) * turn[sides].conj()
    settled = distance - apart > motion.advance(sides, point, towards).sum(axis=0) + LEAST_CLEARANCE
    # The true direction to the other robot depends on both positions and on the heading.
    spread = 2 * reach[sides].sum(axis=0) / (distance + 1e-300) + motion.turn_bound[sides]
    blamed = trial.judged[sides] & ~settled & ~motion.retreats(sides, point, towards, spread, 0.0)
    failed[sides[blamed]] = True
    return failed


def _split_within_reach(trial: Trial, pairs: _Pairs, reach: Array) -> _Pairs:
    """Subdivide both outline segments of each pair, and return the sub-pairs that might collide.

    `reach` is how many metres each object can move.
    """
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
    """The end points (2 x K, complex) of each pair's second segment, in its robot's body frame."""
    (position, turn), chords = trial.placed, trial.solids.chords
    ends = np.array([chords.start[pairs.other], chords.end[pairs.other]])
    unturn = turn[pairs.a].conj()
    return ends * (turn[pairs.b] * unturn) + (position[pairs.b] - position[pairs.a]) * unturn


def _spare(trial: Trial, pairs: _Pairs) -> Array:
    """For each pair of outline segments, a lower bound on their excess clearance while moving.

    A positive value, in metres, proves that they stay apart. It is the best of three separating
    axes: the shortest line between the segments, and both segments' normals.
    """
    solids, chords, motion = trial.solids, trial.solids.chords, trial.motion
    a, b, own, other = pairs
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
    chords = trial.solids.chords
    ends = np.array([chords.start[piece], chords.end[piece]])
    outward = unit(-1j * (ends[1] - ends[0]))
    spread = chords.spread[piece]
    at_start, at_end = trial.motion.retreats(
        robot[None], ends, outward, spread, chords.bulge[piece]
    )
    return at_start & at_end
