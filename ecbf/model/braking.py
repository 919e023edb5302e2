"""Braking: slowing a command down along its own arc, as fast as the robot's limits allow.

A robot with no limits on its accelerations brakes by a stop.
"""

import math

from ecbf.model.robot import STOP, Command, Unicycle

_SHORT = 1 - 1e-9  # of a limit, so that rounding never takes a command past it


def is_acceleration_limited(robot: Unicycle) -> bool:
    """Whether it has a limit on either acceleration."""
    return robot.acceleration is not None or robot.turn_acceleration is not None


def most_change(robot: Unicycle) -> Command:
    """By how much v and omega may each change from one step to the next."""
    return (
        (robot.acceleration or math.inf) * robot.time_step,
        (robot.turn_acceleration or math.inf) * robot.time_step,
    )


def stopping_time(robot: Unicycle) -> float:
    """The seconds from full speed, or the fastest spin, to rest."""
    most = most_change(robot)
    return robot.time_step * max(robot.max_speed / most[0], robot.max_turn_rate / most[1])


def can_follow(robot: Unicycle, last: Command, command: Command) -> bool:
    """Whether one command may come after another."""
    most = most_change(robot)
    return abs(command[0] - last[0]) <= most[0] and abs(command[1] - last[1]) <= most[1]


def towards(robot: Unicycle, last: Command, command: Command) -> Command:
    """As far from the last command to another, in a straight line, as one step allows."""
    most, change = most_change(robot), (command[0] - last[0], command[1] - last[1])
    steps = max(abs(change[0]) / most[0], abs(change[1]) / most[1]) / _SHORT
    return command if steps <= 1 else (last[0] + change[0] / steps, last[1] + change[1] / steps)


def braked(robot: Unicycle, last: Command) -> Command:
    """The command that follows, if the robot brakes."""
    return towards(robot, last, STOP)


def braking_steps(robot: Unicycle, v: float, omega: float) -> float:
    """All the commands of braking after (v, omega), added up, are so many times (v, omega).

    They fall by equal shares 1/n, and the sum of 1 - k/n over 0 < k < n is at most this.
    """
    most = most_change(robot)
    n = max(max(abs(v) / most[0], abs(omega) / most[1]) / _SHORT**2, 1.0)
    return n // 1 * (1 - (n // 1 + 1) / (2 * n))
