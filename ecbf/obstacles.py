"""Obstacles that move with a known velocity.

A wall or a robot can be answered by stopping. An obstacle that comes at the robot cannot, so
here the filter reacts early, and flees if it must.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecbf.arguments import floats
from ecbf.body import Body
from ecbf.dynamics import STOP, Command, Pose, arc
from ecbf.errors import ArgumentError
from ecbf.methods.tight import holding_rows
from ecbf.program import Rows
from ecbf.walls import Gap, Scene, Wall
from shapes import Shape


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A solid shape at `pose` = (x, y, heading), moving at `velocity` = (vx, vy, omega)."""

    shape: Shape
    pose: ArrayLike = (0.0, 0.0, 0.0)
    velocity: ArrayLike = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape) or not self.shape.bounded:
            raise ArgumentError(f"an obstacle needs a bounded shape, not {self.shape!r:.60}")
        object.__setattr__(self, "pose", floats("an obstacle's pose", self.pose, 3))
        object.__setattr__(self, "velocity", floats("an obstacle's velocity", self.velocity, 3))

    @cached_property
    def radius(self) -> float:
        """The distance from the obstacle's origin to its farthest point."""
        return float(np.abs(self.shape.outline.vertices).max())

    @cached_property
    def speed(self) -> float:
        """The speed of its fastest point."""
        vx, vy, omega = np.asarray(self.velocity)
        return float(np.hypot(vx, vy) + abs(omega) * self.radius)

    def pose_after(self, time: float) -> Pose:
        """Where it will be, if it keeps its velocity."""
        return Pose.at(*(np.asarray(self.pose) + time * np.asarray(self.velocity)))


class Threat(NamedTuple):
    """A moving obstacle and one robot's gap to it."""

    obstacle: Obstacle
    gap: Gap

    @property
    def warning_time(self) -> float:
        """About how long the robot needs to get out of the obstacle's way."""
        body = self.gap.body
        return max((body.radius + self.obstacle.radius) / body.robot.max_speed, 1 / body.rate)

    def rows(self, pose: Pose) -> Rows:
        """The gap, with the obstacle's own motion, may take no less than that time to close."""
        gap, (vx, vy, omega) = self.gap, np.asarray(self.obstacle.velocity)
        assert gap.inward is not None and gap.wall.pose is not None
        nearest = pose.to_world(gap.points - gap.depth * gap.inward)
        velocity = complex(vx, vy) + 1j * omega * (nearest - gap.wall.pose.position)
        approach = (velocity * (gap.inward * pose.turn).conj()).real
        G, h = holding_rows(gap, 1 / self.warning_time, gap.body.roomy)
        return Rows(G, h - approach)


def add_obstacles(scene: Scene, body: Body, obstacles: Sequence[Obstacle]) -> list[Threat]:
    """File obstacles that stand still as walls of the scene, and return the others."""
    threats = []
    for index, obstacle in enumerate(obstacles):
        doubt = obstacle.speed * body.horizon
        wall = Wall(f"obstacle {index}", obstacle.shape, obstacle.pose_after(0.0), doubt)
        gap = Gap.measure(body, scene.pose, wall)
        if obstacle.speed == 0:
            scene.add(gap)
        else:
            gap.least = -np.inf if wall.lies_under(body, scene.pose) else gap.least
            threats.append(Threat(obstacle, gap))
    return threats


def escapes(scene: Scene, threats: list[Threat]) -> list[Command]:
    """A fan of commands, ordered by the least clearance that each keeps if it is held."""
    body = threats[0].gap.body
    robot, points = body.robot, body.points[:: len(body.points) // 24 + 1]
    bends = np.array([0, 0.06, -0.06, 0.15, -0.15, 0.35, -0.35, 1, -1])
    fan = [STOP] + [
        robot.limit((way * (1 - abs(bend)) * robot.max_speed, bend * robot.max_turn_rate))
        for bend in bends.tolist()
        for way in ((1, -1) if abs(bend) < 1 else (1,))
    ]
    times = np.linspace(0, 1.5 * max(threat.warning_time for threat in threats), 11)[1:]
    paths = [arc(command, times[:, None]) for command in fan]
    places = scene.pose.to_world(np.array([points * turn + shift for shift, turn in paths]))

    # A robot that meets a wall stays there.
    free = scene.room.wall.depth(places).min(axis=2) > scene.room.body.margin
    clearances, before = [], np.tile(scene.pose.to_world(points), (len(fan), 1))
    for step, time in enumerate(times):
        before = np.where(free[:, : step + 1].all(axis=1, keepdims=True), places[:, step], before)
        clearances += [
            gap.wall._replace(pose=obstacle.pose_after(time)).depth(before).min(axis=1)
            for obstacle, gap in threats
        ]
    score = np.min(clearances, axis=0) + 0.1 * np.mean(clearances, axis=0)
    return [fan[i] for i in np.argsort(-score, kind="stable")]
