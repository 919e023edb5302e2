"""The tests' own robots and their own geometry. Nothing here calls the filter or the verdict."""

import itertools
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.model.robot import Unicycle
from ecbf.robotarium.faults import Faults, Injector

STEP = 0.033


class Drive(NamedTuple):
    poses: np.ndarray  # (T + 1, 3, N)
    applied: np.ndarray  # (T, 2, N): command times seconds
    sent: np.ndarray
    status: np.ndarray  # (T, N)
    author: np.ndarray = None

    @property
    def path(self):
        return np.linalg.norm(np.diff(self.poses[:, :2, 0], axis=0), axis=1).sum()


def euler(x, d):
    return x + np.stack([d[0] * np.cos(x[2]), d[0] * np.sin(x[2]), d[1]])


def arc(x, d):
    chord, middle = d[0] * np.sinc(d[1] / 2 / np.pi), x[2] + d[1] / 2
    return x + np.stack([chord * np.cos(middle), chord * np.sin(middle), d[1]])


def drive(certificate, start, nominal, steps, faults=None, move=euler, obstacles=None):
    x = np.array(start, float).reshape(3, -1)
    injector = Injector(faults or Faults(), Unicycle(), x.shape[1])
    poses, applied, sent, status, author = [x], [], [], [], []
    for k in range(steps):
        seen = injector.measure(x)
        u = nominal(seen, k * STEP) if callable(nominal) else np.outer(nominal, np.ones(x.shape[1]))
        sent.append(certificate(u, seen, obstacles(k * STEP) if obstacles else ()))
        status.append(certificate.last.status)
        author.append(certificate.last.author)
        applied.append(STEP * sum(injector.act(sent[-1])[0]))
        poses.append(x := move(x, applied[-1]))
    return Drive(*map(np.array, (poses, applied, sent, status, author)))


def place(shape, poses):
    """T x 3 poses -> T polygons."""
    outline = shape.geometry
    x, y, angle = np.repeat(poses, shapely.get_num_coordinates(outline), axis=0).T

    def move(points):
        z = (points @ [1, 1j]) * np.exp(1j * angle) + x + 1j * y
        return np.column_stack([z.real, z.imag])

    return shapely.transform(np.full(len(poses), outline), move)


def clearance(safe_set, extent, poses):
    """For T x 3 poses: the distance to the wall, or minus the farthest that a vertex is outside."""
    bodies, wall = place(extent, np.atleast_2d(poses)), safe_set.geometry.boundary
    room = shapely.from_wkb(safe_set.geometry.wkb)
    shapely.prepare([room, wall])
    result = shapely.length(shapely.shortest_line(wall, bodies))
    for k in np.flatnonzero(~shapely.covers(room, bodies)):
        corners = shapely.points(shapely.get_coordinates(bodies[k] - room))
        result[k] = -max(shapely.length(shapely.shortest_line(wall, corners)).max(initial=0), 1e-9)
    return result


def between(run, steps=slice(None)):
    """The poses at and within these steps, along the Euler step and along the true arc."""
    x, d = run.poses[:-1][steps].transpose(1, 0, 2), run.applied[steps].transpose(1, 0, 2)
    parts = [move(x, share * d) for move in (euler, arc) for share in (1 / 3, 2 / 3, 1)]
    return np.concatenate([x, *parts], axis=1).transpose(1, 0, 2)


def least_clearance(safe_set, extents, run):
    """Against the walls and each other, between steps too."""
    extents = extents if isinstance(extents, list) else [extents]
    least = np.inf
    for i, extent in enumerate(extents):
        at_steps = clearance(safe_set, extent, run.poses[:, :, i])
        near = at_steps[:-1] < np.abs(run.applied[:, :, i]) @ [1, _reach([extent])]
        least = min(least, at_steps.min())
        if least > 0 and near.any():
            least = min(least, clearance(safe_set, extent, between(run, near)[:, :, i]).min())
    for i, j in itertools.combinations(range(len(extents)), 2):
        gaps = _gaps(extents, i, j, run.poses)
        least = min(least, gaps.min())
        near = gaps[:-1] < (np.abs(run.applied[:, :, [i, j]]).sum(axis=2) @ [1, _reach(extents)])
        if near.any():
            least = min(least, _gaps(extents, i, j, between(run, near)).min())
    return least


def _reach(extents):
    return max(np.hypot(*shapely.get_coordinates(extent.geometry).T).max() for extent in extents)


def _gaps(extents, i, j, poses):
    one, other = place(extents[i], poses[:, :, i]), place(extents[j], poses[:, :, j])
    shapely.prepare(one)
    return np.where(
        shapely.intersects(one, other), -1, shapely.length(shapely.shortest_line(one, other))
    )


def wheel_speed(run):
    return (np.abs(run.sent[:, 0]) + 0.055 * np.abs(run.sent[:, 1])).max()


def keeps_collision_rules(run):
    x, y, heading = between(run).transpose(1, 0, 2)
    axles, others = x + 1j * y, ~np.eye(x.shape[1], dtype=bool)
    noses = axles + 0.025 * np.exp(1j * heading)
    return all(
        np.abs(z[:, :, None] - z[:, None])[:, others].min() > least
        for z, least in ((axles, 0.11), (noses, 0.135))
    )
