"""Obstacles, which stand still or move."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from ecbf.model.arguments import floats
from ecbf.model.faults import pose_error_of
from ecbf.model.robot import Pose
from shapes import Shape
from shapes.arguments import Array


class _Unstated(np.ndarray):
    """A zero array that marks a velocity as not stated. The mark survives copying."""


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A solid shape at `pose = (x, y, heading)`, moving at `velocity = (vx, vy, omega)`.

    If no velocity is stated and the pose changes from step to step, the filter estimates one. An
    obstacle with a stated velocity of zero is treated as static, however its pose changes. Its true
    pose may be off by `pose_error`: so many metres, and so many radians about its own origin.
    """

    shape: Shape
    pose: ArrayLike = (0.0, 0.0, 0.0)
    velocity: ArrayLike = None  # type: ignore[assignment]
    pose_error: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        """Check that the shape is bounded, and store the pose and the velocity as float arrays."""
        if not isinstance(self.shape, Shape) or not self.shape.bounded:
            raise ArgumentError(f"an obstacle needs a bounded shape, not {self.shape!r:.60}")
        object.__setattr__(self, "pose", floats("an obstacle's pose", self.pose, 3))
        if self.pose_error is not Obstacle.pose_error:
            error = pose_error_of("an obstacle's pose_error", self.pose_error)
            object.__setattr__(self, "pose_error", error)
        given = np.zeros(3).view(_Unstated) if self.velocity is None else self.velocity
        if not isinstance(given, _Unstated) or given.shape != (3,) or given.any():
            given = floats("an obstacle's velocity", given, 3)
        object.__setattr__(self, "velocity", given)

    @property
    def stands(self) -> bool:
        """Whether the obstacle's velocity was stated to be zero."""
        return not (self.speed or isinstance(self.velocity, _Unstated))

    @cached_property
    def radius(self) -> float:
        """The distance from the obstacle's origin to its farthest point."""
        return float(np.abs(self.shape.outline.vertices).max())

    @cached_property
    def inflation(self) -> float:
        """The most, in metres, that `pose_error` can displace a point of the obstacle."""
        position, heading = self.pose_error
        return position + heading * (self.radius + self.shape.tolerance) if heading else position

    @cached_property
    def speed(self) -> float:
        """An upper bound on the speed of any point of the obstacle, in m/s."""
        vx, vy, omega = np.asarray(self.velocity)
        return float(np.hypot(vx, vy) + abs(omega) * self.radius)

    def speed_along(self, offsets: Array, directions: Array) -> Array:
        """The speeds, along `directions`, of the obstacle's points at `offsets` from its origin.

        Both arguments are complex numbers in the world frame.
        """
        vx, vy, omega = np.asarray(self.velocity)
        return ((complex(vx, vy) + 1j * omega * offsets) * directions.conj()).real

    def may_be(self, earlier: "Obstacle | None") -> bool:
        """Whether this can be the obstacle `earlier`, one step later.

        The radii must match, and an obstacle with no speed must be within its pose error.
        """
        if earlier is None or self.radius != earlier.radius:
            return False
        x, y, heading = np.subtract(self.pose, earlier.pose)
        moved = np.hypot(x, y) + abs(heading) * self.radius
        return bool(self.speed or moved <= self.inflation + earlier.inflation)

    def pose_after(self, time: float) -> Pose:
        """The obstacle's pose after `time` seconds at constant velocity."""
        return Pose.at(*(np.asarray(self.pose) + time * np.asarray(self.velocity)))


def obstacle_list(obstacles: object) -> Sequence[Obstacle]:
    """Return the argument if it is a sequence of obstacles, or else raise ArgumentError."""
    if not isinstance(obstacles, Sequence) or not all(isinstance(o, Obstacle) for o in obstacles):
        raise ArgumentError(f"obstacles must be a list of ecbf.Obstacle, not {obstacles!r:.60}")
    return obstacles
