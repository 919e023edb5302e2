"""Feedback laws that keep a unicycle on a reference, in the manner of Kanayama et al. (1990).

Input: the robot's predicted pose, and the reference pose and velocity. Output: a command.
"""

import cmath
import math

from ecbf.model.body import Body
from ecbf.model.braking import clipped, is_acceleration_limited, towards
from ecbf.model.robot import Command, Pose, Unicycle

_GAIN = 0.5  # the share of an error that one step corrects
_NOISY_GAIN = 0.2  # replaces _GAIN under pose error, which a higher gain would turn into jitter
_LEAD_IN = 9  # full-speed steps over which a lateral error is corrected; fewer steer more sharply
_STEEPEST = 0.5  # radians: the largest heading offset that is used to correct a lateral error
_SWING = 0.5  # turning radii: the shortest lead-in for a car, which has little lock to spare
# The next three apply to acceleration-limited robots.
_SETTLING = 0.6  # the time constant of the along-track error, as a share of the stopping time
# Radians: the heading gain is 2 sqrt(turn acceleration / this), which the robot can follow.
_LINEAR = 1.0
_SIDEWAYS = 0.6  # the lateral gain, as a share of that square root; it gives little overshoot


def pose_error(pose: Pose, reference: Pose) -> tuple[complex, float]:
    """The position error (ahead + i left, in the reference's frame) and the heading error.

    Both are the reference minus the pose.
    """
    offset = (reference.position - pose.position) / reference.heading
    return offset, cmath.phase(reference.heading / pose.heading)


def tracking_error(body: Body, pose: Pose, reference: Pose) -> float:
    """A bound on how far any point of the body is from its place at the reference pose."""
    offset, heading_error = pose_error(pose, reference)
    return abs(offset) + body.radius * abs(heading_error)


def correctable_error(body: Body, pose: Pose, reference: Pose) -> tuple[float, float]:
    """The errors along the reference and of heading that a robot can remove where it stands."""
    offset, heading_error = pose_error(pose, reference)
    along = offset.real if body.robot.top_reverse else max(offset.real, 0.0)
    return abs(along), 0.0 if body.robot.turning_radius else abs(heading_error)


def tracking_command(
    body: Body, pose: Pose, reference: Pose, velocity: Command, sent: Command
) -> Command:
    """The (v, omega) that tracks a `reference` pose: feedforward `velocity` plus feedback.

    It keeps to the speed limits, and to the acceleration limits from the last command, `sent`.
    """
    robot = body.robot
    v, omega = velocity
    offset, heading_error = pose_error(pose, reference)
    swing = _SWING * (robot.turning_radius or 0.0)
    if is_acceleration_limited(robot):
        most = _NOISY_GAIN / robot.time_step
        along = min((robot.acceleration or math.inf) / (_SETTLING * robot.max_speed), most)
        turning = min(math.sqrt((robot.turn_acceleration or math.inf) / _LINEAR), most)
        steepness = turning * _SIDEWAYS * v / (v * v + (robot.max_speed / 6) ** 2)
        heading_error += math.atan(offset.imag * steepness / max(abs(steepness) * swing, 1.0))
        wanted = v + along * offset.real, omega + 2 * turning * heading_error
        v, omega = _drivable(robot, wanted, v)
        if robot.turning_radius and v * sent[0] >= 0 and v:  # the arc matters more than the speed
            share = clipped(robot, sent, (v, omega))[0] / v
            v, omega = robot.limit((v * share, omega * share))
        return towards(robot, sent, (v, omega))

    lever = max(robot.half_base, body.radius / 2)
    driving = v / (abs(v) + lever * abs(omega) / 2 + 1e-12)
    lead_in = max(_LEAD_IN * robot.stride, body.radius / 2, robot.half_base / 2, swing)
    heading_error += driving * max(-_STEEPEST, min(offset.imag / lead_in, _STEEPEST))
    gain = (_NOISY_GAIN if body.inflation else _GAIN) / robot.time_step
    return _drivable(robot, (v + gain * offset.real, omega + gain * heading_error), v)


def _drivable(robot: Unicycle, command: Command, gear: float) -> Command:
    """A car stays in its reference's gear, and gives up turn rate rather than gain speed."""
    v, omega = command
    if robot.turning_radius:
        v = 0.0 if v * gear < 0 else v
        lock = abs(v) / robot.turning_radius * (1 - 1e-9)
        omega = max(-lock, min(omega, lock))
    return robot.limit((v, omega))


def pursuit_command(body: Body, pose: Pose, goal: complex) -> Command:
    """The (v, omega) that heads straight for a moving `goal` (x + iy), slowing near it."""
    robot = body.robot
    offset = (goal - pose.position) / pose.heading
    near = _LEAD_IN * robot.stride + 2 * body.inflation
    if is_acceleration_limited(robot):
        near = max(near, 2 * robot.max_speed * body.commitment((robot.max_speed, 0.0)))
    closing = robot.max_speed * min(abs(offset) / near, 1.0)
    bearing = cmath.phase(offset) * min(2 * abs(offset) / near, 1.0) ** 2
    turn_rate = bearing * robot.max_speed / near / 2
    return robot.limit((closing * max(math.cos(bearing), 0.0), turn_rate))
