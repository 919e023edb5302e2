"""The constraints that all methods share: other robots, obstacles, delay and acceleration.

In: the measured gaps. Out: linear CBF constraints on each robot's dxi. See docs/method.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecbf.model.body import SLACK, Body
from ecbf.model.braking import most_change
from ecbf.model.constraints import LinearConstraints
from ecbf.model.gaps import Gaps, least_of
from ecbf.model.robot import Command, Unicycle
from ecbf.model.surroundings import View, own_spare
from ecbf.model.wheels import Wheels
from ecbf.monitor.prediction import coasted
from shapes.arguments import Array

# The fraction of the class-K gain with which trailing points may approach the margin. A larger
# value lets the tail swing towards a wall faster.
_CREEP = 1 / 8
# The fraction of that reduced gain which applies once the next measurement's error could put a
# point within the margin.
_LAST_BIT = 1 / 4
# The matrix G of upper and lower bounds on both components of dxi.
_BOX = np.vstack([np.eye(2), -np.eye(2)])


def usable(
    stride: Array | float,
    ahead: Array,
    spare: Array,
    inflation: Array | float,
    kept: Array | float,
    more: float = SLACK,
) -> Array:
    """The barrier value of each body point: the metres of clearance that it may still use up.

    `spare` is a point's clearance beyond the safety margin, of which it normally keeps `kept`.
    `ahead` is its distance ahead of the axle in the direction of travel. `inflation` is the bound
    on its position error.

    A body that lies close and parallel to a wall cannot turn away, because its tail would swing in.
    So leading points keep `more` clearance, which the tail inherits by following them. The tail may
    creep down to the margin, but covers the last part slowly: that part is needed only from a
    parallel start, and using it could trigger a recovery.
    """
    lead = np.minimum(np.maximum(ahead * (0.5 / stride), 0.0), 1.0)
    tail = np.maximum(spare - (SLACK / 2 + inflation), spare * _LAST_BIT)
    return np.maximum(np.maximum(spare - kept - more * lead, (1 - lead) * tail * _CREEP), 0.0)


class Commitments(NamedTuple):
    """What binds a team whose commands go on acting, through delay, lag or slow braking."""

    coasted: Array
    """Each robot's time integral of dxi over its commands in flight (N x 2)."""
    seconds: Array
    """How long each robot's next command may act."""

    @classmethod
    def of(cls, bodies: Sequence[Body], team: Sequence[Wheels]) -> "Commitments":
        seconds = [body.commitment(wheels.last) for body, wheels in zip(bodies, team, strict=True)]
        return cls(coasted(team), np.array(seconds))

    def lasting(self, robot: Array | int, closing: Array, spare: Array) -> Array:
        """Each point's greatest speed of approach that stays safe while the next command acts.

        `closing` maps dxi to those speeds, and `spare` is the clearance beyond the safety margin
        after the commands in flight. If the true delay is below its bound, the new command acts in
        place of them, so the clearance that they would have used is added back.
        """
        regained = np.maximum(np.einsum("...j,...j", closing, self.coasted[robot]), 0.0)
        return (np.maximum(spare, 0.0) + regained) / self.seconds[robot]


def acceleration_constraints(robot: Unicycle, last: Command) -> LinearConstraints:
    """The acceleration limits after the command `last`, as a box on `(v, lookahead * omega)`."""
    v, omega = last
    dv, spin = most_change(robot)
    ahead = robot.lookahead
    dv, spin = (
        0.999999 * min(dv, 1e3 * robot.max_speed),
        0.999999 * min(spin, 1e3 * robot.max_turn_rate),
    )
    return LinearConstraints(
        _BOX, np.array([dv + v, ahead * (spin + omega), dv - v, ahead * (spin - omega)])
    )


def gap_constraints(
    view: View, ways: Array, committed: Commitments | None, planned: bool
) -> LinearConstraints:
    """One CBF constraint on a robot's single-integrator velocity for each distance in `view.gaps`.

    `ways` is 1 for each robot that drives forwards, and -1 for backwards. Two robots share the
    clearance between them. Stopping satisfies every constraint except those of a moving obstacle.

    If the commands are `planned` by a navigator, robots and obstacles may be passed as closely as
    the safe set's boundary. Otherwise two goals close together could be blocked for ever.
    """
    gaps = view.gaps
    body = view.solids.bodies[0]
    count = view.solids.robots
    robot = body.robot
    closing = body.robot.speed_along(gaps.point, -gaps.inward)
    closing[:, 1] *= (robot.lookahead / view.solids.lookaheads)[gaps.robot]
    stride, slow = view.solids.strides[gaps.robot], view.solids.brakes_slowly[gaps.robot]
    spare = own_spare(gaps, view.solids)
    routed_round = planned & (gaps.other > count)  # the obstacles that a route allows for
    standoff = np.where(
        routed_round, view.solids.route_standoff[gaps.robot], view.solids.standoff[gaps.robot]
    )
    from_walls = standoff - view.solids.margin[gaps.robot]
    from_walls += view.solids.obstacle_error[gaps.other]  # for its next measurement
    kept = np.maximum(from_walls, stride)
    ahead = gaps.point.real * ways[gaps.robot]
    inflation = view.solids.inflation[gaps.robot]
    room = usable(stride, ahead, spare, inflation, from_walls if planned else kept)

    # Any point may come as near as the nearest point is now. Otherwise curved outlines could not
    # slide past each other.
    least = least_of((gaps.rule * len(view.poses) + gaps.other) * count + gaps.robot, spare)
    h = body.rate * np.maximum(room, spare - np.maximum(least, 0.0))
    if committed:
        lasts = committed.lasting(gaps.robot, closing, spare)
        # A planned trajectory already allows for braking before obstacles. Constraints that ignore
        # its bends would only slow it.
        exempt = np.where(slow, routed_round, not body.uncertainty.is_late)
        h = np.where(exempt, h, np.minimum(h, lasts))

    for index, obstacle in enumerate(view.obstacles, count + 1):
        if obstacle.speed and not planned:
            its = (gaps.other == index).nonzero()[0]
            room = spare[its] - kept[its] - obstacle.speed * body.uncertainty.horizon(robot)
            h[its] = body.rate * np.maximum(room, 0.0) - _approach(view, gaps.take(its), index)
    return LinearConstraints(closing, h)


def _approach(view: View, gaps: Gaps, index: int) -> Array:
    """The speed, in m/s, at which an obstacle's own motion shrinks each distance in `gaps`.

    `index` is the obstacle's place in `view.poses`.
    """
    position, turn = np.array(view.poses)[gaps.robot].T
    nearest = (gaps.point - gaps.depth * gaps.inward) * turn + position
    obstacle = view.obstacles[index - view.solids.room - 1]
    return obstacle.speed_along(nearest - view.poses[index].position, gaps.inward * turn)
