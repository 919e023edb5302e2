"""The unicycle: its poses, its wheel limits and its single-integrator form.

Points and velocities are complex numbers. A command (v, omega) moves the point b of the body
frame with velocity v + i omega b, in that frame.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.model.arguments import flag, number, positive
from ecbf.model.constraints import LinearConstraints
from ecbf.model.released import WheelRows
from shapes.arguments import Array

Command = tuple[float, float]
"""(v, omega), in m/s and rad/s."""
STOP: Command = (0.0, 0.0)
# Seconds. An acceleration limit under which a stop would take longer is refused.
_LONGEST_STOP = 60
# The largest target of a QP, as a multiple of the wheel limit. Beyond it solvers lose digits.
_HUGE = 1000
# The share of a limit that a limited command uses, so that rounding never exceeds the limit.
_SHORT = 1 - 1e-12


class CollisionRule(NamedTuple):
    """The points `ahead` metres before two robots' axles must stay `apart` metres apart."""

    ahead: float
    apart: float


COLLISION_RULES = (CollisionRule(0.025, 0.135), CollisionRule(0.0, 0.11))
"""The collision tests of the Robotarium's simulators 2.x and 0.0.0."""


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

    def to_world(self, z: Any) -> Any:
        """Transform points from the body frame to the world frame."""
        return z * self.heading + self.position

    def to_body(self, z: Any) -> Any:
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
    collision_rules: bool | None = None
    """Whether two such robots must keep the collision rules of the Robotarium's simulators.

    By default they must if they have its time step and wheel base, and no more than its speed.
    """
    reverse_speed: float | None = None
    """The top speed backwards, in m/s. Zero means forwards only, and None as fast as forwards."""
    turning_radius: float | None = None
    """The radius of the tightest turn, in metres: `|omega| <= |v| / turning_radius`.

    With None or zero, the robot can spin on the spot.
    """

    def __post_init__(self) -> None:
        """Raise ArgumentError if a parameter is invalid, or if a stop would take over 60 s."""
        for name in ("time_step", "max_speed", "half_base", "lookahead"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        object.__setattr__(self, "apart", flag("apart", self.apart))
        if self.collision_rules is not None:
            rules = flag("collision_rules", self.collision_rules)
            object.__setattr__(self, "collision_rules", rules)
        if self.track_width is not None:
            object.__setattr__(self, "track_width", positive("track_width", self.track_width))
        if self.reverse_speed is not None:
            reverse = number("reverse_speed", self.reverse_speed, 0, self.max_speed)
            object.__setattr__(self, "reverse_speed", reverse if reverse < self.max_speed else None)
        if self.turning_radius is not None:
            radius = number("turning_radius", self.turning_radius)
            object.__setattr__(self, "turning_radius", radius or None)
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
        reverse_speed: float | None = None,
        turning_radius: float | None = None,
    ) -> "Unicycle":
        """A robot with independent limits on `|v|` and `|omega|`, as most other robots have.

        `speed` is in m/s and `turn_rate` in rad/s. If you set a `wheel_error`, also give
        `track_width`, the metres between the wheels.
        """
        half_base = positive("speed", speed) / positive("turn_rate", turn_rate)
        lookahead = half_base * cls.lookahead / cls.half_base
        limits = acceleration, turn_acceleration, track_width, None, reverse_speed, turning_radius
        return cls(time_step, speed, half_base, lookahead, True, *limits)

    def restricted(
        self,
        speed: float | None = None,
        reverse_speed: float | None = None,
        turning_radius: float | None = None,
    ) -> "Unicycle":
        """The same machine with narrower limits. A restricted Robotarium robot can be uploaded.

        `speed` takes the place of `max_speed`. Unless the limits are independent, that is the top
        speed of each wheel, and so slows a spin too. A limit cannot be widened.
        """
        top = self.max_speed if speed is None else positive("speed", speed)
        number("speed", top, 0, self.max_speed)
        reverse = min(self.top_reverse, top)
        radius = self.turning_radius or 0.0
        if reverse_speed is not None:
            reverse = number("reverse_speed", reverse_speed, 0, reverse)
        if turning_radius is not None:
            radius = number("turning_radius", turning_radius, radius)
        half_base = top / self.max_turn_rate if self.apart and speed else self.half_base
        limits: dict[str, Any] = {"reverse_speed": reverse, "turning_radius": radius}
        narrowed = replace(self, max_speed=top, half_base=half_base, **limits)
        # A slower robot does not become a Robotarium's.
        return replace(narrowed, collision_rules=False) if narrowed.rules > self.rules else narrowed

    @cached_property
    def machine(self) -> "Unicycle":
        """The Robotarium's robot if this is one, however restricted; otherwise this robot."""
        widened = replace(self, reverse_speed=None, turning_radius=None)
        same = (
            widened == Unicycle(max_speed=self.max_speed) and self.max_speed <= Unicycle.max_speed
        )
        return Unicycle() if same else self

    @cached_property
    def is_restricted(self) -> bool:
        """Whether there are commands that the wheels could follow, and that this robot may not."""
        return self.reverse_speed is not None or bool(self.turning_radius) or self.machine != self

    @cached_property
    def top_reverse(self) -> float:
        """The top speed backwards, in m/s."""
        return self.max_speed if self.reverse_speed is None else self.reverse_speed

    @cached_property
    def can_back_out(self) -> bool:
        """Whether the robot can reverse or spin, and so leave a place the way that it came."""
        return self.reverse_speed != 0 or not self.turning_radius

    @cached_property
    def rules(self) -> tuple[CollisionRule, ...]:
        """The collision rules that two such robots must keep: the Robotarium's, or none."""
        chassis = self.time_step, self.half_base, self.half_track, self.apart
        alike = chassis == (Unicycle.time_step, Unicycle.half_base, Unicycle.half_base, False)
        by_default = alike and self.max_speed <= Unicycle.max_speed
        bound = by_default if self.collision_rules is None else self.collision_rules
        return COLLISION_RULES if bound else ()

    @cached_property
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

    @property
    def extreme_commands(self) -> Array:
        """2 x K: the corners of the set of `(v, omega)` that the limits on speed allow."""
        v, omega = self.max_speed, self.max_turn_rate
        half = np.array([[v, v], [omega, -omega]] if self.apart else [[v, 0], [0, omega]])
        return np.hstack([half, -half])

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

    def allows(self, command: Command) -> bool:
        """Whether a command is finite, and within the limits on speed and turning."""
        v, omega = command
        within = math.isfinite(v + omega) and self.wheel_speed(command) <= self.max_speed
        return within and (
            not self.is_restricted or (-v <= self.top_reverse and self.steers(command))
        )

    def steers(self, command: Command) -> bool:
        """Whether a command keeps to the turning radius, but for the rounding of its last digit."""
        v, omega = command
        return not self.turning_radius or abs(omega) * self.turning_radius * _SHORT <= abs(v)

    def limit(self, command: Command) -> Command:
        """Scale (v, omega) down to the limits on speed, keeping the path's curvature.

        An arc that the robot cannot drive at any speed is first replaced by the nearest that it
        can. The result stays below the limits by more than a simulator's rounding error.
        """
        v, omega = command = self._on_a_drivable_arc(command) if self.is_restricted else command
        most = self.max_speed * _SHORT
        speed = self.wheel_speed(command)
        return (v, omega) if speed <= most else (v * most / speed, omega * most / speed)

    def _on_a_drivable_arc(self, command: Command) -> Command:
        v, omega = command
        radius = self.turning_radius
        ahead = self.lookahead
        way = -1.0 if v < 0 and self.top_reverse else 1.0
        if radius and (v * way < 0 or not self.steers(command)):
            slope = ahead / radius
            speed = max(v * way + slope * ahead * abs(omega), 0.0) / (1 + slope * slope)
            v, omega = way * speed, math.copysign(speed / radius * _SHORT, omega)
        if v >= -self.top_reverse:
            return v, omega
        share = self.top_reverse / -v * _SHORT
        return (v * share, omega * share) if self.top_reverse else (0.0, omega)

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
        """The limits, as constraints `G dxi <= h` on `dxi = (v, lookahead * omega)`.

        The first four are the wheels'. A car that can reverse must also keep to one of `gears`.
        """
        signs = np.array([[1, 0], [0, 1]] if self.apart else [[1, 1], [1, -1]])
        signs = np.vstack([signs, -signs[::-1]])
        G, h = signs * [1, self.half_base / self.lookahead], np.full(4, self.max_speed)
        if not self.can_back_out:
            return WheelRows(np.vstack([G, self._cone(1).G]), np.append(h, [0, 0]))
        if self.reverse_speed is not None:
            return WheelRows(np.vstack([G, [-1, 0]]), np.append(h, self.reverse_speed))
        return WheelRows(G, h)

    @cached_property
    def gears(self) -> tuple[LinearConstraints, ...]:
        """For a car that can reverse, the constraints on dxi forwards and backwards; else none."""
        return (self._cone(1), self._cone(-1)) if self.turning_radius and self.top_reverse else ()

    def _cone(self, way: int) -> LinearConstraints:
        radius = self.turning_radius or 0.0
        G = np.array([[-way * self.lookahead, radius], [-way * self.lookahead, -radius]])
        return LinearConstraints(G / math.hypot(self.lookahead, radius), np.zeros(2))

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
