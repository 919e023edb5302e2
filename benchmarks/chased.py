"""How often a pursuer catches a robot that is told to stand: `python -m benchmarks.chased`."""

import joblib
import numpy as np

from benchmarks.page import publish
from ecbf import Obstacle, create_extent_barrier_certificate
from ecbf.report.summary import table
from ecbf.robotarium.simulator import Euler
from ecbf.suite import rooms
from shapes import Disc, Rectangle

FLOOR, CHASER = Rectangle(2.6, 1.6), Disc(0.12)
SEEDS, SECONDS = 60, 25


def is_caught(speed: float, seed: int, seconds: float = SECONDS) -> bool:
    """The chaser heads straight for the robot's axle, and states its velocity."""
    random = np.random.default_rng([seed, 1])
    body, method = (
        rooms.body(random) if seed % 2 else Disc(0.1),
        ("tight", "sampled")[seed // 2 % 2],
    )
    certificate = create_extent_barrier_certificate(FLOOR, body, method, solver="planar")
    robots = Euler(np.array([[0], [0], [random.uniform(-np.pi, np.pi)]]))
    place = 0.6 * np.exp(1j * random.uniform(-np.pi, np.pi))
    for _ in range(round(seconds / 0.033)):
        x = robots.get_poses()
        way = complex(*x[:2, 0]) - place
        if -body.nearest_at(-way * np.exp(-1j * x[2]))[0] <= CHASER.radius:
            return True
        velocity = speed * way / abs(way)
        chaser = Obstacle(CHASER, (place.real, place.imag, 0), (velocity.real, velocity.imag, 0))
        robots.drive(certificate([[0], [0]], x, [chaser]))
        place += 0.033 * velocity
    return False


if __name__ == "__main__":
    rows = [["the chaser's speed (m/s)", "hit"]]
    for speed in (0.05, 0.08, 0.12):
        hits = joblib.Parallel(-1)(joblib.delayed(is_caught)(speed, seed) for seed in range(SEEDS))
        rows.append([str(speed), f"{sum(hits)} of {SEEDS}"])
    publish("chased", table(rows))
