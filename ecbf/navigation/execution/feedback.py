"""Feedback laws that keep a unicycle on a reference, in the manner of Kanayama et al. (1990).

In: the robot's predicted pose, and the reference pose and velocity. Out: a command.
"""

import cmath
import math

from ecbf.model.body import Body
from ecbf.model.braking import is_acceleration_limited, towards
from ecbf.model.robot import Command, Pose

_GAIN = 0.5  # the share of an error that one step corrects
_NOISY_GAIN = 0.2  # the same with a pose error, which a higher gain would turn into jitter
_LEAD_IN = 9  # full-speed steps, over which a sideways error is steered away
_STEEPEST = 0.5  # radians: the most that the robot heads off the reference to do so
_SETTLING = (
    0.6  # of the stopping time: the time constant along the route, with limited acceleration
)
_LINEAR = 1.0  # radians: the heading gain is sqrt(turn acceleration / this), so that it is followed
_SIDEWAYS = 0.6  # of the heading gain, for a sideways error: it settles with little overshoot


def pose_error(pose: Pose, reference: Pose) -> tuple[complex, float]:
    """Where the reference is, as ahead + i left in its own frame, and by how much it is turned."""
    offset = (reference.position - pose.position) / reference.heading
    return offset, cmath.phase(reference.heading / pose.heading)


def tracking_error(body: Body, pose: Pose, reference: Pose) -> float:
    """How far some point of the body is from where the reference has it."""
    offset, askew = pose_error(pose, reference)
    return abs(offset) + body.radius * abs(askew)


def tracking_command(
    body: Body, pose: Pose, reference: Pose, velocity: Command, sent: Command
) -> Command:
    """The reference `velocity` plus feedback, within the limits after the command last `sent`."""
    robot, (v, omega), (offset, askew) = body.robot, velocity, pose_error(pose, reference)
    if is_acceleration_limited(robot):
        most = _NOISY_GAIN / robot.time_step
        along = min((robot.acceleration or math.inf) / (_SETTLING * robot.max_speed), most)
        turning = min(math.sqrt((robot.turn_acceleration or math.inf) / _LINEAR), most)
        askew += math.atan(
            offset.imag * turning * _SIDEWAYS * v / (v * v + (robot.max_speed / 6) ** 2)
        )
        wanted = v + along * offset.real, omega + 2 * turning * askew
        return towards(robot, sent, robot.limit(wanted))

    lever = max(robot.half_base, body.radius / 2)
    driving = v / (abs(v) + lever * abs(omega) / 2 + 1e-12)
    lead_in = max(_LEAD_IN * robot.stride, body.radius / 2, robot.half_base / 2)
    askew += driving * max(-_STEEPEST, min(offset.imag / lead_in, _STEEPEST))
    gain = (_NOISY_GAIN if body.inflation else _GAIN) / robot.time_step
    return robot.limit((v + gain * offset.real, omega + gain * askew))


def pursuit_command(body: Body, pose: Pose, goal: complex) -> Command:
    """Head straight for a goal that moves. The slower it is, the closer behind it one settles."""
    robot, offset = body.robot, (goal - pose.position) / pose.heading
    near = _LEAD_IN * robot.stride + 2 * body.inflation
    if is_acceleration_limited(robot):
        near = max(near, 2 * robot.max_speed * body.commitment((robot.max_speed, 0.0)))
    closing = robot.max_speed * min(abs(offset) / near, 1.0)
    bearing = cmath.phase(offset) * min(2 * abs(offset) / near, 1.0) ** 2
    turn_rate = bearing * robot.max_speed / near / 2
    return robot.limit((closing * max(math.cos(bearing), 0.0), turn_rate))
