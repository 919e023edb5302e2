"""Seeded fault injection, between the filter and a simulator that has no faults of its own.

True poses become noisy measurements, and sent commands become delayed, inexact wheel motion.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecbf.arguments import flag, number, whole
from ecbf.model.braking import most_change
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Unicycle
from ecbf.released import OldFaults
from shapes.arguments import Array


@dataclass(frozen=True)
class Faults(Uncertainty, OldFaults):
    """Faults to inject into a simulation: delay, pose error, long steps and wheel error.

    Commands act `delay` steps late or, with `jitter`, a random number of steps up to that. Pose
    errors (`pose_error`) and step lengths (`stretch`) are uniform within their bounds, and drawn
    anew at each step. Each wheel's error (`wheel_error`) is drawn once. No bound of the filter
    covers `top_speed`, `wheel_lag`, `lost`, `frozen` or `jump`.
    """

    jitter: bool = False
    seed: int = 0
    top_speed: float = 0.0
    """If nonzero, a cap on the wheel speeds of the first robot, in m/s."""
    wheel_lag: float = 0.0
    """The time constant with which wheels follow their command, in seconds."""
    lost: float = 0.0
    """How often per second a robot's measured pose becomes NaN, for half a second."""
    frozen: float = 0.0
    """How often per second a robot's measured pose stops updating, for half a second."""
    jump: float = 0.0
    """How often per second a robot's measured pose is off by 0.26 rad and 3 cm, for one step."""

    def __post_init__(self) -> None:
        """Validate the fault parameters, and raise ArgumentError if one is out of range."""
        super().__post_init__()
        flag("jitter", self.jitter)
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**32 - 1))
        for name in ("top_speed", "wheel_lag", "lost", "frozen", "jump"):
            object.__setattr__(self, name, number(name, getattr(self, name), 0, 100))


NO_FAULTS = Faults()

AS_MEASURED: Mapping[str, Any] = {
    "delay": 5,
    "pose_error": (0.001, 0.005),
    "stretch": 1.02,
    "wheel_error": 0.03,
}
"""The faults that a published log of the testbed shows."""

_OUTAGE = 0.5  # seconds for which a lost or frozen pose lasts
# The error of a pose that jumps: x and y in metres, heading in radians.
_JUMP = np.array([0.03, 0.0, 0.26])


class Injector:
    """Applies `Faults` to the poses and commands of one run."""

    def __init__(self, faults: Faults, robot: Unicycle, count: int) -> None:
        """Set up seeded fault injection for `count` robots, and draw each wheel's speed error."""
        self._faults, self._robot = faults, robot
        self._random = np.random.default_rng(faults.seed)
        self._sent = deque([np.zeros((2, count))] * (faults.delay + 1), maxlen=faults.delay + 1)
        self._wheels = 1 + faults.wheel_error * self._random.uniform(-1, 1, (2, count))
        self._glitches = np.random.default_rng([faults.seed, 1])
        self._outages = np.zeros((2, count))  # seconds left of being lost, and of being frozen
        self._measured: Array | None = None
        self._rolling = np.zeros((2, count))

    def measure(self, poses: Array) -> Array:
        """Simulated measurements (3 x N) of true poses, with noise, jumps, freezes and NaNs."""
        faults, step, measured = self._faults, self._robot.time_step, self._noisy(poses)
        rates = np.array([[faults.lost], [faults.frozen], [faults.jump]])
        if rates.any() and self._measured is not None:
            begins = self._glitches.random((3, poses.shape[1])) < rates * step
            self._outages = np.where(begins[:2], _OUTAGE, self._outages - step)
            measured = np.where(
                self._outages[1] > 0, self._measured, measured + np.outer(_JUMP, begins[2])
            )
        self._measured = measured
        return np.where(self._outages[0] > 0, np.nan, measured) if faults.lost else measured

    def _noisy(self, poses: Array) -> Array:
        """The poses plus errors that are uniform in a disc of positions and a range of headings."""
        position, heading = self._faults.pose_error
        if not (position or heading):
            return poses
        area, direction, turn = self._random.random((3, poses.shape[1]))
        offset = position * np.sqrt(area) * np.exp(2j * np.pi * direction)
        return poses + np.array([offset.real, offset.imag, heading * (2 * turn - 1)])

    def act(self, sent: Array) -> tuple[list[Array], float]:
        """What the robots really do for commands `sent` (2 x N), after delay and actuator faults.

        Returns a command array for each simulator step, since a lengthened sampling period takes
        several, and the period's length in seconds.
        """
        faults, robot = self._faults, self._robot
        most = np.c_[list(most_change(robot))]  # a base keeps its acceleration limits
        self._sent.append(np.clip(sent, self._sent[-1] - most, self._sent[-1] + most))
        command = self._sent[int(self._random.integers(len(self._sent))) if faults.jitter else 0]
        if faults.wheel_error or faults.top_speed or faults.wheel_lag:
            to_wheels = np.array([[1, -robot.half_track], [1, robot.half_track]])
            # Even with its error, no wheel exceeds its top speed.
            top = np.full(sent.shape[1], robot.fastest(robot.half_track) * (1 - 1e-9))
            top[0] = min(top[0], faults.top_speed or math.inf)
            wheels = np.clip(self._wheels * (to_wheels @ command), -top, top)
            kept = math.exp(-robot.time_step / faults.wheel_lag) if faults.wheel_lag else 0.0
            self._rolling = wheels + kept * (self._rolling - wheels)
            command = np.linalg.solve(to_wheels, self._rolling)
        length = self._random.uniform(1, faults.stretch) if faults.stretch > 1 else 1.0
        parts = math.ceil(length)
        return [command * (length / parts)] * parts, length * robot.time_step
