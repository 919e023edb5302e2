"""Bounds on the uncertainty between a command and the motion: delay, pose, timing and wheels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ecbf.arguments import floats, number, whole
from ecbf.model.robot import Unicycle

TESTBED: Mapping[str, Any] = {
    "delay": 6,
    "pose_error": (0.003, 0.02),
    "stretch": 1.25,
    "wheel_error": 0.05,
}
"""The fault bounds used for runs on the real Robotarium, as keyword arguments of a certificate.

The manual's page on the testbed justifies each bound from published logs.
"""


@dataclass(frozen=True)
class Uncertainty:
    """Bounds on the faults under which the guarantee still holds.

    Args:
        delay: The command that acts is at most this many steps old.
        pose_error: A measured pose is off by at most this many metres and this many radians.
        stretch: The bound on the sampling period: a step lasts at most this many time steps.
        wheel_error: Each wheel runs fast or slow by at most this fraction.
    """

    delay: int = 0
    pose_error: tuple[float, float] = (0.0, 0.0)
    stretch: float = 1.0
    wheel_error: float = 0.0

    def __post_init__(self) -> None:
        """Check the range of each bound on delay and error, and store it as plain numbers."""
        position, heading = floats("pose_error", self.pose_error, 2).tolist()
        checked = {
            "delay": whole("delay", self.delay, 0, 30),
            "pose_error": (number("pose_error[0]", position), number("pose_error[1]", heading)),
            "stretch": number("stretch", self.stretch, 1, 30),
            "wheel_error": number("wheel_error", self.wheel_error, 0, 0.5),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __or__(self, other: "Uncertainty") -> "Uncertainty":
        """The elementwise maximum of two sets of error bounds; `self` if it covers `other`."""
        (position, heading), theirs = self.pose_error, other.pose_error
        wider = (
            max(self.delay, other.delay),
            (max(position, theirs[0]), max(heading, theirs[1])),
            max(self.stretch, other.stretch),
            max(self.wheel_error, other.wheel_error),
        )
        own = self.delay, self.pose_error, self.stretch, self.wheel_error
        return self if wider == own else Uncertainty(*wider)

    def horizon(self, robot: Unicycle) -> float:
        """The longest time, in seconds, from sending a command until it has ceased to act."""
        return (self.delay + 1) * self.stretch * robot.time_step

    def blur(self, radius: float) -> float:
        """The most, in metres, that pose error can displace a point within `radius` of the axle."""
        return self.pose_error[0] + self.pose_error[1] * radius
