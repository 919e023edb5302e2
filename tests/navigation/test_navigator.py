"""One robot, in a closed loop under the filter."""

from itertools import pairwise

import numpy as np
import pytest
import shapely

import experiments
from benchmarks import mazes
from benchmarks.driving import drive
from ecbf import TESTBED, ArgumentError, Navigator, NoRouteError, Obstacle, StallWarning, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.loading.files import load_experiment
from ecbf.navigation.single import planned_body
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import AS_MEASURED
from shapes import Disc, Ellipse, HalfPlane, Polygon, Rectangle
from tests import truth

ROOM, BOX = Rectangle(2.4, 1.5), Rectangle(0.3, 0.14)
START, GOAL = np.c_[[-0.8, 0, 0.0]], np.c_[[0.8, 0, 0.0]]


def with_door(width, angle=0.0, thickness=0.05):
    return ROOM - (Rectangle(thickness, 4, angle=angle) - Rectangle(1, width, angle=angle))


def loop(navigator, certificate, x, steps, start=0, obstacles=(), told=(), late=0):
    poses, sent = [x], [np.zeros((2, 1))] * late
    for step in range(start, start + steps):
        sent.append(
            certificate(navigator(poses[-1], step * truth.STEP, told), poses[-1], obstacles)
        )
        poses.append(truth.euler(poses[-1], truth.STEP * sent[-1 - late]))
    return np.array(poses), np.array(sent[late:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "late", "lag"),
    [(0, False, 0), (1, False, 0), (2, False, 0), (3, True, 0), (4, True, 0), (4, True, 0.125)],
)
def test_a_random_room_with_a_way_is_driven_nearly_as_fast_as_that_way(seed, late, lag):
    room, body, start, goal, seconds = mazes.problem(seed, 0.03 if late else 0.008)
    injected = Faults(delay=5, pose_error=(0.001, 0.005), wheel_lag=lag)
    faults = {"bounds": {**TESTBED, "wheel_lag": lag}, "faults": injected} if late else {}
    result = drive(room, [body], start[:, None], goal[:, None], 2 * seconds, **faults)
    assert (result.safe, result.plans) == (True, 1)
    assert result.arrivals[0] < (1.25 if lag else 1.15) * seconds


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0.13, 0.62])
@pytest.mark.parametrize("method", ["sampled", "tight"])
def test_a_door_at_any_angle_with_six_millimetres_to_spare(angle, method):
    result = drive(with_door(0.152, angle), [BOX], START, GOAL, 15, method=method)
    assert (result.safe, result.arrivals[0] < 15) == (True, True)


def test_the_whole_swept_body_of_a_route_misses_thin_walls_and_posts():
    posts = [Disc(0.0005, place) for place in np.random.default_rng(0).uniform(-0.5, 0.5, (7, 2))]
    room = ROOM - Rectangle(0.001, 1, (0.55, 0))
    for post in posts:
        room -= post
    body = Polygon([(-0.1, -0.05), (0.2, -0.05), (0.2, 0.03), (0, 0.03), (0, 0.12), (-0.1, 0.12)])
    navigator = Navigator(room, body, GOAL)
    navigator(START, 0)
    (route,) = navigator._supervisor._activity.executor.plan.routes
    dense = np.concatenate([np.linspace(a, b, 12) for a, b in pairwise(route)])
    assert truth.clearance(room, body, dense).min() > 0.001


def test_a_way_for_the_circumscribed_disc_is_found_even_if_smoothing_fails(monkeypatch):
    monkeypatch.setattr(planned_body, "find_route", lambda *_: None)
    body = Rectangle(0.16, 0.1)
    result = drive(with_door(2 * (0.095 + 0.003 + 0.06), 0.3), [body], START, GOAL, 30)
    assert (result.safe, result.arrivals[0] < 30) == (True, True)


def test_it_drives_smoothly_near_the_limits_and_settles_without_hunting():
    room = ROOM - Disc(0.25)
    navigator = Navigator(room, BOX, GOAL[:2])
    poses, sent = loop(navigator, create(room, BOX, "tight", solver="planar"), START, 380)
    moving = np.flatnonzero(sent.any(axis=(1, 2)))
    assert navigator.finished
    assert np.hypot(*(poses[-1, :2] - GOAL[:2])) < 0.005
    assert (np.diff(moving) == 1).all()
    assert np.median(np.abs(sent[moving, :, 0]) @ [1, 0.055]) > 0.19
    assert np.abs(np.diff(sent[moving[:-3], 1, 0])).max() < 0.6


def test_it_plans_again_when_pushed_or_given_a_new_goal():
    navigator, certificate = (
        Navigator(ROOM, BOX, GOAL, delay=4),
        create(ROOM, BOX, "tight", solver="planar", delay=4),
    )
    poses, _ = loop(navigator, certificate, START, 60)
    pushed = poses[-1] + [[0], [0.3], [1]]
    poses, sent = loop(navigator, certificate, pushed, 60, 60)
    assert (navigator.plans, sent[:5].any(), sent[25].any()) == (2, False, True)
    navigator.goals = (-0.5, -0.4)
    poses, sent = loop(navigator, certificate, poses[-1], 280, 120)
    assert (navigator.plans, sent[:5].any(), navigator.finished) == (3, True, True)
    assert poses[-1, :2, 0] == pytest.approx((-0.5, -0.4), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("knows", [True, False])
def test_it_gets_round_an_obstacle_whether_or_not_it_is_told_of_it(knows):
    navigator, certificate = Navigator(ROOM, BOX, GOAL), create(ROOM, BOX, "tight", solver="planar")
    crate = [Obstacle(Rectangle(0.2, 0.3), (0, 0, 0))]
    poses, _ = loop(navigator, certificate, START, 20)
    poses, _ = loop(
        navigator, certificate, poses[-1], 360 if knows else 900, 20, crate, crate if knows else ()
    )
    assert navigator.finished
    assert truth.clearance(ROOM - crate[0].shape, BOX, poses[:, :, 0]).min() > 0


@pytest.mark.slow
def test_a_robot_with_no_route_from_a_pinch_backs_out_of_it():
    room, body, start, goal, seconds = mazes.problem(209, 0.008)
    result = drive(room, [body], start[:, None], goal[:, None], 3 * seconds)
    assert (result.error, result.safe) == ("", True)
    assert np.isfinite(result.arrivals).all()


def test_it_gets_away_from_close_beside_a_standing_obstacle():
    wall, x = [Obstacle(Rectangle(1.5, 0.1, center=(0, -0.127)))], np.c_[[-0.4, 0, 0]]
    navigator, certificate = Navigator(ROOM, BOX, (0.2, 0.25)), create(ROOM, BOX, "tight")
    run = truth.drive(
        certificate, x, lambda x, t: navigator(x, t, wall), 200, obstacles=lambda t: wall
    )
    assert (navigator.finished, navigator.plans) == (True, 1)
    assert truth.least_clearance(ROOM - wall[0].shape, BOX, run) > 0


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0.13, 0.62])
def test_a_door_in_a_standing_obstacle_needs_no_more_room_than_one_in_a_wall(angle):
    room = with_door(0.152, angle)
    wall = [Obstacle(ROOM - room)]
    navigator, certificate = Navigator(ROOM, BOX, GOAL), create(ROOM, BOX, "tight", solver="planar")
    run = truth.drive(
        certificate, START, lambda x, t: navigator(x, t, wall), 330, obstacles=lambda t: wall
    )
    assert (navigator.finished, navigator.plans) == (True, 1)
    assert truth.least_clearance(room, BOX, run) > 0


@pytest.mark.slow
def test_it_never_stalls_in_silence():
    navigator = Navigator(ROOM, BOX, GOAL)
    with pytest.warns(StallWarning, match=r"robot 0 at \(-0.80, 0.00\)"):
        for step in range(400):
            navigator(START, step * truth.STEP)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("room", "start", "goal", "cause"),
    [
        (ROOM, (1.1, 0, 0), (0, 0), "the start .* does not fit"),
        (ROOM, (0, 0, 0), (0, 0.7), "the goal .* does not fit.* at any heading"),
        (ROOM, (0, 0, 0), (0, 0.65, 1.5), "the goal .* does not fit"),
        (
            with_door(0.06),
            START,
            GOAL,
            r"there is no way: it is too narrow near \(-?0\.[01]\d, -?0\.0\d\)",
        ),
        (
            with_door(0.138),
            START,
            GOAL,
            r"no route was found .* too narrow near \(-?0\.[012]\d, -?0\.0\d\)",
        ),
        (Rectangle(900, 900), (-400, -400, 0), (400, 400), "the limit for a body of this size"),
    ],
)
def test_with_no_way_it_says_why(room, start, goal, cause):
    with pytest.raises(NoRouteError, match=cause):
        Navigator(room, BOX, goal)(np.reshape(start, (3, 1)), 0)


def test_an_unbounded_safe_set_and_a_large_floor_plan():
    assert drive(HalfPlane((0, 1), 0.3), [BOX], START, GOAL, 12).arrivals[0] < 9
    hall = Rectangle(30, 15) - (Rectangle(0.2, 16) - Rectangle(1, 0.7, (0, 5)))
    navigator = Navigator(hall, Ellipse(0.35, 0.25), (14, -6, 0))
    navigator([[-14], [-6], [0]], 0)
    assert shapely.LineString(navigator.routes[0]).length == pytest.approx(
        2 * np.hypot(14, 11), rel=0.03
    )


def test_limits_that_are_apart_hold_for_the_filter_and_the_navigator():
    robot = Unicycle.with_limits(0.5, 0.4, time_step=0.1)
    for method in ("sampled", "tight", "none"):
        certificate = create(Disc(9), BOX, method, robot=robot)
        assert certificate([[0.5], [-0.4]], START).tolist() == [[0.5], [-0.4]]
        assert (np.abs(certificate([[9], [9]], START)) <= [[0.5], [0.4]]).all()
    quarter = drive(Disc(4), [BOX], np.zeros((3, 1)), np.c_[[1.25, 1.25, np.pi / 2]], 9, robot)
    assert quarter.safe
    spin_line_spin = np.pi / 2 / 0.4 + np.hypot(1.25, 1.25) / 0.5
    assert quarter.arrivals[0] < 0.75 * spin_line_spin  # it turns while it drives


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"goals": (1,)}, "goals must be"),
        ({"gamma": 3}, "not gamma"),
        ({"extent": 0.1}, "must be a shape"),
        ({"delay": -1}, "delay"),
    ],
)
def test_mistakes_are_caught_at_construction(arguments, cause):
    with pytest.raises(ArgumentError, match=cause):
        Navigator(**{"safe_set": ROOM, "extent": BOX, "goals": GOAL} | arguments)


def test_it_takes_over_the_filters_bounds_before_it_sets_off():
    navigator = Navigator(ROOM, BOX, GOAL)
    certificate = create(ROOM, BOX, "tight", solver="planar", **TESTBED)
    run = truth.drive(certificate, START, navigator, 450, Faults(**AS_MEASURED))
    assert not run.sent[0].any()
    assert (navigator.finished, navigator.plans) == (True, 1)
    assert not run.sent[-30:].any()


def test_lag_and_dead_band_shut_no_passage():
    maze = load_experiment(experiments.locate("maze")).varied(**TESTBED)
    assert maze.nominal_controller()(np.array(maze.start), 0).any()
