"""A slow carrier, a quick scout and a forward-only car share a room."""

import numpy as np

from ecbf import Unicycle
from ecbf.robotarium import Experiment, go_to, run_as_script
from shapes import Disc, Ellipse, Rectangle

carrier = Unicycle().restricted(speed=0.06)
scout = Unicycle()
car = Unicycle().restricted(speed=0.15, reverse_speed=0, turning_radius=0.25)


def controller(x: np.ndarray, t: float) -> np.ndarray:
    """The carrier crosses the room, the scout shuttles over its path, and the car drives on."""
    scouts_goal = (-0.3, 0.7) if t % 20 < 10 else (0.3, -0.7)
    dxu = np.array(go_to(np.transpose([(1.0, 0.0), scouts_goal, (0.0, 0.0)]))(x, t))
    dxu[:, 2] = 0.2, 0.0
    return dxu


experiment = Experiment(
    title="Unlike robots",
    description=__doc__,
    safe_set=Rectangle(3.0, 1.8),
    extent=[Rectangle(0.36, 0.2), Disc(0.08), Ellipse(0.12, 0.08)],
    robot=[carrier, scout, car],
    start=np.transpose([(-1.0, 0.0, 0.0), (0.3, -0.6, 2.0), (0.7, 0.4, 3.4)]),
    controller=controller,
    seconds=40,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
