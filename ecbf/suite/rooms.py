"""Random rooms, bodies and starts, made to be hard for a filter that samples the boundary.

In: a seed. Out: an experiment with adversarial commands, whose start is found by rejection
sampling.
"""

import numpy as np
from numpy.random import Generator

from ecbf.record.clearance import Gauge
from ecbf.robotarium import Experiment, Hostile
from shapes import Disc, Ellipse, PolarLp, Polygon, Rectangle, Shape, Superellipse
from shapes.arguments import as_pairs


def star(random: Generator, corners: int, inner: float, outer: float) -> Shape:
    """Return a random, seldom convex polygon with vertices between two radii from the origin."""
    turns = (np.arange(corners) + random.uniform(0, 0.45, corners)) * 2 * np.pi / corners
    return Polygon(as_pairs(random.uniform(inner, outer, corners) * np.exp(1j * turns)))


def room(random: Generator, polynomial: bool = False) -> Shape:
    """Return a small random safe set, with a thin post, a thin wall and a pillar cut out.

    With `polynomial` it is a plain disc, ellipse or superellipse instead.
    """
    size, angle = random.uniform(0.55, 0.75), random.uniform(-0.3, 0.3)
    kinds = [
        lambda: Disc(size),
        lambda: Ellipse(1.3 * size, 0.8 * size, angle=angle),
        lambda: Superellipse(1.2 * size, 0.9 * size, angle=angle),
        lambda: PolarLp((1.3 * size, 0.6 * size), random.uniform(-2, 2), random.uniform(2, 8)),
        lambda: star(random, 9, 0.7 * size, 1.25 * size),
        lambda: Rectangle(2 * size, size, angle=angle) | Rectangle(size, 2 * size),
    ]
    shape = kinds[random.integers(3 if polynomial else 6)]()
    if polynomial:
        return shape
    post, wall, pillar = random.uniform(-0.8 * size, 0.8 * size, (3, 2))
    return shape - Disc(0.0005, post) - Rectangle(0.3, 0.001, wall, 9 * angle) - Disc(0.05, pillar)


def body(random: Generator, polynomial: bool = False) -> Shape:
    """Return a random robot body. It may be non-convex, off-centre, or smaller than the robot.

    With `polynomial` it is a disc, an ellipse or a superellipse.
    """
    a, b = random.uniform(0.07, 0.17), random.uniform(0.04, 0.09)
    offset = random.uniform(-0.03, 0.03, 2)
    kinds = [
        lambda: Ellipse(a, b, offset, random.uniform(-0.5, 0.5)),
        lambda: Superellipse(a, b),
        lambda: Disc(random.uniform(0.02, 0.1)),
        lambda: Rectangle(2 * a, 2 * b, offset),
        lambda: star(random, 7, 0.03, a),
        lambda: Rectangle(2 * a, 2 * b) - Rectangle(2 * a, 2 * b, (a / 2, b)),
    ]
    return kinds[random.integers(3 if polynomial else 6)]()


def scene(seed: int, robots: int = 1, polynomial: bool = False, spare: float = 0.01) -> Experiment:
    """Return an experiment with a random room, bodies and starts, and adversarial commands.

    Each robot starts with over `spare` metres of clearance. With `polynomial`, all shapes are
    polynomial level sets.
    """
    random = np.random.default_rng(seed)
    while True:
        safe_set = room(random, polynomial)
        extents = [body(random, polynomial) for _ in range(robots)]
        gauge = Gauge(safe_set.geometry, [extent.geometry for extent in extents], [])
        for start in random.uniform(-1, 1, (60, 3, robots)) * [[0.7], [0.7], [np.pi]]:
            places = start[0] + 1j * start[1]
            apart = np.abs(places - places[:, None]) + np.eye(robots)
            free = apart.min() > 0.19 + spare and safe_set.contains(start[:2].T).all()
            if free and gauge.measure(start[None]).distance.min() > spare:
                return Experiment(
                    title=f"Random scene {seed}",
                    safe_set=safe_set,
                    extent=extents,
                    start=start,
                    controller=Hostile(safe_set, seed),
                    seconds=20,
                )
