"""A robot follows waypoints in a room read from a file, past a moving obstacle."""

from pathlib import Path

import numpy as np

from ecbf import Obstacle
from ecbf.robotarium import Experiment, Waypoints, run_as_script
from shapes import Disc, Superellipse, load_shape

cart = Disc(0.1)


def obstacles(t: float) -> list[Obstacle]:
    """A cart shuttles across the robot's route."""
    phase = 0.2 * t - 0.5
    return [Obstacle(cart, (0.1, -0.7 * np.sin(phase), 0), (0, -0.7 * 0.2 * np.cos(phase), 0))]


experiment = Experiment(
    title="A patrol past a moving cart",
    description="The robot follows waypoints round two projected pillars, and gives way to a "
    "projected cart that crosses its route.",
    safe_set=load_shape(Path(__file__).with_name("patrol_room.wkt")),
    extent=Superellipse(0.14, 0.085, p=3),
    start=(-1.15, -0.55, 0.0),
    controller=Waypoints([(1.15, -0.45), (1.05, 0.45), (-1.1, 0.25), (-1.15, -0.55)], loop=True),
    obstacles=obstacles,
    seconds=60,
    method="tight",
)

if __name__ == "__main__":
    run_as_script(experiment)
