"""Teams under the navigator and the filter."""

import numpy as np
import pytest

import experiments
from benchmarks.driving import drive
from ecbf import TESTBED, Navigator, NoRouteError
from ecbf import create_extent_barrier_certificate as create
from ecbf.loading.files import load_experiment
from ecbf.navigation.team import prioritized
from ecbf.robotarium import Faults
from shapes import Disc, Ellipse, Rectangle
from tests import truth

BODY, LANE = Ellipse(0.1, 0.07), Rectangle(1.6, 0.2)
BAY = LANE | Rectangle(0.3, 0.3, (0, 0.2))
SCENES = {
    "a lane with one bay": (BAY, [(-0.6, 0, 0), (0.6, 0, np.pi)], [(0.6, 0), (-0.6, 0)]),
    "one is parked in the only corridor": (BAY, [(-0.6, 0, 0), (0.3, 0, 0)], [(0.6, 0), (0.3, 0)]),
    "three change their order at a junction": (
        Rectangle(2, 0.22) | Rectangle(0.22, 0.9, (0, 0.45)),
        [(-0.85, 0, 0), (-0.6, 0, 0), (-0.35, 0, 0)],
        [(-0.35, 0), (-0.6, 0), (-0.85, 0)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_robots_step_aside_where_they_must(name):
    room, starts, goals = SCENES[name]
    result = drive(room, [BODY] * len(starts), np.transpose(starts), np.transpose(goals), 60)
    assert (result.error, result.safe, result.plans) == ("", True, 1)
    assert result.arrivals.max() < 60


@pytest.mark.slow
def test_swap_with_the_navigator():
    swap = load_experiment(experiments.locate("swap"))
    result = drive(swap.safe_set, swap.extents, swap.start, swap.goals, 30)
    assert (result.safe, result.arrivals.max() < 25) == (True, True)


@pytest.mark.slow
def test_a_team_gets_through_a_door_five_steps_late_with_a_slow_robot():
    crossing, some = load_experiment(experiments.locate("crossing")), [1, 2, 5]
    faults = Faults(delay=5, pose_error=(0.001, 0.005), top_speed=0.14)
    bodies, ends = (
        [crossing.extents[i] for i in some],
        (crossing.start[:, some], crossing.goals[:, some]),
    )
    result = drive(crossing.safe_set, bodies, *ends, 40, bounds=TESTBED, faults=faults)
    assert (result.safe, result.arrivals.max() < 40) == (True, True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecbf.AssumptionWarning")
@pytest.mark.parametrize("stopped", [0, 1])
def test_a_stopped_robot_holds_up_only_those_that_need_its_place(stopped):
    """Robots 0 and 1 cross; robot 2 has a way of its own. One stands for 4 s, by the crossing."""
    room, x = Rectangle(2.4, 1.6), np.array([(-0.5, 0, -1), (0.2, -0.3, -0.65), (0, np.pi / 2, 0)])
    goals = np.array([(0.5, 0, 0.2), (0.2, 0.65, -0.65)])
    navigator, certificate = (
        Navigator(room, BODY, goals),
        create(room, BODY, "tight", solver="planar"),
    )
    poses = [x]
    for step in range(440):
        sent = certificate(navigator(poses[-1], step * truth.STEP), poses[-1])
        sent[:, stopped] *= not 60 < step < 180
        poses.append(truth.euler(poses[-1], truth.STEP * sent))
    assert np.hypot(*(poses[186][:2, 2] - goals[:, 2])) < 0.01
    assert (navigator.finished, navigator.plans) == (True, 1)
    run = truth.Drive(np.array(poses), np.zeros((440, 2, 3)), None, None)
    assert truth.least_clearance(room, [BODY] * 3, run) > 0.01


@pytest.mark.slow
def test_however_robots_are_held_up_some_robot_may_always_go_on():
    """Advance random robots by random amounts, each only as far as the schedule allows."""
    crossing, random = load_experiment(experiments.locate("crossing")), np.random.default_rng(0)
    navigator, again = (
        Navigator(crossing.safe_set, crossing.extents, crossing.goals) for _ in range(2)
    )
    navigator(crossing.start, 0), again(crossing.start, 0)
    assert all(
        map(
            np.array_equal,
            navigator._supervisor._activity.executor.plan.routes,
            again._supervisor._activity.executor.plan.routes,
        )
    )
    for _ in range(10):
        progress = np.zeros(8)
        while np.isfinite(progress).any():
            limits = np.array(navigator._supervisor._activity.executor.order.limits(progress))
            i = random.choice(np.flatnonzero(limits > progress))  # raises in a deadlock
            progress[i] = limits[i] if random.random() < 0.5 else min(limits[i], progress[i] + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("room", "goals", "cause"),
    [
        (BAY, [(0.1, 0.2), (0, 0)], "there is no plan: at their goals robots 0 and 1 overlap"),
        (BAY, [(0, 0.5), (0, 0.5)], "there is no plan: robot 1's goal .* does not fit"),
        (
            LANE - Disc(0.07),
            [(0.3, 0.6), (0, 0)],
            "there is no plan. For robot 0 alone, there is no way",
        ),
        (LANE, [(0.6, -0.6), (0, 0)], "no plan was found for robots 0, 1 within the budget"),
    ],
)
def test_with_no_plan_it_names_the_robots_and_says_whether_there_is_none(
    monkeypatch, room, goals, cause
):
    monkeypatch.setattr(prioritized, "SEARCHES", 0)
    with pytest.raises(NoRouteError, match=cause):
        Navigator(room, BODY, goals)([(-0.6, 0.6), (0, 0), (0, 0)], 0)
