"""A team's plan as moves of one robot at a time, while the others stand.

Whoever is in the way is first moved aside, even from its goal. `order` then lets the moves
overlap. The search is bounded by counts, never by the clock.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import maximum_filter

from ecbf.errors import NoRouteError
from ecbf.navigation.background import spend
from ecbf.navigation.single.distance_field import DistanceField
from ecbf.navigation.single.footprint import carried, places
from ecbf.navigation.single.lattice import HEADINGS
from ecbf.navigation.single.planned_body import PlannedBody, require_way
from ecbf.navigation.single.planner import Walls, Workspace, find_route, grid_for, rough_poses
from ecbf.navigation.single.route import moves
from shapes.arguments import Array

SEARCHES_PER_ROBOT, SEARCHES = 25, 150
"""The searches of the lattice that a team may use: so many for each robot, and so many more."""

_CELLS = (3500, 3500, 9000, 9000, 20_000)  # of the lattice, for each fresh start
_ATTEMPTS, _DEPTH = 3, 4  # at one move; robots that make room for each other in a chain
_PAST_ROBOT = 9.0  # the price of going through a robot, which must then be moved aside
_ONCOMING = 1.5  # the price of going against an earlier move, for which one must wait
_ONWARDS = 0.7  # the weight of a robot's way on from a place aside, beside that of its way there


class Move(NamedTuple):
    """One robot's route."""

    robot: int
    route: Array


class _Stuck(Exception):
    """This start has run out of searches."""


def plan_moves(
    free: shapely.Geometry, members: Sequence[PlannedBody], starts: Array, goals: Array
) -> list[Move]:
    """Moves that take a team from N x 3 poses to N x 2 or N x 3 goals. Or NoRouteError."""
    _require_apart(members, goals)
    radius, ends = (
        min(member.body.radius for member in members),
        np.vstack([starts[:, :2], goals[:, :2]]),
    )
    budget, hardest, workspaces = SEARCHES + SEARCHES_PER_ROBOT * len(members), list[int](), {}
    for restart, cells in enumerate(_CELLS):
        if cells not in workspaces:
            workspace = Workspace(
                free, grid_for(free, 1.5 * radius, ends, cells), members[0].body.robot
            )
            workspaces[cells] = (
                workspace,
                {member: member.walls(workspace) for member in dict.fromkeys(members)},
            )
        search = _Search(*workspaces[cells], members, starts, goals, restart, hardest)
        allowed = min(budget, max(budget // 2, 12 * len(members)))
        if search.run(allowed):
            return search.moves
        budget, left = budget - search.searches, search.unfinished()
        hardest = list(dict.fromkeys([*left, *hardest]))
        if budget <= 0:
            break
    raise NoRouteError(
        f"no plan was found for robot{'s' * (len(left) > 1)} {', '.join(map(str, left))} within "
        "the budget of searches. There may be one: each robot alone may have a way"
    )


def _require_apart(members: Sequence[PlannedBody], goals: Array) -> None:
    """Refuse goals at which two robots must overlap. Without headings, their cores count."""
    cores = []
    for member, goal in zip(members, goals, strict=True):
        footprint = member.among_others
        if len(goal) == 3:
            cores.append(footprint.placed(goal[None])[0])
        else:
            cores.append(
                shapely.Point(goal).buffer(
                    footprint.geometry.boundary.distance(shapely.Point(0, 0))
                )
            )
    for i, j in combinations(range(len(cores)), 2):
        if cores[i].intersects(cores[j]):
            raise NoRouteError(
                f"there is no plan: at their goals robots {i} and {j} overlap, or are nearer than "
                "the collision rules allow"
            )


class _Search:
    """One start. It finishes robots one by one, those first whose goals are in nobody's way."""

    def __init__(
        self,
        workspace: Workspace,
        walls: dict[PlannedBody, Walls],
        members: Sequence[PlannedBody],
        starts: Array,
        goals: Array,
        restart: int,
        hardest: list[int],
    ) -> None:
        self._workspace, self._lattice, self._members, self._goals = (
            workspace,
            workspace.lattice,
            members,
            goals,
        )
        self._walls, self._poses = [walls[member] for member in members], starts.copy()
        self._cost_maps = {member: workspace.cost_map(each) for member, each in walls.items()}
        self._share = max(member.share for member in members)
        self._random, self._restart, self._hardest = (
            np.random.default_rng(restart),
            restart,
            hardest,
        )
        self._home = [self._is_home(i) for i in range(len(members))]
        self._oncoming = np.zeros(workspace.lattice.shape, np.float32)
        self._onwards: dict[int, Array] = {}
        self._ways: dict[int, Array] = {}
        self.moves: list[Move] = []
        self.searches = self._allowed = 0

    def unfinished(self) -> list[int]:
        return [i for i, home in enumerate(self._home) if not home]

    def run(self, searches: int) -> bool:
        """Whether it gets all robots to their goals within so many searches."""
        self._allowed, failures = searches, np.zeros(len(self._members))
        try:
            while left := self.unfinished():
                i = min(left, key=lambda i: self._reluctance(i, left) + 3 * failures[i])
                if self._move(i, self._goals[i], [], _DEPTH):
                    self._home[i], failures = True, failures / 2
                else:
                    failures[i] += 1
                    if failures[left].min() >= 2:
                        return False
        except _Stuck:
            return False
        return True

    def _is_home(self, i: int) -> bool:
        goal, pose, body = self._goals[i], self._poses[i], self._members[i].body
        near = np.hypot(*(goal[:2] - pose[:2])) < 0.015 + body.inflation
        return bool(near and (len(goal) == 2 or np.cos(goal[2] - pose[2]) > np.cos(0.05)))

    def _alone(self, i: int) -> Array:
        """Robot i's rough way to its goal with nobody about. Its cost from anywhere is kept too."""
        if i not in self._ways:
            lattice, goal = self._lattice, self._goals[i]
            paths = lattice.search(
                self._cost_maps[self._members[i]], lattice.states_at(goal), self._narrow(i)
            )
            if (states := paths.to(lattice.states_at(self._poses[i]))) is None:
                try:
                    require_way(self._workspace, self._walls[i], self._poses[i], goal)
                except NoRouteError as error:
                    raise NoRouteError(f"there is no plan. For robot {i} alone, {error}") from None
                raise _Stuck
            self._onwards[i], self._ways[i] = (
                paths.cost.astype(np.float32),
                lattice.poses(states[::-1]),
            )
        return self._ways[i]

    def _reluctance(self, i: int, left: list[int]) -> float:
        """Low for a robot that should go now: its way is free, and its goal is on nobody's way."""
        spend(0.02 * len(left) + 0.1)
        radii = np.array([member.among_others.radius for member in self._members]) + self._share
        standing = (
            np.abs(places(self._alone(i))[:, None] - places(self._poses)) < (radii + radii[i]) * 0.8
        )
        standing[:, i] = False
        goal = complex(*self._goals[i][:2])
        in_the_way = sum(
            np.abs(places(self._alone(j)) - goal).min() < (radii[i] + radii[j]) * 0.8
            for j in left
            if j != i
        )
        score = 1.5 * in_the_way + standing.any(axis=0).sum() + 3 * standing[-1].sum()
        score -= 0.2 * len(self._alone(i)) / max(self._lattice.grid.shape)  # the longest first
        if self._restart:
            score += 2 * self._random.random() * self._restart - 2 * (i in self._hardest[:2])
        return float(score)

    def _move(
        self, i: int, goal: Array | None, reserved: list[tuple[int, shapely.Geometry]], depth: int
    ) -> bool:
        """Move robot i to a goal or, without one, off the ways that are `reserved` for others."""
        lattice, member = self._lattice, self._members[i]
        self._alone(i)
        ways = [way for owner, way in reserved if owner != i]
        for _ in range(_ATTEMPTS):
            crowd = self._crowd(i, [self._body(j) for j in range(len(self._members)) if j != i])
            near = self._workspace.cost_map(crowd, possible=False)
            cost_map = self._cost_maps[member] + np.minimum(near - 1, _PAST_ROBOT + near / 50)
            self._spend()
            paths = lattice.search(
                cost_map, lattice.states_at(self._poses[i]), self._narrow(i), self._oncoming
            )
            targets = (
                self._aside(i, ways, crowd, paths.cost) if goal is None else lattice.states_at(goal)
            )
            if (states := paths.to(targets)) is None:
                return False
            rough = rough_poses(lattice, states, self._poses[i], goal)
            blockers = self._blockers(i, rough, -lattice.grid.cell)
            if not blockers:
                end = rough[-1] if goal is None else goal
                self._spend()
                route = find_route(
                    self._workspace,
                    [self._walls[i], crowd],
                    self._poses[i],
                    end,
                    2,
                    self._oncoming,
                    states,
                )
                if isinstance(route, np.ndarray):
                    self._commit(i, route)
                    return True
                blockers = self._blockers(i, rough, member.share + self._share)
            if not blockers or not depth:
                return False
            way = shapely.union_all(
                shapely.convex_hull(self._pairs(member.among_others.placed(rough)))
            )
            for j in blockers:
                if self._body(j).distance(way) < member.share + self._share:
                    if not self._move(j, None, [*reserved, (i, way)], depth - 1):
                        return False
                    self._home[j] = False
        return False

    def _aside(self, i: int, ways: list[shapely.Geometry], crowd: Walls, cost: Array) -> Array:
        """The best state in which robot i is off these ways, with room to spare."""
        cell, walls = self._lattice.grid.cell, self._walls[i]
        off = self._crowd(i, ways)
        spare = np.minimum(off.clearance - off.layer.hard, walls.clearance - walls.layer.hard)
        score = (
            cost
            + _ONWARDS * self._onwards[i]
            + 20 * np.maximum(crowd.layer.soft + cell - crowd.clearance, 0)
        )
        for extra in (1.2 * cell, 0.5 * cell, 0.0):
            states = np.flatnonzero((spare > extra) & (score < np.inf))
            states = states[np.argsort(score[states], kind="stable")[:200]]
            poses = self._lattice.poses(states)
            fits = [each.layer.exactly(poses) > each.layer.hard for each in (off, walls)]
            if len(states := states[np.all(fits, axis=0)]):
                return states[:1]
        return states

    def _blockers(self, i: int, rough: Array, within: float) -> list[int]:
        """The robots that this way comes nearer to than `within`, the last on it first."""
        spend(2)
        footprint, met = self._members[i].among_others, {}
        discs, ends = carried(rough, footprint.centres), np.full(len(rough), within)
        ends[-1] = max(within, self._members[i].share)  # the goal cannot be smoothed away
        for j in range(len(self._members)):
            reach = footprint.radius + self._members[j].among_others.radius + ends.max()
            near = np.flatnonzero(np.abs(places(rough) - places(self._poses[j])) < reach)
            if j != i and len(near):
                local = (discs[near] - places(self._poses[j])) * np.exp(-1j * self._poses[j][2])
                gaps = -self._members[j].among_others.shape.nearest_at(local)[0] - footprint.radii
                lacks = gaps.min(axis=1) < (ends[near] if not self._home[j] else within)
                if lacks.any():
                    met[j] = near[lacks][-1]
        return sorted(met, key=met.__getitem__, reverse=True)

    def _commit(self, i: int, route: Array) -> None:
        spend(3)
        self.moves.append(Move(i, route))
        self._poses[i], grid = route[-1], self._lattice.grid
        way = np.diff(places(route))
        driving = np.abs(way) > np.abs(moves(route)[1]) * self._members[i].body.radius / 4
        width = (
            2 * round((2 * self._members[i].among_others.radius + self._share) / grid.cell * 0.9)
            + 1
        )
        marks = np.zeros(self._lattice.shape, np.float32)
        x, y = grid.nearest(places(route)[1:][driving])
        marks[:, x, y] = np.cos(np.angle(way[driving]) - HEADINGS[:, None]) < -0.6
        self._oncoming = np.maximum(
            self._oncoming, _ONCOMING * maximum_filter(marks, (1, width, width))
        )

    def _crowd(self, i: int, taken: Sequence[shapely.Geometry]) -> Walls:
        spend(1 + len(taken) / 4)
        member, workspace = self._members[i], self._workspace
        everywhere = shapely.box(*workspace.field.free.bounds).buffer(
            100 * member.body.radius, join_style="mitre"
        )
        hard = member.share + self._share
        field = DistanceField(
            everywhere - shapely.union_all(taken), workspace.field.grid, walled=False
        )
        return workspace.walls(member.among_others, hard, hard + member.soft - member.hard, field)

    def _body(self, i: int) -> shapely.Geometry:
        return self._members[i].among_others.placed(self._poses[[i]])[0]

    def _narrow(self, i: int) -> Array:
        return self._walls[i].clearance < self._members[i].soft + self._lattice.grid.cell

    @staticmethod
    def _pairs(bodies: Array) -> Array:
        return shapely.geometrycollections(np.column_stack([bodies[:-1], bodies[1:]]))

    def _spend(self) -> None:
        self.searches += 1
        if self.searches > self._allowed:
            raise _Stuck
