"""Simple nominal controllers, with no collision avoidance.

Each maps poses (3 x N) and the time in seconds to commands (2 x N).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ecbf.model.arguments import floats, goal_columns, positive
from shapes import Shape
from shapes.arguments import Array

Controller = Callable[[Array, float], ArrayLike]

_ARRIVED = 0.01  # metres from its goal, within which a robot stops driving
_ALIGNED = 0.03  # radians from its goal heading, within which a robot stops turning
_TURN_GAIN = 2.0  # 1/s: the proportional gain from heading error to turn rate
_FASTEST_TURN = 0.9  # rad/s: the cap on the turn rate, about a quarter of the Robotarium's limit


def constant(v: float, omega: float) -> Controller:
    """A controller that always gives every robot the command `(v, omega)`."""
    return lambda x, t: np.tile([[v], [omega]], x.shape[1])


def go_to(goals: ArrayLike, speed: float = 0.15) -> Controller:
    """A controller that drives each robot straight to its goal at up to `speed` m/s, and stops.

    `goals` is 2 x N, or 3 x N if the robots should then turn to a heading. A single goal is shared
    by all robots.
    """
    flat = np.ndim(np.asarray(goals, dtype=object)) == 1 and np.size(goals) % 2 == 0
    given = np.reshape(goals, (2, -1)) if flat else goals
    shared = goal_columns(given).shape[1] == 1
    speed = positive("speed", speed)

    def controller(x: Array, t: float) -> Array:
        """The go-to-goal commands (2 x N) for poses `x` (3 x N). The time `t` is unused."""
        places = goal_columns(given, None if shared else x.shape[1])
        dxu = _towards(places[0] + 1j * places[1], x, speed, slow_down=True)
        if len(places) == 3:
            turn = np.angle(np.exp(1j * (places[2] - x[2])))
            spin = np.clip(_TURN_GAIN * turn, -_FASTEST_TURN, _FASTEST_TURN) * (
                abs(turn) > _ALIGNED
            )
            dxu = np.where(np.hypot(*(places[:2] - x[:2])) < 2 * _ARRIVED, [0 * spin, spin], dxu)
        return dxu

    return controller


class Waypoints:
    """A controller that drives one robot through `points` (K x 2) in order, at `speed` m/s.

    A point is passed once the robot is within `reach` metres of it. The robot stops at the last
    point or, with `loop`, starts again from the first.
    """

    def __init__(
        self, points: ArrayLike, speed: float = 0.15, reach: float = 0.1, loop: bool = False
    ) -> None:
        """Set up a controller that drives one robot through `points` (K x 2) at `speed` m/s.

        A point is passed within `reach` metres. With `loop`, the first follows the last.
        """
        self.waypoints = floats("points", points, None, 2)
        self._points = self.waypoints @ np.array([1, 1j])
        self._speed = positive("speed", speed)
        self._reach = positive("reach", reach)
        self._loop = loop
        self._passed = 0

    def __call__(self, x: Array, t: float) -> Array:
        """The command (2 x 1) from pose `x` towards the next waypoint. `t` = 0 starts over."""
        if t == 0:
            self._passed = 0
        last = not self._loop and self._passed == len(self._points) - 1
        goal = self._points[self._passed % len(self._points)]
        if not last and abs(goal - complex(x[0, 0], x[1, 0])) < self._reach:
            self._passed += 1
        return _towards(goal, x, self._speed, slow_down=last)


class Hostile:
    """An adversarial controller that tries to leave the safe set, for testing a filter.

    Every 0.3 to 3 s, each robot draws a new behaviour from the seeded generator: it drives or
    reverses at the nearest wall or robot, drives an arc, spins, dithers, or asks for a command as
    large as `(100, 100)`.
    """

    def __init__(self, safe_set: Shape, seed: int = 0) -> None:
        """Set up a seeded adversarial controller that tries to leave `safe_set`."""
        self._safe_set = safe_set
        self._seed = seed
        self._random = np.random.default_rng(seed)
        self._until = 0.0
        self._behaviours = np.zeros((3, 0))

    def __call__(self, x: Array, t: float) -> Array:
        """Random adversarial commands (2 x N), such as ramming the nearest wall or robot.

        `x` holds the poses (3 x N). A time `t` of 0 restarts the random sequence.
        """
        if t == 0:
            self._random = np.random.default_rng(self._seed)
            self._until = 0.0
        random = self._random
        count = x.shape[1]
        if t >= self._until:
            self._until = t + random.uniform(0.3, 3.0)
            self._behaviours = np.array(
                [random.integers(7, size=count), *random.choice([-1, 1], (2, count))]
            )
        behaviour, direction, side = self._behaviours
        places = x[0] + 1j * x[1]
        at_wall = -self._safe_set.nearest_at(places)[1]
        apart = np.abs(places - places[:, None]) + np.diag(np.full(count, np.inf))
        at_robot = places[apart.argmin(axis=1)] - places if count > 1 else at_wall * (1 + 2j * side)
        bearings = np.angle(direction * np.array([at_wall, at_robot]) * np.exp(-1j * x[2]))
        commands = [
            [0.2 * direction, 3 * bearings[0]],
            [2.0 * direction, 3 * bearings[0]],
            [0.2 * direction, 3 * bearings[1]],
            [0.2 * direction, 0.3 * side],
            [0.0 * direction, 4.0 * side],
            [100 * direction, 100 * side],
            random.uniform(-1, 1, (2, count)) * [[0.3], [5]],
        ]
        return np.array(commands)[behaviour.astype(int), :, np.arange(count)].T


def _towards(goals: Array, x: Array, speed: float, slow_down: bool) -> Array:
    """Proportional go-to-goal commands (2 x N), for goal positions given as complex numbers.

    Speeds are at most `speed` m/s and, with `slow_down`, fall with the distance near the goal.
    """
    offset = (goals - (x[0] + 1j * x[1])) * np.exp(-1j * x[2])
    distance = np.abs(offset)
    bearing = np.angle(offset)
    v = (np.minimum(speed, 1.5 * distance) if slow_down else speed) * np.cos(bearing).clip(0)
    omega = np.clip(_TURN_GAIN * bearing, -_FASTEST_TURN, _FASTEST_TURN)
    return np.where(distance > _ARRIVED, [v, omega], 0.0)
