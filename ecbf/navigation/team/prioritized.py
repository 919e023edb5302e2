"""Prioritized planning with restarts: one robot moves at a time, while the others stand still.

Input: the free space, and the team's starts and goals. Output: a sequence of single-robot moves,
which `DependencyGraph` then overlaps in time. The effort is bounded by a count of searches, never
by the clock.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import shapely

from ecbf.errors import NoRouteError
from ecbf.navigation.single.planned_body import THOROUGH, PlannedBody
from ecbf.navigation.single.planner import Workspace, grid_for
from ecbf.navigation.team.attempt import Attempt, Grounds, Move, alone, is_done
from ecbf.navigation.team.neighbourhoods import neighbourhoods
from ecbf.navigation.waypoints import Leg, Waypoint
from shapes.arguments import Array

SEARCHES_PER_ROBOT = 25  # lattice searches that each robot adds to the team's budget
SEARCHES = 150  # the base budget of lattice searches; more solves harder problems, but fails later

# Cells of the lattice at each restart; later ones are finer.
_CELLS = (3500, 3500, 9000, 9000, 20_000)
_LOCALLY = 60  # the budget of searches for a group in its own neighbourhood


def plan_moves(
    free: shapely.Geometry, members: Sequence[PlannedBody], starts: Array, legs: Sequence[Leg]
) -> list[Move]:
    """Single-robot routes that, driven one after another, take a team along its legs.

    Small groups are first tried in their own neighbourhoods. All that is left is planned together.
    Raises NoRouteError if that fails.
    """
    _require_apart(members, [leg[-1] for leg in legs])
    poses = starts.copy()
    legs = list(legs)
    found: list[Move] = []
    moving = [i for i, leg in enumerate(legs) if not is_done(members[i], poses[i], leg)]
    for group, window, present in neighbourhoods(members, poses, legs, moving) if moving else ():
        local = [legs[i] if i in group else _staying(poses[i], legs[i]) for i in present]
        with suppress(NoRouteError):
            near = [members[i] for i in present]
            for k, route in _restarts(free & window, near, poses[present], local, _CELLS[:1]):
                found.append(Move(present[k], route))
                poses[present[k]] = route[-1]
            for i in group:
                legs[i] = legs[i][-1:]
    if all(map(is_done, members, poses, legs)):
        return found
    return found + _restarts(free, members, poses, legs, _CELLS)


def _staying(pose: Array, leg: Leg) -> Leg:
    return leg if leg[0].is_anywhere else (Waypoint(pose),)


def _restarts(
    free: shapely.Geometry,
    members: Sequence[PlannedBody],
    starts: Array,
    legs: Sequence[Leg],
    lattices: Sequence[int],
) -> list[Move]:
    """Prioritized planning, restarted on lattices with each of these numbers of cells."""
    radius = min(member.body.radius for member in members)
    ends = np.array([*starts[:, :2], *(waypoint.pose[:2] for leg in legs for waypoint in leg)])
    budget = SEARCHES + SEARCHES_PER_ROBOT * len(members)
    hardest: list[int] = []
    workspaces = {}
    for restart, cells in enumerate(lattices):
        if cells not in workspaces:
            grid = grid_for(free, 1.5 * radius, ends, cells)
            workspaces[cells] = Grounds(Workspace(free, grid, members[0].body.robot))
        search = Attempt(workspaces[cells], members, starts, legs, restart, hardest)
        allowed = min(budget, max(budget // 2, 12 * len(members))) if lattices[1:] else _LOCALLY
        if search.run(allowed):
            return search.moves
        budget = budget - search.searches
        left = search.unfinished()
        hardest = list(dict.fromkeys([*left, *hardest]))
        if budget <= 0:
            break
    for i in left if lattices[1:] else ():
        if members[i].body.robot.turning_radius or not members[i].body.robot.top_reverse:
            with alone(i):
                members[i].route_alone(free, starts[i], legs[i][-1].pose, THOROUGH)
    raise NoRouteError(
        f"no plan was found for robot{'s' * (len(left) > 1)} {', '.join(map(str, left))} within "
        "the budget of searches. There may be one: each robot alone may have a way"
    )


def _require_apart(members: Sequence[PlannedBody], goals: Sequence[Waypoint]) -> None:
    cores = [
        shapely.Polygon() if goal.is_anywhere else member.least_area(goal.pose)
        for member, goal in zip(members, goals, strict=True)
    ]
    for i, j in sorted(shapely.STRtree(cores).query(cores, "intersects").T.tolist()):
        if i < j:
            raise NoRouteError(
                f"there is no plan: at their goals robots {i} and {j} overlap, or are nearer than "
                "the collision rules allow"
            )
