"""A warehouse robot, read from a Nav2 file, that needs over a second to stop."""

from pathlib import Path

import numpy as np

from ecbf.loading.nav2 import load_robot
from ecbf.robotarium import Experiment, run_as_script
from shapes import Rectangle, load_shape

parameters = Path(__file__).with_name("warehouse_robot.yaml")
floor = Rectangle(14, 8) - (Rectangle(0.15, 8, (4.2, 0)) - Rectangle(1, 0.8, (4.2, 2.2)))
for y in (-2.2, 0.0, 2.2):
    floor -= Rectangle(6.5, 0.9, (-1.2, y))  # racks

experiment = Experiment(
    title="A warehouse robot",
    description="A 0.8 m robot drives down an aisle at 1 m/s, through a door with 12 cm on each "
    "side, and docks. Its speed never changes faster than its base can follow.",
    safe_set=floor,
    extent=load_shape(parameters),
    robot=load_robot(parameters),
    start=(-6.0, -3.0, np.pi / 2),
    goals=(6.0, -3.3, -np.pi / 2),
    seconds=90,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
