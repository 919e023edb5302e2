"""All the outlines of a scene in one table, so that distance queries on a team are vectorised."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.robot import COLLISION_RULES, Pose
from shapes import Shape
from shapes.arguments import Array, as_complex
from shapes.chords import join

# The radius about the axle, in metres, that holds a robot's half of every collision rule.
_RULE_REACH = max(ahead + apart / 2 for ahead, apart in COLLISION_RULES)


class Placed(NamedTuple):
    """The position and the unit heading of every solid, as arrays of complex numbers."""

    position: Array
    heading: Array

    @classmethod
    def of(cls, poses: Sequence[Pose]) -> "Placed":
        """Split a list of poses into complex arrays of positions and of unit headings."""
        return cls(*np.array(poses).T)


class Solids:
    """The solids of a scene: the N robots, then the safe set (index `room`), then the obstacles.

    Arrays have one entry for each solid. A wall is anything that a robot must keep clear of, and
    its index is that of its solid. Negative wall indices are the collision rules: the first rule
    with robot j is j - N, and the second is j - 2N.
    """

    def __init__(self, bodies: Sequence[Body], safe_set: Shape, obstacles: Sequence[Shape]) -> None:
        """Tabulate the outlines and margins of the robots, the safe set and the obstacles."""
        self.robots = self.room = len(bodies)
        self.bodies = bodies
        self.shapes = [*(body.shape for body in bodies), safe_set, *obstacles]
        self.kinds = list(dict.fromkeys(self.shapes))
        self.kind = np.array([self.kinds.index(shape) for shape in self.shapes])
        self.chords, roots = join([shape.chords for shape in self.kinds])
        self.root = roots[self.kind]
        self.radius = self.chords.bulge[self.root]
        self.tolerance = np.array([shape.tolerance for shape in self.shapes])
        self.side = np.where(np.arange(len(self.shapes)) == self.room, 1.0, -1.0)
        """1 where robots belong inside the outline, and -1 where they belong outside."""

        notched = np.array([_is_notched(shape) for shape in self.kinds])
        """For each solid, whether it is a robot or an obstacle that is not convex."""
        self.notched = notched[self.kind] & (self.side < 0)
        """Whether it is a robot or an obstacle that is not convex."""
        self.stride = bodies[0].robot.stride

        walls = [0.0] * (1 + len(obstacles))
        self.inflation = np.array([body.inflation for body in bodies] + walls)
        self.margin = np.array([body.margin for body in bodies] + walls)
        self.standoff = np.array([body.standoff for body in bodies] + walls)
        corners = as_complex(np.reshape([s.geometry.bounds for s in self.shapes], (-1, 2, 2)))
        self.box_centre, self.box_half = corners.mean(axis=1), np.diff(corners)[:, 0] / 2

        a, b = np.triu_indices(len(self.shapes), 1)
        self._pairs = np.array([a, b])[:, (a < self.room) & (b != self.room)]
        self.reach = np.maximum(self.radius, _RULE_REACH)
        """For each solid, the radius about its origin that holds it and its collision rules."""
        self._spans = self.reach[self._pairs].sum(axis=0)

    def pairs_within(self, placed: Placed, reach: Array) -> tuple[Array, Array]:
        """The collision broad phase: index pairs (a, b) whose inflated bounding circles overlap.

        `placed` has each object's pose, and `reach` its inflation in metres. In each pair, a is a
        robot, and b is a later robot or an obstacle.
        """
        a, b = self._pairs
        near = np.abs(placed.position[a] - placed.position[b]) < self._spans + reach[a] + reach[b]
        return a[near], b[near]

    def other(self, wall: int) -> int:
        """The index of the robot, safe set or obstacle that the constraint index `wall` is about.

        A negative `wall` is a simulator's minimum-distance rule, and gives the other robot's index.
        Any other is returned as it is.
        """
        return wall % self.robots if wall < 0 else wall

    def name(self, wall: int) -> str:
        """The words, such as "robot 2" or "the safe set", for the thing with the index `wall`.

        Indices count robots, the safe set, then obstacles. Negative ones are the simulators'
        minimum-distance rules between robots.
        """
        if wall < 0:
            return f"the collision rule with robot {self.other(wall)}"
        if wall < self.room:
            return f"robot {wall}"
        return "the safe set" if wall == self.room else f"obstacle {wall - self.room - 1}"


def _is_notched(shape: Shape) -> bool:
    """Whether a shape is not convex: it has several boundary loops, or a concave vertex."""
    return len(shape.outline.rings) > 1 or bool((shape.chords.bend < -1e-6).any())
