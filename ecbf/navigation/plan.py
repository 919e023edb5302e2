"""Plans routes for one robot or a team among static obstacles, with fallbacks if one is blocked.

Input: a `Task` (free space, starts and goals). Output: a `Plan` with a route for each robot and,
for a team, an action dependency graph. A robot that obstacles cut off from its goal waits.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.errors import NoRouteError
from ecbf.model.body import Body
from ecbf.navigation.background import spend
from ecbf.navigation.single.planned_body import QUICK, THOROUGH, PlannedBody
from ecbf.navigation.single.route import pose_distance
from ecbf.navigation.team.dependency_graph import DependencyGraph
from ecbf.navigation.team.prioritized import plan_moves
from shapes.arguments import Array

_AT_GOAL = 0.04, 0.08  # the goal tolerance in metres and radians, before the pose error is added


class BadStartError(NoRouteError):
    """A body is in collision at its start pose, so no route can begin there."""


class Task(NamedTuple):
    """A planning problem. `starts` and `goals` have a row for each robot in `members`."""

    room: shapely.Geometry
    members: Sequence[PlannedBody]
    starts: Array
    goals: Array
    obstacles: Sequence[shapely.Geometry]
    """The static obstacles. They may be removed later, so a robot that they block waits."""
    robots: Sequence[shapely.Geometry]
    """Stationary robots that are not in the plan, each inflated by its required clearance."""
    guesses: Sequence[shapely.Geometry]
    """Guessed obstacles, placed where something unknown has stopped a robot."""
    retreat: Array | None
    """Poses (K x 3) along which a single robot can back out of where it was stopped."""
    hurried: bool
    """Whether to try a coarse grid first."""


@dataclass
class Plan:
    """A route (K x 3) for each robot, and the order in which the robots pass shared places."""

    task: Task
    free: shapely.Geometry
    routes: list[Array]
    order: DependencyGraph | None = None
    shut: list[int] = field(default_factory=list)
    """The robots that are blocked for now. Their routes do not end at their goals."""
    guessed: bool = False
    """Whether the routes avoid the task's guessed obstacles."""

    def is_blocked(self, routes: Sequence[Array], solids: Sequence[shapely.Geometry]) -> bool:
        """Whether any robot, at its poses in `routes`, is too near one of the obstacles `solids`.

        Too near is within 0.8 of the clearance that its route must keep.
        """
        return any(
            shapely.dwithin(solid, member.footprint.placed(poses), 0.8 * member.hard).any()
            for member, poses in zip(self.task.members, routes, strict=True)
            for solid in solids
            if solid.dwithin(shapely.multipoints(poses[:, :2]), member.body.radius + member.hard)
        )


def make_plan(task: Task) -> Plan:
    """Plan a route for each robot from its start to its goal, relaxing the problem if need be.

    First the obstacles that were only guessed are ignored. Then the robots that cannot reach their
    goals wait, and finally all robots wait. Raises NoRouteError only if no plan is found without
    the obstacles either.
    """
    spend(3)
    bodies = (
        member.among_others.placed(start[None])[0].buffer(1.5 * member.hard, quad_segs=2)
        for member, start in zip(task.members, task.starts, strict=True)
    )
    around = (
        shapely.union_all(task.robots) - shapely.union_all(list(bodies)) if task.robots else None
    )
    free = task.room - shapely.union_all([shapely.Polygon(), around, *task.obstacles])
    if task.guesses:
        with suppress(NoRouteError):
            plan = _planned(task, free - shapely.union_all(task.guesses), task.starts, task.goals)
            plan.guessed = True
            return plan
    try:
        return _backing_out_if_need_be(task, free)
    except NoRouteError:
        if not (task.obstacles or task.robots):
            raise
    everyone, ends = (
        range(len(task.members)),
        zip(task.members, task.starts, task.goals, strict=True),
    )
    shut = [i for i, each in enumerate(ends) if not _may_reach(free, *each)]
    if 0 < len(shut) < len(everyone) and not any(
        not _may_reach(task.room, task.members[i], task.starts[i], task.goals[i]) for i in shut
    ):
        goals = task.goals.copy()
        goals[shut] = task.starts[shut, : goals.shape[1]]
        with suppress(NoRouteError):
            plan = _planned(task, free, task.starts, goals)
            plan.shut = shut
            return plan
    _planned(task, task.room, task.starts, task.goals)
    return Plan(task, free, list(task.starts[:, None]), shut=list(everyone))


def plans_after(plan: Plan, stages: Sequence[Array]) -> Iterator[Plan]:
    """Yield a plan for each set of goals, from the previous plan's end, until one is blocked."""
    with suppress(NoRouteError):  # the error is raised when that stage begins, if it persists
        for goals in stages:
            ends = np.array([route[-1] for route in plan.routes])
            if plan.shut or (plan := make_plan(plan.task._replace(starts=ends, goals=goals))).shut:
                return
            yield plan


def is_at(pose: Array, goal: Array, body: Body, share: float = 1.0) -> bool:
    """Whether a robot is at a goal, within `share` of the tolerance plus its pose error."""
    position, heading = (
        share * a + b for a, b in zip(_AT_GOAL, body.uncertainty.pose_error, strict=True)
    )
    return bool(
        math.hypot(pose[0] - goal[0], pose[1] - goal[1]) < position
        and (len(goal) == 2 or math.cos(pose[2] - goal[2]) > math.cos(min(heading, math.pi)))
    )


def _backing_out_if_need_be(task: Task, free: shapely.Geometry) -> Plan:
    """Plan the task's routes in the free space `free`, or raise NoRouteError.

    A single robot that got stuck first reverses along its path, if a quick search finds no route.
    """
    back, body = task.retreat if len(task.members) == 1 else None, task.members[0].body
    if back is not None and pose_distance(back[0], task.starts[0], body.radius) < body.radius / 3:
        with suppress(NoRouteError):
            return _planned(task, free, task.starts, task.goals, quick=True)
        with suppress(NoRouteError):
            (onwards,) = _planned(task, free, back[-1:], task.goals).routes
            return Plan(task, free, [np.vstack([back[:-1], onwards])])
    return _planned(task, free, task.starts, task.goals)


def _planned(
    task: Task, free: shapely.Geometry, starts: Array, goals: Array, quick: bool = False
) -> Plan:
    """Plan routes from `starts` to `goals` in the free space `free`, or raise NoRouteError.

    `task` supplies the bodies. For a single robot, `quick` skips the fine state lattices.
    """
    members, team = task.members, len(task.members) > 1
    for i, member in enumerate(members):
        whose = f"there is no plan: robot {i}'s" if team else "the"
        member.require_fit(free, starts[i], f"{whose} start", BadStartError)
        member.require_fit(free, goals[i], f"{whose} goal")
    if team:
        order = DependencyGraph(members, starts, plan_moves(free, members, starts, goals))
        return Plan(task, free, order.routes, order)
    if is_at(starts[0], goals[0], members[0].body, 1 / 4):
        return Plan(task, free, [starts[:1].copy()])
    searches = QUICK * task.hurried + THOROUGH * (not quick)
    return Plan(task, free, [members[0].route_alone(free, starts[0], goals[0], searches)])


def _may_reach(free: shapely.Geometry, member: PlannedBody, start: Array, goal: Array) -> bool:
    """Whether a route from `start` to `goal` may exist in `free`: a cheap necessary condition.

    The body must fit at its goal, and the inscribed disc about its axle must have a path there.
    """
    try:
        member.require_fit(free, goal, "")
    except NoRouteError:
        return False
    spend(3)
    parts = shapely.get_parts(free.buffer(-max(member.footprint.core, 0.0), quad_segs=2))
    return bool(
        (shapely.contains_xy(parts, *start[:2]) & shapely.contains_xy(parts, *goal[:2])).any()
    )
