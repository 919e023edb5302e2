"""What the filter measures, against true geometry."""

import numpy as np
import pytest
import shapely
import shapely.affinity

from ecbf import Obstacle
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import ROBOTARIUM, Pose
from ecbf.model.room import Room
from ecbf.model.surroundings import Sight, Surroundings
from ecbf.model.walls import Kind, Wall
from shapes import Ellipse, PolarLp, Polygon, Rectangle
from tests import truth

DART = Polygon([(0.17, 0), (-0.07, 0.05), (-0.07, -0.05)])
ELL = Polygon([(-0.2, -0.2), (0.2, -0.2), (0.2, 0), (0, 0), (0, 0.2), (-0.2, 0.2)])


def body(shape):
    return Body.sampled(shape, 200, ROBOTARIUM, Uncertainty())


def gaps_at_the_tip(other, tip, as_robot):
    """The depths that are found for the dart's tip, when it points down and left."""
    turn = np.exp(-0.75j * np.pi)
    poses = [Pose(tip - 0.17 * turn, turn), *[Pose(0j, 1 + 0j)] * as_robot]
    bodies = [body(DART), *[body(other)] * as_robot]
    surroundings = Surroundings(Room(Rectangle(3.2, 2)), bodies)
    obstacles = {} if as_robot else {Wall(Kind.OBSTACLE): Obstacle(other)}
    view = surroundings.seeing(Sight(*2 * [[0.05] * len(bodies)])).look(poses, obstacles)
    gaps = view.gaps.take(view.gaps_of(0))
    at_tip = (np.abs(gaps.point - 0.17) < 1e-9) & (gaps.rule == 0)
    return sorted(set(gaps.depth[at_tip].round(9)))


@pytest.mark.parametrize("as_robot", [True, False])
def test_a_corner_in_a_notch_sees_both_its_sides(as_robot):
    assert gaps_at_the_tip(ELL, 0.012 + 0.018j, as_robot) == [0.012, 0.018]


def test_it_sees_both_sides_of_a_notch_with_thin_arms():
    thin = Rectangle(0.2, 0.002, (0.1, -0.001)) | Rectangle(0.002, 0.2, (-0.001, 0.1))
    assert gaps_at_the_tip(thin, 0.004 + 0.006j, False)[:2] == [0.004, 0.006]


@pytest.mark.parametrize("arm", [0.05, 0.002])
def test_a_corner_that_is_driven_into_a_notch_keeps_its_distance(arm):
    room = Rectangle(3.2, 2)
    notch = Polygon([(-arm, -arm), (0.3, -arm), (0.3, 0), (0, 0), (0, 0.3), (-arm, 0.3)])
    certificate, wall = (
        create(room, DART, "tight", solver="planar", unwedge=False),
        [Obstacle(notch)],
    )
    run = truth.drive(certificate, (0.17, 0.18, -2.36), (0.15, 0), 120, obstacles=lambda t: wall)
    assert truth.least_clearance(room - notch, DART, run) > ROBOTARIUM.stride


def test_a_corner_that_faces_a_convex_part_sees_one_gap():
    assert gaps_at_the_tip(ELL, 0.209 + 0.012j, False) == [0.015]


@pytest.mark.parametrize("shape", [PolarLp(), Rectangle(1.6, 1) - Rectangle(0.001, 0.5)], ids=repr)
def test_the_samples_depths_are_true_within_sight(shape):
    room, ellipse, sight, seen = Room(shape), body(Ellipse(0.15, 0.1)), 0.1, 0
    for place in np.random.default_rng(0).uniform([-0.9, -0.6, -3], [0.9, 0.6, 3], (60, 3)):
        gap = room.measure(ellipse, pose := Pose.at(*place), sight)
        z = pose.to_world(ellipse.points)
        true = shapely.distance(shape.geometry.boundary, shapely.points(z.real, z.imag))
        assert gap.clearance < true.min()
        if len(gap.points):
            seen += 1
            assert np.minimum(gap.depth, sight) == pytest.approx(np.minimum(true, sight), abs=2e-4)
        else:
            assert true.min() > sight
    assert seen > 30


SPOTS = Rectangle(0.05, 0.05, center=(0.12, 0)) | Rectangle(0.05, 0.05, center=(-0.12, 0))
POSTED = Rectangle(1.6, 1) - Rectangle(0.001, 0.5) - Rectangle(1e-4, 1e-4, center=(0.4, 0.2))


@pytest.mark.parametrize("extent", [Ellipse(0.02, 0.01), ELL, SPOTS], ids=["tiny", "ell", "spots"])
@pytest.mark.parametrize(
    "shape", [PolarLp(), POSTED, Ellipse(0.05, 0.04)], ids=["bar", "posts", "cup"]
)
def test_the_clearance_is_a_close_lower_bound_wherever_the_axle_is_in_its_tile(shape, extent):
    room, own, sight, random = Room(shape), body(extent), 0.03, np.random.default_rng(1)
    low, high = np.reshape(shape.geometry.buffer(0.1).bounds, (2, 2))
    for place in random.uniform([*low, -3], [*high, 3], (150, 3)):
        corner = np.round(place[:2] * 16) / 16 + random.choice([-1, 1], 2) * (1 / 32 - 1e-9)
        for x, y in (place[:2], corner):
            placed = shapely.affinity.rotate(extent.geometry, place[2], (0, 0), use_radians=True)
            placed = shapely.affinity.translate(placed, x, y)
            gap = room.measure(own, Pose.at(x, y, place[2]), sight)
            if shape.geometry.contains(placed):
                true = shape.geometry.boundary.distance(placed)
                assert min(true, sight) - own.cover - 4e-4 < gap.clearance < true
            else:
                assert gap.near and gap.clearance <= 0
