"""Seeded fault injection, between the filter and a simulator that has no faults of its own.

True poses become noisy measurements, and sent commands become delayed, inexact wheel motion.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecbf.model.arguments import flag, number, whole
from ecbf.model.braking import most_change
from ecbf.model.faults import CommonFaults, Uncertainty
from ecbf.model.released import OldFaults
from ecbf.model.team import Robots, columns, each_of
from shapes.arguments import Array


@dataclass(frozen=True)
class Faults(CommonFaults, OldFaults):
    """Faults to inject into a simulation: delay, pose error, long steps and wrong wheels.

    Commands act `delay` steps late or, with `jitter`, a random number of steps up to that. Pose
    errors (`pose_error`) and step lengths (`stretch`) are uniform within their bounds, and drawn
    anew at each step. Each wheel's error (`wheel_error`) is drawn once. No bound of the filter
    covers `top_speed`, `lost`, `frozen` or `jump`.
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
    dead_band: float = 0.0
    """A wheel that is told less than this many m/s stands."""

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("jitter", self.jitter)
        self._store(seed=whole("seed", self.seed, 0, 2**32 - 1))
        for name in ("top_speed", "wheel_lag", "lost", "frozen", "jump"):
            self._store(**{name: number(name, getattr(self, name), 0, 100)})
        self._store(dead_band=number("dead_band", self.dead_band, 0, 1))

    @property
    def bounds(self) -> Uncertainty:
        """The bounds that a filter needs against these faults, as far as it accepts them."""
        return Uncertainty.among(vars(self) | {"wheel_lag": min(self.wheel_lag, 5)})


NO_FAULTS = Faults()

AS_MEASURED: Mapping[str, Any] = {
    "delay": 3,
    "pose_error": (0.001, 0.005),
    "stretch": 1.02,
    "wheel_error": 0.03,
    "wheel_lag": 0.064,
    "dead_band": 0.0059,
}
"""The faults of the usual robot in a published log of the testbed."""

_OUTAGE = 0.5  # seconds for which a lost or frozen pose lasts
# The error of a pose that jumps: x and y in metres, heading in radians.
_JUMP = np.array([0.03, 0.0, 0.26])


class Injector:
    """Applies `Faults` to the poses and commands of one run."""

    def __init__(self, faults: Faults, robot: Robots, count: int) -> None:
        """Set up seeded fault injection for `count` robots, and draw each wheel's speed error."""
        self._faults = faults
        team = [each.machine for each in each_of(robot, count)]
        self._time_step = team[0].time_step
        self._most_change = columns(team, most_change)
        self._base = columns(team, lambda each: each.half_track)
        # Even with its error, no wheel exceeds its top speed.
        self._top = columns(team, lambda each: each.fastest(each.half_track) * (1 - 1e-9))
        self._top[0] = min(self._top[0], faults.top_speed or math.inf)
        self._random = np.random.default_rng(faults.seed)
        self._sent = deque([np.zeros((2, count))] * (faults.delay + 1), maxlen=faults.delay + 1)
        self._wheels = 1 + faults.wheel_error * self._random.uniform(-1, 1, (2, count))
        self._glitches = np.random.default_rng([faults.seed, 1])
        self._outages = np.zeros((2, count))  # seconds left of being lost, and of being frozen
        self._measured: Array | None = None
        self._rolling = np.zeros((2, count))

    def measure(self, poses: Array) -> Array:
        """Simulated measurements (3 x N) of true poses, with noise, jumps, freezes and NaNs."""
        faults = self._faults
        step = self._time_step
        measured = self._noisy(poses)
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
        faults, most = self._faults, self._most_change  # a base keeps its acceleration limits
        self._sent.append(np.clip(sent, self._sent[-1] - most, self._sent[-1] + most))
        command = self._sent[int(self._random.integers(len(self._sent))) if faults.jitter else 0]
        length = self._random.uniform(1, faults.stretch) if faults.stretch > 1 else 1.0
        if faults.wheel_error or faults.top_speed or faults.wheel_lag or faults.dead_band:
            command = self._through_wheels(command, length * self._time_step)
        parts = math.ceil(length)
        return [command * (length / parts)] * parts, length * self._time_step

    def _through_wheels(self, command: Array, seconds: float) -> Array:
        faults, top = self._faults, self._top
        told = command[0] + np.outer([-1, 1], self._base * command[1])
        wheels = np.clip(self._wheels * told * (np.abs(told) >= faults.dead_band), -top, top)
        kept = math.exp(-seconds / faults.wheel_lag) if faults.wheel_lag else 0.0
        self._rolling = wheels + kept * (self._rolling - wheels)
        left, right = self._rolling
        return np.array([(left + right) / 2, (right - left) / (2 * self._base)])
