"""Builds the planning problems that the supervisor gives to the planner.

Input: the goals, the world model, and where robots got stuck. Output: planning jobs, and plans made
in advance for later goals.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import shapely

from ecbf.navigation.background import Job
from ecbf.navigation.execution.executor import Executor, Observation
from ecbf.navigation.execution.path_following import PathFollowing
from ecbf.navigation.execution.world_model import WorldModel
from ecbf.navigation.plan import Plan, Task, make_plan, plans_after
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.waypoints import Leg, Waypoint, left_after
from shapes.arguments import Array

_LINGERS = 0.5  # seconds for which a goal counts as moving, after its last small step


class Tasks:
    """Holds the goals, the guessed obstacles and the plans made in advance, and starts jobs."""

    def __init__(
        self, room: shapely.Geometry, members: Sequence[PlannedBody], world: WorldModel
    ) -> None:
        """Set up planning in the safe set `room`, for robots with the body models `members`.

        `world` supplies the obstacles, and says which robots are commanded.
        """
        self._world = world
        self._crept_at = -math.inf
        self.legs: Sequence[Leg] = []
        """The present legs of all robots."""
        self._stay: Sequence[bool] = []
        self.has_jumped = False
        """Whether a goal has jumped since planning last began."""
        self.set_shapes(room, members)

    @property
    def robots(self) -> list[int]:
        """The indices of the robots to plan for: all but the unfiltered and the unresponsive."""
        return self._world.active

    def set_shapes(self, room: shapely.Geometry, members: Sequence[PlannedBody]) -> None:
        """Plan in the safe set `room`, for the body models `members`, from now on.

        Forgets the guessed obstacles, the path for backing out, and the plans made in advance.
        """
        self._room = room
        self._members = members
        self._prepared: list[PathFollowing] = []
        self._guesses: list[shapely.Geometry] = []
        self._retreat: Array | None = None

    def set_legs(
        self, legs: Sequence[Leg], stay: Sequence[bool], time: float
    ) -> tuple[list[int], list[int]]:
        """Set the legs. Returns the robots whose goals changed, and the commanded that jumped.

        A jump is a new path, or a change of half a body radius or more in some coordinate. `stay`
        is as in `Task`.
        """
        before = self.legs or [()] * len(legs)
        self.legs = legs
        shifts = list(map(_shift, before, legs, self._stay or stay))
        self._stay = stay
        jumped = [i for i in self.robots if shifts[i] >= self._members[i].body.radius / 2]
        self.has_jumped |= bool(jumped)
        self._guesses = [] if jumped else self._guesses  # whatever held a robot may be gone by now
        if any(shifts[i] for i in self.robots):
            self._crept_at = -math.inf if jumped else time
        return np.flatnonzero(shifts).tolist(), jumped

    def goals_crept_since(self, time: float) -> bool:
        """Whether the goals last moved by a small step, at most 0.5 s before `time` or later."""
        return self._crept_at >= time - _LINGERS

    def stale(self, plan: Plan) -> list[int]:
        """The plan's robots for which it ends at a goal that is no longer theirs."""
        legs = zip(plan.task.legs, self.robots, strict=True)
        return [k for k, (leg, i) in enumerate(legs) if leg[-1] is not self.legs[i][-1]]

    def goals_are_in_sight(self, now: Observation) -> bool:
        """Whether the goals move, no obstacle does, and each robot can head straight there."""
        if now.moving or not self.goals_crept_since(now.time):
            return False
        members, legs = [self._members[i] for i in self.robots], [self.legs[i] for i in self.robots]
        if any(leg[1:] for leg in legs) or any(m.body.robot.turning_radius for m in members):
            return False
        ends = np.stack([now.poses[:, :2], [leg[0].pose[:2] for leg in legs]], axis=1)
        lines = shapely.linestrings(ends)[:, None]
        radii = [m.among_others.radius if len(members) > 1 else m.body.radius for m in members]
        room = np.array(radii)[:, None] + max(member.share for member in self._members)
        walls = [self._room.boundary, *self._world.standing(False), *self._world.standing(True)]
        crossing = shapely.dwithin(lines, lines.T, room + room.T).sum() > len(members)
        return not (crossing or shapely.dwithin(lines, walls, room).any())

    def job(self, starts: Array, hurried: bool) -> Job[PathFollowing]:
        """A time-sliced computation that plans the present legs from poses `starts` (K x 3).

        Its result is a path-following controller. If `hurried`, coarse grids are tried first.
        """
        legs = [self.legs[i] for i in self.robots]
        return Job(partial(_ready_to_follow, self._task(starts, legs, hurried)))

    def amendment(self, ahead: Sequence[Array], rerouted: Sequence[int]) -> Job[Plan]:
        """A time-sliced computation that plans on from the ends of the routes `ahead`.

        Only the robots `rerouted` have anywhere to go, though the others may have to make room.
        """
        legs = [
            left_after(self.legs[i], poses) if k in rerouted else (Waypoint(poses[-1]),)
            for k, (i, poses) in enumerate(zip(self.robots, ahead, strict=True))
        ]
        starts = np.array([poses[-1] for poses in ahead])
        return Job(partial(make_plan, self._task(starts, legs, hurried=True)))

    def _task(self, starts: Array, legs: Sequence[Leg], hurried: bool) -> Task:
        task = Task(
            room=self._room,
            members=[self._members[i] for i in self.robots],
            starts=starts.copy(),
            legs=legs,
            stay=[self._stay[i] for i in self.robots],
            obstacles=self._world.standing(False),
            robots=self._world.standing(True),
            guesses=self._guesses.copy(),
            retreat=self._retreat,
            hurried=hurried,
        )
        self._retreat = None  # next time the robot may stand elsewhere
        self.has_jumped = False
        return task

    def plan_ahead(self, plan: Plan, stages: Sequence[Sequence[Leg]]) -> None:
        """Plan and store routes for each later set of legs in `stages`, from `plan`'s end on."""
        self._prepared = list(map(PathFollowing.of, plans_after(plan, stages)))

    def prepared_plan(self, now: Observation) -> PathFollowing | None:
        """Remove and return a plan made in advance for these poses, goals and obstacles, if any."""
        solids = list(map(id, self._world.standing(False) + self._world.standing(True)))
        for each in self._prepared:
            task = each.plan.task
            starts = zip(task.starts, now.poses, task.members, strict=False)
            if (
                len(task.members) == len(self.robots)
                and not self.stale(each.plan)
                and solids == list(map(id, [*task.obstacles, *task.robots]))
                and all(Waypoint(start).holds(pose, m.body, 0.7) for start, pose, m in starts)
            ):
                self.has_jumped = False
                self._prepared.remove(each)
                return each
        return None

    def note_held(self, executor: Executor, pushing: Mapping[int, tuple[Array, Array]]) -> None:
        """Record that robots are stuck, so that the next plan avoids whatever may hold them.

        `pushing` maps each stuck robot to its pose and the command that failed to move it. An
        obstacle is guessed in that direction. A single robot's recent path is kept, for backing
        out.
        """
        self._guesses += [self._members[i].guess(*pushing[i]) for i in pushing]
        if isinstance(executor, PathFollowing) and len(executor.followers) == 1:
            self._retreat = executor.followers[0].retreat()

    def note_adopted(self, plan: Plan) -> None:
        """Forget the obstacles guessed where robots got stuck, unless `plan` routes around them."""
        self._guesses = self._guesses if plan.guessed else []


def _ready_to_follow(task: Task) -> PathFollowing:
    return PathFollowing.of(make_plan(task))


def _shift(old: Leg, new: Leg, was_a_goal: bool) -> float:
    """The most that a coordinate of a robot's goal has changed; infinite for a new path."""
    if old and old[-1] is new[-1]:
        return 0.0
    if not (old and was_a_goal) or len(old) + len(new) > 2 or len(old[0].pose) != len(new[0].pose):
        return math.inf
    change = (new[0].pose - old[0].pose).tolist()
    return max(map(abs, [*change[:2], *(math.remainder(turn, math.tau) for turn in change[2:])]))
