"""The unicycle: its poses, its wheel limits and its single-integrator form.

Points and velocities are complex numbers. A command (v, omega) moves the point b of the body
frame with velocity v + i omega b, in that frame.
"""

import cmath
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecbf.arguments import flag, positive
from ecbf.errors import ArgumentError
from ecbf.released import WheelRows
from shapes.arguments import Array

Command = tuple[float, float]
"""(v, omega), in m/s and rad/s."""
STOP: Command = (0.0, 0.0)
# Seconds. An acceleration limit under which a stop would take longer is refused.
_LONGEST_STOP = 60
# The largest target of a QP, as a multiple of the wheel limit. Beyond it solvers lose digits.
_HUGE = 1000


class Pose(NamedTuple):
    """A position, and a heading as a complex number of length one."""

    position: complex
    heading: complex

    @classmethod
    def at(cls, x: float, y: float, heading: float) -> "Pose":
        """The pose at (x, y) with a `heading` in radians, both stored as complex numbers."""
        return cls(complex(x, y), cmath.rect(1.0, heading))

    @property
    def turn(self) -> complex:
        """The heading, as a unit complex number: an alias of `heading`."""
        return self.heading

    def to_world(self, z: Array) -> Array:
        """Transform points from the body frame to the world frame."""
        return z * self.heading + self.position

    def to_body(self, z: Array) -> Array:
        """Transform points from the world frame to the body frame."""
        return (z - self.position) * self.heading.conjugate()

    def after(self, command: Command, time: float) -> "Pose":
        """The pose after `command` has acted for a short `time`, by the midpoint rule."""
        half = cmath.rect(1.0, command[1] * time / 2)
        return Pose(
            self.position + command[0] * time * self.heading * half, self.heading * half * half
        )


def arc(command: Command, times: Array) -> tuple[Array, Array]:
    """The positions and unit headings at `times`, under a constant command from the zero pose."""
    v, omega = command
    half = omega * times / 2
    half_turn = np.exp(1j * half)
    return v * times * np.sinc(half / np.pi) * half_turn, half_turn * half_turn


@dataclass(frozen=True)
class Unicycle:
    """A differential-drive robot with unicycle kinematics. The defaults are the Robotarium's.

    Neither wheel may exceed `max_speed`: `|v| + half_base |omega| <= max_speed`.

    The QPs are posed in `dxi = (v, lookahead * omega)`, the velocity of a point ahead of the axle.
    That is rps's single-integrator velocity expressed in the body frame. The rotation changes
    neither the cost nor the solution, and in this frame most constraints are constant.
    """

    time_step: float = 0.033
    """The control period, in seconds."""
    max_speed: float = 0.2
    """The top speed of a wheel, and so of the robot, in m/s."""
    half_base: float = 0.055
    """The weight of omega in the wheel limit, in metres: normally half the track width."""
    lookahead: float = 0.05
    """Metres from the axle to the point ahead whose velocity is `dxi`."""
    apart: bool = False
    """Whether v and omega have independent limits. See `with_limits`.

    If so, `|v|` and `half_base |omega|` may both reach `max_speed` at once.
    """
    acceleration: float | None = None
    """The limit on speeding up and on slowing down, in m/s^2. None means no limit."""
    turn_acceleration: float | None = None
    """The limit on angular acceleration, in rad/s^2. None means no limit."""
    track_width: float | None = None
    """The metres between the wheels, which determine how far `wheel_error` can turn the robot.

    By default it is twice `half_base`. With independent limits (`apart`) it should be given,
    because `half_base` is then only a ratio of limits and not a real length.
    """

    def __post_init__(self) -> None:
        """Raise ArgumentError if a parameter is invalid, or if a stop would take over 60 s."""
        for name in ("time_step", "max_speed", "half_base", "lookahead"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        object.__setattr__(self, "apart", flag("apart", self.apart))
        if self.track_width is not None:
            object.__setattr__(self, "track_width", positive("track_width", self.track_width))
        for name, top in (
            ("acceleration", self.max_speed),
            ("turn_acceleration", self.max_turn_rate),
        ):
            if (limit := getattr(self, name)) is not None:
                object.__setattr__(self, name, positive(name, limit))
                if top / limit > _LONGEST_STOP:
                    raise ArgumentError(
                        f"with {name}={limit}, a stop takes over the limit of {_LONGEST_STOP} s"
                    )

    @classmethod
    def with_limits(
        cls,
        speed: float,
        turn_rate: float,
        time_step: float = 0.033,
        acceleration: float | None = None,
        turn_acceleration: float | None = None,
        track_width: float | None = None,
    ) -> "Unicycle":
        """A robot with independent limits on `|v|` and `|omega|`, as most other robots have.

        `speed` is in m/s and `turn_rate` in rad/s. If you set a `wheel_error`, also give
        `track_width`, the metres between the wheels.
        """
        half_base = positive("speed", speed) / positive("turn_rate", turn_rate)
        lookahead = half_base * cls.lookahead / cls.half_base
        limits = acceleration, turn_acceleration
        return cls(time_step, speed, half_base, lookahead, True, *limits, track_width)

    @property
    def half_track(self) -> float:
        """Half the distance between the wheels, in metres; `half_base` if that was not given."""
        return self.half_base if self.track_width is None else self.track_width / 2

    @property
    def fastest_wheel(self) -> float:
        """The greatest value of `|v| + half_base |omega|` that the limits allow."""
        return self.max_speed * (1 + self.apart)

    @property
    def max_turn_rate(self) -> float:
        """The fastest spin, in rad/s."""
        return self.max_speed / self.half_base

    def fastest(self, radius: float) -> float:
        """The greatest speed of any point within `radius` of the axle."""
        speeds = self.max_speed, self.max_turn_rate * radius
        return sum(speeds) if self.apart else max(speeds)

    def wheel_speed(self, command: Command) -> float:
        """The speed of the faster wheel under a command, which must not exceed `max_speed`.

        With independent limits, it is the larger of `|v|` and `half_base |omega|`.
        """
        v, turn = abs(command[0]), self.half_base * abs(command[1])
        return max(v, turn) if self.apart else v + turn

    def limit(self, command: Command) -> Command:
        """Scale (v, omega) down to the wheel-speed limit, keeping the path's curvature.

        The result stays below the limit by more than a simulator's rounding error.
        """
        v, omega = command
        most, speed = self.max_speed * (1 - 1e-12), self.wheel_speed(command)
        return (v, omega) if speed <= most else (v * most / speed, omega * most / speed)

    def to_single_integrator(self, command: Command) -> Array:
        """Convert `(v, omega)` to the body-frame velocity of the point ahead of the axle.

        That is the single-integrator velocity `dxi = (v, lookahead * omega)`.
        """
        return np.array([command[0], self.lookahead * command[1]])

    def target(self, command: Command) -> Array:
        """Convert a nominal (v, omega) to the single-integrator velocity that the CBF-QP tracks.

        That is `(v, lookahead * omega)`, scaled down if it is over 1000 times the wheel limit.
        """
        cut = max(self.wheel_speed(command) / (_HUGE * self.max_speed), 1.0)
        return np.array((command[0] / cut, self.lookahead * command[1] / cut))

    def from_single_integrator(self, dxi: Array) -> Command:
        """Convert the single-integrator velocity `dxi` to `(v, omega)`."""
        forward, sideways = dxi.tolist()
        return forward, sideways / self.lookahead

    @cached_property
    def wheel_rows(self) -> WheelRows:
        """The wheel limits, as four constraints `G dxi <= h` on `dxi = (v, lookahead * omega)`."""
        signs = np.array([[1, 0], [0, 1]] if self.apart else [[1, 1], [1, -1]])
        signs = np.vstack([signs, -signs[::-1]])
        return WheelRows(signs * [1, self.half_base / self.lookahead], np.full(4, self.max_speed))

    def speed_along(self, points: Array, directions: Array) -> Array:
        """The K x 2 Jacobian from `(v, lookahead * omega)` to K points' speeds along `directions`.

        Points and directions are complex numbers in the body frame.
        """
        matrix = np.empty((len(points), 2))
        matrix[:, 0] = directions.real
        np.divide((points.conj() * directions).imag, self.lookahead, out=matrix[:, 1])
        return matrix

    @cached_property
    def stride(self) -> float:
        """The distance, in metres, that the robot drives in one step at full speed."""
        return self.max_speed * self.time_step


ROBOTARIUM = Unicycle()

COLLISION_RULES = ((0.025, 0.135), (0.0, 0.11))
"""The collision tests of simulators 2.x and 0.0.0, each as (ahead, apart) in metres.

The points that lie `ahead` of two robots' axles must stay at least `apart` from each other.
"""
