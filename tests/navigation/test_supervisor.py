"""The navigator's supervisor, its progress checker, and its link to the filter."""

import warnings

import numpy as np
import pytest

from benchmarks import events, traffic
from ecbf import ArgumentError, Navigator, Obstacle, StallWarning, Unicycle
from ecbf import create_extent_barrier_certificate as create
from shapes import Rectangle
from tests import truth

ROOM, BOX, BLADE = Rectangle(2.4, 1.5), Rectangle(0.3, 0.14), Rectangle(0.08, 0.02)


def fan(x, y, since=0.0):
    return lambda t: [Obstacle(BLADE, (x, y, t), (0, 0, 1))] * bool(t >= since)


def drive(navigator, x, seconds, known=lambda t: [], unknown=(), robot=None, event=None):
    robot, x = robot or Unicycle(), np.c_[list(x)]
    certificate = create(
        navigator.safe_set, navigator.extent, "tight", solver="planar", robot=robot
    )
    for t in np.arange(0, seconds, robot.time_step):
        if event:
            event(t)
        command = certificate(navigator(x, t, known(t)), x, [*known(t), *unknown])
        x = truth.euler(x, robot.time_step * command)
        if navigator.finished:
            return np.hypot(*(x[:2] - navigator.goals[:2])).item()
    return np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_finished_is_true_and_no_stall_is_silent_whatever_happens(seed):
    assert events.run(seed, seconds=25).broken == []


@pytest.mark.slow
def test_a_fan_in_a_far_corner_does_not_switch_off_the_recovery():
    crate, navigator = [Obstacle(Rectangle(0.2, 0.3))], Navigator(ROOM, BOX, (0.8, 0, 0))
    assert drive(navigator, (-0.8, 0, 0), 30, fan(-1.1, 0.65), crate) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("when", [1.0, 1.03, 1.1])
def test_a_new_goal_is_not_lost_under_an_old_job(when):
    navigator = Navigator(Rectangle(16, 2), BOX, (7, 0))

    def event(t):
        if when <= t < when + truth.STEP:
            navigator.goals = (-6.4, 0.3)

    assert drive(navigator, (-7, 0, 0), 12, fan(-7.8, 0.8, 0.98), event=event) < 0.05


def test_a_fast_robot_with_long_steps_gets_through_a_channel():
    room = Rectangle(30, 8) - Rectangle(6, 5, (0, 3.15)) - Rectangle(6, 5, (0, -3.15))
    robot = Unicycle.with_limits(4, 1.0, 0.2, 4, 0.5)
    navigator = Navigator(room, Rectangle(1.9, 1.1), (12, -2, 0), robot)
    assert drive(navigator, (-12, 2, 0), 60, robot=robot) < 0.05


@pytest.mark.slow
def test_with_limits_on_acceleration_it_plans_among_things_that_move():
    clearance, time = traffic.drive("bay", 1, traffic.LIMITED)
    assert (clearance > 0.005, time < 1.2) == (True, True)


@pytest.mark.slow
def test_driving_to_and_fro_is_no_progress():
    navigator = Navigator(ROOM, BOX, (1, 0))
    with pytest.warns(StallWarning, match="gets nowhere.*link=navigator.link"):
        for t in np.arange(0, 40, 0.1):
            navigator([[-0.8 + 0.15 * np.sin(t)], [0], [0]], t)


def test_a_team_is_not_finished_while_a_dead_robot_is_short_of_its_goal():
    x = np.array([(-0.5, -0.5), (-0.4, 0.4), (0, 0)])
    navigator = Navigator(ROOM, BOX, [(0, 0), (-0.4, 0.4)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StallWarning)
        for t in np.arange(300) * truth.STEP:
            x = truth.euler(x, truth.STEP * navigator(x, t) * [0, 1])
    assert (abs(x[0, 1]) < 0.02, navigator.finished) == (True, False)


def test_the_same_numbers_with_the_link_drive_the_same_way():
    room = ROOM - (Rectangle(0.05, 4) - Rectangle(1, 0.152))

    def poses(filtered):
        navigator, certificate = Navigator(room, BOX, (0.4, 0)), create(room, BOX, solver="planar")
        path = [np.c_[[-0.4, 0.05, 0]]]
        for t in np.arange(200) * truth.STEP:
            sent = filtered(certificate, navigator(path[-1], t), path[-1], navigator.link)
            assert np.array_equal(navigator.link.sent, sent)
            path.append(truth.euler(path[-1], truth.STEP * sent))
        assert navigator.finished
        return path

    released = poses(lambda certificate, u, x, link: certificate(u, x))
    assert np.array_equal(released, poses(lambda c, u, x, link: c(u.tolist(), x, link=link)))
    with pytest.raises(ArgumentError, match=r"navigator's \.link"):
        create(room, BOX)([[0], [0]], [[0.5], [0], [0]], link=True)


def test_a_robot_that_is_not_its_own_and_never_rests_holds_nothing_up():
    x, via = np.array([(-0.5, 0.8), (0, 0.4), (0, 0)]), [(-0.3, 0), (0, 0)]
    navigator = Navigator(ROOM, BOX, [(-0.5, 0), (0, 0)], via=[via], unfiltered=[1])
    certificate = create(ROOM, BOX, "tight", solver="planar", unfiltered=[1])
    for t in np.arange(200) * truth.STEP:
        nominal = navigator(x, t) + np.array([(0, 0), (0, 0.5)])
        x = truth.euler(x, truth.STEP * certificate(nominal, x, link=navigator.link))
    assert navigator.finished


def test_a_pause_of_the_loop_is_no_stall():
    navigator, x = Navigator(ROOM, BOX, (0.8, 0)), np.c_[[-0.8, 0, 0]]
    for t in (0, *(12 + np.arange(60) * truth.STEP)):
        x = truth.euler(x, truth.STEP * navigator(x, t))
    assert (navigator.state, navigator.plans) == ("following", 1)


def test_a_robot_that_is_held_within_its_tolerance_is_finished():
    crate = [Obstacle(Rectangle(0.1, 1), (0.18, 0, 0))]
    assert 0.02 < drive(Navigator(ROOM, BOX, (0, 0, 0)), (-0.3, 0, 0), 8, unknown=crate) < 0.04
