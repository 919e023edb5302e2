"""The navigator: a nominal controller that plans for the true bodies, and follows its plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.arguments import floats, goal_columns, number
from ecbf.errors import ArgumentError
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.fit import shapes_of
from ecbf.model.obstacles import Obstacle, obstacle_list
from ecbf.model.outsiders import outsider_list
from ecbf.model.planned import Planned
from ecbf.model.robot import ROBOTARIUM, Unicycle
from ecbf.navigation.journey import Journey
from ecbf.navigation.member import Member
from shapes import Shape
from shapes.arguments import Array

_SAMPLES = 200  # that the filter is taken to have
_AT_FIRST = 8  # sets of goals for which the first call plans


class Navigator:
    """Takes bodies to their goals, forwards and in reverse: `certificate(navigator(x, t), x)`.

    It plans from the measured poses at its first call, round where obstacles stand and where they
    will be. It plans again, a little at each call, whenever things turn out otherwise.

    Args:
        safe_set: Any shape, in the world frame.
        extent: A bounded shape in the body frame, or a list with one for each robot.
        goals: 2 x N, or 3 x N with headings. They can be set anew at any time.
        robot: The time step and the limits.
        via: Goals to reach first, one set after another, with a `pause` of so many seconds at each.
        unfiltered: Robots that are not its own. It plans round them; fill in their commands.
        **bounds: `delay`, `pose_error`, `stretch` and `wheel_error`, to leave room for. If the
            filter has wider ones, it takes those over, and plans once more before it sets off.

    A call raises NoRouteError, which says why, if it finds no way even with no obstacles about.
    """

    def __init__(
        self,
        safe_set: Shape,
        extent: Shape | Sequence[Shape],
        goals: ArrayLike,
        robot: Unicycle = ROBOTARIUM,
        *,
        via: Sequence[ArrayLike] = (),
        pause: float = 0.0,
        unfiltered: Sequence[int] = (),
        **bounds: Any,
    ) -> None:
        extents = shapes_of(safe_set, extent, robot)
        self._count = len(extents) if isinstance(extent, Sequence) else None
        self._safe_set, self._robot, self._pause = safe_set, robot, number("pause", pause)
        self._extents, self._stages = extents, [*via, goals]
        for stage in self._stages:
            goal_columns(stage, self._count)
        self.unfiltered = outsider_list(unfiltered, self._count)
        """The robots that are not its own."""
        self.bounds = bounds
        """The fault bounds that it was made with."""
        self.allow_for(**bounds)

    def allow_for(self, **bounds: Any) -> None:
        """Leave room for these fault bounds, and start afresh. An experiment gives its own."""
        if unknown := set(bounds) - set(vars(Uncertainty())):
            raise ArgumentError(
                f"Navigator takes the bounds {', '.join(vars(Uncertainty()))}, not {unknown.pop()}"
            )
        faults = Uncertainty(**bounds)
        made = {
            e: Member(Body.sampled(e, _SAMPLES, self._robot, faults))
            for e in dict.fromkeys(self._extents)
        }
        self._kinds = [made[extent] for extent in self._extents]
        self.reset()

    def reset(self) -> None:
        """Start afresh, with the robots at rest. A call with an earlier time does that too."""
        self.routes: list[Array] = []
        """Each robot's planned way (K x 2). A new plan makes a new list."""
        self.plans = 0
        """How many plans have been made."""
        self._journey: Journey | None = None
        self._stage, self._time, self._rested, self._robots = 0, -np.inf, 0.0, self._count
        self._last = Planned.of(np.zeros((2, 0)))

    @property
    def goals(self) -> Array:
        """The last goals. Setting them drops any that were to come before."""
        return goal_columns(self._stages[-1], self._robots)

    @goals.setter
    def goals(self, goals: ArrayLike) -> None:
        self._stages, self._stage = [goal_columns(goals, self._robots)], 0

    @property
    def via(self) -> list[ArrayLike]:
        """The goals that come before the last."""
        return self._stages[:-1]

    @property
    def finished(self) -> bool:
        """Whether all robots rest at their last goals."""
        last = self._stage == len(self._stages) - 1
        return bool(last and self._journey and self._journey.has_reached(self.goals.T))

    def __call__(self, x: ArrayLike, t: float, obstacles: Sequence[Obstacle] = ()) -> Array:
        """Poses (3 x N), seconds, and the obstacles as they are now -> nominal commands (2 x N)."""
        poses, faults = floats("x", x, 3, self._count), self._kinds[0].body.uncertainty
        if (asked := self._last.faults) and asked is not faults:
            self.allow_for(**vars(asked))
        if t < self._time or poses.shape[1] != self._robots or not self._journey:
            self.reset()
            self._robots = count = poses.shape[1]
            members = self._kinds if self._count else self._kinds * count
            self._journey = Journey(self._safe_set, members, outsider_list(self.unfiltered, count))
            self._last = Planned.of(np.zeros((2, count)))
        journey, self._time = self._journey, t

        coming = self._stages[self._stage :][: 2 if journey.plans else _AT_FIRST]
        stages = [goal_columns(goals, self._robots).T for goals in coming]
        self._rested = (
            self._rested + self._robot.time_step if journey.has_reached(stages[0]) else 0.0
        )
        if self._rested > self._pause and len(stages) > 1:
            self._stage, stages = self._stage + 1, stages[1:]
        commands = journey.step(poses.T, t, stages, obstacle_list(obstacles), self._last)
        self.routes, self.plans = journey.routes, journey.plans
        self._last = Planned.of(commands, self._kinds[0].body.uncertainty)
        self._last.foreseen = journey.foreseen
        return self._last
