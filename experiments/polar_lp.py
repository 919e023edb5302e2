"""Case study 2: an elliptical robot tours a bent polar Lp set, by Theorem 3."""

import numpy as np

from ecbf.robotarium import Experiment, constant, run_as_script
from shapes import Ellipse, PolarLp

experiment = Experiment(
    title="An ellipse in a polar Lp set",
    description="The robot is told to drive in a circle that does not fit. The filter keeps "
    "its whole elliptical extent inside the projected safe set.",
    safe_set=PolarLp(sigma=(1.0, 0.4), theta_k=np.pi / 2, p=4),
    extent=Ellipse(0.15, 0.10),
    start=(-0.2, 0.0, -np.pi / 18),
    controller=constant(0.2, 0.3),
    seconds=66,
    method="sampled",
)

if __name__ == "__main__":
    run_as_script(experiment)
