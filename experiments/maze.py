"""An L-shaped body has to reverse and turn to get through a maze."""

import numpy as np

from ecbf.robotarium import Experiment, run_as_script
from shapes import Disc, Polygon, Rectangle, Shape

maze: Shape = Rectangle(3.1, 1.9)
for wall in (
    Rectangle(0.05, 1.45, center=(-0.8, -0.225)),
    Rectangle(0.05, 1.45, center=(-0.25, 0.225)),
    Rectangle(0.75, 0.05, center=(0.1, -0.475)),
    Rectangle(1.35, 0.05, center=(0.9, 0.1), angle=0.3),
    Disc(0.1, center=(1.0, -0.45)),
):
    maze -= wall

experiment = Experiment(
    title="An L in a maze",
    description="The robot plans a way for its projected L-shaped extent, forwards and in reverse, "
    "and follows it under the filter.",
    safe_set=maze,
    extent=Polygon(
        [(-0.12, -0.07), (0.3, -0.07), (0.3, 0.06), (0, 0.06), (0, 0.17), (-0.12, 0.17)]
    ),
    start=(-1.2, -0.6, np.pi / 2),
    goals=(1.15, 0.62, np.pi),
    seconds=90,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
