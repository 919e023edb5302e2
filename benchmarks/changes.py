"""Changes of shape at speed and near walls: `python -m benchmarks.changes`.

Teams get hostile commands on the plant of `benchmarks.plant`. Every few steps a change is drawn
that only just fits, and is made if the certificate reports it safe. The exit status is 1 if any
body then meets anything.
"""

import sys
import warnings
from typing import NamedTuple

import joblib
import numpy as np
import shapely
from numpy.random import Generator

from benchmarks.contact import least_clearance
from benchmarks.page import publish
from benchmarks.plant import Bounds, Plant, moved
from ecbf import TESTBED, Unicycle, create_extent_barrier_certificate
from ecbf.record.clearance import placed
from ecbf.report.summary import table
from ecbf.robotarium import Hostile
from shapes import Disc, Ellipse, Rectangle, Shape
from shapes.arguments import Array

SEEDS, STEPS = 60, 400
CASES = {
    "no faults": (False, False),
    "the testbed's faults": (True, False),
    "0.3 m/s², 4 rad/s²": (False, True),
    "the testbed's faults, 0.3 m/s², 4 rad/s²": (True, True),
}
_FLOOR, _SMALL = Rectangle(1.3, 0.9), Disc(0.06)


class Outcome(NamedTuple):
    """What came of one run."""

    made: int
    refused: int
    least: float
    """The least true clearance, in metres; zero for any contact."""
    findings: int


def drawn(
    random: Generator, room: Shape, bodies: list[Shape], x: Array
) -> tuple[Shape, list[Shape]]:
    """A new wall within 6 cm of a body, or a body that takes up most of the room round it."""
    i = random.integers(len(bodies))
    if random.random() < 0.4:
        way = np.exp(1j * (x[2, i] + random.choice([0, np.pi]) + random.normal(0, 0.4)))
        body = shapely.get_coordinates(placed(bodies[i].geometry, x[None, :, i])[0]) @ [1, 1j]
        edge = ((body - complex(*x[:2, i])) / way).real.max() + random.uniform(0, 0.06)
        centre = complex(*x[:2, i]) + (edge + 0.01) * way
        return _FLOOR - Rectangle(
            0.02, 0.2, (centre.real, centre.imag), float(np.angle(way))
        ), bodies
    length, width = random.uniform(0.12, 0.4), random.uniform(0.1, 0.16)
    for _ in range(6):  # shorten it until it fits where the robot is
        extent = Ellipse(length / 2, width / 2) if i == 1 else Rectangle(length, width)
        new = [*bodies[:i], extent if random.random() < 0.8 else _SMALL, *bodies[i + 1 :]]
        if least_clearance(room, new, x[None]) > 0:
            break
        length = 0.1 + 0.7 * (length - 0.1)
    return room, new


def run(seed: int, faulty: bool, limited: bool, steps: int = STEPS, ask: bool = True) -> Outcome:
    """One team of one to three. Without `ask`, every change that fits at that instant is made."""
    warnings.simplefilter("ignore")
    random, count, bounds = np.random.default_rng(seed), 1 + seed % 3, TESTBED if faulty else {}
    robot = Unicycle(acceleration=0.3, turn_acceleration=4) if limited else Unicycle()
    room, bodies = _FLOOR - Disc(0.01, (0, 0.3)), list[Shape]([_SMALL] * count)
    certificate = create_extent_barrier_certificate(
        room,
        bodies,
        "none" if seed % 2 else "tight",
        60,
        "planar",
        robot=robot,
        assist=seed % 2 == 0,
        **bounds,
    )
    start = np.array([0.4 * np.arange(count) - 0.4, np.zeros(count), random.uniform(0, 6, count)])
    plant, hostile = Plant(start, Bounds(0.033, 0.11, **bounds), seed), Hostile(_FLOOR, seed)
    made, refused, least = 0, 0, np.inf
    for step in range(steps):
        x, true = plant.measure(), plant.poses[-1]
        if step % 8 == 7:
            safe_set, extent = drawn(random, room, bodies, true)
            fits = least_clearance(safe_set, extent, true[None]) > 0
            if certificate.is_change_safe(x, extent=extent, safe_set=safe_set) if ask else fits:
                room, bodies, made = safe_set, extent, made + 1
                certificate.set_safe_set(room)
                certificate.set_extent(bodies)
            else:
                refused += fits
        plant.step(certificate(hostile(x, 0.033 * step), x))
        gap = least_clearance(room, bodies, true[None])
        shares = (0.25, 0.5, 0.75, 1.0) if gap < 0.02 else ()
        least = min(
            least,
            gap,
            *(
                least_clearance(room, bodies, moved(true, s * plant.moves[-1])[None])
                for s in shares
            ),
            np.inf,
        )
    return Outcome(made, refused, least, sum("new shapes" in text for text in certificate.findings))


if __name__ == "__main__":
    rows = [["", "changes made", "refused, though they fit", "contacts", "least clearance (mm)"]]
    for label, case in CASES.items():
        runs = joblib.Parallel(-1)(joblib.delayed(run)(seed, *case) for seed in range(SEEDS))
        made, refused, least, _ = np.transpose(runs)
        counts = made.sum(), refused.sum(), (least <= 0).sum()
        rows.append([label, *(f"{count:,.0f}" for count in counts), f"{1000 * least.min():.2f}"])
    publish("changes", table(rows))
    sys.exit(int(any(row[3] != "0" for row in rows[1:])))
