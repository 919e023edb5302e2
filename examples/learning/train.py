"""Trains the policy by the cross-entropy method: `python train.py [GENERATIONS]`.

It is trained with the shield and without. This writes weights.npy and learning.png beside itself.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from task import act, task

from ecbf.learning import RobotEnv
from ecbf.robotarium import Experiment

POPULATION, ELITE, EPISODES = 14, 4, 2


def episode(env: RobotEnv, weights: np.ndarray, seed: int) -> tuple[float, bool]:
    """The return of one episode, and whether the body crossed a wall in it."""
    observation, _ = env.reset(seed=seed)
    total, crossed, ended = 0.0, False, False
    while not ended:
        observation, reward, terminated, truncated, _ = env.step(act(weights, observation))
        total, ended = total + reward, terminated or truncated
        crossed |= observation[7:].min() < 0
    return total, crossed


def train(experiment: Experiment, generations: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights, and each generation's mean return and share of episodes with a crossing."""
    env, random = RobotEnv(experiment), np.random.default_rng(0)
    mean, spread, curve = np.zeros((2, 14)), np.ones((2, 14)), []
    for _ in range(generations):
        tried = mean + spread * random.normal(size=(POPULATION, *mean.shape))
        results = np.array([[episode(env, w, seed) for seed in range(EPISODES)] for w in tried])
        elite = tried[results[..., 0].mean(axis=1).argsort()[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.1
        curve.append(results.mean(axis=(0, 1)))
    return mean, np.array(curve)


if __name__ == "__main__":
    generations, here = int(sys.argv[1]) if sys.argv[1:] else 8, Path(__file__).parent
    weights, shielded = train(task, generations)
    np.save(here / "weights.npy", weights)
    curves = {"shielded": shielded, "bare": train(task.varied(bare=True), generations)[1]}

    figure = Figure(figsize=(7, 2.6), layout="constrained")
    for column, label in enumerate(("progress to the goal (m)", "share of episodes in a wall")):
        axes = figure.add_subplot(1, 2, column + 1, xlabel="generation", ylabel=label)
        for name, curve in curves.items():
            axes.plot(range(1, generations + 1), curve[:, column], ".-", label=name)
    figure.axes[0].legend()
    figure.savefig(here / "learning.png", dpi=90)
