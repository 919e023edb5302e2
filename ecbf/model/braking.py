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
    """The command farthest along the line from `last` to `command` within acceleration limits.

    Between the gears of a car that line leaves its input set, and it brakes along its arc instead.
    """
    most = most_change(robot)
    change = (command[0] - last[0], command[1] - last[1])
    steps = max(abs(change[0]) / most[0], abs(change[1]) / most[1]) / _SHORT
    if steps <= 1:
        return command
    if command == STOP and robot.turning_radius:  # a product keeps the curvature to the last digit
        return last[0] * (1 - 1 / steps), last[1] * (1 - 1 / steps)
    step = last[0] + change[0] / steps, last[1] + change[1] / steps
    return step if robot.steers(step) else towards(robot, last, STOP)


def clipped(robot: Unicycle, last: Command, command: Command) -> Command:
    """The command nearest to `command` within acceleration limits, which a QP would choose."""
    dv, spin = most_change(robot)
    v, omega = last
    return min(max(command[0], v - dv), v + dv), min(max(command[1], omega - spin), omega + spin)


def braked(robot: Unicycle, last: Command) -> Command:
    """The next (v, omega) when braking: `last` scaled towards zero as acceleration limits allow."""
    return towards(robot, last, STOP)


def braking_steps(robot: Unicycle, v: float, omega: float) -> float:
    """The braking distance from (v, omega), as an equivalent number of steps at that command.

    Braking lowers the command by 1/n of its first value in each step. The result bounds the sum of
    1 - k/n over 0 < k < n, and is zero without acceleration limits.
    """
    n = _steps_to_stop(robot, v, omega)
    return n // 1 * (1 - (n // 1 + 1) / (2 * n))


def slowing_steps(robot: Unicycle, v: float, omega: float) -> int:
    """The most commands that braking from (v, omega) sends before the first zero."""
    return math.ceil(_steps_to_stop(robot, v, omega)) - 1


def _steps_to_stop(robot: Unicycle, v: float, omega: float) -> float:
    most = most_change(robot)
    return max(max(abs(v) / most[0], abs(omega) / most[1]) / _SHORT**2, 1.0)
