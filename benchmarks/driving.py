"""The navigator under the filter, in a closed loop, judged by true geometry."""

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.edges import rule_clearance
from ecbf import Navigator, NoRouteError, Unicycle, create_extent_barrier_certificate
from ecbf.model.robot import ROBOTARIUM
from ecbf.record.clearance import Gauge
from ecbf.record.verdict import at_goals
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import Injector
from ecbf.robotarium.simulator import Euler
from shapes import Shape
from shapes.arguments import Array


class Drive(NamedTuple):
    """How a team fared."""

    arrivals: Array
    """From when each robot stayed within 5 cm and 0.1 rad of its goal; infinite if it did not."""
    safe: bool
    planning: float
    """The seconds of computing for the first plan."""
    plans: int
    error: str = ""


def drive(
    room: Shape,
    bodies: Sequence[Shape],
    starts: Array,
    goals: Array,
    seconds: float,
    robot: Unicycle = ROBOTARIUM,
    bounds: Mapping[str, Any] | None = None,
    faults: Faults | None = None,
    method: str = "tight",
    via: Sequence[ArrayLike] = (),
) -> Drive:
    """Drive until the navigator has finished, or for so many seconds."""
    certificate = create_extent_barrier_certificate(
        room, bodies, method, solver="planar", robot=robot, **bounds or {}
    )
    robots, injector = (
        Euler(starts, robot.time_step),
        Injector(faults or Faults(), robot, len(bodies)),
    )
    poses, times, error, began = [starts], [0.0], "", time.process_time()
    navigator = Navigator(room, bodies, goals, robot, via=via, **bounds or {})
    planning, rested = 0.0, 0
    try:
        while times[-1] < seconds and rested < 10:
            x = injector.measure(poses[-1])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                nominal, planning = navigator(x, times[-1]), planning or time.process_time() - began
                commands, duration = injector.act(certificate(nominal, x))
            for command in commands:
                robots.drive(command)
            poses.append(robots.get_poses())
            times.append(times[-1] + duration)
            rested = (rested + 1) * navigator.finished
    except NoRouteError as refusal:
        error, planning = str(refusal), planning or time.process_time() - began

    path = np.array(poses)
    away = ~at_goals(path, goals)
    arrivals = np.append(times, np.inf)[
        np.where(away, np.arange(1, len(path) + 1)[:, None], 0).max(axis=0)
    ]
    least = (
        Gauge(room.geometry, [body.geometry for body in bodies], []).measure(path).distance.min()
    )
    return Drive(
        arrivals,
        bool(least > 0 and np.min(rule_clearance(path)) > 0),
        planning,
        navigator.plans,
        error,
    )
