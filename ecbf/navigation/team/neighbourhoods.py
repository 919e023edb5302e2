"""Splits a team into groups whose straight ways do not meet, so that each is planned by itself.

Input: the robots' poses and legs. Output: for each small group, the part of the floor to search and
the robots that stand on it. The cost of a plan then grows with the group, and not with the team.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ecbf.navigation.background import spend
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.waypoints import Leg
from shapes.arguments import Array

_MARGIN = 4.0  # body radii round a group's ways, for going round things and stepping aside


class Neighbourhood(NamedTuple):
    """Robots that must be planned together, and the part of the floor that they may use."""

    group: list[int]
    window: shapely.Geometry
    present: list[int]
    """All robots that may be in the window, the group's too."""


def neighbourhoods(
    members: Sequence[PlannedBody], poses: Array, legs: Sequence[Leg], moving: Sequence[int]
) -> Iterator[Neighbourhood]:
    """The groups among the robots `moving` that are at most half of the team.

    `poses` is read as each is yielded, so it may be kept up to date in place.
    """
    spend(0.5 + len(members) / 20)
    radii = np.array([member.among_others.radius + member.share for member in members])
    ways = [shapely.LineString([poses[i, :2], *(w.pose[:2] for w in legs[i])]) for i in moving]
    lanes = shapely.buffer(np.array(ways, object), radii[list(moving)], quad_segs=2)
    a, b = shapely.STRtree(lanes).query(lanes, "intersects")
    count, labels = connected_components(coo_matrix((a + 1, (a, b)), (len(moving),) * 2))
    for label in range(count):
        group = np.compress(labels == label, moving).tolist()
        if len(group) <= len(members) / 2:
            turning = max(members[i].body.robot.turning_radius or 0.0 for i in group)
            margin = _MARGIN * radii[group].max() + 2.5 * turning
            low, high = shapely.total_bounds(lanes[labels == label]).reshape(2, 2)
            low, high = low - margin, high + margin
            outside = np.maximum(low - poses[:, :2], poses[:, :2] - high).max(axis=1)
            present = np.flatnonzero(outside < radii + radii.max()).tolist()
            yield Neighbourhood(group, shapely.box(*low, *high), present)
