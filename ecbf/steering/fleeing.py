"""Getting out of a moving obstacle's way. Stopping, the answer to all else, is no defence here."""

from collections.abc import Iterator

import numpy as np

from ecbf.model.body import Body
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import STOP, Command, Pose, arc
from ecbf.model.surroundings import View
from ecbf.rows import Rows
from ecbf.steering.situation import Situation

_BENDS = (0, 0.06, -0.06, 0.15, -0.15, 0.35, -0.35, 1, -1)  # shares of the fastest spin
_POINTS, _TIMES = 16, 8  # of the body, and along each way out
_WARNED = 64  # the most samples that get a row for an early warning
_LOOK_AHEAD = 1.5  # in warning times
_MEAN_WEIGHT = 0.1  # of the mean clearance, which decides between ways with the same least


def warning_rows(situation: Situation) -> Iterator[Rows]:
    """A sample's gap to a moving obstacle may take no less than the warning time to close.

    Rows from the obstacle's corners would not do. No command widens the gap to one that is abeam
    of the axle, so they would leave the program without an answer long before there is any danger.
    """
    body, pose, robot = situation.body, situation.pose, situation.body.robot
    points = body.points[:: len(body.points) // _WARNED + 1]
    kept, places = max(body.standoff, body.margin + robot.stride), pose.to_world(points)
    for obstacle, at in _threats(situation.view):
        inside, towards = obstacle.shape.nearest_at(at.to_body(places))
        towards = towards * at.turn
        approach = obstacle.speed_along(places - inside * towards - at.position, -towards)
        room = -inside - body.inset - kept - obstacle.speed * body.uncertainty.horizon(robot)
        h = np.maximum(room, 0.0) / _warning_time(body, obstacle) - approach
        G = robot.speed_along(points, towards / pose.turn)
        binds = np.abs(G) @ robot.to_single_integrator((robot.max_speed, robot.max_turn_rate)) > h
        yield Rows(G[binds], h[binds])


def escapes(situation: Situation) -> list[Command]:
    """A fan of commands, ordered by the least clearance that each keeps if it is held."""
    body, pose, threats = situation.body, situation.pose, _threats(situation.view)
    robot, points = body.robot, body.points[:: len(body.points) // _POINTS + 1]
    fan = [STOP] + [
        robot.limit((way * (1 - abs(bend)) * robot.max_speed, bend * robot.max_turn_rate))
        for bend in _BENDS
        for way in ((1, -1) if abs(bend) < 1 else (1,))
    ]
    longest = _LOOK_AHEAD * max(_warning_time(body, obstacle) for obstacle, _ in threats)
    times = np.linspace(0, longest, _TIMES + 1)[:, None]
    places = pose.to_world(
        np.array([points * turn + to for to, turn in (arc(c, times) for c in fan)])
    )

    # A robot that gets nearer to a wall than its margin, or than it is now, stays there.
    depth = situation.room.shape.nearest_at(places)[0].min(axis=2)
    free = np.logical_and.accumulate(depth >= np.minimum(depth[:, :1], body.margin) - 1e-9, axis=1)
    places = places[np.arange(len(fan))[:, None], free.cumsum(axis=1)[:, 1:] - 1]

    clearances = []
    for obstacle, (position, turn) in threats:
        vx, vy, omega = np.asarray(obstacle.velocity)
        local = (places - position - complex(vx, vy) * times[1:]) / turn
        inside = obstacle.shape.nearest_at(local * np.exp(-1j * omega * times[1:]))[0]
        clearances.append(-inside.max(axis=2))
    score = np.min(clearances, axis=(0, 2)) + _MEAN_WEIGHT * np.mean(clearances, axis=(0, 2))
    return [fan[i] for i in np.argsort(-score, kind="stable")]


def _threats(view: View) -> list[tuple[Obstacle, Pose]]:
    """The obstacles that move, and where they are."""
    placed = zip(view.obstacles, view.poses[view.solids.room + 1 :], strict=True)
    return [(obstacle, at) for obstacle, at in placed if obstacle.speed]


def _warning_time(body: Body, obstacle: Obstacle) -> float:
    """About how long a robot needs to get out of an obstacle's way."""
    crossing = (body.radius + obstacle.radius) / body.robot.max_speed
    return max(crossing, 2 * body.uncertainty.horizon(body.robot))
