"""The navigator under the filter, in a closed loop, judged by true geometry."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.edges import rule_clearance
from ecbf import Navigator, NoRouteError, Unicycle, create_extent_barrier_certificate
from ecbf.model.robot import ROBOTARIUM
from ecbf.model.team import Robots, each_of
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
    undrivable: int = 0
    """How many of the navigator's and the filter's commands were outside their robot's limits."""
    gear_changes: int = 0
    standing: float = 0.0
    """The share of steps before the last arrival on which no robot was sent a move."""


def drive(
    room: Shape,
    bodies: Sequence[Shape],
    starts: Array,
    goals: Array,
    seconds: float,
    robot: Robots = ROBOTARIUM,
    bounds: Mapping[str, Any] | None = None,
    faults: Faults | None = None,
    method: str = "tight",
    event: Callable[[Navigator, Array], None] | None = None,
    **options: Any,
) -> Drive:
    """Drive until the navigator has finished, or for so many seconds.

    It gets the `options`, and is handed to `event` with the measured poses before each step.
    """
    team, asked, sent = each_of(robot, len(bodies)), [], []
    certificate = create_extent_barrier_certificate(
        room, bodies, method, solver="planar", robot=robot, **bounds or {}
    )
    robots, injector = (
        Euler(starts, team[0].time_step),
        Injector(faults or Faults(), robot, len(bodies)),
    )
    poses, times, error, began = [starts], [0.0], "", time.process_time()
    navigator = Navigator(room, bodies, goals, robot, **options, **bounds or {})
    planning, rested = 0.0, 0
    try:
        while times[-1] < seconds and rested < 10:
            x = injector.measure(poses[-1])
            if event:
                event(navigator, x)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                nominal, planning = navigator(x, times[-1]), planning or time.process_time() - began
                asked.append(np.array(nominal))
                sent.append(certificate(nominal, x))
                commands, duration = injector.act(sent[-1])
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
    history = np.reshape(sent, (-1, 2, len(team)))
    before = history[: np.searchsorted(times, arrivals.max())]
    return Drive(
        arrivals,
        bool(least > 0 and (not team[0].rules or np.min(rule_clearance(path)) > 0)),
        planning,
        navigator.plans,
        error,
        undrivable(team, np.array(asked + sent)),
        sum(gear_changes(v) for v in history[:, 0].T),
        np.count_nonzero(np.abs(before).sum(axis=(1, 2)) < 0.01) / max(len(before), 1),
    )


def undrivable(team: Sequence[Unicycle], commands: Array) -> int:
    """How many of steps x 2 x N commands break a limit, judged without the robots' own methods."""
    count = 0
    for robot, (v, omega) in zip(team, commands.reshape(-1, 2, len(team)).T, strict=True):
        parts = np.abs(v), robot.half_base * np.abs(omega)
        fast = (np.maximum(*parts) if robot.apart else np.add(*parts)) > robot.max_speed
        sharp = np.abs(omega) * (robot.turning_radius or 0.0) > np.abs(v) * (1 + 1e-9)
        count += int(np.count_nonzero(fast | sharp | (-v > robot.top_reverse)))
    return count


def gear_changes(speeds: Array) -> int:
    """How often a robot's commanded speed changes its sign."""
    return int(np.count_nonzero(np.diff(np.sign(speeds[np.abs(speeds) > 1e-6]))))
