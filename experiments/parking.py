"""A long robot turns round in a street, and reverses into a tight parking space."""

import numpy as np

from ecbf.robotarium import Experiment, run_as_script
from shapes import Rectangle, Shape, Superellipse

street: Shape = Rectangle(3.1, 1.2)
for x, y in [(-1.28, -0.47), (-0.02, -0.47), (0.55, -0.47), (1.15, -0.47)]:
    street -= Superellipse(0.22, 0.1, center=(x, y))
for x, y in [(-1.2, 0.47), (-0.6, 0.47), (0.02, 0.47), (1.12, 0.47)]:
    street -= Superellipse(0.22, 0.1, center=(x, y))

experiment = Experiment(
    title="Parallel parking",
    description="The robot plans how to turn its projected extent round, and park it between two "
    "projected cars.",
    safe_set=street,
    extent=Superellipse(0.22, 0.1, center=(0.05, 0)),
    start=(-0.7, -0.35, 0.0),
    goals=(0.62, 0.455, np.pi),
    seconds=40,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
