"""Trajectories (poses at given times), and the time parametrisation of a team's routes.

Input: each route's speed profile, and the order in which robots pass. Output: a trajectory for each
robot, found by simulating the team along its routes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ecbf.model.robot import Command
from ecbf.navigation.background import spend
from ecbf.navigation.single.route import moves, sampled
from ecbf.navigation.timed.speed_profile import SpeedProfile
from shapes.arguments import Array

CRUISE = 0.92
"""The share of full speed at which trajectories are timed, so that a robot can keep up."""


class Trajectory(NamedTuple):
    """Poses (K x 3) at increasing times. Before the first and after the last, the robot rests."""

    times: Array
    poses: Array
    arrives: bool = True
    """Whether the trajectory reaches the end of the robot's route."""

    def at(self, times: Array) -> Array:
        """The interpolated poses at these times."""
        return sampled(self.poses, self.times, times)

    def since(self, time: float) -> "Trajectory":
        """This trajectory without what it has done before `time`."""
        first = max(self.times.searchsorted(time) - 1, 0)
        return self._replace(times=self.times[first:], poses=self.poses[first:])

    def velocity(self, begin: float, end: float) -> Command:
        """The mean (v, omega) between two times."""
        (shift,), (turn,) = moves(self.at(np.array([begin, end])))
        return shift.real / (end - begin), turn / (end - begin)

    def bent_to(self, place: complex, length: float) -> "Trajectory":
        """This trajectory, with its last `length` metres deformed smoothly to end at `place`."""
        driven = moves(self.poses)[0].real
        poses = self.poses.copy()
        left = np.append(np.abs(driven)[::-1].cumsum()[::-1], 0.0)
        gap = place - complex(*poses[-1, :2])
        length = min(length, left[0])
        if length < 4 * abs(gap) + 1e-9:  # too short to steer across the gap
            return self
        share = np.clip(1 - left / length, 0, 1)
        shift = gap * share**2 * (3 - 2 * share)
        slope = gap * 6 * share * (1 - share) / length
        poses[:, 2] += (slope * np.exp(-1j * poses[:, 2])).imag * np.sign(np.append(driven, 0))
        poses[:, :2] += np.column_stack([shift.real, shift.imag])
        return self._replace(poses=poses)

    def then(self, other: "Trajectory") -> "Trajectory":
        """This trajectory until `other` begins, followed by `other`."""
        before = self.times < other.times[0]
        poses = other.poses.copy()
        turns = np.rint((self.at(other.times[:1])[0, 2] - poses[0, 2]) / (2 * np.pi))
        poses[:, 2] += 2 * np.pi * turns
        times = np.append(self.times[before], other.times)
        return Trajectory(times, np.vstack([self.poses[before], poses]), other.arrives)


def timed_route(
    profile: SpeedProfile, start: tuple[float, float], begin: float, step: float
) -> Trajectory:
    """`timed_routes` for one robot that waits for nobody."""
    return timed_routes([profile], [start], lambda _: [np.inf], begin, step)[0]


def timed_routes(
    profiles: Sequence[SpeedProfile],
    starts: Sequence[tuple[float, float]],
    limits: Callable[[Sequence[float]], Sequence[float]],
    begin: float,
    step: float,
) -> list[Trajectory]:
    """Each robot's trajectory along its route from time `begin`, with poses `step` seconds apart.

    `starts` has each robot's position along its route, in seconds of travel at full speed, and its
    speed as a fraction of full speed. `limits` maps all the positions to how far each may go.
    """
    states = list(starts)
    course = [[progress for progress, _ in starts]]
    while len(course) < 2 or course[-1] != course[-2]:
        spend(0.02 * len(profiles))
        each = zip(profiles, states, limits(course[-1]), strict=True)
        states = [route.advanced(*state, limit, CRUISE * step) for route, state, limit in each]
        course.append([progress for progress, _ in states])
    ended = (along[: along.argmax() + 1] for along in np.transpose(course))
    return [
        Trajectory(begin + step * np.arange(len(along)), profile.poses_at(along))
        for profile, along in zip(profiles, ended, strict=True)
    ]
