"""Routes for robots that cannot spin or cannot reverse, and for teams of unlike robots."""

import numpy as np
import pytest

from benchmarks import car_rooms, paths
from benchmarks.driving import drive, undrivable
from ecbf import TESTBED, ArgumentError, Navigator, NoRouteError, Obstacle, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.navigation.cars.curves import curves, poses_along
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import AS_MEASURED
from shapes import Disc, Rectangle
from tests import truth

ROOM, BOX = Rectangle(3, 1.8), Rectangle(0.16, 0.11)
CAR = Unicycle().restricted(turning_radius=0.25)
DUBINS = CAR.restricted(reverse_speed=0)
FORWARDS = Unicycle().restricted(reverse_speed=0)
SALOON = Rectangle(4.689, 1.942, (1.4155, 0))
STREET = Rectangle(40, 8, (0, 5.3)) | Rectangle(7, 3, (1.4, 0.1))


def shortest(goal, reverses):
    found = curves(np.zeros(3), np.array(goal), 2.0, reverses)
    return min(sum(abs(piece.length) for piece in curve) for curve in found)


def test_every_curve_ends_at_its_goal_and_only_reverses_if_it_may():
    random = np.random.default_rng(0)
    for start, goal in random.uniform(-2, 2, (12, 2, 3)):
        for reverses, end in ((True, goal), (False, goal), (False, goal[:2])):
            found = curves(start, end, 0.7, reverses)
            errors = np.array([poses_along(start, c, 9, 9)[-1, : len(end)] - end for c in found])
            assert np.abs(np.sin(errors[:, 2:] / 2)).max(initial=0) < 1e-6
            assert np.abs(errors[:, :2]).max() < 1e-6
            assert reverses == any(piece.length < 0 for curve in found for piece in curve)


def test_the_shortest_curves_have_their_known_lengths():
    assert shortest((0, 4, np.pi), False) == pytest.approx(2 * np.pi)
    assert shortest((-3, 0, 0), False) == pytest.approx(3 + 4 * np.pi)
    assert shortest((-3, 0, 0), True) == pytest.approx(3)
    assert shortest((0, 0, np.pi), False) == pytest.approx(2 * 7 * np.pi / 3)
    assert shortest((0, 0, np.pi), True) == pytest.approx(2 * np.pi)


@pytest.mark.parametrize(("seed", "reverses", "late"), [(1, 1, 0), (3, 1, 1), (4, 0, 0), (5, 0, 1)])
def test_a_car_arrives_in_a_random_room_that_has_a_path(seed, reverses, late):
    _, room, bodies, start, goal, robot = car_rooms.problem(seed, bool(reverses))
    faults = (TESTBED, Faults(**AS_MEASURED)) if late else ()
    result = drive(room, bodies, start, goal, 20, robot, *faults)
    assert (result.arrivals[0] < 12, result.safe, result.plans) == (True, True, 1)
    assert (result.undrivable, result.gear_changes) == (0, reverses)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [(), (1.0, 4.0)])
def test_a_saloon_parks_and_stops_exactly_at_each_cusp(limits):
    robot = Unicycle.with_limits(2.5, 0.832, 0.033, *limits, turning_radius=3.006)
    navigator = Navigator(STREET, SALOON, (0, 0, 0), robot)
    certificate = create(STREET, SALOON, "tight", solver="planar", robot=robot)
    run = truth.drive(certificate, (-6, 4, 0), navigator, 700 if limits else 300)
    assert (navigator.finished, navigator.plans) == (True, 1)
    assert truth.least_clearance(STREET, SALOON, run) > 0
    assert undrivable([robot], run.sent) == 0

    (route,) = navigator._supervisor._activity.executor.plan.routes
    ahead = np.diff(route[:, :2] @ [1, 1j]) / np.exp(1j * route[1:, 2])
    cusps = route[1:-1][np.diff(np.sign(ahead.real)) != 0]
    speeds = run.sent[:, 0, 0]
    moving = np.flatnonzero(speeds)
    changes = moving[1:][np.diff(np.sign(speeds[moving])) != 0]
    assert 1 <= len(changes) == len(cusps) <= 3
    assert not speeds[changes - 1].any()
    assert run.poses[changes, :2, 0] == pytest.approx(cusps[:, :2], abs=0.05)


def test_a_car_changes_gear_only_where_it_gains_by_it():
    def gears(goal, robot):
        navigator, x, speeds = Navigator(ROOM, BOX, goal, robot), np.zeros((3, 1)), []
        while not navigator.finished:
            command = navigator(x, truth.STEP * len(speeds))
            x = truth.euler(x, truth.STEP * command)
            speeds.append(command[0, 0])
        return {*np.sign(speeds)} - {0}

    assert gears((0, 0.6, np.pi), CAR) == {1}
    assert gears((-0.8, 0, 0), CAR) == {-1}
    assert gears((-0.8, 0, 0), CAR.restricted(reverse_speed=0.03)) == {1}


@pytest.mark.parametrize("robot", [FORWARDS, DUBINS, Unicycle().restricted(0.1, 0.02)])
def test_a_goal_behind_a_robot_that_is_poor_at_reversing(robot):
    result = drive(
        ROOM - Disc(0.1, (-0.4, 0)), [BOX], np.zeros((3, 1)), np.c_[[-0.8, 0]], 20, robot
    )
    assert (result.arrivals[0] < 14, result.safe, result.plans) == (True, True, 1)
    assert result.undrivable == 0


@pytest.mark.slow
@pytest.mark.parametrize("robot", [FORWARDS, DUBINS])
def test_with_no_route_it_says_that_the_robot_cannot_reverse(robot):
    with pytest.raises(NoRouteError, match="because it cannot reverse"):
        Navigator(Rectangle(0.8, 0.15), BOX, (-0.25, 0), robot)(np.zeros((3, 1)), 0)


@pytest.mark.slow
def test_the_turning_radius_is_named_only_if_it_is_the_cause():
    car = PlannedBody(Body.sampled(BOX, 200, CAR, Uncertainty()))
    start, goal, room = np.zeros(3), np.array([0.3, 0, 3]), Rectangle(1, 0.22)
    assert "cannot turn more tightly than 0.25 m" in car.hindrance(room.geometry, start, goal)
    assert not car.hindrance((room - Rectangle(0.02, 1, (0.15, 0))).geometry, start, goal)


def test_a_car_that_cannot_reverse_ends_where_it_can_drive_on():
    start, goal = np.c_[[0, 0, 0]], np.c_[[1.3, 0]]
    result = drive(ROOM, [BOX], start, start[:2], 30, DUBINS, via=[goal], pause=0.2)
    assert (result.error, result.safe, 10 < result.arrivals[0] < 30) == ("", True, True)


@pytest.mark.slow
def test_unlike_robots_change_places_each_within_its_limits():
    team = [Unicycle(), CAR, DUBINS, Unicycle().restricted(0.1, 0.04)]
    starts = np.array([(-0.7, 0.7, 0, 0), (0, 0, -0.5, 0.5), (0, np.pi, np.pi / 2, -np.pi / 2)])
    goals = starts * [[-1], [-1], [1]] + [[0], [0.1], [0]]
    result = drive(ROOM, [BOX] * 4, starts, goals, 40, team)
    assert (result.arrivals.max() < 40, result.safe, result.undrivable) == (True, True, 0)


@pytest.mark.slow
@pytest.mark.parametrize("robot", [CAR, DUBINS])
def test_a_car_lets_a_cart_pass_and_leaves_out_no_waypoint(robot):
    def cart(t):
        return [Obstacle(Disc(0.1), (0, 1 - 0.1 * t, 0), (0, -0.1, 0))]

    points, asked = paths.HALF_CIRCLE, []
    navigator = Navigator(ROOM, BOX, points[-1], robot, paths=[points[1:-1]])

    def controller(x, t):
        asked.append(navigator(x, t, cart(t)))
        return asked[-1]

    certificate = create(ROOM, BOX, "tight", solver="planar", robot=robot)
    run = truth.drive(certificate, (*points[0], np.pi / 2), controller, 560, obstacles=cart)
    z, times = [1, 1j] @ run.poses[:, :2, 0].T, truth.STEP * np.arange(len(run.poses))
    assert (navigator.finished, undrivable([robot], np.array(asked))) == (True, 0)
    assert np.abs(z - 1j * (1 - 0.1 * times)).min() > 0.1 + 0.055
    assert np.abs(z[:, None] - points @ [1, 1j]).min(axis=0).max() < 0.05


def test_lists_of_unlike_lengths_are_refused():
    with pytest.raises(ArgumentError, match="lists 2 robots, but the team has 3"):
        Navigator(ROOM, [BOX] * 3, np.zeros((2, 3)), [CAR, CAR])
    with pytest.raises(ArgumentError, match="must be as long, but have 1 and 2"):
        Navigator(ROOM, BOX, np.zeros((2, 2)), [CAR, CAR], paths=[[]])
