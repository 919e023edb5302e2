"""Seeded closed-loop runs whose commands are pinned in commands.npz.

After a change that is meant to alter them, `python -m tests.filter.runs` stores them anew.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.plant import Bounds, Plant
from ecbf import Navigator, Obstacle, Unicycle, create_extent_barrier_certificate
from ecbf.robotarium import constant, go_to
from shapes import Disc, Ellipse, PolarLp, Rectangle

STORED = Path(__file__).with_name("commands.npz")
FAULTS = {"delay": 6, "pose_error": (0.003, 0.02), "stretch": 1.25, "wheel_error": 0.05}
ELLIPSE, BOX, ROOM = Ellipse(0.15, 0.1), Rectangle(0.2, 0.14), Rectangle(1.6, 1.0)
BRAKING = Unicycle(acceleration=0.4, turn_acceleration=6)
ALONE, PAIR = [[0.4], [0.1], [0.3]], [[-0.3, 0.3], [0, 0.01], [0, np.pi]]
THREE = [[-0.3, 0.3, 0], [0, 0.01, -0.33], [0, np.pi, 1.5]]
CIRCLE, ACROSS = constant(0.2, 0.3), go_to([[0.5, -0.5, 0], [0, 0, 0.35]])


def barrier(seen):
    return -seen.rate, 3 * (seen.distance - 0.02)


def ramming(dxu, x):
    return dxu


def cart_and_post(time):
    cart = Obstacle(Disc(0.08), (0.75 - 0.06 * time, 0.3, 0), (-0.06, 0, 0))
    post = Obstacle(Rectangle(0.05, 0.3), (0.1, -0.2, 0.2))
    return [post, cart] if time < 2 else [cart, post]


class Run(NamedTuple):
    room: object
    body: object
    start: list
    controller: Callable | None
    settings: dict
    obstacles: Callable = lambda time: ()
    changes: tuple = ()
    lost: range = range(0)


RUNS = {
    "paper": Run(PolarLp(), ELLIPSE, ALONE, CIRCLE, {}),
    "paper, bare": Run(PolarLp(), ELLIPSE, ALONE, CIRCLE, {"bare": True}),
    "paper, faults": Run(PolarLp(), ELLIPSE, ALONE, CIRCLE, FAULTS),
    "sos": Run(Disc(0.7), ELLIPSE, ALONE, CIRCLE, {"method": "sos"}),
    "corridor": Run(
        Rectangle(3, 0.19), Rectangle(0.2, 0.12), [[-1], [0], [0]], constant(0.15, 0.3), {}
    ),
    "point, gate alone": Run(ROOM, BOX, ALONE, CIRCLE, {"method": "point", "assist": False}),
    "shrunk, pair": Run(ROOM, BOX, PAIR, constant(0.15, 0), {"method": "shrunk"}),
    "none": Run(ROOM, BOX, PAIR, constant(0.3, 1), {"method": "none"}, lost=range(20, 30)),
    "team": Run(ROOM, [BOX, ELLIPSE, Disc(0.03)], THREE, ACROSS, {"method": "tight"}),
    "team, faults": Run(ROOM, BOX, THREE, ACROSS, FAULTS, lost=range(20, 30)),
    "unfiltered": Run(ROOM, BOX, THREE, ACROSS, {"method": "tight", "unfiltered": [1]}),
    "obstacles": Run(ROOM, BOX, [[-0.2], [0.1], [0]], constant(0.1, 0), {}, cart_and_post),
    "braking": Run(ROOM, BOX, THREE, ACROSS, {"method": "tight", "robot": BRAKING, **FAULTS}),
    "barrier": Run(ROOM, BOX, THREE, ACROSS, {"method": barrier}),
    "barrier, gate alone": Run(ROOM, BOX, PAIR, CIRCLE, {"method": barrier, "assist": False}),
    "barrier, bare": Run(ROOM, BOX, ALONE, CIRCLE, {"method": barrier, "bare": True}),
    "filter": Run(ROOM, BOX, THREE, ACROSS, {"method": ramming, "robot": BRAKING, **FAULTS}),
    "navigator": Run(ROOM - Disc(0.1), BOX, PAIR, None, {"method": "tight"}),
    "changes": Run(
        ROOM, BOX, PAIR, constant(0.15, 0.1), {}, changes=((10, Disc(0.08)), (90, ELLIPSE))
    ),
}


def sent(name, steps=150):
    """The commands of one run (steps x 2 x N), and all that the filter said of them."""
    run = RUNS[name]
    settings = {"solver": "cvxopt" if name in ("paper", "sos") else "planar", **run.settings}
    certificate = create_extent_barrier_certificate(run.room, run.body, **settings)
    faults = {name: value for name, value in settings.items() if name in FAULTS}
    plant = Plant(np.array(run.start, float), Bounds(0.033, 0.11, **faults), seed=0)
    controller = run.controller or Navigator(run.room, run.body, [[0.5, -0.5], [0, 0]])
    commands, said, x = [], [], plant.measure()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for step in range(steps):
            time, lost = 0.033 * step, [0] * (step in run.lost)
            x[:, len(lost) :] = plant.measure()[:, len(lost) :]
            if body := dict(run.changes).get(step):
                certificate.set_extent(body)
            commands.append(certificate(controller(x, time), x, run.obstacles(time), lost=lost))
            said.append([*certificate.last, certificate.last.author, certificate.findings[:]])
            plant.step(commands[-1])
    return np.array(commands), said


if __name__ == "__main__":
    np.savez_compressed(STORED, **{name: sent(name)[0].astype("f4") for name in RUNS})
