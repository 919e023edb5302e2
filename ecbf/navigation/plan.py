"""Routes for a team through the room as it stands, and what to do where a way is shut."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from ecbf.errors import NoRouteError
from ecbf.model.body import Body
from ecbf.navigation.background import spend
from ecbf.navigation.following import Follower
from ecbf.navigation.member import Member
from ecbf.navigation.schedule import Schedule
from ecbf.navigation.sequence import plan_moves
from shapes.arguments import Array

_AT_GOAL = 0.04, 0.08  # metres and radians


class Task(NamedTuple):
    """What a plan is made from. `starts` and `goals` have a row for each of the members."""

    room: shapely.Geometry
    members: Sequence[Member]
    starts: Array
    goals: Array
    obstacles: Sequence[shapely.Geometry]
    """Those that stand. They may be taken away again."""
    robots: Sequence[shapely.Geometry]
    """The same, of robots that are not in the plan, with the room that must be left round them."""
    guesses: Sequence[shapely.Geometry]
    """Where something unknown has held a robot."""
    way_back: Array | None
    """Out of the pinch in which a lone robot was held."""
    hurried: bool
    """Whether to try a coarse grid first."""


@dataclass
class Plan:
    """A route (K x 3) for each member, and the order in which they pass each place."""

    task: Task
    free: shapely.Geometry
    routes: list[Array]
    schedule: Schedule | None = None
    shut: list[int] = field(default_factory=list)
    """The members whose way is shut for now. Their routes do not end at their goals."""
    guessed: bool = False
    """Whether it goes round the guesses."""

    def __post_init__(self) -> None:
        self.followers = []
        for member, route in zip(self.task.members, self.routes, strict=True):
            spend(0.5)
            self.followers.append(Follower(member.body, route))


def make_plan(task: Task) -> Plan:
    """Raises NoRouteError only if there is no plan with all obstacles taken away either."""
    spend(3)
    bodies = (
        member.among_others.placed(start[None])[0].buffer(1.5 * member.need, quad_segs=2)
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
    """A plan for each set of goals, from where the one before ends, while the way is open."""
    with suppress(NoRouteError):  # it is raised when that stage has come, if it is still so
        for goals in stages:
            ends = np.array([route[-1] for route in plan.routes])
            if plan.shut or (plan := make_plan(plan.task._replace(starts=ends, goals=goals))).shut:
                return
            yield plan


def is_at(pose: Array, goal: Array, body: Body, share: float = 1.0) -> bool:
    """Whether a robot is at a place or a pose, to within this share of the usual tolerance."""
    position, heading = (
        share * a + b for a, b in zip(_AT_GOAL, body.uncertainty.pose_error, strict=True)
    )
    return bool(
        np.hypot(*(pose[:2] - goal[:2])) < position
        and np.all(np.cos(pose[2] - goal[2:]) > np.cos(heading))
    )


def _backing_out_if_need_be(task: Task, free: shapely.Geometry) -> Plan:
    try:
        return _planned(task, free, task.starts, task.goals)
    except NoRouteError:
        if (back := task.way_back) is not None:
            with suppress(NoRouteError):
                (onwards,) = _planned(task, free, back[-1:], task.goals).routes
                return Plan(task, free, [np.vstack([back[:-1], onwards])])
        raise


def _planned(task: Task, free: shapely.Geometry, starts: Array, goals: Array) -> Plan:
    members, team = task.members, len(task.members) > 1
    for i, member in enumerate(members):
        whose = f"there is no plan: robot {i}'s" if team else "the"
        member.require_fit(free, starts[i], f"{whose} start")
        member.require_fit(free, goals[i], f"{whose} goal")
    if team:
        schedule = Schedule(members, starts, plan_moves(free, members, starts, goals))
        return Plan(task, free, schedule.routes, schedule)
    if is_at(starts[0], goals[0], members[0].body, 1 / 4):
        return Plan(task, free, [starts[:1].copy()])
    return Plan(task, free, [members[0].route_alone(free, starts[0], goals[0], task.hurried)])


def _may_reach(free: shapely.Geometry, member: Member, start: Array, goal: Array) -> bool:
    """False if the body does not fit at its goal, or even the disc round its axle has no way."""
    try:
        member.require_fit(free, goal, "")
    except NoRouteError:
        return False
    spend(3)
    parts = shapely.get_parts(free.buffer(-max(member.footprint.core, 0.0), quad_segs=2))
    return bool(
        (shapely.contains_xy(parts, *start[:2]) & shapely.contains_xy(parts, *goal[:2])).any()
    )
