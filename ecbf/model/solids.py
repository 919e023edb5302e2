"""All the outlines of a scene in one table, so that distance queries on a team are vectorised."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited, stopping_time
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Pose
from ecbf.model.team import columns, rules_of
from shapes import Shape
from shapes.arguments import Array, as_complex
from shapes.chords import join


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

    Arrays have one entry for each solid.
    """

    def __init__(
        self, bodies: Sequence[Body], safe_set: Shape, obstacles: Sequence[Obstacle]
    ) -> None:
        self.robots = self.room = len(bodies)
        self.bodies = bodies
        team = [body.robot for body in bodies]
        self.rules = rules_of(team)
        self.shapes = [*(body.shape for body in bodies), safe_set, *(o.shape for o in obstacles)]
        self.kinds = list(dict.fromkeys(self.shapes))
        self.kind = np.array([self.kinds.index(shape) for shape in self.shapes])
        self.chords, roots = join([shape.chords for shape in self.kinds])
        self.root = roots[self.kind]
        self.radius = self.chords.bulge[self.root]
        self.tolerance = np.array([shape.tolerance for shape in self.shapes])
        self.side = np.where(np.arange(len(self.shapes)) == self.room, 1.0, -1.0)
        """1 where robots belong inside the outline, and -1 where they belong outside."""

        notched = np.array([_is_notched(shape) for shape in self.kinds])
        self.notched = notched[self.kind] & (self.side < 0)
        """For each solid, whether it is a robot or an obstacle that is not convex."""
        self.strides = columns(team, lambda robot: robot.stride)
        self.stride = float(self.strides.max())
        self.lookaheads = columns(team, lambda robot: robot.lookahead)
        self.brakes_slowly = columns(team, is_acceleration_limited)
        stops = [robot.stride + robot.max_speed * stopping_time(robot) / 2 for robot in team]
        self._stops = np.append(stops, np.zeros(1 + len(obstacles)))

        walls = [0.0] + [obstacle.inflation for obstacle in obstacles]
        self.obstacle_error = np.array([0.0] * len(bodies) + walls)
        self.outline_error = np.array([b.uncertainty.blur(b.radius) for b in bodies] + walls)
        """The theorem's e: how far pose error can displace a point of each outline."""
        self.inflation = np.array([body.inflation for body in bodies] + walls)
        self.margin = np.array([body.margin for body in bodies] + walls)
        self.standoff = np.array([body.standoff for body in bodies] + [2 * e for e in walls])
        self.route_standoff = np.array([body.route_standoff for body in bodies])
        corners = as_complex(np.reshape([s.geometry.bounds for s in self.shapes], (-1, 2, 2)))
        self.box_centre, self.box_half = corners.mean(axis=1), np.diff(corners)[:, 0] / 2

        a, b = np.triu_indices(len(self.shapes), 1)
        self._pairs = np.array([a, b])[:, (a < self.room) & (b != self.room)]
        rule_reach = max((ahead + apart / 2 for ahead, apart in self.rules), default=0.0)
        self.reach = np.maximum(self.radius, rule_reach)
        """For each solid, the radius about its origin that holds it and its collision rules."""
        self._spans = self.reach[self._pairs].sum(axis=0)

    def share(self, robot: Any, other: Any) -> Any:
        """The share of the room between two solids that is the robot's to use.

        Two robots divide it as they do the distances in which they stop from full speed.
        """
        own = self._stops[robot]
        return own / (own + self._stops[other])

    def pairs_within(self, placed: Placed, reach: Array) -> tuple[Array, Array]:
        """The collision broad phase: index pairs (a, b) whose inflated bounding circles overlap.

        `placed` has each object's pose, and `reach` its inflation in metres. In each pair, a is a
        robot, and b is a later robot or an obstacle.
        """
        a, b = self._pairs
        near = np.abs(placed.position[a] - placed.position[b]) < self._spans + reach[a] + reach[b]
        return a[near], b[near]


def _is_notched(shape: Shape) -> bool:
    return len(shape.outline.rings) > 1 or bool((shape.chords.bend < -1e-6).any())
