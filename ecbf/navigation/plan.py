"""Plans routes for one robot or a team among static obstacles, with fallbacks if one is blocked.

Input: a `Task` (free space, starts and legs). Output: a `Plan` of moves, one robot at a time. A
robot that obstacles cut off from its goal waits.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.errors import NoRouteError
from ecbf.navigation.background import spend
from ecbf.navigation.covered import Course, Reach, course_for
from ecbf.navigation.gliding import PASSED, glide, targets
from ecbf.navigation.single.distance_field import DistanceField
from ecbf.navigation.single.footprint import Layer
from ecbf.navigation.single.planned_body import QUICK, THOROUGH, PlannedBody
from ecbf.navigation.single.planner import grid_for
from ecbf.navigation.single.route import pose_distance
from ecbf.navigation.team.attempt import Move, alone
from ecbf.navigation.team.prioritized import plan_moves
from ecbf.navigation.team.turns import taking_turns
from ecbf.navigation.waypoints import Leg, Waypoint, left_after
from shapes.arguments import Array


class BadStartError(NoRouteError):
    """A body is in collision at its start pose, so no route can begin there."""


class Task(NamedTuple):
    """A planning problem. `starts` and `legs` have an entry for each robot in `members`."""

    room: shapely.Geometry
    members: Sequence[PlannedBody]
    starts: Array
    legs: Sequence[Leg]
    stay: Sequence[bool]
    """For each robot, whether it stays at the end of its leg, so that no other can wait for it."""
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
    """Moves that, driven one after another, take each robot along its course."""

    task: Task
    free: shapely.Geometry
    courses: Sequence[Course]
    moves: Sequence[Move]
    guessed: bool = False
    """Whether the routes avoid the task's guessed obstacles."""

    @cached_property
    def routes(self) -> list[Array]:
        """Each robot's whole route (K x 3)."""
        routes = [start[None] for start in self.task.starts]
        for i, route in self.moves:
            routes[i] = np.vstack([routes[i], route[1:]])
        return routes

    @cached_property
    def shut(self) -> list[int]:
        """The robots that are blocked for now. Their routes do not end at their goals."""
        return [i for i, course in enumerate(self.courses) if course.waits]

    @property
    def hindered(self) -> list[int]:
        """The robots that wait, or that leave out or move a waypoint, because it is covered."""
        return [i for i, course in enumerate(self.courses) if course.waits or course.stand_ins]

    def amended(self, new: "Plan", robots: Sequence[int]) -> "Plan":
        """The plan `new`, in which only these robots have courses that differ from this plan's."""
        chosen = [new if i in robots else self for i in range(len(self.courses))]
        legs = [plan.task.legs[i] for i, plan in enumerate(chosen)]
        courses = [plan.courses[i] for i, plan in enumerate(chosen)]
        return replace(new, task=new.task._replace(legs=legs), courses=courses)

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
    courses = _courses(task, free)
    count = len(task.members)
    if task.guesses:
        with suppress(NoRouteError):
            plan = _planned(task, free - shapely.union_all(task.guesses), courses)
            return replace(plan, guessed=True)
    try:
        return _with_detours_if_need_be(task, free, courses)
    except NoRouteError:
        if not (task.obstacles or task.robots):
            raise
    waiting = [Course((Waypoint.anywhere(start),), {}, waits=True) for start in task.starts]
    shut = [i for i in range(count) if not _may_reach(task, free, i, courses[i])]
    if 0 < len(shut) < count and all(_may_reach(task, task.room, i, courses[i]) for i in shut):
        with suppress(NoRouteError):
            return _planned(
                task, free, [(waiting if i in shut else courses)[i] for i in range(count)]
            )
    _planned(task, task.room, _courses(task, task.room))
    return Plan(task, free, waiting, [])


def plans_after(plan: Plan, stages: Sequence[Sequence[Leg]]) -> Iterator[Plan]:
    """Yield a plan for each set of legs, from the previous plan's end, until one is blocked."""
    with suppress(NoRouteError):  # the error is raised when that stage begins, if it persists
        for legs in stages:
            ends = np.array([route[-1] for route in plan.routes])
            if plan.shut or (plan := make_plan(plan.task._replace(starts=ends, legs=legs))).shut:
                return
            yield plan


def _courses(task: Task, free: shapely.Geometry, detours: bool = False) -> list[Course]:
    courses = []
    team = len(task.members) > 1
    for i, member in enumerate(task.members):
        with alone(i) if team else nullcontext():
            start, leg = task.starts[i], task.legs[i]
            courses.append(course_for(member, task.room, free, start, leg, detours))
    return taking_turns(task.members, task.starts, courses, task.stay) if team else courses


def _with_detours_if_need_be(task: Task, free: shapely.Geometry, courses: Sequence[Course]) -> Plan:
    """A car may have no route through the places that are nearest to its covered waypoints."""
    stops = [leg[-1] for leg in task.legs]
    moved = [each for course in courses for each in course.stand_ins if each not in stops]
    if any(each.if_covered == "nearest" for each in moved):
        if not any(map(_is_too_dense, task.members, task.legs, courses)):
            with suppress(NoRouteError):
                return _backing_out_if_need_be(task, free, courses)
        courses = _courses(task, free, detours=True)
    return _backing_out_if_need_be(task, free, courses)


def _is_too_dense(member: PlannedBody, leg: Leg, course: Course) -> bool:
    """Whether a covered point is too near to the next for a car to swerve between the two."""
    swerve = 2 * (member.body.robot.turning_radius or 0.0)
    return any(
        one in course.stand_ins and abs(following.position - one.position) < swerve
        for one, following in pairwise(leg)
    )


def _backing_out_if_need_be(task: Task, free: shapely.Geometry, courses: Sequence[Course]) -> Plan:
    """A single robot that got stuck reverses along its path, if a quick search finds no route."""
    back = task.retreat if len(task.members) == 1 else None
    body = task.members[0].body
    if back is not None and pose_distance(back[0], task.starts[0], body.radius) < body.radius / 3:
        with suppress(NoRouteError):
            return _planned(task, free, courses, quick=True)
        with suppress(NoRouteError):
            onwards = _planned(task._replace(starts=back[-1:]), free, courses)
            return Plan(
                task._replace(starts=back[:1]), free, courses, [Move(0, back), *onwards.moves]
            )
    return _planned(task, free, courses)


def _planned(
    task: Task, free: shapely.Geometry, courses: Sequence[Course], quick: bool = False
) -> Plan:
    """For a single robot, `quick` skips the fine state lattices."""
    members = task.members
    legs = [each.leg for each in courses]
    team = len(task.members) > 1
    for i, member in enumerate(members):
        whose = f"there is no plan: robot {i}'s" if team else "the"
        member.require_fit(free, task.starts[i], f"{whose} start", BadStartError)
        member.require_fit(free, legs[i][-1].pose, f"{whose} {'goal' if task.stay[i] else 'stop'}")
    if team:
        return Plan(task, free, courses, plan_moves(free, members, task.starts, legs))
    searches = QUICK * task.hurried + THOROUGH * (not quick)
    routes = _routes_alone(members[0], free, task.starts[0], legs[0], searches)
    return Plan(task, free, courses, [Move(0, route) for route in routes])


def _routes_alone(
    member: PlannedBody,
    free: shapely.Geometry,
    pose: Array,
    leg: Leg,
    searches: Sequence[tuple[int, int, int]],
) -> Iterator[Array]:
    """Glide through the waypoints, and search for a route to any that a wall hides."""
    if len(leg) > 1:
        points = np.array([pose[:2], *(waypoint.pose[:2] for waypoint in leg)])
        field = DistanceField(free, grid_for(free, 2 * member.body.radius, points, 2500))
        walls = [Layer(field, member.footprint, member.hard, member.soft)]
    while len(leg) > 1:
        route, leg = glide(member.body, walls, pose, leg)
        yield route
        pose = route[-1]
        if len(leg) > 1:
            yield (route := _route_to_any(member, free, pose, targets(member.body, leg), searches))
            pose = route[-1]
            leg = left_after(leg, route, PASSED)
    if leg and not leg[0].holds(pose, member.body, 1 / 4):
        yield member.route_alone(free, pose, leg[0].pose, searches)


def _route_to_any(
    member: PlannedBody,
    free: shapely.Geometry,
    start: Array,
    goals: Sequence[Array],
    searches: Sequence[tuple[int, int, int]],
) -> Array:
    for goal in goals[:-1]:
        with suppress(NoRouteError):
            member.require_fit(free, goal, "")
            return member.route_alone(free, start, goal, searches[:1])
    return member.route_alone(free, start, goals[-1], searches)


def _may_reach(task: Task, free: shapely.Geometry, i: int, course: Course) -> bool:
    return Reach(task.members[i], free, task.starts[i]).includes(course.leg[-1].pose)
