import numpy as np
import pytest
import shapely

from ecbf import TESTBED, Obstacle
from ecbf import create_extent_barrier_certificate as create
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import AS_MEASURED
from shapes import Disc, Ellipse, HalfPlane, PolarLp, Rectangle
from tests import truth

ELLIPSE, BOX, WALL = Ellipse(0.15, 0.1), Rectangle(0.3, 0.2), HalfPlane((0, 1), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("room", "body", "start", "steps"),
    [
        (WALL, ELLIPSE, (0, -0.1, np.pi / 2), 40),
        (WALL, ELLIPSE, (0, -0.1, -np.pi / 2), 40),
        (WALL, ELLIPSE, (0, -0.101, 0), 60),
        (WALL, ELLIPSE, (0, -0.08, 0), 200),
        (WALL, BOX, (0, 0.2, 1), 150),
        (WALL, BOX, (0, -0.101, 0), 380),
        (Disc(1), ELLIPSE, (0.92, 0, np.pi / 2), 120),
        (PolarLp(), ELLIPSE, (0, -0.33, 0), 80),
    ],
)
@pytest.mark.parametrize("command", [(0, 0), (0.2, 0.3)])
def test_a_bad_start_is_steered_in_at_little_cost(room, body, start, steps, command):
    run = truth.drive(create(room, body, solver="planar"), start, command, steps)
    clearance = truth.clearance(room, body, run.poses[::2, :, 0])
    recovering = (run.status[::2, 0] == "recovering").cumprod().sum()
    assert 0 < recovering < steps // 2
    assert clearance.min() > (0.4 * clearance[0] if clearance[0] > 0 else clearance[0] - 0.01)
    assert clearance[-1] > 0.002


def test_an_obstacle_wholly_under_the_body_is_noticed_and_left():
    room = Rectangle(2, 2) - Disc(0.01, (0.02, 0.01))
    run = truth.drive(create(room, BOX, "tight"), (0, 0, 0), (0, 0), 90)
    assert run.status[0, 0] == "recovering"
    first, last = truth.clearance(room, BOX, run.poses[[0, -1], :, 0])
    assert first < 0 < 0.002 < last


def test_a_command_that_leads_away_gets_through():
    certificate = create(WALL, ELLIPSE)
    assert certificate([[-0.1], [0]], [[0], [-0.151], [np.pi / 2]]).tolist() == [[-0.1], [0]]
    assert certificate.last.status == ["recovering"]


def test_a_spin_that_leads_away_gets_through():
    certificate = create(Rectangle(2, 1), Rectangle(0.24, 0.14), "tight", solver="planar")
    sent = certificate([[0], [-1]], [[0], [0.3602], [1]])
    assert certificate.last.status == ["recovering"]
    assert sent[1, 0] < 0


def test_squeezed_from_both_sides_it_still_does_as_it_is_told():
    corridor = Rectangle(3, 0.202)
    for speed in (0.1, 0, -0.1):
        run = truth.drive(create(corridor, ELLIPSE), (0, 0, 0), (speed, 0), 15)
        assert run.poses[-1, 0, 0] * np.sign(speed) == pytest.approx(run.path)
        assert run.path >= 0.2 * abs(speed) * 15 * truth.STEP
        assert truth.least_clearance(corridor, ELLIPSE, run) > 0.00095


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sampled", "tight"])
@pytest.mark.parametrize("spare", [0.0002, 0.0005])
def test_wrong_wheels_do_not_wear_a_hairs_breadth_down_to_nothing(method, spare):
    for seed in range(3):
        certificate = create(WALL, BOX, method, wheel_error=0.05)
        faults = Faults(wheel_error=0.05, seed=seed)
        run = truth.drive(certificate, (0, -0.1 - spare, 0), (0.2, 0), 80, faults)
        assert truth.least_clearance(WALL, BOX, run) > 0


def test_a_measurement_too_uncertain_to_prove_anything_still_allows_a_retreat():
    certificate = create(WALL, ELLIPSE, pose_error=(0.003, 0.02))
    certificate([[0], [0]], [[0], [-0.161], [np.pi / 2]])
    doubtful = [[0], [-0.152], [np.pi / 2]]
    assert certificate([[-0.1], [0]], doubtful).tolist() == [[-0.1], [0]]
    assert certificate([[0.1], [0]], doubtful)[0, 0] < 0


def test_a_nose_through_a_thin_wall_is_backed_out_and_not_pushed_through():
    room = Rectangle(3, 2) - Rectangle(0.01, 1.5)
    for speed in (0.2, -0.2):
        run = truth.drive(create(room, ELLIPSE, "tight"), (-0.141, 0, 0), (speed, 0), 12)
        assert run.poses[:, 0, 0].max() == -0.141
        assert truth.clearance(room, ELLIPSE, run.poses[-1].T) > 0


def test_a_coarse_outline_does_not_trap_the_robot():
    assert (
        truth.drive(create(Disc(100), ELLIPSE, "tight"), (99.8497, 0, 0), (-0.2, 0), 10).path > 0.05
    )


@pytest.mark.parametrize("radius", [0.5, 0.8])
def test_a_box_that_drifts_in_along_a_curved_wall_is_soon_out_again(radius):
    room, box = Disc(radius), Rectangle(0.23, 0.12)
    start = (0, 0.06 - np.sqrt((radius - 0.0028) ** 2 - 0.115**2), 0)
    run = truth.drive(create(room, box, "tight", solver="planar"), start, (-0.2, 1.4), 200)
    assert 0 < np.count_nonzero(run.status == "recovering") < 50
    assert run.path > 0.8
    assert truth.least_clearance(room, box, run) > 0


def flush_in_a_circle(radius, length, width, clearance):
    return 0, width / 2 - np.sqrt((radius - clearance) ** 2 - (length / 2) ** 2), 0


@pytest.mark.parametrize("clearance", [2.5e-5, 3.5e-5])
def test_an_impasse_does_not_lead_a_body_out_that_starts_just_inside(clearance):
    room, box = Disc(0.6), Rectangle(0.24, 0.1)
    start = flush_in_a_circle(0.6, 0.24, 0.1, clearance)
    run = truth.drive(create(room, box, solver="planar"), start, (0, 0), 200)
    assert truth.clearance(room, box, run.poses[::5, :, 0]).min() > 0


def test_from_a_hollow_obstacle_it_barges_into_the_hollow_and_not_through_the_wall():
    ring, box = Disc(0.62) - Disc(0.6), Rectangle(0.2, 0.1)
    certificate = create(Rectangle(3.2, 2), box, solver="planar")
    start = flush_in_a_circle(0.6, 0.2, 0.1, -0.001)
    run = truth.drive(certificate, start, (0, 0), 240, obstacles=lambda t: [Obstacle(ring)])
    assert shapely.within(truth.place(box, run.poses[-1].T)[0], Disc(0.6).geometry)


def test_wrong_wheels_do_not_make_it_sink_ever_deeper_along_a_wall():
    room, box = Disc(0.6), Rectangle(0.21, 0.108)
    certificate = create(room, box, solver="planar", wheel_error=0.05)
    start = flush_in_a_circle(0.6, 0.21, 0.108, -0.001)
    run = truth.drive(certificate, start, (0, 1), 450, Faults(wheel_error=0.05))
    assert truth.clearance(room, box, run.poses[-1].T) > 0


def test_nor_do_all_the_faults_of_the_testbed():
    room, box = Disc(0.6), Rectangle(0.24, 0.1)
    certificate = create(room, box, solver="planar", **TESTBED)
    start = flush_in_a_circle(0.6, 0.24, 0.1, 0.005)
    run = truth.drive(certificate, start, (0, 0), 320, Faults(**AS_MEASURED))
    assert truth.clearance(room, box, run.poses[-1].T) > 0
