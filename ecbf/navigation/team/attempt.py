"""One attempt at prioritized planning, on one lattice.

Input: the workspace, and the team's starts and legs. Output: single-robot moves, or the robots that
were left short of their goals. A robot that blocks a move is first moved aside, even from its goal.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import maximum_filter

from ecbf.errors import NoRouteError
from ecbf.navigation.background import spend
from ecbf.navigation.gliding import PASSED, glide, targets
from ecbf.navigation.single.distance_field import DistanceField
from ecbf.navigation.single.footprint import Layer, carried, places
from ecbf.navigation.single.lattice import HEADINGS
from ecbf.navigation.single.planned_body import PlannedBody, require_way
from ecbf.navigation.single.planner import ClearanceMap, Workspace, rough_poses
from ecbf.navigation.single.route import moves
from ecbf.navigation.waypoints import Leg, left_after
from shapes.arguments import Array

_THERE = 0.4  # the share of its tolerance within which a robot needs no move to its goal
_FOLLOWING = 6.0  # how much later a robot is planned, for each that stands on its next waypoint
_ATTEMPTS = 3  # tries at one move, between which blocking robots are moved aside
_DEPTH = 4  # the longest chain of robots that move aside for one another
_PAST_ROBOT = 9.0  # the extra cost per length of a path through a robot, which must then move aside
_ONCOMING = 1.5  # the extra cost per length of opposing an earlier move, which means waiting for it
# When choosing where to move aside: the weight of the cost from there to the goal, relative to the
# cost of getting there.
_COST_TO_GO_WEIGHT = 0.7


class Move(NamedTuple):
    """One robot's route."""

    robot: int
    route: Array


class _Stuck(Exception):
    """This restart has used up its searches, or its lattice has no path for some robot."""


def is_done(member: PlannedBody, pose: Array, leg: Leg) -> bool:
    """Whether a robot at this pose needs no move."""
    return len(leg) == 1 and leg[0].holds(pose, member.body, _THERE)


@contextmanager
def alone(i: int) -> Iterator[None]:
    """Report a NoRouteError within as robot i's own, which no teammate is the cause of."""
    try:
        yield
    except NoRouteError as error:
        raise NoRouteError(f"there is no plan. For robot {i} alone, {error}") from None


class _Ground(NamedTuple):
    """The workspace as one kind of robot meets it."""

    workspace: Workspace
    walls: ClearanceMap
    cost_map: Array


class Grounds(dict[PlannedBody, _Ground]):
    """One workspace, and its `_Ground` for each kind of robot, computed when first needed."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    def __missing__(self, member: PlannedBody) -> _Ground:
        own = self.workspace.for_robot(member.body.robot)
        walls = member.walls(self.workspace)
        return self.setdefault(member, _Ground(own, walls, own.cost_map(walls)))


class Attempt:
    """One restart. Robots go to their goals one by one, first those whose goals block nobody."""

    def __init__(
        self,
        grounds: Grounds,
        members: Sequence[PlannedBody],
        starts: Array,
        legs: Sequence[Leg],
        restart: int,
        hardest: list[int],
    ) -> None:
        """`hardest` lists the robots that earlier restarts left short of their goals."""
        self._grounds = grounds
        self._members = members
        self._workspace = workspace = grounds.workspace
        self._lattice = workspace.lattice
        self._poses = starts.copy()
        self._legs = list(legs)
        self._goals = [leg[-1].pose for leg in legs]
        self._share = max(member.share for member in members)
        self._random = np.random.default_rng(restart)
        self._restart = restart
        self._hardest = hardest
        self._at_goal = list(map(is_done, members, starts, legs))
        self._oncoming = np.zeros(workspace.lattice.shape, np.float32)
        self._cost_to_go: dict[int, Array] = {}
        self._paths_alone: dict[int, Array] = {}
        self.moves: list[Move] = []
        self.searches = self._allowed = 0

    def unfinished(self) -> list[int]:
        """The robots that the routes planned so far do not leave at their goals."""
        return [i for i, at_goal in enumerate(self._at_goal) if not at_goal]

    def run(self, searches: int) -> bool:
        """Plan one robot's route at a time into `moves`. Returns whether all reach their goals.

        It gives up after a budget of `searches` lattice searches, or when every robot left keeps
        failing.
        """
        self._allowed = searches
        failures = np.zeros(len(self._members))
        try:
            while left := self.unfinished():
                i = min(left, key=lambda i: self._priority(i, left) + 3 * failures[i])
                if self._advance(i):
                    failures = failures / 2
                else:
                    failures[i] += 1
                    if failures[left].min() >= 2:
                        return False
        except _Stuck:
            return False
        return True

    def _advance(self, i: int) -> bool:
        """Take robot i past at least one waypoint, or to its goal. Returns whether that worked."""
        leg, member = self._legs[i], self._members[i]
        if len(leg) > 1:
            self._allowed += 4  # the budget is for goals; a path may have any number of waypoints
            layers = [self._grounds[member].walls.layer, self._layer_of(i, self._others(i))]
            route, self._legs[i] = glide(member.body, layers, self._poses[i], leg)
            if len(route) > 1:
                self._commit(i, route)
        if len(self._legs[i]) == len(leg):
            *posed, last = targets(member.body, leg)
            goals = [goal for goal in posed if member.fits(self._workspace.field.free, goal)]
            if not any(self._move(i, goal, [], _DEPTH) for goal in (*goals, last)):
                return False
            self._legs[i] = left_after(leg, self.moves[-1].route, PASSED) if leg[1:] else ()
        self._at_goal[i] = not self._legs[i] or self._legs[i][0].is_anywhere
        self._legs[i] = self._legs[i] or leg[-1:]
        return True

    def _path_alone(self, i: int) -> Array:
        """Robot i's rough path to its goal, ignoring other robots. Caches its cost-to-go too."""
        if i not in self._paths_alone:
            workspace, walls, cost_map = self._grounds[self._members[i]]
            goal = self._goals[i]
            lattice = workspace.lattice
            paths = lattice.search(cost_map, lattice.states_at(goal), self._narrow(i), None, True)
            if (states := paths.to(lattice.states_at(self._poses[i]))) is None:
                with alone(i):
                    require_way(workspace, walls, self._poses[i], goal)
                raise _Stuck
            self._cost_to_go[i] = paths.cost.astype(np.float32)
            self._paths_alone[i] = lattice.poses(states[::-1])
        return self._paths_alone[i]

    def _priority(self, i: int, left: list[int]) -> float:
        """Robot i's rank in the planning order: low (early) if its path and goal obstruct little.

        It counts the robots on its path, and those of the unfinished robots `left` whose paths its
        goal would block. Restarts add noise, and favour robots that were unfinished before.
        """
        spend(0.02 * len(left) + 0.1)
        radii = np.array([member.among_others.radius for member in self._members]) + self._share
        standing = (
            np.abs(places(self._path_alone(i))[:, None] - places(self._poses))
            < (radii + radii[i]) * 0.8
        )
        standing[:, i] = False
        goal = complex(*self._goals[i][:2])
        in_the_way = sum(
            np.abs(places(self._path_alone(j)) - goal).min() < (radii[i] + radii[j]) * 0.8
            for j in left
            if j != i
        )
        score = 1.5 * in_the_way + standing.any(axis=0).sum() + 3 * standing[-1].sum()
        score -= 0.2 * len(self._path_alone(i)) / max(self._lattice.grid.shape)  # the longest first
        if len(self._legs[i]) > 1:  # last, if it must follow a robot that has yet to move on
            ahead = np.abs(places(self._poses) - self._legs[i][0].position) < radii + radii[i]
            score += _FOLLOWING * sum(ahead[j] for j in left if j != i)
        if self._restart:
            score += 2 * self._random.random() * self._restart - 2 * (i in self._hardest[:2])
        return float(score)

    def _move(
        self, i: int, goal: Array | None, reserved: list[tuple[int, shapely.Geometry]], depth: int
    ) -> bool:
        """Plan robot i's route to `goal` or, with no goal, out of the areas `reserved` for others.

        Blocking robots are moved aside recursively, to this `depth`. The routes are appended to
        `moves`. Returns whether robot i's was found.
        """
        member = self._members[i]
        workspace, walls, own_costs = self._grounds[member]
        lattice = workspace.lattice
        self._path_alone(i)
        swept_areas = [area for owner, area in reserved if owner != i]
        for _ in range(_ATTEMPTS):
            crowd = self._clearance_from(i, self._others(i))
            near = self._workspace.cost_map(crowd, possible=False)
            cost_map = own_costs + np.minimum(near - 1, _PAST_ROBOT + near / 50)
            self._count_search()
            paths = lattice.search(
                cost_map, lattice.states_at(self._poses[i]), self._narrow(i), self._oncoming
            )
            targets = (
                self._aside(i, swept_areas, crowd, paths.cost)
                if goal is None
                else lattice.states_at(goal)
            )
            if (states := paths.to(targets)) is None:
                return False
            rough = rough_poses(lattice, states, self._poses[i], goal)
            blockers = self._blockers(i, rough, -lattice.grid.cell)
            if not blockers:
                end = rough[-1] if goal is None else goal
                self._count_search()
                route = member.route(
                    workspace, [walls, crowd], self._poses[i], end, 2, self._oncoming, states
                )
                if isinstance(route, np.ndarray):
                    self._commit(i, route)
                    return True
                blockers = self._blockers(i, rough, member.share + self._share)
            if not blockers or not depth:
                return False
            area = shapely.union_all(
                shapely.convex_hull(self._pairs(member.among_others.placed(rough)))
            )
            for j in blockers:
                if self._body(j).distance(area) < member.share + self._share:
                    if not self._move(j, None, [*reserved, (i, area)], depth - 1):
                        return False
                    self._at_goal[j] = self._legs[j][0].is_anywhere
        return False

    def _aside(
        self, i: int, swept_areas: list[shapely.Geometry], crowd: ClearanceMap, cost: Array
    ) -> Array:
        """The best lattice state for robot i to wait at, clear of walls and others' `swept_areas`.

        It weighs the `cost` of getting there, the cost-to-go, and nearness to the other robots
        (`crowd`). Returns an array of that one state, or an empty one if there is none.
        """
        cell = self._lattice.grid.cell
        walls = self._grounds[self._members[i]].walls
        off = self._clearance_from(i, swept_areas)
        spare = np.minimum(off.clearance - off.layer.hard, walls.clearance - walls.layer.hard)
        score = (
            cost
            + _COST_TO_GO_WEIGHT * self._cost_to_go[i]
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
        """The robots within `within` metres of robot i on path `rough`, farthest along first."""
        spend(2)
        footprint = self._members[i].among_others
        met = {}
        discs = carried(rough, footprint.centres)
        ends = np.full(len(rough), within)
        ends[-1] = max(within, self._members[i].share)  # the optimiser cannot move the goal
        for j in range(len(self._members)):
            reach = footprint.radius + self._members[j].among_others.radius + ends.max()
            near = np.flatnonzero(np.abs(places(rough) - places(self._poses[j])) < reach)
            if j != i and len(near):
                local = (discs[near] - places(self._poses[j])) * np.exp(-1j * self._poses[j][2])
                gaps = -self._members[j].among_others.shape.nearest_at(local)[0] - footprint.radii
                lacks = gaps.min(axis=1) < (ends[near] if not self._at_goal[j] else within)
                if lacks.any():
                    met[j] = near[lacks][-1]
        return sorted(met, key=met.__getitem__, reverse=True)

    def _commit(self, i: int, route: Array) -> None:
        """Add robot i's `route` to the plan, and penalise later routes that run head-on to it."""
        spend(3)
        self.moves.append(Move(i, route))
        self._poses[i] = route[-1]
        grid = self._lattice.grid
        shift = np.diff(places(route))
        driving = np.abs(shift) > np.abs(moves(route)[1]) * self._members[i].body.radius / 4
        width = (
            2 * round((2 * self._members[i].among_others.radius + self._share) / grid.cell * 0.9)
            + 1
        )
        marks = np.zeros(self._lattice.shape, np.float32)
        x, y = grid.nearest(places(route)[1:][driving])
        marks[:, x, y] = np.cos(np.angle(shift[driving]) - HEADINGS[:, None]) < -0.6
        self._oncoming = np.maximum(
            self._oncoming, _ONCOMING * maximum_filter(marks, (1, width, width))
        )

    def _clearance_from(self, i: int, taken: Sequence[shapely.Geometry]) -> ClearanceMap:
        """Robot i's clearance at each lattice state from the areas `taken` by other robots."""
        field, footprint, hard, soft = self._layer_of(i, taken)
        return self._workspace.walls(footprint, hard, soft, field)

    def _others(self, i: int) -> list[shapely.Geometry]:
        return [self._body(j) for j in range(len(self._members)) if j != i]

    def _layer_of(self, i: int, taken: Sequence[shapely.Geometry]) -> Layer:
        spend(1 + len(taken) / 4)
        member = self._members[i]
        workspace = self._workspace
        everywhere = shapely.box(*workspace.field.free.bounds).buffer(
            100 * member.body.radius, join_style="mitre"
        )
        hard = member.share + self._share
        field = DistanceField(
            everywhere - shapely.union_all(taken), workspace.field.grid, walled=False
        )
        return Layer(field, member.among_others, hard, hard + member.soft - member.hard)

    def _body(self, i: int) -> shapely.Geometry:
        """Robot i's footprint polygon, at the pose where the routes planned so far leave it."""
        return self._members[i].among_others.placed(self._poses[[i]])[0]

    def _narrow(self, i: int) -> Array:
        """A mask of the lattice states so near a wall that robot i's search may step sideways."""
        member = self._members[i]
        return self._grounds[member].walls.clearance < member.soft + self._lattice.grid.cell

    @staticmethod
    def _pairs(bodies: Array) -> Array:
        """Each two consecutive footprints as one geometry, whose hull is about the swept area."""
        return shapely.geometrycollections(np.column_stack([bodies[:-1], bodies[1:]]))

    def _count_search(self) -> None:
        """Count one lattice search, and raise `_Stuck` if that exceeds this attempt's budget."""
        self.searches += 1
        if self.searches > self._allowed:
            raise _Stuck
