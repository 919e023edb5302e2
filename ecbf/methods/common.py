"""The rows that every method's program has: for other robots and obstacles."""

import numpy as np

from ecbf.constraints import LinearConstraints
from ecbf.model.body import SLACK, Body
from ecbf.model.braking import is_acceleration_limited, most_change
from ecbf.model.gaps import Gaps, least_of
from ecbf.model.robot import Command, Unicycle
from ecbf.model.surroundings import View, own_spare
from shapes.arguments import Array

_CREEP = 1 / 8  # the share of their gain with which trailing points may close on the margin
_LAST_BIT = 1 / 4  # the share of that, once the next measurement may put them within it
_BOX = np.vstack([np.eye(2), -np.eye(2)])


def usable(
    robot: Unicycle,
    ahead: Array,
    spare: Array,
    inflation: Array | float,
    kept: Array | float,
    more: float = SLACK,
) -> Array:
    """How much of their `spare` room beyond the margin points may use, if they keep `kept`.

    A body that lies flush at its standoff cannot turn away, because its tail would swing in. So
    points that are `ahead` of the axle, the way that it drives, keep `more`, which the tail
    inherits by following them. The tail may creep down to the margin, but takes the last bit
    slowly: it is needed only from flush, and would set off a recovery.
    """
    lead = np.minimum(np.maximum(ahead * (0.5 / robot.stride), 0.0), 1.0)
    tail = np.maximum(spare - (SLACK / 2 + inflation), spare * _LAST_BIT)
    return np.maximum(np.maximum(spare - kept - more * lead, (1 - lead) * tail * _CREEP), 0.0)


def lasting(closing: Array, spare: Array, coasted: Array, seconds: Array | float) -> Array:
    """The closing speeds that can be held for as many `seconds` as one command can act.

    The rows are posed where the commands in flight will leave the robot, and `coasted` is the
    integral of their dxi. But with less delay than its bound, a new command takes their place.
    """
    regained = np.maximum(np.einsum("...j,...j", closing, coasted), 0.0)
    return (np.maximum(spare, 0.0) + regained) / seconds


def acceleration_constraints(robot: Unicycle, last: Command) -> LinearConstraints:
    """The limits on acceleration, as rows in dxi."""
    (v, omega), (dv, spin), ahead = last, most_change(robot), robot.lookahead
    dv, spin = (
        0.999999 * min(dv, 1e3 * robot.max_speed),
        0.999999 * min(spin, 1e3 * robot.max_turn_rate),
    )
    return LinearConstraints(
        _BOX, np.array([dv + v, ahead * (spin + omega), dv - v, ahead * (spin - omega)])
    )


def gap_constraints(
    view: View, bodies: list[Body], ways: Array, coasted: Array, seconds: Array, planned: bool
) -> LinearConstraints:
    """One row for each gap of the view, for robots that drive forwards (1) or backwards (-1).

    Two robots share what is spare between them. Stopping meets all rows but a moving obstacle's.
    A `planned` route may leave a robot or an obstacle only the room of a wall, as at two goals that
    are close together. Rows that kept more would hold it there for ever.
    """
    gaps, body, count = view.gaps, bodies[0], len(bodies)
    robot, closing = body.robot, body.robot.speed_along(gaps.point, -gaps.inward)
    spare = own_spare(gaps, view.solids)
    from_walls = np.array([b.standoff - b.margin for b in bodies])[gaps.robot]
    kept = np.maximum(from_walls, robot.stride)
    ahead, inflation = gaps.point.real * ways[gaps.robot], view.solids.inflation[gaps.robot]
    room = usable(robot, ahead, spare, inflation, from_walls if planned else kept)

    # Any point may come as near as the nearest is now, or curves could not slide past each other.
    least = least_of(gaps.wall * count + gaps.robot, spare)
    h = body.rate * np.maximum(room, spare - np.maximum(least, 0.0))
    if body.uncertainty.delay or is_acceleration_limited(robot):
        lasts = lasting(closing, spare, coasted[gaps.robot], seconds[gaps.robot])
        # A plan allows for braking before obstacles already. Rows blind to its bends would slow it.
        timed = planned and is_acceleration_limited(robot)
        h = np.where(timed & (gaps.wall > count), h, np.minimum(h, lasts))

    for index, obstacle in enumerate(view.obstacles, count + 1):
        if obstacle.speed and not planned:
            its = (gaps.wall == index).nonzero()[0]
            room = spare[its] - kept[its] - obstacle.speed * body.uncertainty.horizon(robot)
            h[its] = body.rate * np.maximum(room, 0.0) - _approach(view, gaps.take(its), index)
    return LinearConstraints(closing, h)


def _approach(view: View, gaps: Gaps, index: int) -> Array:
    """How fast an obstacle's own motion closes these gaps to it."""
    position, turn = np.array(view.poses)[gaps.robot].T
    nearest = (gaps.point - gaps.depth * gaps.inward) * turn + position
    obstacle = view.obstacles[index - view.solids.room - 1]
    return obstacle.speed_along(nearest - view.poses[index].position, gaps.inward * turn)
