import numpy as np
import pytest

from ecbf import create_extent_barrier_certificate as create
from ecbf.robotarium import Faults, go_to
from shapes import Disc, Ellipse, HalfPlane, PolarLp, Rectangle
from tests import truth

ELLIPSE, BOX = Ellipse(0.15, 0.1), Rectangle(0.3, 0.2)


@pytest.mark.parametrize("start", [(-1, 0, 0), (-1, 0.0002, 0.01)])
@pytest.mark.parametrize("omega", [0, 0.3])
def test_full_speed_with_three_millimetres_to_spare(start, omega):
    corridor = Rectangle(3, 0.206)
    run = truth.drive(create(corridor, ELLIPSE, "tight"), start, (0.15, omega), 100)
    assert run.poses[-1, 0, 0] + 1 >= 0.95 * 0.15 * 100 * truth.STEP
    assert truth.least_clearance(corridor, ELLIPSE, run) > 0


@pytest.mark.parametrize(
    "room", [HalfPlane((1, 0), 0.5), Disc(0.5), PolarLp((1, 0.5), angle=-np.pi / 2)]
)
def test_head_on_it_ends_within_four_millimetres_and_backs_away(room):
    certificate = create(room, ELLIPSE, "tight")
    run = truth.drive(certificate, (0.2, 0, 0), (0.15, 0), 200)
    assert 0 < truth.clearance(room, ELLIPSE, run.poses[-1].T)[0] < 0.004
    assert truth.least_clearance(room, ELLIPSE, run) > 0
    assert truth.drive(certificate, run.poses[-1], (-0.15, 0), 20).path > 0.095


@pytest.mark.parametrize("command", [(0.15, -0.5), (0, -1)])
def test_flush_with_a_wall_it_can_still_turn_away(command):
    wall = HalfPlane((0, 1), 0)
    run = truth.drive(create(wall, BOX, "tight", solver="planar"), (0, -0.103, 0), command, 400)
    assert run.poses[-1, 2, 0] < -1
    assert truth.least_clearance(wall, BOX, run) > 0


def test_without_unwedge_it_never_drives_unasked():
    certificate = create(HalfPlane((0, 1), 0), BOX, "tight", solver="planar", unwedge=False)
    assert truth.drive(certificate, (0, -0.103, 0), (0, -1), 100).path < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("body", [ELLIPSE, BOX, Rectangle(0.4, 0.1)], ids=repr)
def test_pushed_into_a_corner_it_finds_its_way_back(body):
    room = Rectangle(1.2, 0.9)
    certificate = create(room, body, "tight", solver="planar")
    pushed = truth.drive(certificate, (0, 0, 0.4), (0.2, 0), 250)
    assert truth.clearance(room, body, pushed.poses[-1].T) < 0.004
    back = truth.drive(certificate, pushed.poses[-1], go_to((0, 0)), 700)
    assert np.hypot(*back.poses[-1, :2, 0]) < 0.05
    assert truth.least_clearance(room, body, back) > 0


def test_it_slides_past_the_corners_of_a_door_four_millimetres_wider():
    room = Rectangle(3, 1) - (Rectangle(0.05, 2) - Rectangle(1, 0.208))
    run = truth.drive(create(room, BOX, "tight", solver="planar"), (-0.3, 0, 0), (0.15, 0), 130)
    assert run.poses[-1, 0, 0] > 0.25
    assert truth.least_clearance(room, BOX, run) > 0


def test_a_round_body_at_a_wall_turns_away_without_a_manoeuvre():
    wall, disc = HalfPlane((0, 1), 0), Disc(0.064)
    certificate = create(wall, disc, "tight", solver="planar", unwedge=False)
    run = truth.drive(certificate, (0, -0.0657, 0.5), (0.012, -0.9), 60)
    assert run.poses[-1, 2, 0] < -0.5
    assert truth.least_clearance(wall, disc, run) > 0


@pytest.mark.parametrize(
    ("y", "faults"), [(-0.36, {}), (-0.345, {"delay": 3, "pose_error": (0.003, 0.02)})], ids=str
)
def test_a_spin_that_a_curved_wall_blocks_sets_off_no_recovery(y, faults):
    room = Disc(0.5)
    certificate = create(room, BOX, "tight", solver="planar", unwedge=False, **faults)
    run = truth.drive(certificate, (0, y, 0), (0, 4), 150, Faults(**faults))
    assert "recovering" not in run.status
    assert truth.least_clearance(room, BOX, run) > 0
