"""The backup controller: slow the last command along its own arc, as fast as the limits allow.

A robot with no acceleration limits brakes by stopping at once.
"""

import math

from ecbf.model.robot import STOP, Command, Unicycle

# The fraction of an acceleration limit that is used, so that rounding never exceeds the limit.
_SHORT = 1 - 1e-9


def is_acceleration_limited(robot: Unicycle) -> bool:
    """Whether the robot has a limit on its linear or its angular acceleration."""
    return robot.acceleration is not None or robot.turn_acceleration is not None


def most_change(robot: Unicycle) -> Command:
    """The largest changes of v and of omega that are allowed from one step to the next."""
    return (
        (robot.acceleration or math.inf) * robot.time_step,
        (robot.turn_acceleration or math.inf) * robot.time_step,
    )


def stopping_time(robot: Unicycle) -> float:
    """The seconds needed to stop from full speed or from the fastest spin, whichever is longer."""
    most = most_change(robot)
    return robot.time_step * max(robot.max_speed / most[0], robot.max_turn_rate / most[1])


def can_follow(robot: Unicycle, last: Command, command: Command) -> bool:
    """Whether `command` is rate-feasible: within the acceleration limits when sent after `last`."""
    most = most_change(robot)
    return abs(command[0] - last[0]) <= most[0] and abs(command[1] - last[1]) <= most[1]


def towards(robot: Unicycle, last: Command, command: Command) -> Command:
    """The command farthest along the line from `last` to `command` within acceleration limits."""
    most, change = most_change(robot), (command[0] - last[0], command[1] - last[1])
    steps = max(abs(change[0]) / most[0], abs(change[1]) / most[1]) / _SHORT
    return command if steps <= 1 else (last[0] + change[0] / steps, last[1] + change[1] / steps)


def braked(robot: Unicycle, last: Command) -> Command:
    """The next (v, omega) when braking: `last` scaled towards zero as acceleration limits allow."""
    return towards(robot, last, STOP)


def braking_steps(robot: Unicycle, v: float, omega: float) -> float:
    """The braking distance from (v, omega), as an equivalent number of steps at that command.

    Braking lowers the command by 1/n of its first value in each step. The result bounds the sum of
    1 - k/n over 0 < k < n, and is zero without acceleration limits.
    """
    most = most_change(robot)
    n = max(max(abs(v) / most[0], abs(omega) / most[1]) / _SHORT**2, 1.0)
    return n // 1 * (1 - (n // 1 + 1) / (2 * n))
