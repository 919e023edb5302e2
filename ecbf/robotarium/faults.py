"""Seeded faults, put between the filter and a simulator that has none."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ecbf.arguments import flag, whole
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Unicycle
from shapes.arguments import Array


@dataclass(frozen=True)
class Faults(Uncertainty):
    """The faults of `Uncertainty`, to inject.

    Commands act `delay` steps late or, with `jitter`, a random number of steps up to that.
    Pose errors and step lengths are uniform within their bounds and drawn anew at each step.
    Each wheel's error is drawn once.
    """

    jitter: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("jitter", self.jitter)
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**32 - 1))


class Injector:
    """The state of the faults during one run."""

    def __init__(self, faults: Faults, robot: Unicycle, count: int) -> None:
        self._faults, self._robot = faults, robot
        self._random = np.random.default_rng(faults.seed)
        self._sent = deque([np.zeros((2, count))] * (faults.delay + 1), maxlen=faults.delay + 1)
        self._wheels = 1 + faults.wheel_error * self._random.uniform(-1, 1, (2, count))

    def measure(self, poses: Array) -> Array:
        """True poses -> measured ones."""
        position, heading = self._faults.pose_error
        if not (position or heading):
            return poses
        area, direction, turn = self._random.random((3, poses.shape[1]))
        offset = position * np.sqrt(area) * np.exp(2j * np.pi * direction)
        return poses + np.array([offset.real, offset.imag, heading * (2 * turn - 1)])

    def act(self, sent: Array) -> tuple[list[Array], float]:
        """The commands for the simulator, one per step of its own, and the time they stand for."""
        faults, robot = self._faults, self._robot
        self._sent.append(sent)
        command = self._sent[int(self._random.integers(len(self._sent))) if faults.jitter else 0]
        if faults.wheel_error:
            to_wheels = np.array([[1, -robot.half_base], [1, robot.half_base]])
            most = robot.max_speed * (1 - 1e-9)  # a wheel at its limit cannot run faster
            wheels = np.clip(self._wheels * (to_wheels @ command), -most, most)
            command = np.linalg.solve(to_wheels, wheels)
        length = self._random.uniform(1, faults.stretch) if faults.stretch > 1 else 1.0
        parts = math.ceil(length)
        return [command * (length / parts)] * parts, length * robot.time_step
