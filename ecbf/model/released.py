"""Released names that are kept so that users' programs still run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ecbf.model.constraints import LinearConstraints

Command = tuple[float, float]


class WheelRows(LinearConstraints):
    """The type of `Unicycle.wheel_rows`, which users may read as an attribute or call."""

    def __call__(self) -> LinearConstraints:
        """Return these wheel-limit constraints, so that `wheel_rows()` works like `wheel_rows`."""
        return self


class Tube(NamedTuple):
    """A tube round a constant-command arc that contains the robot's motion.

    If only stops follow `commands`, each body point b stays within `stray(|b|)` of where the
    constant `command` takes it at some time from `earliest` to `latest`.
    """

    command: Command
    earliest: float
    latest: float
    shift: float
    twist: float
    commands: Sequence[Command]

    def stray(self, radius: float) -> float:
        """The tracking margin, in metres, for a body point within `radius` of the axle.

        It bounds the point's distance from the path that the constant `command` would give it.
        """
        return self.shift + self.twist * radius

    def travel(self, radius: float) -> float:
        """A bound on the path length, under `command`, of a point within `radius` of the axle."""
        v, omega = self.command
        return (abs(v) + abs(omega) * radius) * max(self.latest, -self.earliest)


class OldFaults:
    """A mixin with the released methods of `Faults` that bound a motion."""

    def slip(self: Any, robot: Any, command: Command) -> float:
        """The most that wheel-speed error can change v. For omega, divide by `half_base`."""
        return self.wheel_error * max(abs(command[0]), robot.half_base * abs(command[1]))

    def motion(self: Any, robot: Any, commands: Sequence[Command], radius: float) -> Tube:
        """A tube round a constant-(v, omega) path that holds a body of `radius` until it stops.

        `commands` are the `delay` commands last sent, followed by a new one; only stops follow. The
        tube allows for delay, long steps, wheel-speed error and pose error.
        """
        step = robot.time_step * self.stretch
        base = robot.half_base
        arc_v, arc_omega = (sum(part) / len(commands) for part in zip(*commands, strict=True))
        size = arc_v**2 + (radius * arc_omega) ** 2 + 1e-300

        earliest = latest = shift = twist = least = most = v_off = omega_off = euler = 0.0
        for v, omega in reversed(commands):
            share = (v * arc_v + radius**2 * omega * arc_omega) / size
            slip = self.slip(robot, (v, omega))
            least, most = min(least, share), max(most, share)
            v_off = max(v_off, abs(v - share * arc_v) + slip)
            omega_off = max(omega_off, abs(omega - share * arc_omega) + slip / base)
            euler = max(euler, (abs(v) + slip) * (abs(omega) + slip / base) * step / 2)
            earliest, latest = earliest + step * least, latest + step * most
            shift, twist = shift + step * (v_off + euler), twist + step * omega_off

        twist += self.pose_error[1]
        shift += self.pose_error[0] + twist * abs(arc_v) * (latest - earliest)
        return Tube((arc_v, arc_omega), earliest, latest, shift, twist, commands)
