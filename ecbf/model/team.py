"""The robots of a team: one `Unicycle` for all of them, or a list with one for each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.model.robot import CollisionRule, Unicycle
from shapes.arguments import Array

Robots = Unicycle | Sequence[Unicycle]


def checked(robot: Any) -> Unicycle | tuple[Unicycle, ...]:
    """The argument `robot`, with a list as a tuple. Raises ArgumentError for anything else."""
    if isinstance(robot, Unicycle):
        return robot
    listed = tuple(robot) if isinstance(robot, list | tuple) else ()
    if not (listed and all(isinstance(each, Unicycle) for each in listed)):
        raise ArgumentError(
            f"robot must be an ecbf.Unicycle, or a list with one for each robot, not {robot!r:.60}"
        )
    if len(steps := sorted({each.time_step for each in listed})) > 1:
        raise ArgumentError(
            f"all robots must have one time_step, but there are {steps[0]:g} and {steps[-1]:g} s"
        )
    return listed


def each_of(robot: Robots, count: int | None = None) -> list[Unicycle]:
    """The model of each of `count` robots. Without a count, the models as they were given."""
    if isinstance(robot, Unicycle):
        return [robot] * (1 if count is None else count)
    if count is not None and len(robot) != count:
        raise ArgumentError(f"robot= lists {len(robot)} robots, but the team has {count}")
    return list(robot)


def columns(team: Sequence[Unicycle], value: Callable[[Unicycle], Any]) -> Array:
    """A number or a tuple of numbers for each robot, with the robots along the last axis."""
    return np.array(list(map(value, team))).T


def rules_of(team: Sequence[Unicycle]) -> tuple[CollisionRule, ...]:
    """The simulators' collision rules, if they bind every robot. Only then can rps run the team."""
    return min((robot.rules for robot in team), key=len)
