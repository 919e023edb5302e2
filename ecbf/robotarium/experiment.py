"""`Experiment`: the validated description of a run, which `running.run` carries out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError, StallWarning
from ecbf.filter.certificate import ExtentBarrierCertificate, create_extent_barrier_certificate
from ecbf.methods.catalogue import for_another_method, method_name, settings_of, takes
from ecbf.methods.signature import UserMethod
from ecbf.model.arguments import flag, floats, goal_columns, number
from ecbf.model.changing import MOST_CHANGES
from ecbf.model.faults import BOUNDS
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outsiders import outsider_list
from ecbf.model.robot import ROBOTARIUM, Unicycle
from ecbf.model.team import Robots, checked, each_of
from ecbf.navigation.controllers import Controller
from ecbf.navigation.navigator import Navigator
from ecbf.record.files import Record
from ecbf.robotarium.changes import Change
from shapes import Shape
from shapes.arguments import Array

LONGEST = 3600  # seconds: the cap on a run's duration, which also ends a script that never stops


@dataclass(frozen=True, kw_only=True, eq=False)
class Experiment:
    """The description of a run: the shapes, the start, a nominal controller and a safety filter."""

    title: str
    safe_set: Shape
    extent: Shape | Sequence[Shape]
    start: ArrayLike
    """The start pose `(x, y, heading)` of one robot, or 3 x N poses."""
    controller: Controller | None = None
    """The nominal controller `controller(x, t)`. By default, a `Navigator` drives to `goals`."""
    seconds: float
    method: str | UserMethod = "sampled"
    """The name of a built-in method, or your own barrier or whole filter."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments of `create_extent_barrier_certificate`."""
    description: str = ""
    goals: ArrayLike | None = None
    """2 x N, or 3 x N with headings. They are drawn, and the verdict says who arrived."""
    until_arrived: bool = False
    """Whether to end the run early, once all robots have come to rest at their goals."""
    afterwards: Callable[[Record], None] | None = None
    """Called with the record however the run ends, also in an upload. Use it to save your data."""
    obstacles: Callable[[float], Sequence[Obstacle]] | None = None
    """A function from the time in seconds to the obstacles that are present then."""
    unfiltered: Sequence[int] = ()
    """Robots whose commands bypass the filter. The filtered robots keep clear of them."""
    others: Controller | None = None
    """A separate controller for the unfiltered robots. With a navigator, the default is `go_to`."""
    robot: Robots = ROBOTARIUM
    """The robots' model, or a list with one for each.

    Any but the Robotarium's, which may be `restricted`, runs in an Euler simulation.
    """
    compare: Sequence[str | UserMethod] = ()
    """Further methods that `ecbf run` also runs, and overlays for comparison."""
    changes: Sequence[Change] = ()
    """New extents or safe sets, each at a time or on an event."""

    def __post_init__(self) -> None:
        """Validate the fields, raising ArgumentError, and convert `start` and `goals` to arrays."""
        if not isinstance(self.title, str) or not isinstance(self.description, str):
            raise ArgumentError("title and description must be text")
        if not all(
            f is None or callable(f)
            for f in (self.controller, self.others, self.obstacles, self.afterwards)
        ):
            raise ArgumentError(
                "controller and others must be functions of (x, t), obstacles one of t, and "
                "afterwards one of the record"
            )
        if self.goals is None and (
            self.controller is None or flag("until_arrived", self.until_arrived)
        ):
            raise ArgumentError(
                "an experiment needs goals, if it has no controller or is until_arrived"
            )
        if not isinstance(self.settings, Mapping) or {"method", "robot"} & set(self.settings):
            raise ArgumentError("settings must be a dict; method and robot are fields of their own")
        for method in (self.method, *self.compare):
            settings_of(method)
        listed = isinstance(self.changes, Sequence) and len(self.changes) <= MOST_CHANGES
        if not (listed and all(isinstance(change, Change) for change in self.changes)):
            raise ArgumentError(f"changes must be a list of at most {MOST_CHANGES} Change objects")
        object.__setattr__(self, "start", _start_columns(self.start))
        object.__setattr__(self, "robot", checked(self.robot))
        number("seconds", self.seconds, self.time_step, LONGEST)
        object.__setattr__(
            self,
            "unfiltered",
            outsider_list(self.settings.get("unfiltered", self.unfiltered), self.robots),
        )
        if self.goals is not None:
            object.__setattr__(self, "goals", goal_columns(self.goals, self.robots))
        if len(self.extents) != self.robots:
            raise ArgumentError(f"start has {self.robots} columns, for {len(self.extents)} extents")

    @property
    def robots(self) -> int:
        """The number of robots."""
        return np.shape(self.start)[1]

    @property
    def extents(self) -> list[Shape]:
        """Each robot's body shape, in its own frame."""
        return (
            list(self.extent) if isinstance(self.extent, Sequence) else [self.extent] * self.robots
        )

    @property
    def team(self) -> list[Unicycle]:
        """Each robot's model."""
        return each_of(self.robot, self.robots)

    @property
    def time_step(self) -> float:
        """The control period, in seconds."""
        return self.team[0].time_step

    @property
    def fits_the_robotarium(self) -> bool:
        """Whether all robots are the Robotarium's, however restricted."""
        return all(robot.machine == ROBOTARIUM for robot in self.team)

    @property
    def steps(self) -> int:
        """The number of steps in a whole run."""
        return round(self.seconds / self.time_step)

    def obstacles_at(self, time: float) -> Sequence[Obstacle]:
        """The obstacles at this time."""
        return obstacle_list(self.obstacles(time) if self.obstacles else [])

    def varied(
        self, method: str | UserMethod | None = None, seconds: float | None = None, **settings: Any
    ) -> "Experiment":
        """A copy with another method, duration, field or setting of the filter.

        A change of method drops the old method's own settings, such as its gains.
        """
        chosen = self.method if method is None else method
        own = {each.name for each in fields(self)} - {"settings"}
        changed = {n: v for n, v in settings.items() if n in own and not takes(chosen, n)}
        settings = {n: v for n, v in settings.items() if n not in changed}
        return replace(
            self,
            method=chosen,
            seconds=self.seconds if seconds is None else seconds,
            settings=other_method(self.settings, self.method, method) | settings,
            **changed,
        )

    def nominal_controller(self) -> Controller:
        """The given `controller`, or else a new `Navigator` (a motion planner) to the goals.

        A navigator is reset, and told the unfiltered robots and the filter's disturbance bounds.
        """
        goals = np.asarray(self.goals)
        controller = self.controller or Navigator(self.safe_set, self.extents, goals, self.robot)
        if not isinstance(controller, Navigator):
            return controller
        controller.unfiltered = sorted({*controller.unfiltered, *self.unfiltered})
        planned = each_of(controller.robot, self.robots)
        for i, (own, assumed) in enumerate(zip(self.team, planned, strict=False)):
            if own.is_restricted and not assumed.is_restricted and i not in controller.unfiltered:
                warnings.warn(
                    f"the navigator does not know robot {i}'s limits, and may plan what it cannot "
                    "drive. Give it the experiment's robot=",
                    StallWarning,
                    stacklevel=2,
                )
        controller.allow_for(
            **controller.bounds | {n: v for n, v in self.settings.items() if n in BOUNDS}
        )
        return controller

    def certificate(self) -> ExtentBarrierCertificate:
        """A new filter for this experiment."""
        settings: dict[str, Any] = {**self.settings, "unfiltered": self.unfiltered}
        return create_extent_barrier_certificate(
            self.safe_set, self.extents, self.method, robot=self.robot, **settings
        )


def other_method(
    settings: Mapping[str, Any], old: str | UserMethod, new: str | UserMethod | None
) -> dict[str, Any]:
    """A copy of filter `settings`, without the method-specific ones if `new` replaces `old`.

    It then warns of any settings that `old` does not take either.
    """
    if new is None or new == old:
        return dict(settings)
    if unknown := [name for name in settings if name != "robot" and not takes(old, name)]:
        text = f"{method_name(old)} has no setting {', '.join(unknown)}, so that is left out"
        warnings.warn(text, stacklevel=3)
    return for_another_method(settings, new)


def _start_columns(value: Any) -> Array:
    """The start as a 3 x N array, also if it was given as one flat (x, y, heading)."""
    if isinstance(value, Sequence | np.ndarray) and all(map(np.isscalar, value)):
        value = [[entry] for entry in value]
    return floats("start", value, 3, None).copy()
