"""Seeded rooms in which a car has a path, because the room is built round one.

The path is a few random arcs at full lock and lines. Walls and posts are then strewn wherever they
leave half the body's width on each side of it. None of this shares code with the navigator.
"""

import numpy as np
import shapely

from benchmarks.public import Public
from ecbf import Unicycle
from ecbf.record.clearance import placed
from ecbf.suite import rooms
from shapes import Region
from shapes.arguments import Array

_FLOOR = shapely.box(-1.6, -1.0, 1.6, 1.0)


def _path(random: np.random.Generator, radius: float, reverses: bool) -> Array:
    poses = [random.uniform(-1, 1, 3) * [1.3, 0.7, np.pi]]
    for _ in range(random.integers(3, 7)):
        step = 0.01 * (-1 if reverses and random.random() < 0.3 else 1)
        turn = step / radius * random.integers(-1, 2)
        for _ in range(random.integers(20, 80)):
            heading = poses[-1][2] + turn / 2
            poses.append(poses[-1] + [step * np.cos(heading), step * np.sin(heading), turn])
    return np.array(poses)


def problem(seed: int, reverses: bool) -> Public:
    """A room, a random body and turning radius, and the two ends of the path."""
    random = np.random.default_rng([seed, reverses])
    body, radius = rooms.body(random), random.uniform(0.15, 0.45)
    width = np.ptp(np.reshape(body.geometry.bounds, (2, 2)), axis=0).min()
    while True:
        path = _path(random, radius, reverses)
        if np.hypot(*(path[-1, :2] - path[0, :2])) < 0.8 or not _FLOOR.contains(
            shapely.LineString(path[:, :2])
        ):
            continue
        hull = body.geometry.simplify(1e-3)
        lane = shapely.union_all(placed(hull, path)).buffer(width / 2)
        if _FLOOR.contains(lane):
            break
    solids = []
    for x, y, angle in random.uniform(-1, 1, (60, 3)) * [1.6, 1.0, np.pi]:
        half = random.uniform(0, 0.3) * np.array([np.cos(angle), np.sin(angle)])
        wall = shapely.LineString([(x, y) - half, (x, y) + half])
        solids.append(wall.buffer(random.choice([0.002, 0.02, 0.06]), quad_segs=3))
    room = _FLOOR - shapely.union_all([solid for solid in solids if not solid.intersects(lane)])
    room = next(part for part in shapely.get_parts(room) if part.intersects(lane))
    robot = Unicycle().restricted(reverse_speed=None if reverses else 0, turning_radius=radius)
    return Public(str(seed), Region(room), [body], path[0, :, None], path[-1, :, None], robot)
