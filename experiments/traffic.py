"""A robot crosses two lanes of traffic, by a plan in space and time."""

import numpy as np

from ecbf import Obstacle
from ecbf.robotarium import Experiment, run_as_script
from shapes import Disc, Ellipse, Rectangle

bus, scooter = Rectangle(0.18, 0.5), Disc(0.09)


def obstacles(t: float) -> list[Obstacle]:
    """Each lane is a loop, of which a part is in sight."""
    buses = (0.11 * t + np.array([0.0, 1.25, 1.85, 2.45, 3.8])) % 4.4 - 2.2
    scooters = (-0.14 * t + np.array([0.0, 0.33, 0.66, 1.4, 2.2, 3.3, 3.66])) % 4.0 - 2.0
    seen = [Obstacle(bus, (-0.4, y, 0), (0, 0.11, 0)) for y in buses]
    seen += [Obstacle(scooter, (0.45, y, 0), (0, -0.14, 0)) for y in scooters]
    return [obstacle for obstacle in seen if abs(np.asarray(obstacle.pose)[1]) < 1.7]


experiment = Experiment(
    title="Across two lanes of traffic",
    description="The robot plans round where the projected vehicles will be. It waits for a gap "
    "in each lane, and slips through.",
    safe_set=Rectangle(3.0, 1.5),
    extent=Ellipse(0.12, 0.08),
    start=(-1.2, 0.0, 0.0),
    goals=(1.2, 0.0),
    obstacles=obstacles,
    seconds=60,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
