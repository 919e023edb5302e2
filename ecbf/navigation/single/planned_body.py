"""One robot of a plan: its body, the room that it needs, and its way when it is alone."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely

from ecbf.errors import NoRouteError
from ecbf.model.body import Body
from ecbf.model.braking import stopping_time
from ecbf.model.robot import COLLISION_RULES, Pose
from ecbf.navigation.background import spend
from ecbf.navigation.single.footprint import Footprint, Layer
from ecbf.navigation.single.planner import (
    Walls,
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

# The cells of a lattice, how much larger than usual they may be, and the attempts on it.
THOROUGH = ((11_000, 1, 3), (45_000, 1, 5))
QUICK = ((2500, 3, 3), (4500, 1, 2))  # searches before those, whose pieces each fit in one step
_SOFT_SHARE = (
    1 / 7
)  # of its radius: the room that a body keeps beyond its need, where that is cheap
_SWERVE = 0.25  # and more, so as to brake in a bend: this share of a drive for its stopping time
_HEADINGS = 180  # at which a body is tried at a goal that has none


class PlannedBody:
    """A kind of body. Its needs follow from the standoff that the filter keeps for its faults."""

    def __init__(self, body: Body) -> None:
        self.body, self.footprint, robot = body, Footprint(body.shape), body.robot
        self.hard = body.standoff + body.inflation / 4 + min(robot.stride, body.radius / 5) / 8
        self.soft = self.hard + max(_SOFT_SHARE * body.radius, robot.stride)
        self.soft += min(_SWERVE * robot.max_speed * stopping_time(robot), body.radius)
        self.share = (
            max(body.standoff, body.margin + min(robot.stride, body.radius / 15))
            + body.inflation / 4
            + robot.stride / 4
        )
        """Its half of the gap to another robot."""

    @cached_property
    def among_others(self) -> Footprint:
        """The body, grown to hold the discs that the collision rules go by."""
        shape = self.body.shape
        for ahead, apart in COLLISION_RULES:
            if not shape.geometry.covers((disc := Disc(apart / 2, (ahead, 0))).geometry):
                shape = shape | disc
        return self.footprint if shape is self.body.shape else Footprint(shape)

    def walls(self, workspace: Workspace) -> Walls:
        """Its clearance from the walls."""
        return workspace.walls(self.footprint, self.hard, self.soft)

    def require_fit(
        self,
        free: shapely.Geometry,
        pose: Array,
        what: str,
        error: type[NoRouteError] = NoRouteError,
    ) -> None:
        """Raise NoRouteError unless the body fits at a pose, or at a place with some heading."""
        headings = pose[2:] if len(pose) == 3 else np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS
        spend(0.2 + len(headings) / 60)
        bodies = self.footprint.placed(
            np.column_stack([np.tile(pose[:2], (len(headings), 1)), headings])
        )
        shapely.prepare(free)
        if not shapely.contains_properly(free, bodies).any():
            at, how = (
                ", ".join(f"{value:.3g}" for value in pose),
                " at any heading" * (len(pose) == 2),
            )
            raise error(f"{what} ({at}) does not fit: the body meets a wall or an obstacle{how}")

    def guess(self, pose: Array, command: Array) -> shapely.Geometry:
        """A guess at what holds it: something of its own size, where it is trying to move."""
        body, reach = self.body, self.soft + self.body.radius / 4
        time = reach / (abs(command[0]) + abs(command[1]) * body.radius)
        ahead = Pose.at(*pose).after((command[0], command[1]), time)
        now, later = self.footprint.placed(
            np.array([pose, [ahead.position.real, ahead.position.imag, np.angle(ahead.heading)]])
        )
        beyond = (later - now.buffer(self.hard)).convex_hull.buffer(body.radius / 2, quad_segs=3)
        return beyond - now.buffer(self.share + self.hard, quad_segs=3)

    def route_alone(
        self,
        free: shapely.Geometry,
        start: Array,
        goal: Array,
        searches: Sequence[tuple[int, int, int]],
    ) -> Array:
        """A route (K x 3) with nobody else about. Raises NoRouteError, which says why, if none."""
        ends, robot, cell, flaw = np.array([start[:2], goal[:2]]), self.body.robot, np.inf, None
        for cells, larger, attempts in searches:
            if (grid := grid_for(free, larger * self.body.radius, ends, cells)).cell < 0.8 * cell:
                workspace, cell = Workspace(free, grid, robot), grid.cell
                walls = self.walls(workspace)
                require_way(workspace, walls, start, goal)
            if math.dist(*ends) < min(
                robot.stride, self.body.radius / 2
            ):  # a smooth manoeuvre would be lost between steps
                direct = lines_and_spins(walls.layer, start, np.zeros(0), goal)
                if direct is not None:
                    return direct
            result = find_route(workspace, [walls], start, goal, attempts)
            if isinstance(result, np.ndarray):
                return result
            if (route := disc_route(workspace, walls.layer, start, goal)) is not None:
                return route
            flaw = result or flaw
        raise NoRouteError(_none_found(flaw, walls.layer))


def require_way(workspace: Workspace, walls: Walls, start: Array, goal: Array) -> None:
    """Raise NoRouteError if even the optimistic lattice has no way, so that there is none."""
    lattice = workspace.lattice
    if not lattice.connects(
        workspace.may_fit(walls), lattice.states_at(start), lattice.states_at(goal)
    ):
        pose, depth = narrowest(workspace, walls, start, goal)
        raise NoRouteError(
            f"there is no way: it is too narrow near {_pinch(walls.layer, pose)}, where the "
            f"body would be {1000 * depth:.0f} mm or more into a wall"
        )


def _pinch(layer: Layer, pose: Array) -> str:
    """The middle of the wall that is too near to the body at this pose."""
    (body,), walls = layer.footprint.placed(pose[None]), layer.field.walls
    near = walls & body.buffer(1.01 * body.distance(walls) + 2 * layer.hard)
    x, y = np.reshape(near.bounds, (2, 2)).mean(axis=0)
    return f"({x:.2f}, {y:.2f})"


def _none_found(flaw: Flaw | None, layer: Layer) -> str:
    where = f": it is too narrow near {_pinch(layer, flaw.pose)}" if flaw else ""
    return (
        f"no route was found with the {1000 * layer.hard:.1f} mm to spare that the filter "
        f"needs{where}"
    )
