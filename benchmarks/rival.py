"""OMPL beside the navigator: `python -m benchmarks.rival --checkouts FOLDER`.

OMPL runs RRTConnect on Reeds-Shepp curves and then its simplifier, with shapely for collisions.
Its route is not driven: it is timed as if the robot were at its limits throughout.
"""

import argparse
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from ompl import base, geometric, util

from benchmarks import public
from benchmarks.driving import gear_changes
from benchmarks.page import publish
from benchmarks.routes import solve
from ecbf.record.clearance import placed, radius
from ecbf.report.summary import table

TRIES, LONGEST = 5, 5.0  # for each problem; seconds for each try


class Route(NamedTuple):
    """OMPL's answer. `seconds` is infinite if there is none."""

    planning: float
    seconds: float = np.inf
    gear_changes: int = 0
    is_clear: bool = False
    """Whether the body is inside the room at 2,000 poses along it."""


def ompl_route(problem: public.Public) -> Route:
    """One try. A robot that can spin gets curves of its own radius."""
    room, body, robot = problem.room.geometry, problem.bodies[0].geometry, problem.robot
    shapely.prepare(room)
    space = base.ReedsSheppStateSpace(robot.turning_radius or radius(body))
    bounds = base.RealVectorBounds(2)
    for axis in (0, 1):
        bounds.setLow(axis, room.bounds[axis])
        bounds.setHigh(axis, room.bounds[axis + 2])
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda s: room.covers(placed(body, np.array([_pose(s)]))[0]))
    information = setup.getSpaceInformation()
    spacing = radius(body) / (40 if robot.turning_radius else 5)  # bays are tight
    information.setStateValidityCheckingResolution(spacing / space.getMaximumExtent())
    ends = [space.allocState(), space.allocState()]
    for state, (x, y, heading) in zip(ends, [*problem.starts.T, *problem.goals.T], strict=True):
        state.setXY(x, y)
        state.setYaw(float(np.angle(np.exp(1j * heading))))
    setup.setStartAndGoalStates(*ends)
    setup.setPlanner(geometric.RRTConnect(information))

    began = time.process_time()
    setup.solve(LONGEST)
    if not setup.haveExactSolutionPath():
        return Route(time.process_time() - began)
    setup.simplifySolution()
    planning, path = time.process_time() - began, setup.getSolutionPath()
    path.interpolate(2000)
    x, y, heading = np.transpose([_pose(path.getState(k)) for k in range(path.getStateCount())])
    driving = np.hypot(np.diff(x), np.diff(y)) / robot.max_speed
    turning = np.abs(np.diff(np.unwrap(heading))) / robot.max_turn_rate
    ahead = np.diff(x) * np.cos(heading[1:]) + np.diff(y) * np.sin(heading[1:])
    clear = bool(shapely.covers(room, placed(body, np.column_stack([x, y, heading]))).all())
    return Route(planning, float(np.maximum(driving, turning).sum()), gear_changes(ahead), clear)


def _pose(state: base.SE2StateType) -> tuple[float, float, float]:
    return state.getX(), state.getY(), state.getYaw()


def unicycles(problems: Iterable[public.Public]) -> list[list[str]]:
    """A row for each problem, with the median of OMPL's tries."""
    rows = [["problem", "our planning", "our drive", "OMPL's planning", "OMPL's route"]]
    for problem in problems:
        ours = solve(problem)
        theirs = np.median([ompl_route(problem)[:2] for _ in range(TRIES)], axis=0)
        figures = ours.planning, *ours.arrivals, *theirs
        rows.append([problem.name, *(f"{seconds:.2f} s" for seconds in figures)])
    return rows


def cars(problems: list[public.Public]) -> list[list[str]]:
    """A row for each planner, of one try. Its medians are over the problems that both solve."""
    drives, theirs = list(map(solve, problems)), list(map(ompl_route, problems))
    ours = [
        Route(run.planning, run.arrivals[0], run.gear_changes, run.safe and not run.undrivable)
        for run in drives
    ]
    both = np.isfinite([[route.seconds for route in routes] for routes in (ours, theirs)]).all(
        axis=0
    )
    rows = [
        ["", "parked", "of those, with a contact", "not parked", "planning", "time", "gear changes"]
    ]
    for name, routes in (("ours, driven", ours), ("OMPL, not driven", theirs)):
        found = [route for route in routes if route.seconds < np.inf]
        missed = [p.name for p, r in zip(problems, routes, strict=True) if r.seconds == np.inf]
        planning, seconds, gears, _ = np.median(np.array(routes)[both], axis=0)
        counts = f"{len(found)} of {len(routes)}", str(sum(not route.is_clear for route in found))
        rows.append(
            [
                name,
                *counts,
                ", ".join(missed),
                f"{planning:.2f} s",
                f"{seconds:.1f} s",
                f"{gears:g}",
            ]
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkouts", type=Path, required=True)
    parser.add_argument("--publish", action="store_true")
    checkouts = parser.parse_args().checkouts
    parking, mazes = list(public.tpcap(checkouts, 3.006)), list(public.dynobench(checkouts))
    if not (parking and mazes):
        parser.error(f"--checkouts must hold clones of {public.SOURCES[0]} and {public.SOURCES[2]}")
    util.setLogLevel(util.LOG_NONE)
    util.RNG.setSeed(1)
    publish("ompl", table(unicycles(mazes)))
    publish("tpcap", table(cars(parking)))
