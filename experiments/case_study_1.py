"""Case study 1 at the paper's speed: no filter, the point barrier and SOS. Not for the testbed."""

import numpy as np

from ecbf import Unicycle
from ecbf.robotarium import Experiment, constant, run_as_script
from shapes import Disc, Superellipse

experiment = Experiment(
    title="A superellipse in the unit disc, at 1 m/s",
    safe_set=Disc(1.0),
    extent=Superellipse(0.2 / 1.5, 0.1, p=4),
    start=(0.5, 0.0, np.pi / 2),
    controller=constant(1.0, 1.0),
    seconds=2,
    # The paper has no wheel limits. These leave its nominal command well inside them.
    robot=Unicycle(time_step=0.02, max_speed=1.25),
    method="sos",
    compare=("none", "point"),
)

if __name__ == "__main__":
    run_as_script(experiment)
