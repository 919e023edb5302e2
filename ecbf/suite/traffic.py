"""Random scenes with moving obstacles, each with a known collision-free trajectory.

In: a kind of scene and a seed. Out: a `Traffic`. The reference trajectory consists of straight
lines, turns on the spot and waits, at up to three quarters of the wheel speed limit, and keeps 5 cm
from everything. It is found by trying candidates, which are checked with shapely alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from numpy.random import Generator

from ecbf import Obstacle
from shapes import Disc, Ellipse, Rectangle, Shape
from shapes.arguments import Array

KINDS = ("crowd", "bay", "train", "door")
SPARE = 0.05  # metres of clearance that the reference trajectory keeps
SPEED = 0.15  # m/s of the reference trajectory: three quarters of the wheel speed limit
# a constant command: v in m/s, omega in rad/s, and its duration in s
Leg = tuple[float, float, float]
# A candidate scene: the room, the obstacles, the start pose and the trajectories to try.
Draft = tuple[Shape, list[Obstacle], tuple[float, float, float], Iterator[list[Leg]]]


class Traffic(NamedTuple):
    """A scene with its obstacles at time zero. `seconds` is the reference trajectory's duration."""

    room: Shape
    body: Shape
    obstacles: list[Obstacle]
    start: Array
    goal: Array
    seconds: float

    def obstacles_at(self, t: float) -> list[Obstacle]:
        """Return the obstacles at time `t`, each moved at its constant velocity."""
        return [
            Obstacle(o.shape, np.asarray(o.pose) + t * np.asarray(o.velocity), o.velocity)
            for o in self.obstacles
        ]

    def clearance(self, times: Array, poses: Array) -> float:
        """Return the least clearance along a trajectory (T x 3 poses), or zero for any contact."""
        bodies = _placed(self.body, poses)
        least = np.inf
        for each in self.obstacles:
            track = np.asarray(each.pose) + np.outer(times, np.asarray(each.velocity))
            near = np.hypot(*(track - poses)[:, :2].T) < each.radius + 0.3
            least = shapely.distance(_placed(each.shape, track[near]), bodies[near]).min(
                initial=least
            )
            if not least:
                return 0.0
        inside = shapely.covers(self.room.geometry, bodies).all()
        return float(
            min(least, shapely.distance(self.room.geometry.boundary, bodies).min()) * inside
        )


def _placed(shape: Shape, poses: Array) -> Array:
    """Return the shape's polygon placed at each of T x 3 poses."""
    outline = shape.geometry.simplify(1e-4)
    x, y, heading = poses.repeat(shapely.get_num_coordinates(outline), axis=0).T

    def move(points: Array) -> Array:
        """Rotate and translate each vertex by the pose of its polygon."""
        z = points @ [1, 1j] * np.exp(1j * heading) + x + 1j * y
        return np.column_stack([z.real, z.imag])

    return shapely.transform(np.full(len(poses), outline), move)


def line(length: float, speed: float = SPEED) -> Leg:
    """Return the command (v, omega, seconds) that drives `length` metres, backwards if negative."""
    return np.sign(length) * speed, 0.0, abs(length) / speed


def spin(angle: float) -> Leg:
    """Return the command (v, omega, seconds) that turns on the spot by `angle` radians."""
    return 0.0, np.sign(angle) * SPEED / 0.055, abs(angle) * 0.055 / SPEED


def crowd(random: Generator, radius: float) -> Draft:
    """Return a random open floor on which eight discs and boxes cross the robot's straight path.

    The result is (room, obstacles, start pose, candidate trajectories as lists of
    (v, omega, seconds)). Each obstacle crosses at about the time at which the robot would get
    there.
    """
    obstacles = []
    for x in np.linspace(-0.7, 0.8, 8):
        size = random.uniform(0.06, 0.13)
        when = (x + 1.2) / 0.17 + random.uniform(-3, 6)
        course = (
            random.uniform(0.05, 0.15)
            * 1j
            * random.choice([-1, 1])
            * np.exp(1j * random.uniform(-0.7, 0.7))
        )
        shape = Disc(size) if random.random() < 0.5 else Rectangle(2 * size, size)
        place = x - when * course
        obstacles.append(
            Obstacle(
                shape, (place.real, place.imag, np.angle(course)), (course.real, course.imag, 0)
            )
        )

    def drives() -> Iterator[list[Leg]]:
        """Yield random lists of (v, omega, seconds) that reach the goal through one via point."""
        for _ in range(40):
            via = complex(random.uniform(-0.6, 0.6), random.uniform(-0.6, 0.6))
            first = via + 1.2
            second = 1.2 - via
            waits = random.uniform(0, 4, 2)
            turns = spin(float(np.angle(first))), spin(float(np.angle(second / first)))
            yield [
                (0, 0, waits[0]),
                turns[0],
                line(abs(first)),
                (0, 0, waits[1]),
                turns[1],
                line(abs(second)),
            ]

    return Rectangle(3, 1.8), obstacles, (-1.2, 0, 0), drives()


def bay(random: Generator, radius: float) -> Draft:
    """Return a random one-lane corridor with an oncoming cart and one passing bay.

    The result is (room, obstacles, start pose, candidate trajectories as lists of
    (v, omega, seconds)), sized for a robot of this `radius`.
    """
    half = radius + SPARE + 0.005
    side = random.choice([-1, 1])
    x = random.uniform(-0.9, 0.1)
    depth = 2 * half + random.uniform(0, 0.08)
    speed = random.uniform(0.06, 0.14)
    room = Rectangle(3, 2 * half) | Rectangle(
        2 * half + random.uniform(0, 0.15), depth + half, (x, side * (depth + half) / 2)
    )
    shape = Disc(half - 0.02) if random.random() < 0.5 else Rectangle(0.3, 2 * half - 0.04)
    cart = Obstacle(shape, (random.uniform(0.5, 1.3), 0, 0), (-speed, 0, 0))
    enter = [line(x + 0.7), spin(side * np.pi / 2), line(depth)]
    leave = [line(-depth), spin(-side * np.pi / 2), line(1.25 - x)]
    return (
        room,
        [cart],
        (-0.7, 0, 0),
        ([*enter, (0, 0, wait), *leave] for wait in np.arange(1, 25.0)),
    )


def train(random: Generator, radius: float) -> Draft:
    """Return a random room that a train of carts crosses, with one gap for a robot of `radius`.

    The result is (room, obstacles, start pose, candidate trajectories as lists of
    (v, omega, seconds)).
    """
    speed = random.uniform(0.06, 0.12)
    gap = random.integers(1, 4)
    needed = 2 * (radius + SPARE) + speed * (0.14 + 2 * (radius + SPARE)) / SPEED + 0.02
    places = (
        0.9 - 0.42 * np.arange(12) - needed * (np.arange(12) > gap + 3) + random.uniform(0, 0.3)
    )
    cart = Rectangle(0.14, 0.36)
    carts = [Obstacle(cart, (0, y, 0), (0, speed, 0)) for y in places]
    return (
        Rectangle(2.4, 1.2),
        carts,
        (-0.8, 0, 0),
        ([(0, 0, wait), line(1.6)] for wait in np.arange(0, 30, 0.4)),
    )


def door(random: Generator, radius: float) -> Draft:
    """Return a random room split by a wall whose only opening holds a revolving door.

    The result is (room, obstacles, start pose, candidate trajectories as lists of
    (v, omega, seconds)).
    """
    size = random.uniform(0.65, 0.8)
    sense = random.choice([-1, 1])
    room = Rectangle(3.1, 1.9) - (Rectangle(0.06, 2) - Rectangle(1, 2 * size + 0.04))
    wings = Rectangle(2 * size, 0.03)
    turning = Obstacle(
        wings | Rectangle(0.03, 2 * size) if random.random() < 0.6 else wings,
        (0, 0, random.uniform(0, np.pi)),
        (0, 0, sense * random.uniform(0.15, 0.25)),
    )
    aside = float(np.arctan2(-sense * 0.62 * size, 0.35))
    length = 0.35 / np.cos(aside)
    enter = [spin(aside), line(length), spin(-aside)]
    leave = [spin(-aside), line(length)]
    drives = (
        [(0, 0, wait), *enter, line(1.9, speed), *leave]
        for wait in np.arange(0, 16, 0.7)
        for speed in (SPEED, 0.11)
    )
    return room, [turning], (-1.3, 0, 0), drives


def scene(kind: str, seed: int) -> Traffic:
    """Return a random scene with moving obstacles, in which the robot can reach its goal safely.

    `kind` is "crowd", "bay", "train" or "door". Scenes are sampled until one has a trajectory that
    keeps 5 cm of clearance.
    """
    random = np.random.default_rng([KINDS.index(kind), seed])
    while True:
        a, b = random.uniform(0.08, 0.12), random.uniform(0.055, 0.07)
        body = (Disc(a * 0.85), Ellipse(a, b), Rectangle(1.7 * a, 1.8 * b))[seed % 3]
        radius = float(np.abs(body.outline.vertices).max())
        room, obstacles, start, drives = (crowd, bay, train, door)[KINDS.index(kind)](
            random, radius
        )
        for legs in drives:
            times, poses = _trajectory(np.array(start), legs)
            found = Traffic(
                room,
                body,
                obstacles,
                np.c_[list(start)],
                poses[-1, :2, None],
                sum(leg[2] for leg in legs),
            )
            if (
                found.clearance(times[::8], poses[::8]) >= SPARE
                and found.clearance(times, poses) >= SPARE
            ):
                return found


def _trajectory(start: Array, legs: list[Leg]) -> tuple[Array, Array]:
    """Integrate (v, omega, seconds) commands from `start`, and return the times and T x 3 poses.

    Each command drives straight, turns on the spot or waits. Samples are 0.1 s apart, and end with
    6 s at rest.
    """
    ends = np.append(0, np.cumsum([leg[2] for leg in legs]))
    poses = [start]
    for v, omega, seconds in legs:
        poses.append(
            poses[-1]
            + seconds * np.array([v * np.cos(poses[-1][2]), v * np.sin(poses[-1][2]), omega])
        )
    times = np.arange(0, ends[-1] + 6, 0.1)
    return times, np.column_stack([np.interp(times, ends, part) for part in np.transpose(poses)])
