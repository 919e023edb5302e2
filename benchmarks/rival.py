"""OMPL beside the navigator: `python -m benchmarks.rival --checkouts FOLDER`.

OMPL runs RRTConnect on Reeds-Shepp curves and then its simplifier, with shapely for collisions.
Its route is not driven: it is timed as if the robot were at its limits throughout.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import shapely
from ompl import base, geometric, util

from benchmarks import public
from benchmarks.page import publish
from benchmarks.routes import solve
from ecbf.record.clearance import placed, radius
from ecbf.report.summary import table

TRIES, LONGEST = 5, 5.0  # for each problem; seconds for each try


def ompl_route(problem: public.Public) -> tuple[float, float]:
    """The seconds to find a route, and to drive it. The second is infinite if there is none."""
    room, body, robot = problem.room.geometry, problem.bodies[0].geometry, problem.robot
    shapely.prepare(room)
    space = base.ReedsSheppStateSpace(radius(body))
    bounds = base.RealVectorBounds(2)
    for axis in (0, 1):
        bounds.setLow(axis, room.bounds[axis])
        bounds.setHigh(axis, room.bounds[axis + 2])
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda s: room.covers(placed(body, np.array([_pose(s)]))[0]))
    information = setup.getSpaceInformation()
    information.setStateValidityCheckingResolution(radius(body) / 5 / space.getMaximumExtent())
    ends = [space.allocState(), space.allocState()]
    for state, (x, y, heading) in zip(ends, [*problem.starts.T, *problem.goals.T], strict=True):
        state.setXY(x, y)
        state.setYaw(float(np.angle(np.exp(1j * heading))))
    setup.setStartAndGoalStates(*ends)
    setup.setPlanner(geometric.RRTConnect(information))

    began = time.process_time()
    setup.solve(LONGEST)
    if not setup.haveExactSolutionPath():
        return time.process_time() - began, np.inf
    setup.simplifySolution()
    planning, path = time.process_time() - began, setup.getSolutionPath()
    path.interpolate(2000)
    x, y, heading = np.transpose([_pose(path.getState(k)) for k in range(path.getStateCount())])
    driving = np.hypot(np.diff(x), np.diff(y)) / robot.max_speed
    turning = np.abs(np.diff(np.unwrap(heading))) / robot.max_turn_rate
    return planning, float(np.maximum(driving, turning).sum())


def _pose(state: base.SE2StateType) -> tuple[float, float, float]:
    return state.getX(), state.getY(), state.getYaw()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkouts", type=Path, required=True)
    parser.add_argument("--publish", action="store_true")
    problems = list(public.dynobench(parser.parse_args().checkouts))
    if not problems:
        parser.error("--checkouts must name a folder with a clone of quimortiz/dynobench")
    util.setLogLevel(util.LOG_NONE)
    util.RNG.setSeed(1)
    rows = [["problem", "our planning", "our drive", "OMPL's planning", "OMPL's route"]]
    for problem in problems:
        ours = solve(problem)
        theirs = np.median([ompl_route(problem) for _ in range(TRIES)], axis=0)
        rows.append(
            [problem.name, *(f"{s:.2f} s" for s in (ours.planning, *ours.arrivals, *theirs))]
        )
    publish("ompl", table(rows))
