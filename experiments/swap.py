"""Eight robots of mixed shapes cross to the opposite side, all through the middle."""

import numpy as np

from ecbf.robotarium import Experiment, go_to, run_as_script
from shapes import Disc, Ellipse, Polygon, Rectangle, Superellipse

extents = [
    Ellipse(0.13, 0.075),
    Rectangle(0.22, 0.14),
    Disc(0.095),
    Polygon([(0.17, 0.0), (-0.07, 0.11), (-0.07, -0.11)]),
    Superellipse(0.11, 0.08),
    Polygon([(-0.08, -0.07), (0.12, -0.07), (0.12, 0.07), (0.0, 0.07), (0.0, 0.12), (-0.08, 0.12)]),
    Disc(0.075) | Rectangle(0.14, 0.08, center=(0.06, 0)),
    Rectangle(0.17, 0.17, center=(0.01, 0)),
]
angles = np.arange(8) * np.pi / 4
places = np.array([1.25 * np.cos(angles), 0.72 * np.sin(angles)])

experiment = Experiment(
    title="Eight shapes swap sides",
    description="Each robot heads straight for the place opposite. The filter keeps their "
    "projected extents, and the robots themselves, apart.",
    safe_set=Rectangle(3.15, 1.95),
    extent=extents,
    start=np.vstack([places, np.arctan2(-places[1], -places[0])]),
    controller=go_to(-places),
    goals=-places,
    seconds=80,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
