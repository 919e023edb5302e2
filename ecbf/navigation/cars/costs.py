"""What a car's paths cost, in metres of driving forwards, and the cheapest clear curve."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ecbf.model.braking import stopping_time
from ecbf.model.robot import Unicycle
from ecbf.navigation.background import spend
from ecbf.navigation.cars.clearance import ClearanceCosts
from ecbf.navigation.cars.curves import Curve, Piece, curves, driven, poses_along
from ecbf.navigation.single.footprint import Layer
from ecbf.navigation.single.route import flaw_of
from shapes.arguments import Array

_CUSP = 0.6  # seconds that a change of gear is taken to cost, beside those of braking
_TRIED = 3  # the cheapest curves between two poses that are tested against the walls
# Turning radii: the cost of ending where a car that cannot reverse has no room to turn round.
_DEAD_END = 20.0


class PathCosts:
    """The costs of one search, with arcs of this `radius` and pieces `step` metres long."""

    def __init__(
        self,
        robot: Unicycle,
        radius: float,
        layers: Sequence[Layer],
        start: Array,
        goal: Array,
        step: float,
    ) -> None:
        self.radius = radius
        self.step = step
        self.gears = (1, -1) if robot.top_reverse else (1,)
        self.gear_change = robot.max_speed * (_CUSP + stopping_time(robot))
        ends = np.array([end for end in (start, goal) if len(end) == 3])
        self.clearance = ClearanceCosts(layers, ends, step)
        self._layers = layers
        self._backwards = robot.max_speed / (robot.top_reverse or robot.max_speed)
        self._spacing = layers[0].footprint.radius / 8
        self._least = min(map(self.of, self._curves(start, goal)), default=0.0)

    def of(self, curve: Curve, before: Curve = (), after: Curve = ()) -> float:
        """The cost of a curve in the open, with the changes of gear at its two ends."""
        lengths = [piece.length for piece in curve]
        gears = [piece.length for piece in (*before[-1:], *curve, *after[:1])]
        driving = sum(length if length > 0 else -length * self._backwards for length in lengths)
        return driving + self.gear_change * sum(a * b < 0 for a, b in pairwise(gears))

    def of_driving(
        self, start: Array, curve: Curve, before: Curve, after: Curve, ends_freely: bool
    ) -> float:
        """The cost of a curve among the walls, judged at some of its poses."""
        poses = poses_along(start, curve, 3 * self._spacing, 0.2)
        spend(0.1 + 0.03 * len(curve))
        cost = self.of(curve, before, after) * float(self.clearance.at(poses).mean())
        return cost + (self.of_ending_at(poses[-1]) if ends_freely and cost < math.inf else 0.0)

    def of_ending_at(self, pose: Array) -> float:
        """The cost of choosing this heading at the goal."""
        if -1 in self.gears:
            return 0.0
        half = np.linspace(0, math.pi * self.radius, 12)
        turns = (driven(pose, side / self.radius, half) for side in (1, -1))
        stuck = all(self.clearance.at(poses).max() == np.inf for poses in turns)
        return _DEAD_END * self.radius * stuck

    def is_unbeatable(self, cost: float) -> bool:
        """Whether a path of this cost is about as cheap as any would be without walls."""
        return cost <= 1.15 * self._least

    def best(
        self, start: Array, end: Array, under: float, before: Curve = (), after: Curve = ()
    ) -> tuple[float, Curve | None]:
        """The cheapest clear curve from a pose to `end`, if one costs less than `under`."""
        spend(0.2 * len(self.gears) ** 2)
        priced = {tuple(c): self.of(c, before, after) for c in self._curves(start, end)}
        found = None
        for curve in sorted(priced, key=priced.__getitem__)[:_TRIED]:
            if priced[curve] >= under:
                break
            cost = self.of_driving(start, curve, before, after, len(end) == 2)
            if cost < under and not flaw_of(self.route(start, curve), self._layers):
                under = cost
                found = curve
        return under, found

    def route(self, start: Array, curve: Curve) -> Array:
        """The poses (K x 3) of a curve."""
        return poses_along(start, curve, self._spacing)

    @staticmethod
    def end_of(start: Array, curve: Sequence[Piece]) -> Array:
        """The pose at the end of a curve."""
        if not curve:
            return start
        curvatures, lengths = np.transpose(curve)
        headings = start[2] + np.append(0, (curvatures * lengths)[:-1].cumsum())
        moved = driven(np.outer(headings, [0, 0, 1]), curvatures, lengths)
        return np.append(start[:2] + moved[:, :2].sum(axis=0), moved[-1, 2])

    def _curves(self, start: Array, end: Array) -> list[Curve]:
        return curves(start, end, self.radius, -1 in self.gears)
