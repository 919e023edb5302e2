"""Rows on points fixed to the body, which need no more room than the sampling itself does.

    d/dt depth(y_i) >= -gamma (depth(y_i) - standoff)

The same rows keep robots apart, avoid obstacles, and stand in when another method fails.
"""

import numpy as np

from ecbf.arguments import positive
from ecbf.body import Body
from ecbf.dynamics import Pose
from ecbf.methods.base import Method
from ecbf.program import Program, Rows, stack
from ecbf.solvers import planar
from ecbf.walls import Gap
from shapes import Shape
from shapes.arguments import Array

# These shape the steering only. No margin depends on them.
_GENTLY = 0.2  # the share of their gain with which the soft rows regain room
_GIVE = 0.05  # how far they may be broken, at the cost of one unit of steering
_HEAD_ON = -0.9  # the cosine beyond which a wall is met, not steered along
_SQUARE_ON = -0.9998  # about one degree


def holding_rows(gap: Gap, rate: float, standoff: float) -> Rows:
    """No sample closes faster than `rate` times its spare depth. Stopping always meets these."""
    assert gap.inward is not None
    closing = gap.body.robot.speed_along(gap.points, -gap.inward)
    return Rows(closing, rate * np.maximum(gap.depth - standoff, 0.0))


def tight_program(
    gap: Gap, rate: float, standoff: float, target: Array, others: list[Rows]
) -> Program:
    """The holding rows, with two provisions against getting wedged.

    A body that lies flush at its standoff cannot turn away, because its tail would swing in.
    So the leading end keeps a reserve, which the tail inherits by following it, and the target
    is steered before the rows would brake it.
    """
    assert gap.inward is not None
    body, robot = gap.body, gap.body.robot
    near = gap.depth < standoff + body.reach * body.rate / min(rate, body.easy_rate)
    points, depth, inward = _with_wall_corners(
        body, gap.points[near], gap.depth[near], gap.inward[near]
    )
    way, stride = np.sign(target[0]), robot.max_speed * body.horizon
    lead = np.clip(points.real * way / (2 * stride), 0.0, 1.0)
    spare = np.maximum(depth - standoff - body.play * lead, (1 - lead) * (depth - body.margin) / 8)
    rows = Rows(robot.speed_along(points, -inward), rate * np.maximum(spare, 0.0))

    # Square on to a wall neither side is the better one, so brake, lest rounding pick a side.
    square = inward.real * way < _SQUARE_ON
    if square.any() and (rows.G[square].dot(target) > rows.h[square]).any():
        most = ((rows.h[square] - rows.G[square, 1] * target[1]) / np.abs(rows.G[square, 0])).min()
        target = np.array([way * max(most, 0.0), target[1]])

    steering = (points.real * way > 0) & (inward.real * way > _HEAD_ON)
    if steering.any():
        roomy = depth[steering] - (standoff + max(stride, body.radius / 8))
        target = _steered(target, points[steering], inward[steering], roomy, body)
    return Program(target, stack([rows, *others]), robot.max_speed)


def _steered(target: Array, points: Array, inward: Array, roomy: Array, body: Body) -> Array:
    """Change the target's turn so that these points' `roomy` settles at zero along the way.

    The rows are soft: in a narrow place they contradict each other, and it steers between them.
    """
    robot = body.robot
    v, omega = robot.limit(robot.from_single_integrator(target))
    closing = robot.speed_along(points + np.sign(v) * robot.lookahead / 2, -inward)
    allowed = body.easy_rate * np.maximum(roomy, roomy * (_GENTLY * abs(v) / robot.max_speed))
    h = allowed - v * closing[:, 0]
    G = np.column_stack([closing[:, 1], np.full(len(h), -_GIVE)])
    start = np.array([robot.lookahead * omega, 0.0])
    answer = planar.solve(Program(start, Rows(G, h), robot.max_speed))
    return target if answer is start else np.array([v, answer[0]])


def _with_wall_corners(
    body: Body, points: Array, depth: Array, inward: Array
) -> tuple[Array, Array, Array]:
    """Where neighbouring samples face the same corner of the wall, measure from that corner.

    Otherwise it could settle between two samples, like a tooth in a gear, and stop the slide.
    """
    feet = points - depth * inward
    shared = np.abs(np.diff(feet)) < body.cover / 100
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

    def survey(self, pose: Pose) -> Gap:
        return Gap.measure(self.body, pose, self.wall)

    def program(self, pose: Pose, gap: Gap, target: Array, others: list[Rows]) -> Program:
        return tight_program(gap, self.gains["gamma"], self.standoff, target, others)
