"""The navigator's two promises, under random events: `python -m benchmarks.events`.

Goals change, obstacles come, go, start and stop, and robots are pushed or die. `finished` must be
true only at the goals, and a robot short of its goal must move or be warned of within 30 s. The
exit status is 1 if either promise is broken.
"""

import sys
import warnings
from typing import NamedTuple

import joblib
import numpy as np

from benchmarks.page import publish
from benchmarks.plant import moved
from ecbf import Navigator, NoRouteError, Obstacle, StallWarning, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.record.verdict import at_goals
from ecbf.report.summary import table
from shapes import Disc, Rectangle
from shapes.arguments import Array

SEEDS = 90
_PLAIN = 60  # from this seed on, robot 0 is a car or cannot reverse, and is given paths
_ROOM, _BODY, _CRATE = Rectangle(2.4, 1.6) - Disc(0.15), Rectangle(0.2, 0.12), Disc(0.08)
_PLACES = np.array([(x, y) for x in (-0.9, -0.45, 0.45, 0.9) for y in (-0.5, 0.0, 0.5)]).T
_EVENTS = ("goals", "appear", "start", "stop", "go", "unseen", "push", "die", "revive")
_LIMIT = 30.5  # seconds: the manual's, and a step or two


class Outcome(NamedTuple):
    """What came of one run."""

    broken: list[str]
    finished: bool
    warned: bool


def run(seed: int, seconds: float = 70) -> Outcome:
    """One or two robots, with an event every two seconds or so for the first 16 s."""
    random, count, step = np.random.default_rng(seed), 1 + seed % 2, (0.05, 0.1, 0.2)[seed % 3]
    limits = (0.3, 4.0) if seed % 5 < 2 else (None, None)
    robot = Unicycle(step, acceleration=limits[0], turn_acceleration=limits[1])
    own = {"turning_radius": 0.15} if seed % 4 < 3 else {"reverse_speed": 0}
    team = [robot.restricted(**own) if seed >= _PLAIN else robot, robot][:count]

    def poses() -> Array:
        places = _PLACES[:, random.permutation(12)[:count]]
        return np.vstack([places, random.uniform(-3, 3, count)])

    x, navigator = poses(), Navigator(_ROOM, _BODY, poses(), team)
    certificate = create(_ROOM, _BODY, "tight", solver="planar", robot=team)
    crate, velocity, known, alive = np.full(3, np.nan), np.zeros(3), True, np.ones(count)
    anchor, quiet, broken, warned = x.copy(), np.zeros(count), list[str](), np.zeros(count, bool)
    ever_warned = False
    for t in np.arange(0, seconds, step):
        match random.choice(_EVENTS) if 0 < t < 16 and random.random() < step / 2 else "":
            case "goals":
                navigator.goals = goals = poses()
                if seed >= _PLAIN:
                    navigator.set_path(0, [poses()[:2, 0], goals[:, 0]])
            case "appear" | "unseen" as event:
                place = navigator.goals[:2, 0] + random.normal(0, 0.25, 2)
                if np.hypot(*(x[:2].T - place).T).min() > 0.25:
                    crate, velocity, known = np.append(place, 0), np.zeros(3), event == "appear"
            case "start":
                velocity = np.append(random.uniform(-0.06, 0.06, 2), 0.5)
            case "stop":
                velocity = np.zeros(3)
            case "go":
                crate = np.full(3, np.nan)
            case "push":
                x = x + random.uniform(-1, 1, (3, 1)) * [[0.05], [0.05], [0.5]] * np.eye(count)[0]
            case "die" | "revive" as event:
                alive[0] = event == "revive"
        crate = crate + step * velocity
        obstacles = [] if np.isnan(crate[0]) else [Obstacle(_CRATE, crate, velocity)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                command = certificate(navigator(x, t, obstacles * known), x, obstacles)
            except NoRouteError:  # which tells the user too
                return Outcome(broken, False, True)
        told = " ".join(str(each.message) for each in caught if each.category is StallWarning)
        ever_warned |= bool(told)
        warned |= [f"robot {i}" in told or f", {i}." in told for i in range(count)]

        there = at_goals(x, navigator.goals)
        if navigator.finished and not there.all():
            broken.append(f"finished at {t:.1f} s, short of a goal")
        went = np.hypot(*(x - anchor)[:2]) + 0.12 * np.abs(x - anchor)[2] > 0.1
        anchor[:, went], quiet = x[:, went], np.where(there | went.any(), 0, quiet + step)
        if ((quiet > _LIMIT) & ~warned).any():
            return Outcome([*broken, f"silent at {t:.1f} s"], False, ever_warned)
        if navigator.finished and t > 16:
            break
        v, omega = step * command * alive
        euler = x + np.array([v * np.cos(x[2]), v * np.sin(x[2]), omega])
        x = moved(x, np.array([v, omega])) if seed % 4 < 2 else euler
    return Outcome(broken, navigator.finished, ever_warned)


if __name__ == "__main__":
    runs = joblib.Parallel(-1)(joblib.delayed(run)(seed) for seed in range(SEEDS))
    finished, broken = sum(each.finished for each in runs), sum(bool(each.broken) for each in runs)
    warned = sum(each.warned and not each.finished for each in runs)
    heading = ["runs", "finished", "not finished, and warned", "a promise broken"]
    publish("events", table([heading, list(map(str, (SEEDS, finished, warned, broken)))]))
    sys.exit(int(broken > 0))
