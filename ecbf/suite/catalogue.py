"""The scenes of `ecbf benchmark`: each is a function from a seed to an experiment.

Scores can be compared only within one VERSION. Raise VERSION with any change to a scene.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ecbf.model.faults import TESTBED
from ecbf.robotarium import Experiment, Faults, go_to
from ecbf.robotarium.faults import AS_MEASURED, NO_FAULTS
from ecbf.suite import rooms, traffic
from shapes import Disc, Ellipse, Rectangle, Shape, Superellipse

VERSION = 2
_PROMPT_WHEELS = {"wheel_lag": 0.0, "dead_band": 0.0}
# For each version: the filter's bounds, and the injected faults, of a scene on the testbed.
_ON_THE_TESTBED = {
    1: ({**TESTBED, **_PROMPT_WHEELS}, {**AS_MEASURED, **_PROMPT_WHEELS, "delay": 5}),
    2: (TESTBED, AS_MEASURED),
}
SEEDS = 10  # runs of each scene and method; more take longer and give steadier means
_TESTBED_SUFFIX = ", testbed"  # ends the name of a scene that has the testbed's faults


def walls(seed: int) -> Experiment:
    """Return an experiment: one robot with adversarial commands, in a random cluttered room."""
    return rooms.scene(seed, spare=0.03)


def door(seed: int) -> Experiment:
    """Return an experiment: a 0.50 m long robot heads for a goal beyond a 0.30 m wide door.

    The straight line to the goal clips the frame. `seed` perturbs the start and the goal.
    """
    random = np.random.default_rng(seed)
    start = np.array([-1.1, -0.08, 0]) + random.uniform(-1, 1, 3) * [0.05, 0.05, 0.2]
    goal = np.array([1.1, 0.28]) + random.uniform(-0.05, 0.05, 2)
    return Experiment(
        title="A door",
        safe_set=Rectangle(3.0, 1.5) - (Rectangle(0.08, 2.0) - Rectangle(0.2, 0.30)),
        extent=Superellipse(0.25, 0.08, p=2.5),
        start=start,
        controller=go_to(goal),
        goals=goal,
        seconds=30,
        until_arrived=True,
    )


def swap(bodies: list[Shape], radii: tuple[float, float], seed: int) -> Experiment:
    """Return an experiment: robots on an ellipse with semi-axes `radii` swap to opposite points.

    There is a robot for each of `bodies`. `seed` moves the starts and goals by a few cm.
    """
    random = np.random.default_rng(seed)
    count = len(bodies)
    angles = 2 * np.pi * np.arange(count) / count
    places = np.array([radii[0] * np.cos(angles), radii[1] * np.sin(angles)])
    start, goals = np.array([places, -places]) + random.uniform(-0.04, 0.04, (2, 2, count))
    return Experiment(
        title=f"A swap of {count}",
        safe_set=Rectangle(3.2, 2.0),
        extent=bodies,
        start=[*start, np.arctan2(-places[1], -places[0]) + random.uniform(-0.2, 0.2, count)],
        controller=go_to(goals),
        goals=goals,
        seconds=40,
        until_arrived=True,
    )


def crossing(seed: int) -> Experiment:
    """Return an experiment: one robot heads straight across the paths of eight moving obstacles."""
    scene = traffic.scene("crowd", seed)
    return Experiment(
        title="Moving obstacles",
        safe_set=scene.room,
        extent=scene.body,
        start=scene.start,
        controller=go_to(scene.goal),
        goals=scene.goal,
        obstacles=scene.obstacles_at,
        seconds=40,
        until_arrived=True,
    )


_FOUR_BODIES = [Ellipse(0.13, 0.075), Rectangle(0.22, 0.14), Disc(0.095), Superellipse(0.11, 0.08)]
_MAKERS: dict[str, Callable[[int], Experiment]] = {
    "walls": walls,
    "door": door,
    "swap of 4": partial(swap, _FOUR_BODIES, (0.9, 0.7)),
    "swap of 12": partial(swap, [Rectangle(0.11, 0.10)] * 12, (1.0, 0.8)),
    "traffic": crossing,
}
SCENES = [name + late for name in _MAKERS for late in ("", _TESTBED_SUFFIX)]


def scene(name: str, seed: int, version: int = VERSION) -> tuple[Experiment, Faults]:
    """Return the benchmark experiment called `name`, and the faults to inject into its simulation.

    A name that ends in ", testbed" gets the real Robotarium's delay and errors, and any other none.
    The filter under test is backed only by the safety shield, without ecbf's manoeuvres.
    """
    experiment = _MAKERS[name.removesuffix(_TESTBED_SUFFIX)](seed)
    settings: dict[str, Any] = {"assist": False, "solver": "planar"}
    if not name.endswith(_TESTBED_SUFFIX):
        return replace(experiment, settings=settings), NO_FAULTS
    bounds, faults = _ON_THE_TESTBED[version]
    return replace(experiment, settings={**settings, **bounds}), Faults(**faults, seed=seed)
