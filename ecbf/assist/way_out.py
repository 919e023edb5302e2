"""Steers a robot that can neither reverse nor spin, so that it always keeps a way out.

In: a proposed command. Out: the nearest curvature after which some path still ends in a free
turning circle, on which the robot could drive for ever. Lengths are in turning radii. This only
steers: the gate, and not this, keeps the body off the walls.
"""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np

from ecbf.assist.sliding import sliding_command
from ecbf.gate.proposal import Proposal
from ecbf.methods.situation import Situation
from ecbf.model.body import SLACK, Body
from ecbf.monitor.rollouts import Rollouts
from shapes.arguments import Array

# Paths are planned this much wider than the robot can turn, which leaves it some steering in hand.
_WIDER = 1.1
# The curvatures that are tried for the next command, as shares of the greatest.
_CURVATURES = np.linspace(-1, 1, 9)
# A way out turns by one of these angles, drives one of these lengths straight on, and then circles.
_TURNS = (0.0, 0.3, -0.3, 0.8, -0.8, 1.6, -1.6)
_STRAIGHTS = (1.0, 2.5, 5.0)
# The poses at which a full circle is tested, and at which each of the two legs before it is.
_ON_A_CIRCLE, _ON_A_LEG = 28, 12
# The robots and obstacles that are heeded, nearest first.
_NEAREST = 4
# A command is taken to act for at least this long, so that the steering begins early and gently.
_SECONDS = 0.3
# A path that keeps less than this share of the clearance is no way out.
_LEAST_KEPT = 0.9


def keep_a_way_out(
    situation: Situation, proposal: Proposal, model_for: Callable[[Body], Rollouts]
) -> Proposal:
    """The proposal, or else one that is turned away in time from where the robot would be stuck.

    A navigator's route is left alone: it is known to lead to the goal.
    """
    robot = situation.body.robot
    v, omega = proposal.command
    if robot.can_back_out or v <= 0 or situation.touching or proposal.author == "route":
        return proposal
    assert robot.turning_radius
    asked = omega * robot.turning_radius / v
    curvatures = np.append(asked, _CURVATURES[np.abs(_CURVATURES - asked).argsort(kind="stable")])
    chosen = _chosen(_Ways(situation, model_for(situation.body), v), curvatures)
    if chosen == asked:
        return proposal
    aim = robot.limit((v, chosen * v / robot.turning_radius))
    command = sliding_command(situation, aim, {})
    return Proposal(command, "filtered", "lookahead", fleeing=proposal.fleeing)


def _chosen(ways: "_Ways", curvatures: Array) -> float:
    """The first curvature with a way out that loses no clearance, or else the one that loses least.

    If each small loss were accepted, a car that follows a wall would creep up to it and be stuck.
    """
    asked = curvatures[:1]
    for among_others in (True, False)[: 1 + ways.has_company]:
        if any(ways.best(asked, paths, among_others) > 1 for paths in _paths()):
            return float(asked[0])
        for tried, paths in zip(
            (curvatures, curvatures[[0, 1, 3, 5, 7, 8, 9]]), _paths(), strict=True
        ):
            kept = np.minimum(ways.best(tried, paths, among_others), 1)
            if kept.max() > _LEAST_KEPT:
                return float(tried[kept.argmax()])
    # In a corridor no circle fits. There the longest free path counts.
    free = ways.kept(curvatures, paths, False) > _LEAST_KEPT
    lengths = np.where(free.cumprod(axis=2), paths[2], 0.0).max(axis=(1, 2))
    return float(curvatures[(lengths >= min(lengths.max(), max(_STRAIGHTS) / 2)).argmax()])


class _Ways:
    """Tests paths that follow one command of a robot."""

    def __init__(self, situation: Situation, model: Rollouts, speed: float) -> None:
        body, view = situation.body, situation.view
        self._situation = situation
        self._model = model
        self._speed = body.robot.max_speed
        self._radius = body.robot.turning_radius or 0.0
        self._ahead = speed * max(_SECONDS, 2 * body.commitment(situation.wheels.last))
        self._keep = max(body.standoff, situation.formulation.standoff) + 2 * body.robot.stride
        places = np.array([pose.position for pose in view.poses])
        away = np.abs(places - situation.pose.position) - view.solids.reach
        away[[situation.index, view.solids.room]] = np.inf
        reach = self._ahead + (max(_STRAIGHTS) + 3) * _WIDER * self._radius + model.radius
        self._others = [i for i in away.argsort()[:_NEAREST].tolist() if away[i] < reach]
        self.has_company = bool(self._others)

    def best(self, curvatures: Array, paths: tuple[Array, ...], among_others: bool) -> Array:
        """For each curvature, the share of its clearance that the body keeps on the best path."""
        return self.kept(curvatures, paths, among_others).min(axis=2).max(axis=1)

    def kept(self, curvatures: Array, paths: tuple[Array, ...], among_others: bool) -> Array:
        """Curvatures x paths x poses: the share of its clearance that the body keeps there."""
        pose = self._situation.pose
        half = curvatures * self._ahead / (2 * self._radius)
        start = self._ahead * np.sinc(half / np.pi) * np.exp(1j * half)
        start = pose.to_world(start)
        facing = pose.heading * np.exp(2j * half)
        places = start[:, None, None] + facing[:, None, None] * (_WIDER * self._radius * paths[0])
        turns = facing[:, None, None] * paths[1]
        # Others are followed for as long as a quarter turn takes, by when this robot is aside.
        driven = self._ahead + self._radius * np.minimum(paths[2], np.pi / 2)
        seconds = np.broadcast_to(driven / self._speed, places.shape)
        points = [
            np.append(*each) for each in zip((places, turns, seconds), (*pose, 0), strict=True)
        ]
        solids = [self._situation.view.solids.room, *self._others * among_others]
        return np.min([self._kept_from(i, *points) for i in solids], axis=0).reshape(places.shape)

    def _kept_from(self, i: int, places: Array, turns: Array, seconds: Array) -> Array:
        """The gap to a solid, over the gap that is wanted or, if less, that at the last pose."""
        view, solids = self._situation.view, self._situation.view.solids
        local, facing = view.poses[i].to_body(places), turns / view.poses[i].heading
        if i < solids.robots:
            local = local - self._situation.team[i].last[0] * seconds
        elif i > solids.room:
            velocity = complex(*np.asarray(view.obstacles[i - solids.room - 1].velocity)[:2])
            local = local - velocity / view.poses[i].heading * seconds
        keep = self._keep + solids.standoff[i]
        gap = self._model.clearance(solids.shapes[i], solids.side[i], local, facing, keep)
        for ahead, apart in solids.rules if i < solids.robots else ():
            gap = np.minimum(gap, np.abs(local + ahead * (facing - 1)) - apart)
        return np.asarray(gap[:-1] / np.clip(gap[-1], SLACK, keep))


@cache
def _paths() -> tuple[tuple[Array, ...], ...]:
    """The two circles, and the longer ways out: each as positions, headings and lengths so far."""
    circles = [[(side, 2 * np.pi, _ON_A_CIRCLE)] for side in (1, -1)]
    longer = [
        [(np.sign(turn), abs(turn), _ON_A_LEG // 2), (0, straight, _ON_A_LEG), *circle]
        for turn, straight, circle in itertools.product(_TURNS, _STRAIGHTS, circles)
    ]
    found = []
    for family in (circles, longer):
        legs = [[(k, length / n) for k, length, n in path for _ in range(n)] for path in family]
        curvature, step = np.pad(legs, [(0, 0), (1, 0), (0, 0)]).transpose(2, 0, 1)
        heading = (turn := curvature * step).cumsum(axis=1)
        chords = step * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (heading - turn / 2))
        found.append((chords.cumsum(axis=1), np.exp(1j * heading), step.cumsum(axis=1)))
    return tuple(found)
