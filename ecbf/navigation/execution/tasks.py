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
from ecbf.navigation.plan import Plan, Task, is_at, make_plan, plans_after
from ecbf.navigation.single.planned_body import PlannedBody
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
        self._world, self._crept_at = world, -math.inf
        self.goals = np.zeros((0, 2))
        """The present goals of all robots, N x 2 or N x 3."""
        self.set_shapes(room, members)

    @property
    def robots(self) -> list[int]:
        """The indices of the robots to plan for: all but the unfiltered and the unresponsive."""
        return self._world.active

    def set_shapes(self, room: shapely.Geometry, members: Sequence[PlannedBody]) -> None:
        """Plan in the safe set `room`, for the body models `members`, from now on.

        Forgets the guessed obstacles, the path for backing out, and the plans made in advance.
        """
        self._room, self._members = room, members
        self._prepared: list[PathFollowing] = []
        self._guesses: list[shapely.Geometry] = []
        self._retreat: Array | None = None

    def set_goals(self, goals: Array, time: float) -> tuple[list[int], bool]:
        """Set the goals. Returns the robots whose goals changed, and whether any goal jumped.

        A jump is a change of half a body radius or more in some coordinate.
        """
        before, self.goals = self.goals, goals
        if before.shape != goals.shape:
            return list(range(len(goals))), True
        change = goals - before
        change[:, 2:] -= 2 * np.pi * np.rint(change[:, 2:] / (2 * np.pi))
        shifts = np.abs(change).max(axis=1)
        jumped = shifts[self.robots].max() >= self._members[0].body.radius / 2
        self._guesses = [] if jumped else self._guesses  # whatever held a robot may be gone by now
        if shifts[self.robots].any():
            self._crept_at = -math.inf if jumped else time
        return np.flatnonzero(shifts).tolist(), bool(jumped)

    def goals_crept_since(self, time: float) -> bool:
        """Whether the goals last moved by a small step, at most 0.5 s before `time` or later."""
        return self._crept_at >= time - _LINGERS

    def aims_at_the_goals(self, plan: Plan) -> bool:
        """Whether a plan is for the present goals."""
        return np.array_equal(plan.task.goals, self.goals[self.robots])

    def goals_are_in_sight(self, now: Observation) -> bool:
        """Whether the goals move, no obstacle does, and each robot's line to its goal is clear."""
        if now.moving or not self.goals_crept_since(now.time):
            return False
        members = [self._members[i] for i in self.robots]
        ends = np.stack([now.poses[:, :2], self.goals[self.robots, :2]], axis=1)
        lines = shapely.linestrings(ends)[:, None]
        radii = [m.among_others.radius if len(members) > 1 else m.body.radius for m in members]
        room = np.array(radii)[:, None] + max(member.share for member in self._members)
        walls = [self._room.boundary, *self._world.standing(False), *self._world.standing(True)]
        crossing = shapely.dwithin(lines, lines.T, room + room.T).sum() > len(members)
        return not (crossing or shapely.dwithin(lines, walls, room).any())

    def job(self, starts: Array, hurried: bool) -> Job[PathFollowing]:
        """A time-sliced computation that plans from poses `starts` (K x 3) to the present goals.

        Its result is a path-following controller. If `hurried`, coarse grids are tried first.
        """
        task = Task(
            room=self._room,
            members=[self._members[i] for i in self.robots],
            starts=starts.copy(),
            goals=self.goals[self.robots],
            obstacles=self._world.standing(False),
            robots=self._world.standing(True),
            guesses=self._guesses.copy(),
            retreat=self._retreat,
            hurried=hurried,
        )
        self._retreat = None  # next time the robot may stand elsewhere
        return Job(partial(_ready_to_follow, task))

    def plan_ahead(self, plan: Plan, stages: Sequence[Array]) -> None:
        """Plan and store routes to each later set of goals in `stages`, from `plan`'s end on."""
        later = plans_after(plan, [goals[self.robots] for goals in stages])
        self._prepared = list(map(PathFollowing, later))

    def prepared_plan(self, now: Observation) -> PathFollowing | None:
        """Remove and return a plan made in advance for these poses, goals and obstacles, if any."""
        solids = list(map(id, self._world.standing(False) + self._world.standing(True)))
        for each in self._prepared:
            task = each.plan.task
            if (
                self.aims_at_the_goals(each.plan)
                and solids == list(map(id, [*task.obstacles, *task.robots]))
                and all(
                    map(
                        partial(is_at, body=task.members[0].body, share=0.7), now.poses, task.starts
                    )
                )
            ):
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
    """Solve a planning problem, and return the path-following controller for its routes."""
    return PathFollowing(make_plan(task))
