"""The guarantee where two features meet."""

import contextlib
import warnings

import numpy as np
import pytest
import shapely

from benchmarks import mixed
from benchmarks.edges import rule_clearance
from ecbf import ArgumentError, AssumptionWarning, BarrierError, Obstacle, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.outsiders import guarded
from ecbf.robotarium import Faults
from shapes import Disc, Polygon, Rectangle
from tests import parts, truth

BASE, AHEAD = Unicycle.with_limits(1.0, 1.0, 0.05, 1.0, 1.0), np.array([[0.2], [0]])
HEAVY = Unicycle.with_limits(1.0, 2.0, 0.05, 0.5, 2.0, 0.3)


def ramming(dxu, x):
    return dxu


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_nothing_touches_in_a_random_sequence_of_events(seed):
    least, done, findings = mixed.run(seed, 200)
    assert (least > 0, findings) == (True, [])
    assert done.total() > 5


def test_a_lost_robots_unseen_braking_outlasts_a_rest():
    certificate = create(Rectangle(12, 8), Disc(0.2), ramming, robot=BASE)
    x = seen = np.array([[-2.0, 0.5], [0, 0], [0, np.pi]])
    for k in range(120):
        seen = np.where([[k < 30, True]], x, seen)
        if k == 60:
            certificate.note_rest()
        x = truth.euler(x, 0.05 * certificate([[1, k > 60], [0, 0]], seen, lost=[0] * (k >= 30)))
    assert 0 < x[0, 1] - x[0, 0] - 0.4 < 0.1


@pytest.mark.parametrize("broken", [range(52, 80), range(50, 51), range(45, 52)])
@pytest.mark.parametrize("calling", ["goes on", "pauses", "twice"])
def test_a_caller_who_brakes_after_an_error_may_simply_go_on(broken, calling):
    def fragile(dxu, x):
        return 1 / 0 if failing else dxu

    certificate, x, v = (
        create(Rectangle(4, 2), Disc(0.2), fragile, robot=BASE),
        np.c_[[-1, 0, 0]],
        0,
    )
    for k in range(140):
        failing, paused = k in broken, calling == "pauses" and broken[0] < k < broken[0] + 25
        wish = max(v - 0.05, 0)
        for _ in range(0 if paused else 1 + (failing and calling == "twice")):
            with contextlib.suppress(BarrierError):
                wish = certificate([[1.0], [0]], x)[0, 0]
        assert abs(wish - v) <= 0.05 + 1e-7
        x = truth.euler(x, 0.05 * np.c_[[v := wish, 0]])
    assert 0 < 1.8 - x[0, 0] < 0.01


def test_the_finding_of_an_unsafe_change_outlasts_an_error():
    certificate = create(Disc(1), Disc(0.1), lambda dxu, x: dxu if dxu[0, 0] > 0 else 1 / 0)
    x = np.c_[[0.8, 0, 0]]
    certificate(AHEAD, x)
    certificate.set_extent(Disc(0.3))
    with pytest.raises(BarrierError):
        certificate(-AHEAD, x)
    certificate(AHEAD, x)
    assert ["new shapes" in text for text in certificate.findings] == [True]


@pytest.mark.parametrize("method", [ramming, "tight"])
def test_an_obstacles_own_pose_error_is_about_its_own_origin(method):
    def least(error):
        bar = [Obstacle(Rectangle(2, 0.05), (0, 0, 0.02), (0, 0, 0), pose_error=error)]
        certificate = create(Rectangle(3, 2), Disc(0.08), method, solver="planar")
        run = truth.drive(
            certificate, (0.95, -0.2, np.pi / 2), (0.15, 0), 60, obstacles=lambda t: bar
        )
        return -0.105 - run.poses[:, 1, 0].max()

    assert least((0, 0)) < 0 < least((0, 0.02)) < 0.03


def test_a_bad_pose_error_of_an_obstacle_is_named():
    with pytest.raises(ArgumentError, match="an obstacle's pose_error"):
        Obstacle(Disc(0.1), pose_error=0.003)


@pytest.mark.parametrize("columns", [([0], [0, 1]), ([0], [1, 0]), ([1, 0], [0])], ids=str)
def test_commands_in_flight_outlast_a_change_in_the_number_of_robots(columns):
    for changes_at in range(32, 52, 4):
        certificate = create(Rectangle(2, 2), Disc(0.1), ramming, delay=6)
        x, queue = np.array([[0.6, -0.5], [0, 0], [0, 0]]), [0.0] * 6
        for k in range(70):
            team = columns[k >= changes_at]
            queue.append(
                certificate(np.eye(2)[:, team] * [[0.2], [0]], x[:, team])[0, team.index(0)]
            )
            x[0, 0] += 0.033 * queue.pop(0)
        assert (0 < 0.9 - x[0, 0] < 0.005, certificate.findings) == (True, [])


def test_a_robot_that_joins_in_anothers_braking_path_is_a_finding():
    certificate, x = create(Rectangle(9, 2), Disc(0.2), ramming, robot=BASE), np.zeros((3, 1))
    for _ in range(25):
        x = truth.euler(x, 0.05 * certificate([[1], [0]], x))
    certificate(np.zeros((2, 2)), np.hstack([x, x + [[0.6], [0], [0]]]))
    assert "may meet something" in certificate.findings[0]


@pytest.mark.parametrize("method", [ramming, "tight"])
def test_a_tiny_body_needs_only_the_theorems_clearance_at_its_start(method):
    error = 0.003 + 0.1 * 0.01
    for heading in np.linspace(0, 6, 7):
        certificate = create(Rectangle(2, 2), Disc(0.01), method, pose_error=(0.003, 0.1))
        x = np.array([[0.99 - error - 1e-4 + 0.003], [0], [heading]])
        for _ in range(30):
            x = truth.euler(x, 0.033 * certificate(AHEAD, x + [[-0.003], [0], [0.1]]))
            assert x[0, 0] < 0.99
        assert certificate.findings == []


@pytest.mark.parametrize("lost_at", [7, 9, 13, 19])
def test_a_lost_robot_that_spins_keeps_the_collision_rule(lost_at):
    certificate, queue = (
        create(Rectangle(3, 2), Disc(0.005), ramming, delay=6),
        [np.zeros((2, 2))] * 6,
    )
    x = seen = np.array([[0, 0.4], [0, 0], [-1.95 - 0.119 * (lost_at - 6), np.pi]])
    for k in range(70):
        seen = np.where([[k <= lost_at, True]], x, seen)
        queue.append(certificate([[0, 0.2], [3.6, 0]], seen, lost=[0] * (k > lost_at)))
        x = truth.euler(x, 0.033 * queue.pop(0))
    assert 0 < rule_clearance(x) < 0.05


@pytest.mark.parametrize("begun", [True, False])
def test_a_change_that_was_found_safe_is_not_let_go_at_the_next_noisy_look(begun):
    certificate = create(Rectangle(3, 6), Disc(0.05), ramming, pose_error=(0.003, 0.02))
    x = np.array([[1.3975], [-2], [np.pi / 2 - 0.019]])
    if begun:
        certificate(0 * AHEAD, x)
    assert certificate.is_change_safe(x - [[0.003], [0], [0]], extent=Disc(0.1))
    certificate.set_extent(Disc(0.1))
    for _ in range(100):
        x = truth.euler(x, 0.033 * certificate(AHEAD, x + [[0.002], [0], [0.02]]))
    assert (x[0, 0] < 1.4, certificate.findings) == (True, [])


@pytest.mark.parametrize("steered", [False, True])
@pytest.mark.parametrize("aside", [0, 0.02, 0.15])
@pytest.mark.parametrize("body", [Disc(0.1), Rectangle(0.3, 0.2), Disc(0.01)], ids=repr)
def test_robots_that_touch_through_an_unknown_lag_do_not_drive_through(body, aside, steered):
    robot = Unicycle(collision_rules=body.geometry.area < 0.01)
    certificate = create(Rectangle(3, 2), body, "tight" if steered else ramming, robot=robot)
    if steered:
        certificate = parts.with_parts(certificate, proposer=parts.proposing(lambda u: [u]))
    start = [[-0.25, 0.25], [0, aside * (body.geometry.area > 0.05)], [0, np.pi]]
    run = truth.drive(certificate, start, (0.19, 0), 150, Faults(wheel_lag=0.1))
    at_rest = run.poses[-1]
    assert at_rest == pytest.approx(run.poses[-20], abs=1e-4)
    one, other = (truth.place(body, at_rest[None, :, i])[0] for i in (0, 1))
    assert shapely.area(one & other) < body.geometry.area / 2
    assert at_rest[0, 1] - at_rest[0, 0] > 0.08


def test_a_crossed_wall_is_not_followed_ever_deeper_by_a_wrong_heading():
    certificate = create(Rectangle(2, 9), Disc(0.1), ramming, pose_error=(0.001, 0.03))
    x = np.array([[0.903], [-4], [np.pi / 2 - 0.029]])
    for _ in range(300):
        x = truth.euler(x, 0.033 * certificate(AHEAD, x + [[0], [0], [0.03]]))
    assert x[0, 0] < 0.913


def facing_a_wall(**settings):
    """The gate alone for a disc of radius 0.2 m that takes 1.6 s to stop. The wall is at x = 0."""
    room = Rectangle(10, 10, (-5, 0))
    return create(room, Disc(0.2), method="none", assist=False, robot=HEAVY, **settings)


def moved(x, u, seconds=0.05):
    half = u[1] * seconds / 2
    chord = u[0] * seconds * np.sinc(half / np.pi)
    return x + np.array([chord * np.cos(x[2] + half), chord * np.sin(x[2] + half), 2 * half])


def slowed(u):
    return np.maximum(u - [[0.025], [0]], 0)


@pytest.mark.parametrize(("kind", "speed", "lag"), [("lost", 0.8, 0), ("nan", 0.2, 0.01)])
def test_every_failed_call_is_a_step_of_braking_though_the_poses_show_none(kind, speed, lag):
    certificate, x = facing_a_wall(wheel_lag=lag), np.array([[-0.6 - 1.5 * speed], [0], [0]])
    u, seen, left = np.zeros((2, 1)), x, None
    for _ in range(160):
        if left is None and -x[0, 0] - 0.2 < u[0, 0] ** 2 + 0.02:
            left = 6
        lost = [0] if kind == "lost" and left is not None else []
        seen = seen if lost else x * np.nan if left else x
        try:
            u = certificate([[np.nan if left else speed], [0]], seen, lost=lost)
        except ArgumentError:
            u, left = slowed(u), left - 1
        x = moved(x, u)
        assert x[0, 0] < -0.2
    assert left == 0


def test_one_bad_pose_is_no_pause():
    certificate, x = facing_a_wall(), np.array([[-4.0], [0], [0]])
    for _ in range(40):
        x = moved(x, u := certificate([[0.8], [0]], x))
    with pytest.raises(ArgumentError):
        certificate([[0.8], [0]], x * np.nan)
    assert certificate([[0.8], [0]], moved(x, slowed(u)))[0, 0] == pytest.approx(0.8)


def test_a_pause_is_noticed_if_a_robot_joins_after_an_error():
    certificate, x, u = facing_a_wall(), np.array([[-2.0], [0], [0]]), np.zeros((2, 1))
    while -x[0, 0] - 0.2 > u[0, 0] ** 2 + 0.05:
        x = moved(x, u := certificate([[0.8], [0]], x))
    with pytest.raises(ArgumentError):
        certificate([[np.nan], [0]], x)
    while u.any():
        x = moved(x, u := slowed(u))
    both = np.hstack([x, [[-4], [3], [0]]])
    assert certificate(np.zeros((2, 2)), both).tolist() == [[0, 0], [0, 0]]
    assert not certificate.is_change_safe(both, extent=Disc(0.21))


def test_braking_after_a_failed_first_call_has_a_column_for_each_robot():
    certificate = facing_a_wall()
    with pytest.raises(ArgumentError):
        certificate(np.zeros((2, 3)), np.full((3, 3), np.nan))
    assert certificate.brake().shape == (2, 3)


def test_a_command_is_not_remembered_if_its_finding_is_raised_as_an_error():
    certificate, x = facing_a_wall(), np.array([[-4.0], [0], [0]])
    for _ in range(10):
        x = moved(x, u := certificate([[0.8], [0]], x))
    certificate.set_extent(Disc(3.9))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(AssumptionWarning):
            certificate([[0.8], [0]], x)
    assert certificate.brake() == pytest.approx(slowed(u))


@pytest.mark.parametrize("between", ["question", "braking"])
def test_a_yes_outlasts_another_question_and_a_step_of_braking(between):
    certificate = create(
        Rectangle(10, 10, (-5, 0)), Disc(0.05), "none", assist=False, pose_error=(0.003, 0.02)
    )
    x, large, off = np.array([[-0.083], [0], [np.pi / 2 - 0.019]]), Disc(0.08), [[0.0029], [0], [0]]
    certificate(np.zeros((2, 1)), x)
    assert certificate.is_change_safe(x - off, extent=large)
    if between == "question":
        assert certificate.is_change_safe(x - off, extent=Disc(0.06))
    certificate.set_extent(large)
    if between == "braking":
        certificate.brake()
    for _ in range(120):
        x = moved(x, certificate([[0.1], [0]], [x[0], x[1], [np.pi / 2 + 1e-4]]), 0.033)
    assert x[0, 0] < -0.08


def test_a_lagging_robot_with_more_than_a_half_turn_in_flight_is_held():
    robot = Unicycle.with_limits(1.0, 3.0, 0.5, track_width=0.02)
    room, x, queue = Rectangle(18, 9, (0, -4.15)), np.zeros((3, 1)), [np.zeros((2, 1))] * 3
    certificate = create(
        room, Disc(0.01), "none", assist=False, robot=robot, delay=3, wheel_lag=0.001
    )
    for v, omega in [(0, -2.99)] * 3 + [(0.99, 0)] + [(0, 0)] * 4:
        queue.append(certificate([[v], [omega]], x))
        x = moved(x, queue.pop(0), 0.5)
        assert x[1, 0] < 0.34


@pytest.mark.parametrize(("delay", "tries"), [(1, 1), (6, 3)])
@pytest.mark.parametrize(
    "team", [[Unicycle(), Unicycle(acceleration=0.5)], [Unicycle(acceleration=8)]]
)
def test_a_second_try_within_a_step_forgets_no_command_in_flight(team, delay, tries):
    wishes = np.array([[0.2, 0], [0, 0]])[:, : len(team)]
    for fails_at in range(17, 24):
        certificate = create(Rectangle(2, 2), Disc(0.06), ramming, robot=team, delay=delay)
        x, queue = np.array([[0.8, -0.5], [0, 0], [0, 0]])[:, : len(team)], [0 * wishes] * delay
        for k in range(40):
            for _ in range(tries * (k == fails_at)):
                with pytest.raises(ArgumentError):
                    certificate(wishes * np.nan, x)
            queue.append(certificate(wishes, x))
            x = moved(x, queue.pop(0), 0.033)
        assert 0.93 < x[0, 0] < 0.94


@pytest.mark.parametrize("kind", ["lost", "old turn", "second try", "unmoved"])
def test_one_error_never_breaks_the_limit_on_acceleration(kind):
    delay = {"lost": 0, "old turn": 1}.get(kind, 6)
    certificate, x = facing_a_wall(delay=delay), np.array([[-6.0], [0], [0]])
    fails_at = 20 if delay < 6 else 4
    seen, last, queue = x, np.zeros((2, 1)), [np.zeros((2, 1))] * delay
    for k in range(25):
        lost = [0] * (kind == "lost" and 17 <= k <= 20)
        seen = seen if lost else x
        wish = np.array([[0.8 * (k < fails_at)], [0.05 * (kind == "old turn" and k == 18)]])
        if k == fails_at:
            with pytest.raises(ArgumentError):
                certificate(wish * np.nan, seen * (np.nan if kind == "old turn" else 1), lost=lost)
        braked = k == fails_at and kind != "second try"
        sent = slowed(last) if braked else certificate(wish, seen, lost=lost)
        assert abs(sent - last)[0, 0] <= 0.025 + 1e-9
        queue.append(last := sent)
        x = moved(x, queue.pop(0))


def test_a_newcomer_is_not_sent_the_braking_command_of_a_robot_that_leaves():
    certificate, x = facing_a_wall(), np.array([[-5.0, -8, -8], [0, 2, -2], [0, 0, 0]])
    for _ in range(40):
        x = moved(x, certificate([[1, 0, 0], [0, 0, 0]], x))
    beside = x[:, 0] + [0, 0.5, np.pi / 2]
    for _ in range(3):
        with pytest.raises(ArgumentError, match="not clear which robot is which"):
            certificate(np.zeros((2, 2)), np.c_[x[:, 2], beside])
        certificate.brake()
    certificate.note_rest()
    assert not certificate(np.zeros((2, 2)), np.c_[x[:, 2], beside]).any()


def under_way():
    """The first of two robots drives at 1 m/s."""
    certificate, x = facing_a_wall(), np.array([[-7.0, -8], [0, 3], [0, 0]])
    for _ in range(41):
        x = moved(x, certificate([[1, 0], [0, 0]], x))
    return certificate, x


def test_a_change_of_team_in_a_call_that_failed_is_not_forgotten():
    certificate, x = under_way()
    with pytest.raises(ArgumentError):
        certificate([[np.nan], [0]], x[:, 1:])
    certificate.brake()
    assert not certificate(np.zeros((2, 2)), np.c_[x[:, 1], [-2, -3, 0]]).any()


@pytest.mark.parametrize("tries", [0, 1, 3])
def test_a_robot_may_join_just_behind_one_that_rolls_and_at_a_second_try(tries):
    certificate, x = under_way()
    x = np.c_[x[:, 0] - [0.6, 0, 0], x]
    for _ in range(tries):
        with pytest.raises(ArgumentError):
            certificate(np.full((2, 3), np.nan), x)
    assert certificate(np.zeros((2, 3)), x)[0] == pytest.approx([0, 0.975, 0])


def test_a_robot_that_leaves_after_an_error_is_no_pause():
    certificate, x = facing_a_wall(), np.array([[-7.0, -7], [0, 3], [0, 0]])
    for _ in range(41):
        x = moved(x, u := certificate([[1, 1], [0, 0]], x))
    with pytest.raises(ArgumentError):
        certificate(u * np.nan, x)
    x = np.c_[moved(x, slowed(u))[:, 0], [-2, -3, 0], [-9, -3, 0]]
    assert certificate(np.zeros((2, 3)), x)[0] == pytest.approx([0.95, 0, 0])


def test_a_safe_change_is_not_judged_again_because_a_robot_joins():
    certificate = create(Rectangle(2, 2), Disc(0.06), ramming, pose_error=(0.003, 0))
    x, off = np.array([[0.9], [0], [0]]), np.array([[0.003], [0], [0]])
    for _ in range(60):
        x = moved(x, certificate([[0.05], [0]], x - off), 0.033)
    certificate.set_safe_set(Rectangle(3, 2, (-0.5, 0)))
    certificate(np.zeros((2, 2)), np.c_[x, [-0.5, 0, 0]] + off)
    assert (x[0, 0] > 0.939, certificate.findings) == (True, [])


@pytest.mark.parametrize("corners", [4, 7, 11, 12])
def test_an_unfiltered_robots_place_covers_its_pose_error(corners):
    angles = 2 * np.pi * np.arange(corners) / corners
    shape = Polygon(0.2 * np.c_[np.cos(angles), np.sin(angles)])
    body = Body.sampled(shape, 60, BASE, Uncertainty(pose_error=(0.02, 0)))
    assert guarded(body, [Disc(0.1)]).geometry.boundary.distance(shape.geometry) >= 0.02


def test_an_unfiltered_robot_of_any_make_keeps_its_speed_and_rests_after_a_rest():
    team = [BASE, BASE.restricted(speed=0.3)]
    certificate = create(Rectangle(9, 9), Disc(0.1), ramming, robot=team, unfiltered=[1])
    sent = certificate([[0, 1], [0, 0]], [[0, 2], [0, 2], [0, 0]])
    certificate.note_rest()
    assert (sent[0, 1], certificate.brake().any()) == (pytest.approx(0.3), False)
