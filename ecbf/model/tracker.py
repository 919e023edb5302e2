"""Obstacle tracking: nearest-neighbour association, and least-squares velocity estimation.

In: the obstacles as they are reported at each step, in any order. Out: the same obstacles, each
with the velocity that the filter should assume.
"""

from collections import deque
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from ecbf.model.obstacles import Obstacle
from ecbf.model.walls import Kind, Wall
from shapes import Shape
from shapes.arguments import Array

# The numbers of poses to which a velocity is fitted. The shortest window in which the motion stands
# out from the noise is used: short ones react sooner, and long ones reject more noise.
_WINDOWS = (5, 15, 45)
# The standard errors by which a motion must stand out, in each half of the window.
_SURE = 3.0
# An obstacle that seems to move this many times faster than the robot's top speed, or than its own
# speed if that is greater, is taken to be a new one that was put there.
_JUMP = 10
# Seconds for which an obstacle may go unreported and still be matched to its old track.
_MEMORY = 0.25
# A stated velocity is rejected if its error exceeds both this fraction of that velocity...
_WRONG = 0.5
# ...and this fraction of the robot's top speed, so that small errors are tolerated.
_SLIGHT = 0.1

WRONG_VELOCITY = "does not move at the velocity that is stated for it, so its poses are believed"


@dataclass(eq=False)
class Track:
    """The history of one obstacle, for as long as it is being reported."""

    wall: Wall
    obstacle: Obstacle
    """The obstacle as last reported, with the velocity that it is taken to have."""
    history: deque[Array] = field(default_factory=lambda: deque(maxlen=_WINDOWS[-1]))
    """The time, the pose and the stated velocity at each recent step."""
    age: int = 0
    still: int = 0
    """The number of steps for which the pose has not changed."""
    doubted: bool = False
    """Whether the poses have contradicted the stated velocity."""


class Tracker:
    """Gives each obstacle a velocity: the stated one, or an estimate if it is missing or wrong."""

    def __init__(self, top_speed: float) -> None:
        self._top_speed = top_speed
        self._time = 0.0
        self._made = 0
        self.tracks: list[Track] = []
        """One track for each obstacle, in the order in which the obstacles were last given."""
        self.newly_doubted: list[Wall] = []
        """The obstacles whose stated velocity the last update rejected."""
        self._missed: list[Track] = []

    @property
    def is_idle(self) -> bool:
        """Whether the tracker remembers no obstacle."""
        return not (self.tracks or self._missed)

    def update(self, obstacles: Sequence[Obstacle], seconds: float) -> dict[Wall, Obstacle]:
        """Track the obstacles, `seconds` after the last update, and return them with velocities.

        A velocity is estimated from the poses if none is stated, or a nonzero one proves wrong.
        """
        self._time += seconds
        self.newly_doubted = []
        known = self.tracks + [t for t in self._missed if self._time - t.history[-1][0] < _MEMORY]
        earlier = self._matched(obstacles, known)
        self.tracks = []
        self._missed = [track for track in known if track not in earlier.values()]
        for index, given in enumerate(obstacles):
            track = earlier.get(index) or Track(Wall(Kind.OBSTACLE, self._made), given)
            self._made += index not in earlier
            self.tracks.append(track)
            was_doubted = track.doubted
            pose = np.array(given.pose)
            if track.history:  # unwrap the heading, so that it never jumps by a whole turn
                last = track.history[-1]
                expected = last[3] + (self._time - last[0]) * last[6] * (not track.doubted)
                pose[2] = expected + (pose[2] - expected + np.pi) % (2 * np.pi) - np.pi
            track.still = track.still + 1 if np.array_equal(given.pose, track.obstacle.pose) else 0
            track.age += 1
            track.history.append(np.array([self._time, *pose, *np.asarray(given.velocity)]))
            velocity = self._velocity(track, given)
            shape = track.obstacle.shape
            same = np.array_equal(velocity, given.velocity) and shape is given.shape
            track.obstacle = given if same else replace(given, shape=shape, velocity=velocity)
            self.newly_doubted += [track.wall] * (track.doubted and not was_doubted)
        return {track.wall: track.obstacle for track in self.tracks}

    def preview(self, obstacles: Sequence[Obstacle], seconds: float) -> dict[Wall, Obstacle]:
        """The obstacles with stated or estimated velocities, `seconds` on, changing no track."""
        twin = copy(self)
        twin.tracks, twin._missed = (
            [replace(track, history=track.history.copy()) for track in tracks]
            for tracks in (self.tracks, self._missed)
        )
        return twin.update(obstacles, seconds)

    def _matched(self, obstacles: Sequence[Obstacle], known: list[Track]) -> dict[int, Track]:
        """Nearest-neighbour data association: map each obstacle's index to its `known` track.

        A match needs the same shape and a plausible distance. Unmatched obstacles are left out.
        """
        if not (obstacles and known):
            return {}
        olds = [track.obstacle for track in known]
        seconds = self._time - np.array([[track.history[-1][0]] for track in known])
        expected = np.array([o.pose for o in olds]) + seconds * np.array([o.velocity for o in olds])
        apart = np.abs(
            (np.array([o.pose for o in obstacles])[:, None] - expected)[..., :2] @ [1, 1j]
        )
        reach = _JUMP * seconds[:, 0] * np.array([max(self._top_speed, o.speed) for o in olds])
        pairs = np.argwhere(apart <= reach)
        found: dict[int, Track] = {}
        taken = set()
        for new, old in pairs[apart[tuple(pairs.T)].argsort(kind="stable")].tolist():
            if (
                new not in found
                and old not in taken
                and is_same(obstacles[new].shape, olds[old].shape)
            ):
                found[new] = known[old]
                taken.add(old)
        return found

    def _velocity(self, track: Track, given: Obstacle) -> Array:
        """An obstacle's (vx, vy, omega): the stated one, or else a fit to its track's poses.

        Sets `track.doubted` if the poses contradict a stated nonzero velocity.
        """
        stated = np.asarray(given.velocity)
        steps = len(track.history)
        believed = given.speed and not track.doubted
        # Whether it is time to check the stated velocity against the poses.
        due = steps >= _WINDOWS[1] and track.age % _WINDOWS[0] == 0
        unmoved = not given.speed and track.still >= steps - 1
        if given.stands or (not due if believed else unmoved):
            return stated
        history = np.array(track.history)
        scale = np.array([1, 1, given.radius])
        times = history[:, 0]
        poses = history[:, 1:4] * scale
        # The second differences of a steady motion are pure noise, and a jump spoils only two.
        bends = np.abs(np.diff(poses, 2, axis=0)).max(axis=1)
        noise = float(np.median(bends)) / 2 if len(bends) else 0.0
        if believed:
            lately = slice(-_WINDOWS[1], None)
            said = history[lately, 4:].mean(axis=0) * scale
            halves = _halves(times[lately], poses[lately])
            limit = max(_WRONG * np.linalg.norm(said), _SLIGHT * self._top_speed)
            track.doubted = all(
                np.linalg.norm(v - said) > limit + _SURE * noise * e for v, e in halves
            )
            if not track.doubted:
                return stated
        for window in _WINDOWS if steps >= _WINDOWS[0] else ():
            velocity, _ = _fit(times[-window:], poses[-window:])
            halves = _halves(times[-window:], poses[-window:])
            speed = float(np.linalg.norm(velocity))
            if speed > 1e-9 and all(
                v @ velocity / speed > max(_SURE * noise * e, speed / 2) for v, e in halves
            ):
                return velocity / scale
        return 0 * stated


def is_same(one: Shape, other: Shape) -> bool:
    """Whether two shapes have the same geometry. A script may rebuild a shape at each step."""
    return one is other or bool(one.geometry.equals_exact(other.geometry, 1e-9))


def _fit(times: Array, poses: Array) -> tuple[Array, float]:
    """The least-squares velocity, and its standard error for each unit of pose noise."""
    times = times - times.mean()
    spread = float(times @ times) + 1e-300
    return times @ poses / spread, spread**-0.5


def _halves(times: Array, poses: Array) -> list[tuple[Array, float]]:
    """The least-squares velocity and its standard error, for each half of a pose history.

    A single jump shows in only one half, and a steady motion in both.
    """
    middle = len(times) // 2
    return [_fit(times[half], poses[half]) for half in (slice(middle + 1), slice(middle, None))]
