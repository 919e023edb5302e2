"""What an experiment consists of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.arguments import floats, number
from ecbf.certificate import ExtentBarrierCertificate, create_extent_barrier_certificate
from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.methods.catalogue import METHODS, gain_names
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import ROBOTARIUM, Unicycle
from ecbf.robotarium.controllers import Controller
from shapes import Shape
from shapes.arguments import Array

LONGEST = 3600  # seconds


@dataclass(frozen=True, kw_only=True, eq=False)
class Experiment:
    """Shapes, a start, a nominal controller and a filter."""

    title: str
    safe_set: Shape
    extent: Shape | Sequence[Shape]
    start: ArrayLike
    """(x, y, heading), or 3 x N."""
    controller: Controller
    seconds: float
    method: str = "sampled"
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments of `create_extent_barrier_certificate`."""
    description: str = ""
    goals: ArrayLike | None = None
    """(x, y), or 2 x N. They are drawn, and the verdict says who arrived."""
    obstacles: Callable[[float], Sequence[Obstacle]] | None = None
    """Seconds -> the same obstacles, with their poses and velocities at that time."""
    robot: Unicycle = ROBOTARIUM
    """Any but the Robotarium's runs in a plain Euler simulation, and not on the testbed."""
    compare: Sequence[str] = ()
    """Methods that the `run` command also runs, and overlays."""

    def __post_init__(self) -> None:
        if not isinstance(self.title, str) or not isinstance(self.description, str):
            raise ArgumentError("title and description must be text")
        if not callable(self.controller) or not (
            self.obstacles is None or callable(self.obstacles)
        ):
            raise ArgumentError("controller must be a function of (x, t), and obstacles one of t")
        if not isinstance(self.settings, Mapping) or {"method", "robot"} & set(self.settings):
            raise ArgumentError("settings must be a dict; method and robot are fields of their own")
        for method in (self.method, *self.compare):
            if method not in METHODS:
                raise UnknownNameError("method", method, METHODS)
        number("seconds", self.seconds, self.robot.time_step, LONGEST)
        object.__setattr__(self, "start", _columns("start", self.start, 3, None))
        if self.goals is not None:
            object.__setattr__(self, "goals", _columns("goals", self.goals, 2, self.robots))
        if len(self.extents) != self.robots:
            raise ArgumentError(f"start has {self.robots} columns, for {len(self.extents)} extents")

    @property
    def robots(self) -> int:
        """The number of robots."""
        return np.shape(self.start)[1]

    @property
    def extents(self) -> list[Shape]:
        """One extent for each robot."""
        return (
            list(self.extent) if isinstance(self.extent, Sequence) else [self.extent] * self.robots
        )

    @property
    def steps(self) -> int:
        """The number of steps in a whole run."""
        return round(self.seconds / self.robot.time_step)

    def obstacles_at(self, time: float) -> Sequence[Obstacle]:
        """The obstacles at this time."""
        obstacles = self.obstacles(time) if self.obstacles else []
        if not isinstance(obstacles, Sequence) or not all(
            isinstance(o, Obstacle) for o in obstacles
        ):
            raise ArgumentError("obstacles(t) must return a list of ecbf.Obstacle")
        return obstacles

    def varied(
        self, method: str | None = None, seconds: float | None = None, **settings: Any
    ) -> "Experiment":
        """A copy with other values. A change of method drops the old method's gains."""
        kept = dict(self.settings)
        if method is not None and method != self.method:
            for name in gain_names(self.method) + ["solver"] * (method == "sos"):
                kept.pop(name, None)
        return replace(
            self,
            method=self.method if method is None else method,
            seconds=self.seconds if seconds is None else seconds,
            settings=kept | settings,
        )

    def certificate(self) -> ExtentBarrierCertificate:
        """A new filter for this experiment."""
        return create_extent_barrier_certificate(
            self.safe_set, self.extents, self.method, robot=self.robot, **self.settings
        )


def _columns(name: str, value: Any, rows: int, count: int | None) -> Array:
    if isinstance(value, Sequence | np.ndarray) and all(map(np.isscalar, value)):
        value = [[entry] for entry in value]
    return floats(name, value, rows, count).copy()
