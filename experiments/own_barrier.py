"""A barrier and a safe set of one's own, beside the paper's method."""

import numpy as np

from ecbf import Seen
from ecbf.robotarium import Experiment, constant, run_as_script
from shapes import Ellipse, LevelSet
from shapes.arguments import Array


def peanut(x: Array, y: Array) -> Array:
    """Positive inside a Cassini oval."""
    return 0.86**2 - np.sqrt(((x - 0.75) ** 2 + y**2) * ((x + 0.75) ** 2 + y**2))


def wide_nose(seen: Seen) -> tuple[Array, Array]:
    """The nose keeps more room than the tail, so that there is always some to turn away in."""
    x, y, heading = seen.pose
    ahead = (seen.points - [x, y]) @ [np.cos(heading), np.sin(heading)]
    return -seen.rate, 3 * (seen.distance - 0.03 - 0.15 * ahead)


experiment = Experiment(
    title="A barrier of one's own",
    description="The robot is told to drive in a wide circle. A user's barrier keeps its "
    "projected extent inside a projected level set, with the gate behind it.",
    safe_set=LevelSet(peanut, (-1.3, -0.7, 1.3, 0.7)),
    extent=Ellipse(0.12, 0.08),
    start=(-0.6, 0.0, 0.0),
    controller=constant(0.17, 0.15),
    seconds=40,
    method=wide_nose,
    compare=("sampled",),
)

if __name__ == "__main__":
    run_as_script(experiment)
