"""Two groups of robots change rooms, through one door that takes one at a time."""

import numpy as np

from ecbf.robotarium import Experiment, run_as_script
from shapes import Disc, Ellipse, Polygon, Rectangle

arrow = Polygon([(0.16, 0.0), (-0.07, 0.1), (-0.07, -0.1)])
x, y = np.array([-1.15, -0.7, -0.7, -1.15]), np.array([0.62, 0.28, -0.28, -0.62])
left, right = np.array([x, y, 0 * x]), np.array([-x, y, 0 * x + np.pi])

experiment = Experiment(
    title="Two groups, one door",
    description="Eight robots with projected extents plan who goes through the projected door "
    "when, and follow that plan under the filter.",
    safe_set=Rectangle(3.1, 1.9) - (Rectangle(0.08, 2) - Rectangle(1, 0.36)),
    extent=[Ellipse(0.13, 0.08), Rectangle(0.22, 0.14), Disc(0.095), arrow] * 2,
    start=np.hstack([left, right]),
    goals=np.hstack([right, left])[:2],
    seconds=120,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
