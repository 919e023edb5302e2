"""Waypoints, own pace and large teams: `python -m benchmarks.paths`.

The exit status is 1 if a target is missed, or anything touches.
"""

import sys
import time
from typing import Any

import numpy as np

from benchmarks.driving import Drive, drive
from benchmarks.page import is_over, publish
from ecbf import TESTBED, Navigator
from ecbf.model.robot import ROBOTARIUM
from ecbf.model.team import Robots
from ecbf.report.summary import table
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import AS_MEASURED
from shapes import Ellipse, Rectangle
from shapes.arguments import Array, as_pairs

ROOM = Rectangle(3, 1.8)
HALF_CIRCLE = as_pairs(-0.7 * np.exp(-1j * np.linspace(0, np.pi, 41)) - 0.3j)


def _faults(testbed: bool) -> dict[str, Any]:
    return {"bounds": TESTBED, "faults": Faults(**AS_MEASURED)} if testbed else {}


def half_circle(testbed: bool, robot: Robots = ROBOTARIUM) -> Drive:
    """One robot follows 2.2 m of arc, given as 40 points."""
    start, goal = np.c_[[*HALF_CIRCLE[0], np.pi / 2]], HALF_CIRCLE[-1:].T
    options: dict[str, Any] = {"via": HALF_CIRCLE[1:-1], **_faults(testbed)}
    return drive(ROOM, [Rectangle(0.2, 0.12)], start, goal, 60, robot, **options)


def errands(
    testbed: bool, robot: Robots = ROBOTARIUM, count: int = 6, seed: int = 0, within: float = 0.05
) -> Drive:
    """Each robot is given the next of three random goals once it is `within` metres of the last."""
    random, points = np.random.default_rng(seed), list[Array]()
    while len(points) < 4 * count:
        point = random.uniform([-1.3, -0.7], [1.3, 0.7])
        points += [point] * all(np.hypot(*(point - other)) > 0.3 for other in points)
    places, stage = np.reshape(points, (4, count, 2)), np.ones(count, int)

    def hand_out(navigator: Navigator, x: Array) -> None:
        there = np.hypot(*(x[:2] - places[stage, range(count)].T)) < within
        stage[there & (stage < 3)] += 1
        navigator.goals = places[stage, range(count)].T

    starts, bodies = np.vstack([places[0].T, np.zeros(count)]), [Rectangle(0.16, 0.11)] * count
    return drive(ROOM, bodies, starts, places[3].T, 120, robot, event=hand_out, **_faults(testbed))


def parallel_trips(count: int, testbed: bool) -> float:
    """The seconds to plan for robots on a 0.5 m grid, which all go 35 cm the same way."""
    side = int(np.ceil(count**0.5))
    x = np.array([(i % side, i // side, 0.0) for i in range(count)]).T / 2
    x[:2] -= (side - 1) / 4
    room, began = Rectangle(side / 2 + 0.7, side / 2 + 0.7), time.process_time()
    Navigator(room, Ellipse(0.12, 0.07), x[:2] + 0.25, **_faults(testbed).get("bounds", {}))(x, 0.0)
    return time.process_time() - began


if __name__ == "__main__":
    heading = ["half circle", "reversals", "errands", "all stand", "planning for 20", "for 200"]
    rows, missed = [["", *heading]], False
    for testbed in (False, True):
        arc, team = half_circle(testbed), errands(testbed)
        few, many = (parallel_trips(count, testbed) for count in (20, 200))
        rows.append(
            [
                "`--testbed`" if testbed else "no faults",
                f"{arc.arrivals.max():.1f} s",
                str(arc.gear_changes),
                f"{team.arrivals.max():.1f} s",
                f"{team.standing:.0%} of steps",
                f"{few:.1f} s",
                f"{many / few:.1f} times that",
            ]
        )
        missed |= is_over("the half circle's time", arc.arrivals.max(), 20)
        missed |= is_over("the share of steps on which all stand", team.standing, 0.1)
        missed |= is_over("the cost of ten times the robots", many / few, 15)
        missed |= bool(arc.gear_changes) or not (arc.safe and team.safe)
    publish("paths", table(rows))
    sys.exit(int(missed))
