"""Bounds on the uncertainty between a command and the motion: delay, pose, timing and wheels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ecbf.model.arguments import floats, number, whole
from ecbf.model.robot import Unicycle

TESTBED: Mapping[str, Any] = {
    "delay": 6,
    "pose_error": (0.003, 0.02),
    "stretch": 1.25,
    "wheel_error": 0.05,
    "wheel_lag": 0.125,
    "dead_band": 0.006,
}
"""The fault bounds used for runs on the real Robotarium, as keyword arguments of a certificate.

The manual's page on the testbed justifies each bound from published logs and the robots' firmware.
"""

_SETTLED = 2e-6  # metres that a lagging robot may still coast when it counts as resting


@dataclass(frozen=True)
class CommonFaults:
    """The four fields with which both `Uncertainty` and the injected `Faults` begin."""

    delay: int = 0
    """The command that acts is at most this many steps old."""
    pose_error: tuple[float, float] = (0.0, 0.0)
    """A measured pose is off by at most this many metres and this many radians."""
    stretch: float = 1.0
    """The bound on the sampling period: a step lasts at most this many time steps."""
    wheel_error: float = 0.0
    """Each wheel runs fast or slow by at most this fraction."""

    def __post_init__(self) -> None:
        self._store(
            delay=whole("delay", self.delay, 0, 30),
            pose_error=pose_error_of("pose_error", self.pose_error),
            stretch=number("stretch", self.stretch, 1, 30),
            wheel_error=number("wheel_error", self.wheel_error, 0, 0.5),
        )

    def _store(self, **checked: Any) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def latency(self, robot: Unicycle) -> float:
        """The longest time, in seconds, from sending a command until the wheels get a later one."""
        return (self.delay + 1) * self.stretch * robot.time_step

    def horizon(self, robot: Unicycle) -> float:
        """The longest time, in seconds, for which a command counts as acting once it is sent."""
        return self.latency(robot)

    def blur(self, radius: float) -> float:
        """The most, in metres, that pose error can displace a point within `radius` of the axle."""
        return self.pose_error[0] + self.pose_error[1] * radius


@dataclass(frozen=True)
class Uncertainty(CommonFaults):
    """Bounds on the faults under which the guarantee still holds."""

    wheel_lag: float = 0.0
    """Both wheels follow their command with one time constant, of at most this many seconds."""
    dead_band: float = 0.0
    """Each wheel may run slower than it is told to by this many m/s, and so may stand."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(
            wheel_lag=number("wheel_lag", self.wheel_lag, 0, 5),
            dead_band=number("dead_band", self.dead_band, 0, 1),
        )

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "Uncertainty":
        """The bounds that `values` names, such as a certificate's parameters. Others are zero."""
        return cls(**{name: values[name] for name in BOUNDS if name in values})

    def __or__(self, other: "Uncertainty") -> "Uncertainty":
        """The greater of each two bounds; `self` if it covers `other`."""
        wider = {name: max(value, vars(other)[name]) for name, value in vars(self).items()}
        wider["pose_error"] = tuple(map(max, self.pose_error, other.pose_error))
        return self if wider == vars(self) else Uncertainty(**wider)

    @property
    def is_late(self) -> bool:
        """Whether a command can go on moving a robot after the next one has been sent."""
        return bool(self.delay or self.wheel_lag)

    @property
    def likely_lag(self) -> float:
        """The lag that predictions assume: the middle of its range, which is never far wrong."""
        return self.wheel_lag / 2

    def horizon(self, robot: Unicycle) -> float:
        return self.latency(robot) + self.wheel_lag

    def settling(self, robot: Unicycle) -> float:
        """The seconds from the first command to stand until a robot does, to within microns."""
        lags = math.log(1 + robot.max_speed * self.wheel_lag / _SETTLED)
        return self.delay * self.stretch * robot.time_step + lags * self.wheel_lag


BOUNDS = tuple(field.name for field in fields(Uncertainty))


def pose_error_of(name: str, value: Any) -> tuple[float, float]:
    """Return `value` as (metres, radians), or raise ArgumentError on `name`."""
    position, heading = floats(name, value, 2).tolist()
    return number(f"{name}[0]", position), number(f"{name}[1]", heading)
