"""The progress that a filter owes, with the default method as with "tight"."""

import numpy as np
import pytest
import shapely

from ecbf import Obstacle
from ecbf import create_extent_barrier_certificate as create
from ecbf.robotarium import Faults, go_to
from shapes import Disc, Ellipse, PolarLp, Polygon, Rectangle, Superellipse
from tests import truth

ARENA, ELLIPSE, CHASSIS = Rectangle(3.2, 2), Ellipse(0.15, 0.1), Rectangle(0.11, 0.1)
LATE = {"delay": 3, "pose_error": (0.003, 0.02), "stretch": 1.5, "wheel_error": 0.05}
both_methods = pytest.mark.parametrize("method", ["sampled", "tight"])


def moved(run):
    return np.hypot(*(run.poses[-1, :2] - run.poses[0, :2]))


def is_hit(body, run, obstacles):
    carts = [obstacles(k * truth.STEP)[0] for k in range(len(run.poses))]
    solids = truth.place(carts[0].shape, np.array([cart.pose for cart in carts]))
    return shapely.intersects(truth.place(body, run.poses[:, :, 0]), solids).any()


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize(
    ("body", "width"), [(ELLIPSE, 0.2), (Rectangle(0.2, 0.16), 0.16)], ids=repr
)
@pytest.mark.parametrize("gap", [0.001, 0.008, 0.013])
def test_a_pair_side_by_side_drives_off(method, body, width, gap):
    y = (width + gap) / 2
    certificate = create(ARENA, body, method, solver="planar")
    run = truth.drive(certificate, [(0, 0), (-y, y), (0, 0)], go_to([(1, 1), (-0.6, 0.6)]), 240)
    assert moved(run).min() > 0.5
    assert truth.least_clearance(ARENA, [body, body], run) > 0


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize(
    ("start", "goal"),
    [((0.4, -0.95 + gap, 0), (-1, 0.7)) for gap in (-0.007, 0, 0.0005, 0.003, 0.01)]
    + [((1.043, 0.924, 2.068), (-0.943, 0.071))],
)
def test_a_robot_beside_or_over_a_wall_drives_off(method, start, goal):
    run = truth.drive(create(ARENA, CHASSIS, method, solver="planar"), start, go_to(goal), 420)
    assert truth.clearance(ARENA, CHASSIS, run.poses[-1].T) > 0.2


SPIKY = Polygon([(0.035, 0.007), (-0.033, 0.065), (-0.118, -0.064), (-0.025, -0.135)])
OFF_CENTRE = Ellipse(0.1155, 0.0772, (-0.0287, -0.0145), -0.24)


def backed_to_the_wall(room, body, heading, clearance):
    """The pose on the y axis, by the room's lower wall, that has this clearance."""
    low, high = room.geometry.bounds[1] - 0.3, room.geometry.bounds[1] + 0.3
    for _ in range(24):
        pose = (0, (low + high) / 2, heading)
        if truth.clearance(room, body, np.array(pose))[0] < clearance:
            low = pose[1]
        else:
            high = pose[1]
    return pose


@both_methods
@pytest.mark.parametrize("body", [SPIKY, OFF_CENTRE, Rectangle(0.22, 0.13)], ids=repr)
@pytest.mark.parametrize("clearance", [-0.0005, 0.003, 0.008])
def test_a_command_that_leads_away_from_the_wall_is_not_held_back(method, body, clearance):
    for heading, speed in ((0.2, 0.15), (0.7, 0.15), (-0.2, -0.15), (np.pi - 0.2, 0.15)):
        start = backed_to_the_wall(ARENA, body, heading, clearance)
        run = truth.drive(create(ARENA, body, method, solver="planar"), start, (speed, 0), 30)
        assert run.sent[:, 0].mean() / speed > 0.75
        assert truth.clearance(ARENA, body, run.poses[-1].T) > clearance + 0.02


@pytest.mark.parametrize("corners", [24, 128])
def test_nor_is_a_polygon_that_is_nearly_round(corners):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    body = Polygon(0.1 * np.column_stack([np.cos(angles), np.sin(angles)]))
    pressing = truth.drive(create(ARENA, body), (0, -0.85, -np.pi / 2), (0.1, 0), 150)
    run = truth.drive(create(ARENA, body), (0, pressing.poses[-1, 1, 0], 0.05), (0.15, 0), 30)
    assert run.sent[:, 0].mean() > 0.14


def test_a_box_drives_off_from_too_near_for_any_turn_to_be_proved_safe():
    room, box = Disc(5), Rectangle(0.2, 0.18)
    start = backed_to_the_wall(room, box, 0.7, 4e-5)
    run = truth.drive(create(room, box, solver="planar"), start, (0.1, 0.1), 20)
    assert run.path > 0.05
    assert truth.least_clearance(room, box, run) > 0


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize(
    ("radius", "body", "clearance"),
    [
        (0.6, Rectangle(0.166, 0.091, (0.009, 0.021)), 0.0003),
        (0.6, Rectangle(0.3, 0.11), 0.002),
        (1, Rectangle(0.244, 0.107, (-0.022, -0.029)), 0.003),
        (1, Superellipse(0.12, 0.073), -0.0001),
    ],
)
def test_a_body_that_lies_flush_in_a_curved_wall_gets_to_its_goal(method, radius, body, clearance):
    room = Disc(radius)
    start = backed_to_the_wall(room, body, 0, clearance)
    run = truth.drive(create(room, body, method, solver="planar"), start, go_to((0, 0)), 450)
    gaps = truth.clearance(room, body, run.poses[::10, :, 0])
    assert gaps[-1] > 0.1
    assert gaps.min() > (0.3 * clearance if clearance > 0 else clearance - 0.01)


@both_methods
def test_it_drives_off_from_beside_a_wall_under_faults_too(method):
    certificate = create(ARENA, CHASSIS, method, solver="planar", **LATE)
    run = truth.drive(certificate, (0.4, -0.94, 0), go_to((-1, 0.7)), 420, Faults(**LATE))
    assert truth.clearance(ARENA, CHASSIS, run.poses[-1].T) > 0.2
    assert truth.least_clearance(ARENA, CHASSIS, run) > 0


@pytest.mark.slow
@pytest.mark.parametrize("body", [ELLIPSE, Rectangle(0.4, 0.04), CHASSIS], ids=repr)
@pytest.mark.parametrize(
    "other", [(0, 0, 0), (0, 0.03, 0), (0.05, 0.02, np.pi / 2), (0.09, 0, np.pi)]
)
def test_robots_that_start_overlapping_are_parted(body, other):
    certificate = create(ARENA, body, solver="planar")
    run = truth.drive(certificate, np.transpose([(0, 0, 0), other]), (0, 0), 200)
    assert certificate.last.status == ["nominal"] * 2
    assert not shapely_meet(body, run.poses[-1])


def shapely_meet(body, x):
    one, other = truth.place(body, x.T)
    return one.intersects(other)


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize("command", [(0, 0), (0.2, 0), (0, 3), (-100, 100)])
@pytest.mark.parametrize("place", [(0.2, 1.15, 1.0), (1.62, 1.02, 2.4)])
def test_one_that_is_put_outside_comes_back_whatever_it_is_told(method, command, place):
    certificate = create(ARENA, ELLIPSE, method, solver="planar")
    truth.drive(certificate, (0, 0, 0), command, 3)
    certificate(np.c_[list(command)], np.c_[list(place)])
    assert certificate.last == (["recovering"], ["outside the safe set"])
    run = truth.drive(certificate, place, command, 200)
    assert truth.clearance(ARENA, ELLIPSE, run.poses[-1].T) > 0


@pytest.mark.parametrize(
    ("room", "body", "start", "command"),
    [
        (Disc(0.6), Ellipse(0.16, 0.066), (-0.487, -0.735, 2.85), (-0.2, 0)),  # it would orbit
        (Rectangle(1.6, 1), Disc(0.023), (0, 0.83, 2.03), (-0.07, -0.92)),  # or gain by millimetres
        (Rectangle(1.6, 1), Disc(0.0455), (-0.786, 0.452, 0.219), (0, 0)),  # or dither in a corner
        (Disc(0.6), Rectangle(0.3, 0.16), (-0.772, -0.35, 1.924), (0, 2)),
    ],
)
def test_from_outside_it_comes_back_in_good_time(room, body, start, command):
    run = truth.drive(create(room, body, solver="planar"), start, command, 270)
    assert truth.clearance(room, body, run.poses[-1].T) > 0


def test_a_start_that_breaks_both_collision_rules_says_so_once():
    certificate = create(ARENA, Disc(0.02))
    certificate(np.zeros((2, 2)), [[0, 0.08], [0, 0], [0, 0]])
    assert certificate.last.reason[0] == "breaking the collision rule with robot 1"


@pytest.mark.parametrize("method", ["sampled", "tight"])
@pytest.mark.parametrize("bounds", [{}, LATE])
@pytest.mark.parametrize("creep", [0, 1e-4])
def test_told_to_stand_it_stands(method, bounds, creep):
    room = PolarLp((1.2, 0.5), 4.0)
    run = truth.drive(
        create(room, ELLIPSE, method, **bounds), (-0.646, -0.552, -2.141), (creep, 0), 10
    )
    assert np.abs(run.sent).max() <= 30 * creep


@pytest.mark.slow
@pytest.mark.parametrize(
    ("give_way", "seconds", "angles"),
    [
        (True, 55, (0.1, 1.9, 4.3)),
        (True, 60, (-0.091, 1.739, 4.551)),  # they mill about, and must not take that for progress
        (False, 10, (0.1, 1.9, 4.3)),
    ],
)
def test_a_rendezvous_comes_to_rest(give_way, seconds, angles):
    def meet(x, t):
        return go_to(x[:2].mean(axis=1, keepdims=True).repeat(3, axis=1))(x, t)

    start = [0.4 * np.cos(angles), 0.4 * np.sin(angles), np.add(angles, np.pi)]
    certificate = create(ARENA, CHASSIS, solver="planar", give_way=give_way)
    run = truth.drive(certificate, start, meet, round(seconds / truth.STEP))
    assert np.abs(run.sent[-150:, 0]).sum(axis=0).max() * truth.STEP < 0.03
    assert (run.sent[:, 0].min() < -0.1) == give_way


def test_a_robot_that_is_held_still_says_by_what():
    certificate = create(ARENA, ELLIPSE, "tight", solver="planar", give_way=False)
    truth.drive(certificate, [(1.4, -0.2, 0.2), (0, 0, 0), (0, 0, np.pi)], (0.1, 0), 60)
    assert certificate.last.reason == ["held by the safe set", "held by robot 2", "held by robot 1"]


@both_methods
def test_a_parked_robot_by_a_wall_gets_away_from_a_cart(method):
    cart = Disc(0.1)

    def obstacles(t):
        return [Obstacle(cart, (0.4 - 0.05 * t, -0.84, 0), (-0.05, 0, 0))]

    certificate = create(Rectangle(3, 2), ELLIPSE, method, solver="planar")
    run = truth.drive(certificate, (0, -0.82, 0), (0, 0), 420, obstacles=obstacles)
    assert not is_hit(ELLIPSE, run, obstacles)


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize(("offset", "width"), [(0, 0.28), (0.012, 0.28), (0, 0.26)])
def test_noise_does_not_make_it_chatter(method, offset, width):
    certificate = create(Rectangle(6, width), ELLIPSE, method, solver="planar", **LATE)
    faults = Faults(delay=3, pose_error=(0.003, 0.02))
    run = truth.drive(certificate, (-2.5, offset, offset), (0.15, 0), 300, faults)
    omega = run.sent[:, 1, 0]
    assert np.count_nonzero(np.diff(np.sign(omega[np.abs(omega) > 0.05]))) <= 3 * 300 * truth.STEP
    assert run.path > 1.3


@pytest.mark.slow
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("aside", [-0.02, 0.1])
def test_it_passes_a_parked_robot_on_the_side_that_has_room(side, aside):
    bodies, y = [ELLIPSE, Rectangle(0.17, 0.17)], side * (0.76 - aside)
    start, goals = [[-0.45, 0], [y, side * 0.76], [0, 0]], [[0.7, 0], [y, side * 0.76]]
    certificate = create(ARENA, bodies, "tight", solver="planar")
    run = truth.drive(certificate, start, go_to(goals), 540)
    assert run.poses[-1, 0, 0] > 0.4
    assert truth.least_clearance(ARENA, bodies, run) > 0


@pytest.mark.parametrize(
    ("body", "flank"), [(ELLIPSE, 0.1), (Rectangle(0.24, 0.14), 0.07)], ids=repr
)
@pytest.mark.parametrize("x", [0, 0.04])
def test_it_leaves_the_way_of_a_cart_from_abeam_without_jerking(body, flank, x):
    cart = Disc(0.1)

    def obstacles(t):
        return [Obstacle(cart, (x, 0.03 * t - 0.16 - flank, 0), (0, 0.03, 0))]

    certificate = create(ARENA, body, "tight", solver="planar")
    run = truth.drive(certificate, (0, 0, 0), (0, 0), 160, obstacles=obstacles)
    assert not is_hit(body, run, obstacles)
    assert np.count_nonzero(np.abs(np.diff(run.sent[:, 0, 0])) > 0.08) <= 6


@pytest.mark.parametrize(
    ("method", "room", "body", "y"),
    [
        ("sampled", Disc(0.56), Disc(0.08), -0.4777),
        ("sampled", Disc(0.56), ELLIPSE, -0.4565),
        ("sampled", Ellipse(0.8, 1.4), ELLIPSE, -1.29),  # here h / A is far less than the depth
        ("sos", Disc(0.56), ELLIPSE, -0.4565),
    ],
)
def test_from_within_a_theorems_margin_it_is_led_back_to_where_that_has_an_answer(
    method, room, body, y
):
    run = truth.drive(create(room, body, method, unwedge=False), (0, y, 0), (0.2, 0.1), 150)
    assert run.status[0, 0] == "fallback"
    assert (run.author[75:, 0] == "method").mean() > 0.5
    assert truth.least_clearance(room, body, run) > 0.0009
