"""Brings robots to rest before a run, as the guarantee assumes of a start."""

import math
from typing import Any

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Unicycle
from ecbf.robotarium import simulator

_WATCHED = 0.5  # seconds for which no pose may change by more than its error
_PATIENCE = 5.0  # seconds of waiting, beyond those that the fault bounds call for

NOT_AT_REST = (
    "the robots were told to stand before the start, but their poses still change by more than "
    "pose_error allows, so the guarantee is void. Check pose_error and wheel_lag"
)


def hold_still(robots: Any, robot: Unicycle, bounds: Uncertainty) -> bool:
    """Send a Robotarium zero commands until its robots rest. Returns whether they did in time."""
    watched = math.ceil(_WATCHED / robot.time_step)
    least = max(math.ceil(bounds.settling(robot) / robot.time_step), watched)
    limits = 2 * np.array(bounds.pose_error) + 1e-5
    count = robots.number_of_robots
    seen = []
    for step in range(least + math.ceil(_PATIENCE / robot.time_step)):
        poses = simulator.poses_now(robots)
        seen.append(np.full((3, count), np.nan) if poses is None else poses)
        robots.set_velocities(np.arange(count), np.zeros((2, count)))
        robots.step()
        with np.errstate(invalid="ignore"):  # a robot that is not tracked cannot be judged
            x, y, heading = np.moveaxis(np.array(seen[-watched:]) - seen[-1], 1, 0)
            moved = (np.hypot(x, y) > limits[0]) | (
                np.abs(np.angle(np.exp(1j * heading))) > limits[1]
            )
        if step >= least and not moved.any():
            return True
    return False
