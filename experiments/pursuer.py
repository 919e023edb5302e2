"""Three robots change places, while a fourth that nobody filters goes after them."""

import numpy as np

from ecbf.robotarium import Experiment, go_to, run_as_script
from shapes import Disc, Ellipse, Rectangle
from shapes.arguments import Array

extents = [Disc(0.08), Ellipse(0.12, 0.075), Rectangle(0.2, 0.13), Disc(0.09)]
start = np.array([[0.0, -1.2, 1.2, -1.2], [0.0, 0.5, 0.0, -0.5], [np.pi, 0.0, np.pi, 0.0]])
goals = np.array([[0.0, 1.2, -1.2, 1.2], [0.0, -0.5, 0.0, 0.5]])


def pursue(x: Array, t: float) -> Array:
    """Robot 0 heads for each of the others in turn, and then goes home."""
    quarry = int(t // 7) + 1
    return np.asarray(go_to(x[:2, quarry] if quarry < 4 else goals[:, 0], speed=0.06)(x, t))


experiment = Experiment(
    title="A team and a pursuer",
    description="Robot 0 is not filtered, and goes after the others. They plan round it, and keep "
    "their projected extents and the collision rules clear of it.",
    safe_set=Rectangle(3.1, 1.9),
    extent=extents,
    start=start,
    unfiltered=[0],
    others=pursue,
    goals=goals,
    seconds=70,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
