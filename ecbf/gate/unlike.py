"""The bound on the motion of a team whose robots have unlike motion models.

Lemma 1 bounds each robot apart from the others, so each kind is asked about its own robots.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecbf.gate.motion import Bound, MotionModel
from ecbf.model.robot import Command
from shapes.arguments import Array


class Kinds:
    """Groups the robots of a team that share one model at rest, and so can be bounded together."""

    def __init__(self, at_rest: Sequence[MotionModel]) -> None:
        numbers: dict[int, int] = {}
        self.kind = np.array([numbers.setdefault(id(each), len(numbers)) for each in at_rest])
        self.members = [np.flatnonzero(self.kind == kind).tolist() for kind in numbers.values()]
        self.rank = np.zeros_like(self.kind)
        """Each robot's place among those of its kind."""
        for members in self.members:
            self.rank[members] = range(len(members))

    def bound(
        self, team: Sequence[MotionModel], commands: Sequence[Command], unseen: Array
    ) -> Bound:
        """As `MotionModel.bound`, for the whole team."""
        if len(self.members) == 1:
            return team[0].bound(team, commands, unseen)
        bounds = [
            team[own[0]].bound([team[i] for i in own], [commands[i] for i in own], unseen[own])
            for own in self.members
        ]
        return _Joined(self, bounds)


class _Joined:
    def __init__(self, kinds: Kinds, bounds: Sequence[Bound]) -> None:
        self._kinds = kinds
        self._bounds = bounds
        self.turn_bound = np.empty(len(kinds.kind))
        for members, bound in zip(kinds.members, bounds, strict=True):
            self.turn_bound[members] = bound.turn_bound

    def reach(self, radius: Array | float) -> Array:
        reach = np.full(self.turn_bound.shape, radius, float)
        for members, bound in zip(self._kinds.members, self._bounds, strict=True):
            reach[members] = bound.reach(reach[members])
        return reach

    def advance(self, robot: Array, point: Array, direction: Array) -> Array:
        return self._by_kind("advance", float, robot, point, direction)

    def retreats(
        self, robot: Array, point: Array, direction: Array, spread: Array, bulge: Array | float
    ) -> Array:
        return self._by_kind("retreats", bool, robot, point, direction, spread, bulge)

    def _by_kind(self, name: str, result: type, *arguments: Any) -> Array:
        robot, *rest = np.broadcast_arrays(*arguments)
        kinds = self._kinds.kind[robot]
        found: Array = np.empty(robot.shape, result)
        for kind, bound in enumerate(self._bounds):
            if (own := kinds == kind).any():
                ranks = self._kinds.rank[robot[own]]
                found[own] = getattr(bound, name)(ranks, *(each[own] for each in rest))
        return found
