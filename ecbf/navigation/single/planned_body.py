"""The planner's model of one robot: its footprint, its clearances, and its route when alone.

Input: a `Body`, and for a route the free space, a start and a goal. Output: the hard and soft
clearances, and a route from state-lattice searches at increasing resolution.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely

from ecbf.errors import NoRouteError
from ecbf.model.body import Body
from ecbf.model.braking import stopping_time
from ecbf.model.robot import Pose
from ecbf.navigation.background import spend
from ecbf.navigation.cars.curves import driven
from ecbf.navigation.cars.search import car_route
from ecbf.navigation.single.footprint import Footprint, Layer
from ecbf.navigation.single.planner import (
    ClearanceMap,
    Workspace,
    disc_route,
    find_route,
    grid_for,
    lines_and_spins,
    narrowest,
)
from ecbf.navigation.single.route import Flaw
from shapes import Disc
from shapes.arguments import Array

# Each search is (cells in the lattice, factor on the radius that caps the cell size, attempts).
THOROUGH = ((11_000, 1, 3), (45_000, 1, 5))
# Coarse searches to try before THOROUGH, whose pieces of work each fit in one time step.
QUICK = ((2500, 3, 3), (4500, 1, 2))
_SOFT_SHARE = 1 / 7  # of the body's radius: by how much the soft clearance exceeds the hard one
# Extra soft clearance for braking in a bend, as a share of top speed times stopping time.
_SWERVE = 0.25
_HEADINGS = 180  # headings at which the body is tested for fit, at a goal that has no heading


class PlannedBody:
    """One kind of body, with the clearances that its routes keep, in metres.

    A route must keep the `hard` clearance from walls, and keeps the `soft` one where that costs
    little. Both follow from the standoff that the filter keeps for its fault bounds.
    """

    def __init__(self, body: Body) -> None:
        """Derive a body's planning footprint, and its required and preferred clearances."""
        self.body = body
        self.footprint = Footprint(body.shape)
        robot = body.robot
        spare = body.inflation / 4 + min(robot.stride, body.radius / 5) / 8
        self.hard = body.route_standoff + spare
        self.soft = body.standoff + spare + max(_SOFT_SHARE * body.radius, robot.stride)
        self.soft += min(_SWERVE * robot.max_speed * stopping_time(robot), body.radius)
        self.share = (
            max(body.standoff, body.margin + min(robot.stride, body.radius / 15))
            + body.inflation / 4
            + robot.stride / 4
        )
        """This body's share of the hard clearance between two robots, which is the sum of both."""

    @cached_property
    def among_others(self) -> Footprint:
        """The footprint against other robots: the body plus the simulator's collision discs."""
        shape = self.body.shape
        for ahead, apart in self.body.robot.rules:
            if not shape.geometry.covers((disc := Disc(apart / 2, (ahead, 0))).geometry):
                shape = shape | disc
        return self.footprint if shape is self.body.shape else Footprint(shape)

    def least_area(self, goal: Array) -> shapely.Geometry:
        """What the robot covers at a goal. With no heading, that is the disc inside it."""
        footprint = self.among_others
        if len(goal) == 3:
            return footprint.placed(goal[None])[0]
        return shapely.Point(goal).buffer(footprint.geometry.boundary.distance(shapely.Point(0, 0)))

    def walls(self, workspace: Workspace) -> ClearanceMap:
        """This body's clearance from the workspace's walls at each lattice state.

        The result also carries the body's required (`hard`) and preferred (`soft`) clearances.
        """
        return workspace.walls(self.footprint, self.hard, self.soft)

    def fits(self, free: shapely.Geometry, pose: Array) -> bool:
        """Whether the body fits in `free` at a pose, or at (x, y) with some heading."""
        shapely.prepare(free)
        headings = np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS
        for some in [pose[2:]] if len(pose) == 3 else [headings[:1], headings]:
            spend(0.1 + len(some) / 60)
            poses = np.column_stack([np.tile(pose[:2], (len(some), 1)), some])
            if shapely.contains_properly(free, self.footprint.placed(poses)).any():
                return True
        return False

    def require_fit(
        self,
        free: shapely.Geometry,
        pose: Array,
        what: str,
        error: type[NoRouteError] = NoRouteError,
    ) -> None:
        """Raise `error` unless the body fits in `free` at a pose, or at (x, y) with some heading.

        `what` names the pose in the message.
        """
        if not self.fits(free, pose):
            at = ", ".join(f"{value:.3g}" for value in pose)
            how = " at any heading" * (len(pose) == 2)
            raise error(f"{what} ({at}) does not fit: the body meets a wall or an obstacle{how}")

    def braking_room(self, free: shapely.Geometry, poses: Array, arcs: Array) -> Array:
        """The share of each arc (length, turn) from K x 3 poses that the body can drive in `free`.

        The gate admits only commands from which braking along their arc is safe. A car that is made
        to brake cannot get back to its route, so it must slow down before that.
        """
        spend(3 + len(poses) / 20)
        inner = free.buffer(-self.hard, quad_segs=3)
        shares = np.ones(len(poses))
        shapely.prepare(inner)
        for before, share in pairwise(np.geomspace(0.01, 1, 12)):
            some = np.flatnonzero(shares == 1)
            length, turn = arcs[:, some] * share
            ends = driven(poses[some], turn / (length + 1e-12), length)
            shares[some[~shapely.contains(inner, self.footprint.placed(ends))]] = before
        return shares

    def guess(self, pose: Array, command: Array) -> shapely.Geometry:
        """A polygon for the unknown obstacle that keeps the robot at `pose` despite `command`.

        It is about the robot's own size, and lies where the body is trying to move.
        """
        body = self.body
        reach = self.soft + self.body.radius / 4
        time = reach / (abs(command[0]) + abs(command[1]) * body.radius)
        ahead = Pose.at(*pose).after((command[0], command[1]), time)
        now, later = self.footprint.placed(
            np.array([pose, [ahead.position.real, ahead.position.imag, np.angle(ahead.heading)]])
        )
        beyond = (later - now.buffer(self.hard)).convex_hull.buffer(body.radius / 2, quad_segs=3)
        return beyond - now.buffer(self.share + self.hard, quad_segs=3)

    def route(
        self,
        workspace: Workspace,
        walls: Sequence[ClearanceMap],
        start: Array,
        goal: Array,
        attempts: int,
        against: Array | None = None,
        first: Array | None = None,
    ) -> Array | Flaw | None:
        """A checked route by the planner that suits this robot, with `find_route`'s arguments."""
        if self.body.robot.turning_radius:
            return car_route(workspace, walls, start, goal)
        return find_route(workspace, walls, start, goal, attempts, against, first)

    def route_alone(
        self,
        free: shapely.Geometry,
        start: Array,
        goal: Array,
        searches: Sequence[tuple[int, int, int]],
    ) -> Array:
        """A route (K x 3) through the free space `free`, ignoring other robots.

        `searches` lists the state-lattice searches to try in turn, each as (cells, factor on the
        largest cell size, attempts). Raises NoRouteError, with the reason, if all fail.
        """
        ends = np.array([start[:2], goal[:2]])
        robot = self.body.robot
        cell = np.inf
        flaw = None
        spins = not robot.turning_radius
        for cells, larger, attempts in searches:
            if (grid := grid_for(free, larger * self.body.radius, ends, cells)).cell < 0.8 * cell:
                workspace = Workspace(free, grid, robot)
                cell = grid.cell
                walls = self.walls(workspace)
                require_way(workspace, walls, start, goal)
            # A smooth manoeuvre over so short a distance would be lost between time steps.
            if spins and math.dist(*ends) < min(robot.stride, self.body.radius / 2):
                direct = lines_and_spins(walls.layer, robot, start, np.zeros(0), goal)
                if direct is not None:
                    return direct
            result = self.route(workspace, [walls], start, goal, attempts)
            if isinstance(result, np.ndarray):
                return result
            if spins and (route := disc_route(workspace, walls.layer, start, goal)) is not None:
                return route
            flaw = result or flaw
        cause = self.hindrance(free, start, goal)
        raise NoRouteError(
            f"no route was found{cause}" if cause else _none_found(flaw, walls.layer)
        )

    def hindrance(self, free: shapely.Geometry, start: Array, goal: Array) -> str:
        """A sentence that names the limits without which this robot has a route; else empty."""
        robot = self.body.robot
        reasons = []
        freer = copy.copy(self)
        if robot.reverse_speed == 0:
            robot = replace(robot, reverse_speed=None)
            reasons.append(("it cannot reverse", robot))
        if radius := robot.turning_radius:
            reason = f"it cannot turn more tightly than {radius:g} m" + " or reverse" * len(reasons)
            reasons.append((reason, replace(robot, turning_radius=None)))
        ends = np.array([start[:2], goal[:2]])
        for reason, robot in reasons:
            freer.body = replace(self.body, robot=robot)
            workspace = Workspace(
                free, grid_for(free, self.body.radius, ends, THOROUGH[0][0]), robot
            )
            route = freer.route(workspace, [self.walls(workspace)], start, goal, THOROUGH[0][2])
            if isinstance(route, np.ndarray):
                return f", because {reason}. Without that limit, the robot would have one"
        return ""


def require_way(workspace: Workspace, walls: ClearanceMap, start: Array, goal: Array) -> None:
    """Raise NoRouteError, naming the bottleneck, if the body cannot get from start to goal.

    The test is connectivity of the lattice states at which the body may fit, so it is optimistic.
    """
    lattice = workspace.lattice
    if not lattice.connects(
        workspace.may_fit(walls), lattice.states_at(start), lattice.states_at(goal)
    ):
        pose, depth = narrowest(workspace, walls, start, goal)
        raise NoRouteError(
            f"there is no way: it is too narrow near {_bottleneck(walls.layer, pose)}, where the "
            f"body would be {1000 * depth:.0f} mm or more into a wall"
        )


def _bottleneck(layer: Layer, pose: Array) -> str:
    """The centre of the piece of wall that is too near the body at this pose, as text."""
    (body,) = layer.footprint.placed(pose[None])
    walls = layer.field.walls
    near = walls & body.buffer(1.01 * body.distance(walls) + 2 * layer.hard)
    x, y = np.reshape(near.bounds, (2, 2)).mean(axis=0)
    return f"({x:.2f}, {y:.2f})"


def _none_found(flaw: Flaw | None, layer: Layer) -> str:
    """The error message for a failed route search, with the required clearance.

    It names the bottleneck if `flaw`, the place where the last candidate route failed, is given.
    """
    where = f": it is too narrow near {_bottleneck(layer, flaw.pose)}" if flaw else ""
    return (
        f"no route was found with the {1000 * layer.hard:.1f} mm to spare that the filter "
        f"needs{where}"
    )
