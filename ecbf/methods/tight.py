"""Method "tight": a CBF-QP on the signed distance of each boundary sample from the wall.

    d/dt depth(y_i) >= -gamma (depth(y_i) - standoff)

In: the samples' distances and a nominal velocity. Out: a QP. The samples y_i are fixed to the body,
so the only geometric margin needed is for the spacing between them. See docs/method.md.
"""

import math

import numpy as np

from ecbf.methods.common import usable
from ecbf.methods.formulation import Formulation
from ecbf.model.arguments import positive
from ecbf.model.body import SLACK, Body
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.model.robot import Pose
from ecbf.model.room import RoomGap
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from shapes import Shape
from shapes.arguments import Array

# The constants below affect only the steering. No safety margin depends on them.

# The extra clearance that steering keeps at the leading end where there is room, as a fraction of
# the body's radius. It leaves the tail room to swing.
_RESERVE = 1 / 8
# The extra clearance that the leading end keeps along a wall, in strides (full-speed steps).
# Discrete steps round a curve lose about this much.
_LEAD = 1 / 6
# A wall is beside the robot if the sine of its angle from straight ahead exceeds this.
_BESIDE = 0.3
# The fraction of their gain with which the soft constraints regain lost clearance at full speed.
_GENTLY = 0.2
# The violation of the soft constraints that costs as much as one unit of steering (both in m/s). A
# smaller value makes them stiffer.
_GIVE = 0.05
# Below this ratio of forward to sideways speed, the robot is spinning and neither end leads.
_SPINNING = 0.25
# A point meets a wall head on, and is not steered along it, if the cosine between the direction of
# travel and the direction of the wall exceeds this.
_HEAD_ON = 0.9
# Above this cosine (about one degree) a wall is square on, and the robot brakes without steering.
_SQUARE_ON = 0.9998


def tight_constraints(
    body: Body, gap: RoomGap, rate: float, standoff: float, way: float, lead: float = SLACK
) -> tuple[LinearConstraints, Array, Array, Array]:
    """Signed-distance CBF constraints on the single-integrator velocity, one per body sample.

    Also returns the body-frame points, distances and inward normals that they are posed at. `gap`
    has the distances to the safe set's boundary, `rate` is the class-K gain, and `standoff` the
    clearance to keep. `way` is 1 for driving forwards, -1 for backwards and 0 for spinning. `lead`
    is the extra clearance, in metres, that the leading end keeps.
    """
    points = gap.points
    depth = gap.depth
    inward = gap.inward
    robot = body.robot
    assert inward is not None
    if gap.clearance > standoff + robot.stride:
        room = depth - (standoff + lead)
    else:
        points, depth, inward = _with_wall_corners(body, points, depth, inward)
        spare, kept = depth - body.margin, standoff - body.margin
        room = usable(robot.stride, points.real * way, spare, body.inflation, kept, lead)
    return LinearConstraints(robot.speed_along(points, -inward), rate * room), points, depth, inward


def tight_program(
    body: Body,
    gap: RoomGap,
    rate: float,
    standoff: float,
    target: Array,
    others: list[LinearConstraints],
) -> Program:
    """Pose the signed-distance CBF-QP, with class-K gain `rate` and clearance `standoff`.

    `gap` has the body's distances to the safe set's boundary, and `others` are further constraints.
    The nominal single-integrator velocity `target` is first steered along a near boundary, or
    slowed if it meets one square on.
    """
    robot = body.robot
    if not len(gap.points):
        return Program(target, stack(others), robot.max_speed)
    forward, sideways = target.tolist()
    way = math.copysign(1.0, forward)
    driving = abs(forward) > _SPINNING * abs(sideways)
    lead = _LEAD * robot.stride if _along_one_wall(gap, standoff + robot.stride) else SLACK
    rows, points, depth, inward = tight_constraints(body, gap, rate, standoff, way * driving, lead)
    G, h = rows
    facing = G[:, 0] if way > 0 else -G[:, 0]

    # Square on to a wall, neither side is better. Brake, so that rounding does not pick a side.
    if forward and facing.item(facing.argmax()) > _SQUARE_ON:
        square = (facing > _SQUARE_ON).nonzero()[0]
        if is_acceleration_limited(robot):  # start braking early enough to stop
            seconds = body.commitment(
                (math.sqrt(2 * (robot.acceleration or 0) * max(gap.clearance, 0)), 0.0)
            )
            h = np.minimum(h, np.maximum(depth - standoff - lead, 0.0) / (seconds * 1.1))
        if (G[square].dot(target) > h[square]).any():
            most = ((h[square] - G[square, 1] * sideways) / facing[square]).min()
            target = np.array([way * max(most, 0.0), sideways])

    if driving and target[0]:
        # The steering constraints anticipate the effect of a turn. They never forbid a turn away
        # from a point's own wall, although on a round body some point then rolls nearer.
        side = inward.imag * (way / 2)
        turning = G[:, 1] - side
        leading = points.real > 0.0 if way > 0 else points.real < 0.0
        which = (leading & (facing < _HEAD_ON) & (turning * side <= 0.0)).nonzero()[0]
        if len(which):
            reserve = _RESERVE * body.radius + body.margin + body.cover
            spare = depth[which] - (max(reserve, standoff + robot.stride) + body.inflation)
            target = _steered(body, target, facing[which], turning[which], spare)
    return Program(target, stack([rows, *others]), robot.max_speed)


def _along_one_wall(gap: RoomGap, within: float) -> bool:
    """Whether the safe set's boundary comes `within` this distance of the body on one side only.

    It is false if the boundary is that near ahead, behind or on both sides, or nowhere.
    """
    if gap.inward is None or gap.clearance > within:
        return False
    beside = gap.inward.imag[gap.depth < within]
    return len(beside) > 0 and bool(beside.min() > _BESIDE or beside.max() < -_BESIDE)


def _steered(body: Body, target: Array, facing: Array, turning: Array, spare: Array) -> Array:
    """Return the nominal single-integrator velocity `target`, turned to follow a nearby wall.

    Soft CBF constraints steer each body point's `spare` clearance (beyond that desired) to no less
    than zero. A point nears the wall at `facing` times the forward speed plus `turning` times the
    sideways speed. In a narrow place the constraints conflict, and the robot steers between them.
    """
    robot = body.robot
    v, omega = robot.limit(robot.from_single_integrator(target))
    regain = _GENTLY * abs(v) / robot.max_speed
    allowed = body.easy_rate * np.maximum(spare, spare * regain)
    wanted = robot.lookahead * omega
    sideways = planar.solve_soft(wanted, turning, allowed - abs(v) * facing, _GIVE)
    return target if sideways == wanted else np.array([v, sideways])


def _with_wall_corners(
    body: Body, points: Array, depth: Array, inward: Array
) -> tuple[Array, Array, Array]:
    """Replace adjacent body samples that face one corner of the safe set by a point at the corner.

    Returns the new points, signed distances and inward normals. Otherwise the corner could settle
    between two samples, like a tooth in a gear, and stop the body from sliding past.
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


class Tight(Formulation):
    """The signed-distance CBF-QP of `tight_program`, for one body in one safe set."""

    def __init__(self, safe_set: Shape, body: Body, *, gamma: float | None = None) -> None:
        """Set up the signed-distance CBF-QP. The class-K gain `gamma` is derived unless given."""
        super().__init__(safe_set, body)
        self.gains = {"gamma": body.rate if gamma is None else positive("gamma", gamma)}
        self.sight = body.sight(min(self.gains["gamma"], body.easy_rate))

    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> Program:
        """Pose the signed-distance CBF-QP for the nominal single-integrator velocity `target`.

        `gap` has the body's distances to the safe set's boundary; `others` are further constraints.
        """
        return tight_program(self.body, gap, self.gains["gamma"], self.standoff, target, others)
