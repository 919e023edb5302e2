"""How often a body that was driven into a wall gets away again: `python -m benchmarks.wedges`."""

import itertools

import joblib
import numpy as np

from benchmarks.page import publish
from ecbf import create_extent_barrier_certificate
from ecbf.report.summary import table
from ecbf.robotarium import constant, go_to
from ecbf.robotarium.simulator import Euler
from ecbf.suite import rooms
from shapes import Disc, PolarLp, Rectangle

ROOMS = [PolarLp(), Rectangle(1.4, 0.9), Disc(0.6)]
SEEDS = 40


def gets_back(method: str, unwedge: bool, room: int, seed: int) -> bool:
    """Hold one command for 20 s, then head for the middle of the room for up to 50 s."""
    random = np.random.default_rng(seed)
    certificate = create_extent_barrier_certificate(
        ROOMS[room], rooms.body(random), method, solver="planar", unwedge=unwedge
    )
    robots = Euler(np.array([[-0.2], [0.0], [random.uniform(-np.pi, np.pi)]]), 0.033)
    push, home = constant(0.2, random.uniform(-0.4, 0.4)), go_to((0, 0))
    for step in range(2121):
        x, pushing = robots.get_poses(), step < 606
        if not pushing and np.hypot(*x[:2, 0]) < 0.1:
            return True
        robots.drive(certificate((push if pushing else home)(x, 0.0), x))
    return False


if __name__ == "__main__":
    rows = [["method", "unwedge", "got back"]]
    for method, unwedge in (("sampled", True), ("tight", True), ("tight", False)):
        cases = itertools.product(range(len(ROOMS)), range(SEEDS))
        back = joblib.Parallel(-1)(joblib.delayed(gets_back)(method, unwedge, *c) for c in cases)
        rows.append([method, str(unwedge), f"{sum(back)} of {len(back)}"])
    publish("wedges", table(rows))
