"""Keeping a robot on its route, near its limits, although its commands act late."""

import cmath
import math
from collections import deque

import numpy as np

from ecbf.model.body import Body
from ecbf.model.braking import is_sluggish
from ecbf.model.robot import STOP, Command, Pose
from ecbf.navigation.footprint import places
from ecbf.navigation.profile import Profile
from ecbf.navigation.route import moves, sampled, seconds, swept
from shapes.arguments import Array

_PER_STEP = 4  # poses of the route that are kept for each time step
_WINDOW = np.arange(-_PER_STEP, 2 * _PER_STEP)  # among which the robot is looked for, from the last
_GAIN, _NOISY_GAIN = 0.5, 0.2  # the share of an error that one step corrects
_LEAD_IN = 9  # strides, over which a sideways error is steered away
_STEEPEST = 0.5  # radians, for that
_MEMORY = 0.98  # per step, of how well each delay has explained the motion


def steered(
    body: Body, pose: Pose, there: Pose, drive: float, turn: float
) -> tuple[Command, float]:
    """The command for a robot that should be `there`, and then `drive` and `turn` in one step.

    And how far some point of its body is from where it should be.
    """
    robot, lever = body.robot, max(body.robot.half_base, body.radius / 2)
    error, askew = (
        (there.position - pose.position) / there.turn,
        cmath.phase(there.turn / pose.turn),
    )
    off = abs(error) + body.radius * abs(askew)
    driving = drive / (abs(drive) + lever * abs(turn) / 2 + 1e-12)
    lead_in = max(_LEAD_IN * robot.stride, body.radius / 2, robot.half_base / 2)
    askew += driving * max(-_STEEPEST, min(error.imag / lead_in, _STEEPEST))
    gain, step = _NOISY_GAIN if body.blur else _GAIN, robot.time_step
    return robot.limit(((drive + gain * error.real) / step, (turn + gain * askew) / step)), off


def pursuing(body: Body, pose: Pose, goal: complex) -> Command:
    """Straight at a goal that moves. It settles the less far behind it, the slower that is."""
    robot, offset = body.robot, (goal - pose.position) / pose.turn
    near = _LEAD_IN * robot.stride + 2 * body.blur
    near = max(
        near, 2 * robot.max_speed * body.commitment((robot.max_speed, 0.0)) * is_sluggish(robot)
    )
    closing = robot.max_speed * min(abs(offset) / near, 1.0)
    bearing = cmath.phase(offset) * min(2 * abs(offset) / near, 1.0) ** 2
    return robot.limit(
        (closing * max(math.cos(bearing), 0.0), bearing * robot.max_speed / near / 2)
    )


class Follower:
    """One robot on one route. Its progress is the route's own time, in seconds."""

    def __init__(self, body: Body, route: Array) -> None:
        self._body, self._robot = body, body.robot
        times, self._tick = seconds(route, body.robot), body.robot.time_step / _PER_STEP
        poses = sampled(route, times, np.arange(math.ceil(times[-1] / self._tick) + 1) * self._tick)
        self._places, self._headings = places(poses), poses[:, 2]
        self._driven = np.append(0, moves(poses)[0].real.cumsum())
        self._lever = max(body.robot.half_base, body.radius / 2)
        sluggish = is_sluggish(body.robot)
        self._profile = (
            Profile(body, self._driven, self._headings, self._tick) if sluggish else None
        )
        self._at = self._seen = 0
        self._settled: int | None = None
        self._at_rest = False
        self.off = 0.0
        """How far some point of the body is from where the route has it."""

    @property
    def progress(self) -> float:
        """How far the robot has been seen to get."""
        return math.inf if self.done else self._seen * self._tick

    @property
    def done(self) -> bool:
        """Whether it has come to rest at the end."""
        return self._settled == len(self._places) - 1 and self._at_rest

    def command(self, measured: Pose, predicted: Pose, limit: float, sent: Command) -> Command:
        """The next command, for a robot that may go as far as `limit` and was last `sent` that."""
        robot, last = self._robot, int(min(limit / self._tick + 1e-6, len(self._places) - 1))
        self._at = at = self._nearest(predicted, self._at, last)
        self._seen = max(self._seen, self._nearest(measured, self._seen, at))
        ahead, (noise, twist) = min(at + _PER_STEP, last), self._body.uncertainty.pose_error
        there = Pose(self._places[at], cmath.rect(1.0, self._headings[at]))
        drive, turn = (along[ahead] - along[at] for along in (self._driven, self._headings))
        command, self.off = steered(self._body, predicted, there, drive, turn)
        if self._profile:
            command = self._profile.command(predicted, there, at, last, sent)

        behind, askew = (
            ((there.position - predicted.position) / there.turn).real,
            cmath.phase(there.turn / predicted.turn),
        )
        near = abs(behind) < robot.stride / 4 + noise and abs(askew) < 0.01 + twist
        if self._settled == last or (at >= last - 1 and near):
            self._settled, self._at_rest = (
                last,
                measured == predicted and not (self._profile and any(sent)),
            )
            self._seen = max(self._seen, last * self._at_rest)
            return STOP
        return command

    def limit_after(self, seconds: float) -> float:
        """The progress at the last of the poses that are `ahead` for so long."""
        return (self._at + len(self.ahead(seconds)) - 1) * self._tick

    def ahead(self, seconds: float) -> Array:
        """The poses (K x 3) from where it will be when a command acts, for so long."""
        poses = np.column_stack([self._places.real, self._places.imag, self._headings])
        return poses[self._at : self._at + int(min(seconds / self._tick + 1e-6, len(poses))) + 1]

    def way_back(self) -> Array:
        """The poses (K x 3) of the last two radii that it drove, newest first."""
        poses = np.column_stack([self._places.real, self._places.imag, self._headings])
        poses = poses[self._seen :: -_PER_STEP]
        return poses[swept(poses, 0.0) <= 2 * self._body.radius]

    def _nearest(self, pose: Pose, since: int, last: int) -> int:
        near = np.clip(since + _WINDOW, 0, last)
        askew = (self._headings[near] - cmath.phase(pose.turn) + np.pi) % (2 * np.pi) - np.pi
        apart = np.hypot(np.abs(self._places[near] - pose.position), self._lever * askew)
        return int(near[np.argmin(apart - _WINDOW * self._robot.stride / (8 * _PER_STEP))])


class Predictor:
    """Where robots will be when a new command acts. It learns the delay from how they move."""

    def __init__(self, body: Body, count: int) -> None:
        self._robot, most = body.robot, body.uncertainty.delay
        self._sent = deque([np.zeros((2, count))] * (most + 1), maxlen=most + 1)
        self._misfit, self._before = np.arange(most + 1) * -1e-12, np.zeros((3, 0))

    @property
    def at_rest(self) -> bool:
        """Whether no command that moves a robot can still act."""
        return not any(commands.any() for commands in self._sent)

    @property
    def delay(self) -> float:
        """The seconds after which a command seems to act."""
        return int(self._misfit.argmin()) * self._robot.time_step

    def predict(self, x: Array, sent: Array) -> list[Pose]:
        """From poses (3 x N), and the commands sent since the last call."""
        robot, step = self._robot, self._robot.time_step
        self._sent.appendleft(sent)
        if len(self._sent) > 1 and self._before.size:
            shift, turn = (
                x[:2] - self._before[:2],
                (x[2] - self._before[2] + np.pi) % (2 * np.pi) - np.pi,
            )
            seen = np.array([shift[0] * np.cos(x[2]) + shift[1] * np.sin(x[2]), turn])
            errors = (np.array(self._sent) * step - seen) * [[1], [robot.half_base]]
            self._misfit = _MEMORY * self._misfit + np.minimum(errors**2, robot.stride**2 * 4).sum(
                axis=(1, 2)
            )
        self._before, poses = x.copy(), [Pose.at(*pose) for pose in x.T.tolist()]
        for age in reversed(range(int(self._misfit.argmin()))):
            commands = self._sent[age].T.tolist()
            poses = [
                pose.after((v, omega), step)
                for pose, (v, omega) in zip(poses, commands, strict=True)
            ]
        return poses
