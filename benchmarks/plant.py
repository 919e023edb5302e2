"""A team of unicycles with the worst faults that the guarantee allows, from the manual alone.

It imports nothing of ecbf, and is given plain numbers, so that it cannot share a mistake with the
filter. Each robot has its own faults. They sit at their extremes, and switch now and then.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Bounds:
    """The robot's true measures, and the six bounds of the guarantee's second assumption."""

    time_step: float
    track_width: float | Array
    delay: int = 0
    pose_error: tuple[float, float] = (0.0, 0.0)
    stretch: float = 1.0
    wheel_error: float = 0.0
    wheel_lag: float = 0.0
    dead_band: float = 0.0


class Plant:
    """`poses` has the true poses before each step and after the last; `moves` each step's arc.

    `within` has the poses at the start, the quarters and the end of the last step.
    """

    def __init__(self, start: Array, bounds: Bounds, seed: int, hold: int = 25) -> None:
        """The faults are drawn anew every `hold` steps."""
        self.poses, self.moves = [np.array(start, float)], list[Array]()
        self._bounds, self._random, self._hold = bounds, np.random.default_rng(seed), hold
        self._sent = [np.zeros((2, start.shape[1]))] * bounds.delay
        self._rolling = np.zeros((2, start.shape[1]))
        self._sluggish = np.random.default_rng([seed, 1])
        self._lag = bounds.wheel_lag * self._sluggish.choice([0, 0.3, 0.7, 1, 1, 1], start.shape[1])
        self._draw_faults()

    def measure(self) -> Array:
        """The poses as a tracker would report them."""
        return self.poses[-1] + self._error

    def step(self, commands: Array) -> None:
        """Send (v, omega), and move along the true arcs for one step."""
        bounds, robots = self._bounds, np.arange(commands.shape[1])
        self._sent = [*self._sent, np.array(commands)][-bounds.delay - 1 :]
        v, omega = np.array(self._sent)[-1 - self._late, :, robots].T
        told = np.array([v - omega * bounds.track_width / 2, v + omega * bounds.track_width / 2])
        given = (told - np.clip(told, -self._dead, self._dead)) * self._wheels
        # The wheels' travel is exact for a first-order lag. The robot follows it in four arcs.
        times = self._seconds * np.linspace(0, 1, 5)[:, None, None]
        faded = 1 - np.exp(-times / np.maximum(self._lag, 1e-300))
        left, right = np.moveaxis(given * times + (self._rolling - given) * self._lag * faded, 1, 0)
        self._rolling = self._rolling + (given - self._rolling) * faded[-1]
        travel = np.stack([(left + right) / 2, (right - left) / bounds.track_width], axis=1)
        self.within = np.array(
            [*accumulate(np.diff(travel, axis=0), moved, initial=self.poses[-1])]
        )
        self.moves.append(travel[-1])
        self.poses.append(self.within[-1])
        if len(self.moves) % self._hold == 0:
            self._draw_faults()

    def _draw_faults(self) -> None:
        bounds, random, count = self._bounds, self._random, self.poses[0].shape[1]
        self._late = random.choice([0, bounds.delay], count)
        self._seconds = bounds.time_step * random.choice([1, bounds.stretch])
        self._wheels = 1 + bounds.wheel_error * random.choice([-1, 1], (2, count))
        self._dead = bounds.dead_band * self._sluggish.integers(2, size=(2, count))
        self.draw_pose_errors()

    def draw_pose_errors(self) -> None:
        """Give the next measurement other errors, of the greatest size."""
        random, count = self._random, self.poses[0].shape[1]
        position, heading = self._bounds.pose_error
        angle = random.uniform(0, 2 * np.pi, count)
        turn = heading * random.choice([-1, 1], count)
        self._error = np.array([position * np.cos(angle), position * np.sin(angle), turn])


def moved(x: Array, move: Array) -> Array:
    """The poses after driving move[0] metres and turning move[1] radians, along an arc."""
    chord, middle = move[0] * np.sinc(move[1] / 2 / np.pi), x[2] + move[1] / 2
    return x + np.array([chord * np.cos(middle), chord * np.sin(middle), move[1]])
