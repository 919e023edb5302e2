"""Exploration behind the gate, and its speed: `python -m benchmarks.learning`.

Each episode has random actions, held for random times, or the example's policy, which is trained
first. Contacts are judged with shapely, on the true poses. The exit status is 1 if
anything touches behind the gate, or if nothing does without it.
"""

import contextlib
import io
import itertools
import sys
import time
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
import shapely

from benchmarks.page import publish
from ecbf import TESTBED
from ecbf.learning import RobotEnv
from ecbf.record.clearance import placed
from ecbf.report.summary import table
from ecbf.robotarium import Experiment
from ecbf.robotarium.simulator import make_robotarium, version
from shapes.arguments import Array

sys.path.append(str(Path(__file__).resolve().parent.parent / "examples" / "learning"))
example = import_module("train")
_ONE = replace(example.task, seconds=16.5)
_CORNERS = np.array([[-0.5, 0.5, -0.5, 0.5], [0.3, 0.3, -0.3, -0.3], [0, 3, 0, 3]])
TASKS = {
    "one robot": _ONE,
    "one robot, testbed": _ONE.varied(**TESTBED),
    "four robots": replace(_ONE, start=_CORNERS, goals=-_CORNERS[:2]),
}
STEPS = {"one robot": 900_000, "one robot, testbed": 50_000, "four robots": 50_000}
_BATCH = 10_000


def explore(experiment: Experiment, weights: Array, seed: int, steps: int) -> tuple[float, int]:
    """The seconds that these steps take, and in how many of them something touches."""
    env, random, count = RobotEnv(experiment), np.random.default_rng(seed), experiment.robots
    poses, ended, began = [], True, time.process_time()
    for _ in range(steps):
        if ended:
            seen, _ = env.reset(seed=int(random.integers(2**31)))
            by_policy, action = random.random() < 0.5, np.ones(2 * count)
        if by_policy:
            action = np.ravel([example.act(weights, own) for own in seen.reshape(count, -1)])
        elif random.random() < 0.03:
            action = random.uniform(-1, 1, 2 * count) * np.tile([1, 0.3], count)
        seen, _, terminated, truncated, info = env.step(action)
        poses.append(info["pose"].reshape(3, -1))
        ended = terminated or truncated
    seconds, room = time.process_time() - began, experiment.safe_set.geometry
    bodies = [placed(experiment.extents[0].geometry, own) for own in np.transpose(poses, (2, 0, 1))]
    touching = [~shapely.contains_properly(room, body) for body in bodies]
    touching += [shapely.intersects(*pair) for pair in itertools.combinations(bodies, 2)]
    return seconds, int(np.any(touching, axis=0).sum())


def plain_rps(experiment: Experiment, steps: int = 500) -> float:
    """The steps per second of the simulator with its own barrier, under random commands."""
    from ecbf.methods.stock import rps

    robots = make_robotarium(np.array(experiment.start), False, False, False)
    barrier, random, began = rps(), np.random.default_rng(0), time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        for _ in range(steps):
            nominal = random.uniform(-1, 1, (2, experiment.robots)) * [[0.2], [1]]
            robots.set_velocities(
                np.arange(experiment.robots), barrier(nominal, robots.get_poses())
            )
            robots.step()
    return steps / (time.process_time() - began)


if __name__ == "__main__":
    rows = [["task", "steps", "in contact", "bare: in contact", "steps/s", "bare", "plain rps"]]
    failed, (weights, _) = False, example.train(example.task, 8)
    for name, task in TASKS.items():
        batches = (
            joblib.delayed(explore)(task, weights, k, _BATCH) for k in range(STEPS[name] // _BATCH)
        )
        seconds, contacts = np.sum(joblib.Parallel(-1)(batches), axis=0)
        bare_seconds, bare_contacts = explore(task.varied(bare=True), weights, 0, _BATCH // 2)
        speeds = STEPS[name] / seconds, _BATCH / 2 / bare_seconds, plain_rps(task)
        touches = f"{contacts:.0f}", f"{bare_contacts / (_BATCH / 2):.0%}"
        rows.append([name, f"{STEPS[name]:,}", *touches, *(f"{speed:,.0f}" for speed in speeds)])
        failed |= bool(contacts or not bare_contacts)
    publish("learning", f"{table(rows)}\n\nPlain rps is simulator {version()}.")
    sys.exit(int(failed))
