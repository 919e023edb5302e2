"""Case study 1 at Robotarium speed: a superellipse in the unit disc, by Theorem 2."""

import numpy as np

from ecbf.robotarium import Experiment, constant, run_as_script
from shapes import Disc, Superellipse

experiment = Experiment(
    title="A superellipse in the unit disc",
    description="A sum-of-squares program, solved at every step, keeps the robot's whole "
    "extent inside the projected disc.",
    safe_set=Disc(1.0),
    extent=Superellipse(0.2 / 1.5, 0.1, p=4),
    start=(0.5, 0.0, np.pi / 2),
    controller=constant(0.15, 0.15),
    seconds=19.8,
    method="sos",
)

if __name__ == "__main__":
    run_as_script(experiment)
