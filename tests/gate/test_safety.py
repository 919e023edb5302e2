"""Seeded property tests: hostile commands, judged by true geometry, between steps too."""

import numpy as np
import pytest

from ecbf import create_extent_barrier_certificate as create
from ecbf.suite.rooms import scene
from shapes import Disc, Ellipse, HalfPlane, Polygon, Rectangle
from tests import truth


def attack(experiment, steps, move=truth.euler):
    run = truth.drive(
        experiment.certificate(), experiment.start, experiment.controller, steps, move=move
    )
    assert truth.wheel_speed(run) <= 0.2
    return run, truth.least_clearance(experiment.safe_set, experiment.extents, run)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sampled", "tight"])
@pytest.mark.parametrize("seed", range(12))
def test_no_escape_from_a_random_room(method, seed):
    settings = {"solver": "planar" if seed % 4 else "cvxopt", "samples": (200, 1000, 24)[seed % 3]}
    experiment = scene(seed, spare=0.001).varied(method, **settings)
    assert attack(experiment, 220, truth.arc if seed % 2 else truth.euler)[1] > 0


@pytest.mark.parametrize("seed", range(3))
def test_no_escape_with_sos(seed):
    assert attack(scene(seed, polynomial=True).varied("sos"), 150)[1] > 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sampled", "tight"])
@pytest.mark.parametrize("seed", range(3))
def test_no_overlap_in_a_random_team(method, seed):
    run, least = attack(scene(seed, robots=3).varied(method, solver="planar"), 200)
    assert least > 0
    assert truth.keeps_collision_rules(run)


@pytest.mark.slow
def test_these_attacks_do_get_out_without_a_whole_body_filter():
    for method in ("none", "point"):
        escapes = [
            attack(scene(seed).varied(method, solver="planar"), 220)[1] < 0 for seed in range(4)
        ]
        assert sum(escapes) >= 3


@pytest.mark.parametrize("method", ["sampled", "tight", "sos"])
@pytest.mark.parametrize("command", [(100, 100), (0.2, 0), (0, 4), (-100, -100)])
@pytest.mark.parametrize("heading", [0, 0.9, np.pi / 2])
def test_a_millimetre_to_spare(method, command, heading):
    wall, body = HalfPlane((1, 0), 0), Ellipse(0.15, 0.1)
    start = (-np.hypot(0.15 * np.cos(heading), 0.1 * np.sin(heading)) - 0.001, 0, heading)
    run = truth.drive(create(wall, body, method), start, command, 12)
    assert truth.least_clearance(wall, body, run) > 0.00095
    assert truth.wheel_speed(run) <= 0.2


SPIKE = Polygon([(0.3, 0), (2, 0.001), (2, -0.001)])
WEAK_SPOTS = {
    "a thin post": (Disc(1) - Disc(0.0002, (0.3, 0)), Rectangle(0.3, 0.2)),
    "a spike": (Disc(1) - SPIKE, Rectangle(0.3, 0.2)),
    "a ridge": (Polygon([(-1, -0.6), (0.8, 0), (-1, 0.6)]), Ellipse(0.15, 0.1)),
    "a needle of a nose": (Disc(0.4), Polygon([(0.25, 0.003), (-0.1, 0.01), (-0.1, -0.01)])),
}


@pytest.mark.parametrize("method", ["sampled", "tight"])
@pytest.mark.parametrize("name", WEAK_SPOTS)
def test_nothing_pokes_between_two_samples(method, name):
    room, body = WEAK_SPOTS[name]
    for samples, offset in ((200, 0.0025), (200, 0.0), (16, 0.03)):
        certificate = create(room, body, method, samples, "planar")
        run = truth.drive(certificate, (0, offset, 0), (0.2, 0), 90)
        assert run.path > 0.01
        assert truth.least_clearance(room, body, run) > 0
