"""Rows on points fixed to the body, which need no more room than the sampling itself does.

    d/dt depth(y_i) >= -gamma (depth(y_i) - standoff)

The same program stands in when another method fails.
"""

import math

import numpy as np

from ecbf.arguments import positive
from ecbf.methods.base import Method
from ecbf.methods.common import usable
from ecbf.model.body import SLACK, Body
from ecbf.model.robot import Pose
from ecbf.model.room import RoomGap
from ecbf.rows import Rows, stack
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from shapes import Shape
from shapes.arguments import Array

# These shape the steering only. No margin depends on them.
_RESERVE = 1 / 8  # the share of its radius that the leading end keeps, where it has the choice
_LEAD = 1 / 6  # strides more that it always keeps: whole steps along a curved wall lose as much
_GENTLY = 0.2  # the share of their gain with which the soft rows regain room
_GIVE = 0.05  # how far they may be broken, at the cost of one unit of steering
_SPINNING = 0.25  # forward speed over sideways, below which neither end leads
_HEAD_ON = -0.9  # the cosine beyond which a wall is met, not steered along
_SQUARE_ON = -0.9998  # about one degree


def tight_rows(
    body: Body, gap: RoomGap, rate: float, standoff: float, forward: float, lead: float = SLACK
) -> tuple[Rows, Array, Array, Array]:
    """The rows for a body that drives at this speed, and their points, depths and directions."""
    assert gap.inward is not None
    points, depth, inward = _with_wall_corners(body, gap.points, gap.depth, gap.inward)
    ahead = points.real * (math.copysign(1.0, forward) if forward else 0.0)
    room = usable(body.robot, ahead, depth - body.margin, standoff - body.margin, lead)
    return Rows(body.robot.speed_along(points, -inward), rate * room), points, depth, inward


def tight_program(
    body: Body, gap: RoomGap, rate: float, standoff: float, target: Array, others: list[Rows]
) -> Program:
    """The rows, with a target that is steered along the wall before they would brake it."""
    robot = body.robot
    if not len(gap.points):
        return Program(target, stack(others), robot.max_speed)
    forward, sideways = target.tolist()
    driving = forward if abs(forward) > _SPINNING * abs(sideways) else 0.0
    rows, points, depth, inward = tight_rows(
        body, gap, rate, standoff, driving, _LEAD * robot.stride
    )
    (G, h), way = rows, math.copysign(1.0, forward) if forward else 0.0
    facing = inward.real * way

    # Square on to a wall neither side is the better one, so brake, lest rounding pick a side.
    square = (facing < _SQUARE_ON).nonzero()[0]
    if len(square) and (G[square].dot(target) > h[square]).any():
        most = ((h[square] - G[square, 1] * sideways) / np.abs(G[square, 0])).min()
        target = np.array([way * max(most, 0.0), sideways])

    steering = ((points.real * driving > 0) & (facing > _HEAD_ON)).nonzero()[0]
    if len(steering):
        reserve = max(robot.stride, _RESERVE * body.radius + body.margin + body.cover - standoff)
        spare = depth[steering] - (standoff + reserve)
        target = _steered(body, target, points[steering], inward[steering], spare)
    return Program(target, stack([rows, *others]), robot.max_speed)


def _steered(body: Body, target: Array, points: Array, inward: Array, spare: Array) -> Array:
    """Change the target's turn so that these points' `spare` settles at zero along the way.

    The rows are soft: in a narrow place they contradict each other, and it steers between them.
    """
    robot = body.robot
    v, omega = robot.limit(robot.from_single_integrator(target))
    G = np.full((len(points), 2), -_GIVE)
    lever = (points + math.copysign(robot.lookahead / 2, v)).conj() * inward
    G[:, 0] = lever.imag * (-1 / robot.lookahead)
    allowed = body.easy_rate * np.maximum(spare, spare * (_GENTLY * abs(v) / robot.max_speed))
    start = np.array([robot.lookahead * omega, 0.0])
    answer = planar.solve(Program(start, Rows(G, allowed + v * inward.real), robot.max_speed))
    return target if answer is start else np.array([v, answer[0]])


def _with_wall_corners(
    body: Body, points: Array, depth: Array, inward: Array
) -> tuple[Array, Array, Array]:
    """Where neighbouring samples face the same corner of the wall, measure from that corner.

    Otherwise it could settle between two samples, like a tooth in a gear, and stop the slide.
    """
    feet = points - depth * inward
    shared = np.abs(feet[1:] - feet[:-1]) < body.cover / 100
    shared &= depth[1:] < body.standoff + body.robot.stride
    if not shared.any():
        return points, depth, inward
    facing = np.append(shared, False) | np.append(False, shared)
    corners = feet[:-1][shared & ~np.append(False, shared[:-1])]
    inside, away = body.shape.nearest_at(corners)
    return (
        np.concatenate([points[~facing], corners]),
        np.concatenate([depth[~facing], -inside]),
        np.concatenate([inward[~facing], away]),
    )


class Tight(Method):
    """`tight_program` against the safe set, on true distances."""

    def __init__(self, safe_set: Shape, body: Body, *, gamma: float | None = None) -> None:
        super().__init__(safe_set, body)
        self.gains = {"gamma": body.rate if gamma is None else positive("gamma", gamma)}
        self.sight = body.sight(min(self.gains["gamma"], body.easy_rate))

    def program(self, pose: Pose, gap: RoomGap, target: Array, others: list[Rows]) -> Program:
        return tight_program(self.body, gap, self.gains["gamma"], self.standoff, target, others)
