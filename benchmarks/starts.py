"""How often a body gets away from a bad start: `python -m benchmarks.starts`."""

import warnings
from collections.abc import Callable

import joblib
import numpy as np
from numpy.random import Generator

from benchmarks.page import publish
from ecbf import TESTBED, create_extent_barrier_certificate
from ecbf.model.robot import ROBOTARIUM
from ecbf.record.clearance import Gauge
from ecbf.report.summary import table
from ecbf.robotarium import Faults, go_to
from ecbf.robotarium.faults import AS_MEASURED, Injector
from ecbf.robotarium.simulator import Euler
from ecbf.suite import rooms
from shapes import Disc, Ellipse, PolarLp, Rectangle, Shape, Superellipse
from shapes.arguments import Array

ROOMS = [PolarLp(), Rectangle(1.6, 1.0), Disc(0.6), Ellipse(1.5, 0.9), Superellipse(1.2, 0.8)]
SEEDS, SECONDS = 100, 20
AWAY = 0.05  # metres from the wall

# Whether it lies side-on, the range of its clearance, and whether it has the testbed's faults.
STARTS = {
    "any heading, within 4 mm": (False, (0.0, 0.004), False),
    "side-on, within 4 mm": (True, (0.0, 0.004), False),
    "side-on, up to 4 mm over": (True, (-0.004, 0.0), False),
    "any heading, up to 0.3 m outside": (False, (-0.3, 0.0), False),
    "any heading, 7 to 20 mm, `--testbed`": (False, (0.007, 0.02), True),
    "side-on, 7 to 20 mm, `--testbed`": (True, (0.007, 0.02), True),
}


def start(
    random: Generator, room: Shape, clearance: Callable[[Array], float], side_on: bool, gap: float
) -> Array:
    """A pose with this clearance, on the line from the middle to a random point of the wall."""
    mark = room.geometry.boundary.interpolate(random.uniform(), normalized=True)
    turn = random.choice([-1, 1]) * np.pi / 2 if side_on else random.uniform(-np.pi, np.pi)
    near, far = 0.0, 2.0
    for _ in range(24):
        share = (near + far) / 2
        inward = room.nearest_at(np.array([share * complex(mark.x, mark.y)]))[1][0]
        pose = np.array([[share * mark.x], [share * mark.y], [np.angle(inward) + turn]])
        near, far = (share, far) if clearance(pose) > gap else (near, share)
    return pose


def getting_away(kind: str, method: str, seed: int) -> tuple[float, float]:
    """Seconds until a body that heads for the middle is well clear of the wall, or inf.

    And how much deeper it went than it began, in metres; zero if it was never outside.
    """
    warnings.simplefilter("ignore")  # that the start is bad
    random, (side_on, gaps, faulty) = np.random.default_rng(seed), STARTS[kind]
    room, body = ROOMS[seed % len(ROOMS)], rooms.body(random)
    gauge = Gauge(room.geometry, [body.geometry], [])

    def clearance(pose: Array) -> float:
        return gauge.measure(pose[None]).distance.item()

    bounds, faults = (TESTBED, AS_MEASURED) if faulty else ({}, {})
    certificate = create_extent_barrier_certificate(room, body, method, solver="planar", **bounds)
    injector, home = Injector(Faults(**faults, seed=seed), ROBOTARIUM, 1), go_to((0, 0))
    step = ROBOTARIUM.time_step
    robots = Euler(start(random, room, clearance, side_on, random.uniform(*gaps)), step)
    least = first = min(clearance(robots.get_poses()), 0.0)
    for count in range(round(SECONDS / step)):
        x = robots.get_poses()
        if count % 2 == 0:
            least = min(least, gap := clearance(x))
            if gap > AWAY:
                return count * step, first - least
        seen = injector.measure(x)
        robots.drive(np.sum(injector.act(certificate(home(seen, 0.0), seen))[0], axis=0))
    return np.inf, first - least


if __name__ == "__main__":
    rows = [["start", "method", "got away", "median time (s)", "most that it sank (mm)"]]
    for kind in STARTS:
        for method in ("sampled", "tight"):
            jobs = (joblib.delayed(getting_away)(kind, method, seed) for seed in range(SEEDS))
            times, sinking = np.transpose(joblib.Parallel(-1)(jobs))
            away = f"{np.isfinite(times).sum()} of {SEEDS}"
            rows.append(
                [kind, method, away, f"{np.median(times):.1f}", f"{1000 * sinking.max():.1f}"]
            )
    publish("starts", table(rows))
