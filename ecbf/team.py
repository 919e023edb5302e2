"""Keeping robots apart, by giving each its own half of every gap.

Robot i may use the points that are nearer to its present body than to robot j's. Those regions
do not meet, so each robot is filtered on its own, against walls like any other.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ecbf.body import Body
from ecbf.dynamics import Pose
from ecbf.walls import Gap, Scene, Wall
from shapes import Disc
from shapes.arguments import Array

# Simulator 2.x wants points 0.025 m ahead of the axles 0.135 m apart; 0.0.0 the axles 0.11 m.
_KEEP_OUT = (Disc(0.135 / 2, center=(0.025, 0)), Disc(0.11 / 2))


def team_body(body: Body, samples: int) -> Body:
    """The body, grown to hold the discs that the Robotarium's collision rules go by."""
    shape = body.shape
    for disc in _KEEP_OUT:
        if not shape.geometry.covers(disc.geometry):
            shape = shape | disc
    if shape is body.shape and len(body.points) == samples:
        return body
    return Body.sampled(shape, max(samples, len(shape.outline.rings)), body.robot, body.uncertainty)


def _own_half(own: Wall, other: Wall, z: Array) -> Array:
    """How far points are from leaving the robot's half, or meeting the other as it stops."""
    depth = other.nearest(z)[0] - other.shape.tolerance
    return np.minimum((depth - own.nearest(z)[0]) / 2, depth - other.doubt)


def add_neighbours(
    scenes: Sequence[Scene], bodies: Sequence[Body], doubts: Sequence[float]
) -> None:
    """Give each scene its gaps to the robots near it.

    `doubts` says how far each robot can be from its measured place, if it is told to stop.
    """
    poses = [scene.pose for scene in scenes]
    walls = [Wall(f"robot {j}", body.shape, poses[j], doubts[j]) for j, body in enumerate(bodies)]
    samples = [pose.to_world(body.points) for pose, body in zip(poses, bodies, strict=True)]
    reach = max(body.reach for body in bodies)
    sight = reach + max(reach, *doubts)

    gaps: dict[tuple[int, int], Gap] = {}
    touching = set()
    for j, near in _near_robots(poses, bodies, sight).items():
        # All that robot j's neighbours want to know about it, in one query.
        local = [poses[j].to_body(samples[i]) for i in near]
        facing = [_within(bodies[j], points, sight) for points in local]
        inside, inward = bodies[j].shape.nearest_at(
            np.concatenate([points[which] for points, which in zip(local, facing, strict=True)])
        )
        distance = -inside - bodies[j].shape.tolerance
        depth, first = np.minimum(distance / 2, distance - doubts[j]), 0
        for i, which in zip(near, facing, strict=True):
            part, first = slice(first, first + len(which)), first + len(which)
            if len(which):
                away = inward[part] * -(poses[j].turn / poses[i].turn)
                room = partial(_own_half, walls[i], walls[j])
                gaps[i, j] = Gap(
                    bodies[i], walls[j], bodies[i].points[which], depth[part], room, away
                )
                if distance[part].min() < 2 * bodies[i].margin:
                    touching |= {(i, j), (j, i)}  # halves only work if both keep to them

    for (i, j), gap in gaps.items():
        if (i, j) not in touching:
            scenes[i].clear.append(gap)
            scenes[i].neighbours.append(gap)
    for i, j in sorted(touching):
        scenes[i].touching.append(Gap.measure(bodies[i], poses[i], walls[j]))
        scenes[i].touched.add(j)
        # The grown bodies may overlap from the start, and then they protect nothing.
        own, other = scenes[i].room.body, scenes[j].room.body
        if own is not bodies[i] or other is not bodies[j]:
            wall = Wall(f"the extent of robot {j}", other.shape, poses[j], doubts[j])
            scenes[i].add(Gap.measure(own, poses[i], wall))


def _near_robots(poses: list[Pose], bodies: Sequence[Body], sight: float) -> dict[int, list[int]]:
    """For each robot, the others whose bounding discs are within sight of its own."""
    tree = KDTree([(pose.position.real, pose.position.imag) for pose in poses])
    near = defaultdict(list)
    for i, j in sorted(tree.query_pairs(2 * max(body.radius for body in bodies) + sight)):
        if abs(poses[i].position - poses[j].position) < bodies[i].radius + bodies[j].radius + sight:
            near[i].append(j)
            near[j].append(i)
    return near


def _within(body: Body, points: Array, sight: float) -> Array:
    """The indices of the points that are within sight of the body's bounding box."""
    centre, half = body.box
    x = np.maximum(np.abs(points.real - centre.real) - half.real, 0)
    y = np.maximum(np.abs(points.imag - centre.imag) - half.imag, 0)
    return (x * x + y * y < sight**2).nonzero()[0]
