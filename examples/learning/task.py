"""The task, and the policy's form: a box must reach a goal beside a post."""

import numpy as np

from ecbf.robotarium import Experiment
from shapes import Disc, Rectangle

task = Experiment(
    title="A learned way to the goal",
    safe_set=Rectangle(1.6, 1.0) - Disc(0.12),
    extent=Rectangle(0.2, 0.13),
    start=(-0.5, 0.2, 0.0),
    goals=(0.45, 0.0),
    seconds=8,
    method="none",
    settings={"assist": False},  # the gate alone
)


def act(weights: np.ndarray, observation: np.ndarray) -> np.ndarray:
    """A linear policy of the goal's bearing, and of how near the walls are in each sector."""
    features = np.append(observation[:2], np.maximum(1 - 4 * observation[7:], 0))
    return np.tanh(weights @ features)
