"""What may go wrong between a command and the motion, and a bound on where that can lead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ecbf.arguments import floats, number, whole
from ecbf.dynamics import Command, Unicycle


class Motion(NamedTuple):
    """Every pose that a robot can reach before a stop, sent at the next step, takes effect.

    Each body point b stays within `shift + twist * |b|` of where the steady `command` takes it,
    at some time from `earliest` to `latest`. docs/method.md derives the bound.
    """

    command: Command
    earliest: float
    latest: float
    shift: float
    twist: float
    commands: Sequence[Command]
    """Those that can still act."""

    def stray(self, radius: float) -> float:
        """How far a point within `radius` of the axle can be from its arc."""
        return self.shift + self.twist * radius

    def travel(self, radius: float) -> float:
        """How far along its arc such a point can get."""
        v, omega = self.command
        return (abs(v) + abs(omega) * radius) * max(self.latest, -self.earliest)


@dataclass(frozen=True)
class Uncertainty:
    """Bounds on the faults under which the guarantee still holds.

    delay: the command that acts is at most this many steps old.
    pose_error: a measured pose is off by at most this distance and this angle.
    stretch: a step lasts at most this many time steps.
    wheel_error: each wheel runs fast or slow by at most this fraction.
    """

    delay: int = 0
    pose_error: tuple[float, float] = (0.0, 0.0)
    stretch: float = 1.0
    wheel_error: float = 0.0

    def __post_init__(self) -> None:
        position, heading = floats("pose_error", self.pose_error, 2).tolist()
        checked = {
            "delay": whole("delay", self.delay, 0, 30),
            "pose_error": (number("pose_error[0]", position), number("pose_error[1]", heading)),
            "stretch": number("stretch", self.stretch, 1, 30),
            "wheel_error": number("wheel_error", self.wheel_error, 0, 0.5),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def horizon(self, robot: Unicycle) -> float:
        """The longest time for which one command can still be moving the robot."""
        return (self.delay + 1) * self.stretch * robot.time_step

    def blur(self, radius: float) -> float:
        """How far a point within `radius` of the axle can be from where it is measured."""
        return self.pose_error[0] + self.pose_error[1] * radius

    def slip(self, robot: Unicycle, command: Command) -> float:
        """How far the wheels' errors can put v off; omega can be off by this over half_base."""
        return self.wheel_error * max(abs(command[0]), robot.half_base * abs(command[1]))

    def motion(self, robot: Unicycle, commands: Sequence[Command], radius: float) -> Motion:
        """Bound the motion, given the `delay` commands last sent followed by a new one."""
        step, base = robot.time_step * self.stretch, robot.half_base
        # Any arc would do. Their mean leaves the least over, for a body of this radius.
        arc_v, arc_omega = (sum(part) / len(commands) for part in zip(*commands, strict=True))
        size = arc_v**2 + (radius * arc_omega) ** 2 + 1e-300

        earliest = latest = shift = twist = 0.0
        least = most = v_off = omega_off = euler = 0.0
        # The last step can only apply the new command; each earlier one, one older command more.
        for v, omega in reversed(commands):
            share = (v * arc_v + radius**2 * omega * arc_omega) / size
            slip = self.slip(robot, (v, omega))
            least, most = min(least, share), max(most, share)
            v_off = max(v_off, abs(v - share * arc_v) + slip)
            omega_off = max(omega_off, abs(omega - share * arc_omega) + slip / base)
            euler = max(euler, (abs(v) + slip) * (abs(omega) + slip / base) * step / 2)
            earliest += step * least
            latest += step * most
            shift += step * (v_off + euler)
            twist += step * omega_off

        twist += self.pose_error[1]
        shift += self.pose_error[0] + twist * abs(arc_v) * (latest - earliest)
        return Motion((arc_v, arc_omega), earliest, latest, shift, twist, commands)
