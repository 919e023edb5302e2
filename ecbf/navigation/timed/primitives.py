"""Motion primitives for the beam search, within the robot's acceleration limits.

Input: states (pose and velocity). Output: their successors one tick later, and where they can stop.

A velocity is the complex number (v + i omega L) / max_speed, as in `monitor.rollouts`. In each
primitive it ramps to a target velocity at the acceleration limits, or jumps there if there are
none.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ecbf.model.braking import most_change, stopping_time
from ecbf.model.robot import Command, Unicycle
from ecbf.monitor.rollouts import Rollouts
from ecbf.navigation.timed.trajectory import CRUISE, Trajectory
from shapes.arguments import Array

# Radians: the arguments of forward velocities, from straight to a tight turn.
_BENDS = np.array([0, 0.15, -0.15, 0.45, -0.45, 1, -1])
# The target velocities: forwards at each bend, backwards at three, two spins, a slow drive, and
# rest.
_TARGETS = np.concatenate(
    [np.exp(1j * _BENDS), -np.exp(1j * _BENDS[[0, 3, 4]]), [1.8j, -1.8j, 0.4, 0]]
)
_EFFORT = 0.75  # the share of the acceleration limits that primitives use; the rest is for feedback
# The most ticks that a stop may take: a robot that brakes slowly gets longer ticks, so that the
# search stays shallow.
_TICKS_TO_STOP = 6


class States(NamedTuple):
    """Positions, headings as unit complex numbers, and velocities, in arrays of one shape."""

    place: Array
    heading: Array
    velocity: Array

    def take(self, which: Any) -> "States":
        """The states that the numpy index `which` selects from position, heading and velocity."""
        return States(*(part[which] for part in self))


class Primitives:
    """The motions of one kind of robot, each lasting one tick."""

    def __init__(self, rollouts: Rollouts, robot: Unicycle) -> None:
        """Choose the motion primitives' target velocities and duration, within `robot`'s limits."""
        self._speed = robot.max_speed
        self.length = rollouts.length
        self.targets = CRUISE * rollouts.limited(_TARGETS, 2.0)
        self.shortest_tick = rollouts.tick
        self.tick = max(rollouts.tick, stopping_time(robot) / _TICKS_TO_STOP)
        self.samples = math.ceil(2 * self.tick / rollouts.tick - 1e-9)
        """How many poses of each primitive are checked for collision."""
        v, omega = (robot.time_step / (_EFFORT * most) for most in most_change(robot))
        self._inertia = v * robot.max_speed, omega * robot.max_speed / rollouts.length
        self.speed_step = self.tick / self._inertia[0] if v else math.inf
        """By how much the forward speed can change in a tick."""

    def ramp_time(self, change: Array) -> Array:
        """The seconds that these velocity changes take, at the primitives' acceleration limits.

        A velocity is (v + i omega L) / max_speed, where the length L is about the body's radius.
        """
        forward, turning = self._inertia
        return np.maximum(np.abs(change.real) * forward, np.abs(change.imag) * turning)

    def successors(self, beam: States) -> States:
        """Roll out each of the A motion primitives from each of the B states in `beam`.

        Returns the states along them, in arrays of shape (B A) x samples.
        """
        start = (beam.velocity if any(self._inertia) else np.zeros(1))[:, None, None]
        change = self.targets[:, None] - start
        span = self.tick / self.samples
        ramp = self.ramp_time(change) + 1e-12
        ends = span * np.arange(1, self.samples + 1)
        mean = start + change * np.minimum((ends - span / 2) / ramp, 1)
        steps = mean * (span * self._speed / self.length)
        turned = steps.imag.cumsum(axis=2)
        shifts = self.length * (steps.real * np.exp(1j * (turned - steps.imag / 2))).cumsum(axis=2)
        place, heading = beam.place[:, None, None], beam.heading[:, None, None]
        velocity = start + change * np.minimum(ends / ramp, 1)
        parts = np.broadcast_arrays(
            place + heading * shifts, heading * np.exp(1j * turned), velocity
        )
        return States(*(part.reshape(-1, self.samples) for part in parts))

    def at_rest(self, states: States, share: Array | float = 1.0) -> States:
        """The states after braking at constant curvature, for `share` of their stopping time.

        Without acceleration limits, `states` itself is returned.
        """
        if not any(self._inertia):
            return states
        seconds = self.ramp_time(states.velocity) * share * (1 - share / 2)
        drive = states.velocity * seconds * self._speed / self.length
        chord = self.length * drive.real * np.sinc(drive.imag / (2 * np.pi))
        half = np.exp(0.5j * drive.imag)
        place = states.place + states.heading * half * chord
        return States(place, states.heading * half * half, states.velocity * (1 - share))

    def state(self, pose: Array, command: Command) -> States:
        """A pose (x, y, heading) and a command (v, omega), as `States` arrays of length one."""
        velocity = complex(command[0], command[1] * self.length) / self._speed
        return States(np.array([complex(*pose[:2])]), np.exp(1j * pose[2:]), np.array([velocity]))

    def braking(self, state: States, begin: float) -> Trajectory:
        """The trajectory on which one state brakes to rest along its arc, from time `begin`."""
        seconds = self.ramp_time(state.velocity).item()
        shares = np.linspace(0, 1, math.ceil(seconds / self.tick * self.samples) + 1)
        return Trajectory(begin + seconds * shares, as_poses(self.at_rest(state, shares)), False)

    def spin_time(self, angle: Array, turn_rate: float) -> Array:
        """The approximate duration of a turn on the spot, from rest to rest, in seconds."""
        acceleration = self._inertia[1] * self.length / self._speed  # its inverse, in s^2/rad
        return np.hypot(angle / (CRUISE * turn_rate), 2.5 * np.sqrt(np.abs(angle) * acceleration))


def as_poses(states: States) -> Array:
    """K states as K x 3 poses, with unwrapped headings."""
    headings = np.unwrap(np.angle(states.heading))
    return np.column_stack([states.place.real, states.place.imag, headings])
