"""Teams of unlike robots: own limits, forwards only, and a turning radius."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import unlike
from ecbf import TESTBED, ArgumentError, AssumptionWarning, Navigator, StallWarning, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.wheels import Wheels
from ecbf.report import read_records
from ecbf.robotarium import Experiment, constant, judge, protect, run
from ecbf.robotarium.simulator import make_robotarium
from shapes import Disc, Ellipse, Polygon, Rectangle
from tests import truth

ROBOT, BODY = Unicycle(), Ellipse(0.12, 0.08)
SLOW = ROBOT.restricted(speed=0.08, reverse_speed=0.03)
CAR = ROBOT.restricted(turning_radius=0.25)
DUBINS = ROBOT.restricted(reverse_speed=0, turning_radius=0.25)


def require_drivable(sent, limits):
    assert not unlike.undrivable(sent, limits).any()


GUARDED = [(m, level) for level in ("assisted", "gate alone") for m in unlike.LEVELS[level][1]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(GUARDED)))
def test_hostile_unlike_robots_touch_nothing_and_are_sent_nothing_undrivable(seed):
    method, level = GUARDED[seed]
    result = unlike.run(seed, method, level, seed % 2, seed // 2 % 2, 30 if method == "sos" else 65)
    assert (result.least > 0, result.undrivable) == (True, 0)


@pytest.mark.parametrize("method", ["sampled", "none", unlike.soft_barrier, unlike.doubling])
def test_a_bare_run_keeps_the_limits_too(method):
    assert unlike.run(1, method, "bare", False, True, 65) == (0, 0)


@pytest.mark.parametrize("command", [(0, 1), (-0.01, 0), (0.1, 0.41), (np.nan, 0)])
def test_the_gate_refuses_what_a_robot_cannot_drive(command):
    model = Wheels(DUBINS, None, ())
    assert (model.is_admissible((0.1, 0.4)), model.is_admissible(command)) == (True, False)


@pytest.mark.parametrize("robot", [CAR, DUBINS])
def test_the_limits_are_in_the_program_and_no_clip_after_it(robot):
    def turn_left(seen):
        return [[0, -1], [1, 0]], [-0.3, 0.09]

    certificate = create(Disc(5), BODY, turn_left, robot=robot, assist=False)
    assert certificate([[0.01], [0]], np.zeros((3, 1))).ravel() == pytest.approx([0.075, 0.3], 1e-3)


@pytest.mark.parametrize("robot", [SLOW, CAR, DUBINS])
def test_a_drivable_command_in_the_open_is_sent_as_it_is(robot):
    certificate, random = create(Disc(9), BODY, "tight", robot=robot), np.random.default_rng(0)
    for command in map(robot.limit, random.normal(0, [0.1, 0.5], (40, 2)).tolist()):
        assert certificate(np.c_[[*command]], np.zeros((3, 1))).ravel().tolist() == [*command]


@pytest.mark.slow
@pytest.mark.parametrize(("start", "bounds"), [((0, 0, 0), {}), ((0.1, -0.2, 2), TESTBED)])
def test_a_forward_only_car_is_still_driving_after_two_minutes(start, bounds):
    certificate = create(Disc(0.75), BODY, "tight", 60, "planar", robot=DUBINS, **bounds)
    drive = truth.drive(certificate, start, (0.2, 0), 900 if bounds else 3637)
    assert drive.sent[-100:, 0].mean() > 0.1
    require_drivable(drive.sent, [(0.2, 0, 0.25)])


def one_centimetre(seen):
    return -seen.rate, 2 * (seen.distance - 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "body"), [(one_centimetre, Ellipse(0.1, 0.07)), ("sampled", Rectangle(0.16, 0.1))]
)
def test_a_forward_only_car_that_follows_a_wall_does_not_creep_up_to_it(method, body):
    certificate = create(Disc(0.75), body, method, solver="planar", robot=DUBINS)
    assert truth.drive(certificate, (0, 0, 0), (0.2, 0), 400).sent[-100:, 0].mean() > 0.1


@pytest.mark.slow
def test_a_forward_only_car_misses_a_corner_and_passes_a_corridor():
    funnel = Polygon([(-1.5, -1), (0, -1), (1.5, 0), (0, 1), (-1.5, 1)])
    certificate = create(funnel, BODY, "tight", 60, "planar", robot=DUBINS)
    assert truth.drive(certificate, (-0.5, 0, 0), (0.2, 0), 500).sent[-100:, 0].mean() > 0.1
    certificate = create(Rectangle(9, 0.4), BODY, "tight", 60, "planar", robot=DUBINS)
    assert truth.drive(certificate, (-3, 0, 0.1), (0.2, 0), 200).poses[-1, 0, 0] > -1.9


@pytest.mark.parametrize("assist", [True, False])
def test_a_trapped_robot_says_so(assist):
    certificate = create(Rectangle(0.5, 0.3), BODY, "tight", 60, robot=DUBINS, assist=assist)
    truth.drive(certificate, (0.1, 0, 0), (0.2, 0), 60)
    assert "trapped, as it can neither reverse nor spin" in certificate.last.reason[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tight", "sampled"])
def test_a_car_with_its_nose_at_a_wall_reverses_away_in_few_changes_of_gear(method):
    def to_the_back(x, t):
        bearing = np.angle((-1 + 0.3j - x[0] - 1j * x[1]) * np.exp(-1j * x[2]))
        return np.array([[0.15], np.clip(2 * bearing, -0.6, 0.6)])

    certificate = create(Rectangle(3, 2), BODY, method, 60, "planar", robot=CAR)
    drive = truth.drive(certificate, (1.37, 0, 0), to_the_back, 600)
    gears = np.sign(drive.sent[:, 0, 0][np.abs(drive.sent[:, 0, 0]) > 1e-3])
    assert drive.poses[-1, 0, 0] < 0.7
    assert 1 <= np.count_nonzero(np.diff(gears)) <= 8


def test_two_robots_share_the_room_by_what_each_can_do():
    certificate = create(Disc(5), Disc(0.1), "tight", robot=[SLOW, ROBOT], assist=False)
    sent = certificate([[0.2, 0.2], [0, 0]], [[0, 0.222], [0, 0], [0, np.pi]])
    assert 0 < 2 * sent[0, 0] < sent[0, 1] < 0.2


def test_a_slow_robot_is_neither_held_nor_stuck_and_its_limits_are_recorded(tmp_path):
    team, told = [ROBOT.restricted(speed=0.003), CAR], {}

    def noting(dxu, x, seen):
        told.update({each.index: each.robot for each in seen})
        return dxu

    shapes = {"safe_set": Disc(5), "extent": BODY, "start": [[-1, -1], [0, 0.5], [0, 0]]}
    slow = Experiment(title="", controller=constant(0.2, 0), seconds=6, robot=team, **shapes)
    run(slow.varied(noting), tmp_path, quiet=True)
    verdict = judge(*read_records(tmp_path))
    assert verdict.record.team == team == [told[0], told[1]]
    assert not (verdict.stuck or verdict.acted.any() or verdict.record.header["reasons"])
    assert "Euler" not in verdict.record.header["versions"]["simulator"]


def test_a_script_takes_a_list_and_an_unfiltered_robot_keeps_its_limits(cli):
    start = np.array([[-1, -1], [0, 0.5], [0, 0]], float)
    r = make_robotarium(start, figure=False, paced=False, drive_in=False)
    r = protect(r, Disc(5), BODY, robot=[ROBOT, SLOW], unfiltered=[1], record=False)
    for _ in range(11):
        x = r.get_poses()
        r.set_velocities([0, 1], np.array([[0.2, 0.2], [0, 0]]))
        r.step()
    assert x[0] - start[0] == pytest.approx([0.066, 0.0264], abs=1e-4)


def test_a_script_is_told_if_its_robot_has_another_time_step_than_the_simulator():
    def protected(time_step, **settings):
        r = make_robotarium(np.zeros((3, 1)), figure=False, paced=False, drive_in=False)
        robot = Unicycle.with_limits(0.2, 1.5, time_step)
        return protect(r, Disc(1), BODY, robot=robot, record=False, **settings)

    with pytest.raises(ArgumentError, match=r"too far. Give it time_step=0.033"):
        protected(0.01)
    for time_step, stretch in ((0.05, 1), (0.02, 2)):
        with pytest.warns(AssumptionWarning, match=r"steps every 0.033 s"):
            protected(time_step, stretch=stretch)


def test_an_experiment_warns_if_its_navigator_does_not_know_the_car():
    room, goal = Disc(1), (0.3, 0)
    controller = Navigator(room, BODY, goal)
    scene = {"title": "T", "safe_set": room, "extent": BODY, "start": (0, 0, 0), "seconds": 1}
    with pytest.warns(StallWarning, match="does not know robot 0's limits"):
        Experiment(**scene, controller=controller, robot=CAR).nominal_controller()


def test_a_restricted_robot_is_the_same_machine():
    assert (DUBINS.machine, SLOW.machine, SLOW.rules) == (ROBOT, ROBOT, ROBOT.rules)
    other = Unicycle.with_limits(1, 2, reverse_speed=0.5).restricted(speed=0.25)
    assert (other.max_turn_rate, other.top_reverse, other.rules) == (2, 0.25, ())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SLOW.restricted(speed=0.1), "speed"),
        (lambda: DUBINS.restricted(reverse_speed=0.1), "reverse_speed"),
        (lambda: CAR.restricted(turning_radius=0.1), "turning_radius"),
        (lambda: Unicycle(reverse_speed=-0.1), "reverse_speed"),
        (lambda: Unicycle(turning_radius=np.inf), "turning_radius"),
        (lambda: create(Disc(1), BODY, robot=[]), "a list with one for each"),
        (lambda: create(Disc(1), [BODY] * 3, robot=[CAR] * 2), "lists 2 robots"),
        (lambda: create(Disc(1), BODY, robot=[CAR] * 2)([[0], [0]], np.zeros((3, 1))), "2"),
        (lambda: create(Disc(1), BODY, robot=[CAR, replace(CAR, time_step=1)]), "one time_step"),
    ],
)
def test_bad_robots_are_refused(make, cause):
    with pytest.raises(ArgumentError, match=cause):
        make()


@pytest.mark.slow
def test_two_forward_only_cars_that_meet_head_on_both_drive_on():
    certificate = create(Rectangle(3, 1.8), BODY, "tight", 60, "planar", robot=DUBINS)
    drive = truth.drive(certificate, [[-0.6, 0.6], [0, 0], [0, np.pi]], (0.2, 0), 200)
    assert drive.sent[-50:, 0].mean(axis=0).min() > 0.1


def test_the_navigator_drives_a_robot_that_is_slow_in_reverse(tmp_path):
    shapes = {"safe_set": Rectangle(2, 0.2), "extent": BODY, "start": (0, 0, 0), "goals": (-0.2, 0)}
    back = Experiment(title="", seconds=9, robot=SLOW, method="tight", until_arrived=True, **shapes)
    record = run(back, tmp_path, quiet=True)
    assert judge(record).arrived == 1
    require_drivable(record.steps["sent"], [(0.08, 0.03, 0)])


def test_a_soft_row_can_make_a_car_change_gear():
    certificate = create(Disc(1), BODY, lambda seen: ([[-1, 0]], [-0.05], 1e6), robot=CAR)
    assert certificate([[-0.1], [0]], np.zeros((3, 1))).ravel() == pytest.approx(
        [0.05, 0], abs=1e-5
    )
