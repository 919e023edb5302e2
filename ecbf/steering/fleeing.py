"""Getting out of a moving obstacle's way. Stopping, the answer to all else, is no defence here."""

import numpy as np

from ecbf.methods.common import warning_time
from ecbf.model.robot import STOP, Command, arc
from ecbf.steering.situation import Situation

_BENDS = (0, 0.06, -0.06, 0.15, -0.15, 0.35, -0.35, 1, -1)  # shares of the fastest spin
_POINTS, _TIMES = 16, 8  # of the body, and along each way out
_LOOK_AHEAD = 1.5  # in warning times
_MEAN_WEIGHT = 0.1  # of the mean clearance, which decides between ways with the same least


def escapes(situation: Situation) -> list[Command]:
    """A fan of commands, ordered by the least clearance that each keeps if it is held."""
    body, view, pose = situation.body, situation.view, situation.pose
    robot, points = body.robot, body.points[:: len(body.points) // _POINTS + 1]
    fan = [STOP] + [
        robot.limit((way * (1 - abs(bend)) * robot.max_speed, bend * robot.max_turn_rate))
        for bend in _BENDS
        for way in ((1, -1) if abs(bend) < 1 else (1,))
    ]
    placed = zip(view.obstacles, view.poses[view.solids.room + 1 :], strict=True)
    threats = [(obstacle, at) for obstacle, at in placed if obstacle.speed]
    longest = _LOOK_AHEAD * max(warning_time(body, obstacle) for obstacle, _ in threats)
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
