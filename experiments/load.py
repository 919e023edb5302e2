"""A robot fetches a long load through a door, and must line up with the door to get it back."""

import numpy as np

from ecbf import Navigator
from ecbf.robotarium import Change, Experiment, run_as_script
from shapes import Disc, Rectangle
from shapes.arguments import Array

room = Rectangle(3.0, 1.8) - (Rectangle(0.06, 2.0) - Rectangle(0.2, 0.27))
empty = Disc(0.08)
loaded = empty | Rectangle(0.7, 0.1)
pickup, dropoff = (0.65, 0.4, np.pi / 2), (-0.65, 0.4, np.pi / 2)


def at_the_pickup(x: Array, t: float) -> bool:
    """Whether the robot is under the load, and turned along it."""
    return bool(np.hypot(*(x[:2, 0] - pickup[:2])) < 0.05 and np.cos(x[2, 0] - pickup[2]) > 0.99)


experiment = Experiment(
    title="Fetching a long load",
    description="The robot drives through a projected door, picks up a projected load, and plans "
    "how to bring it back.",
    safe_set=room,
    extent=empty,
    start=(-1.1, -0.5, 0.5),
    controller=Navigator(room, empty, dropoff, via=[pickup], pause=1),
    changes=[Change(at_the_pickup, extent=loaded, when_safe=True)],
    goals=dropoff,
    seconds=60,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
