"""Waypoints that are driven through, covered ones, and robots that keep their own pace."""

import itertools

import numpy as np
import pytest
import shapely

from benchmarks import paths
from ecbf import (
    TESTBED,
    ArgumentError,
    AssumptionWarning,
    Navigator,
    NoRouteError,
    Obstacle,
    StallWarning,
    Unicycle,
    Waypoint,
)
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.navigation import background
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.team.attempt import Move
from ecbf.navigation.team.dependency_graph import DependencyGraph
from ecbf.robotarium import Change, Experiment, protect, run
from ecbf.robotarium.simulator import make_robotarium
from shapes import Disc, Ellipse, Rectangle
from tests import truth

ROOM, BOX, ARC = paths.ROOM, Rectangle(0.16, 0.11), paths.HALF_CIRCLE
CRATE = [Obstacle(Rectangle(0.25, 0.25), (0, 0.4, 0))]
ON_THE_ARC = (*ARC[0], np.pi / 2)


def follow(navigator, start, seconds, obstacles=lambda t: (), event=None):
    """The poses (steps x 3 x N) and commands with no filter, so the routes alone must be clear."""
    poses, sent = [np.array(start, float).reshape(3, -1)], []
    while (t := truth.STEP * len(sent)) < seconds and not navigator.finished:
        sent.append(np.array(navigator(poses[-1], t, obstacles(t))))
        if event:
            event(t, sent[-1])
        poses.append(truth.euler(poses[-1], truth.STEP * sent[-1]))
    return np.array(poses), np.array(sent)


def nearest(poses, points):
    """For each point, how near robot 0 comes, and at which step."""
    apart = np.abs(poses[:, :2, 0] @ [1, 1j] - (np.array(points) @ [1, 1j])[:, None])
    return apart.min(axis=1), apart.argmin(axis=1)


def least_gap(poses):
    bodies = [truth.place(BOX, poses[:, :, i]) for i in range(poses.shape[2])]
    return min(shapely.distance(*pair).min() for pair in itertools.combinations(bodies, 2))


@pytest.mark.parametrize("testbed", [False, True])
def test_forty_points_on_a_half_circle_are_one_drive(testbed):
    result = paths.half_circle(testbed)
    assert (result.arrivals[0] < 13, result.gear_changes, result.plans) == (True, 0, 1)


@pytest.mark.parametrize("robot", [Unicycle(), Unicycle().restricted(None, 0, 0.15)])
def test_far_waypoints_are_passed_in_order_without_a_stop(robot):
    room, points = ROOM - Disc(0.1), [(-0.7, 0.4), (-0.3, -0.4), (0.3, 0.4), (0.9, 0.3)]
    navigator = Navigator(room, BOX, points[-1], robot, via=points[:-1])
    poses, sent = follow(navigator, (-1.2, 0, 0), 30)
    apart, when = nearest(poses, points)
    assert (navigator.finished, apart.max() < 0.04, sorted(when)) == (True, True, list(when))
    assert sent[: when[-2], 0].min() > 0.02
    assert truth.clearance(room, BOX, poses[:, :, 0]).min() > 0


def test_a_path_that_ends_where_it_starts_is_driven():
    navigator = Navigator(ROOM, BOX, (0, 0), paths=[[(0.4, 0), (0.4, 0.4), (0.4, 0.4)]])
    poses, _ = follow(navigator, (0, 0, 0), 20)
    assert (navigator.finished, nearest(poses, [(0.4, 0.4)])[0] < 0.04) == (True, True)


@pytest.mark.slow
def test_each_robot_has_its_own_list_and_pauses_alone():
    own = [[Waypoint((-0.6, -0.5), pause=3), (0, -0.5)], [], [(-0.7, 0.5, 1.0), (0, 0.6)]]
    navigator = Navigator(ROOM, BOX, [(0.5, 1, 0.5), (-0.5, 0, 0.5)], paths=own)
    poses, sent = follow(navigator, [(-1, -1, -1), (-0.5, 0, 0.5), (0, 0, 0)], 20)
    resting = ~sent.any(axis=1) & (poses[:-1, 0] < 0)
    assert navigator.finished
    assert 3 < truth.STEP * resting[:, 0].sum() < 4
    assert (resting[:, 1].sum(), truth.STEP * resting[:, 2].sum() < 1) == (0, True)


@pytest.mark.parametrize("choice", ["skip", "nearest"])
def test_covered_points_of_a_path_are_left_out_and_named(choice):
    navigator = Navigator(ROOM, BOX, ARC[-1], paths=[ARC[1:-1]], if_covered=choice)
    poses, _ = follow(navigator, ON_THE_ARC, 20, lambda t: CRATE)
    missed = {tuple(waypoint.pose) for _, waypoint in navigator.missed}
    assert (navigator.finished, 5 <= len(missed) <= 12) == (True, True)
    assert nearest(poses, [point for point in ARC if tuple(point) not in missed])[0].max() < 0.04
    crate = Rectangle(0.25, 0.25, (0, 0.4))
    assert truth.clearance(ROOM - crate, BOX, poses[:, :, 0]).min() > 0


@pytest.mark.parametrize("points", [ARC[1:-1], [(0, 0.4)]])
def test_a_forward_only_car_comes_near_covered_points_and_drives_on(points):
    car = Unicycle().restricted(reverse_speed=0, turning_radius=0.25)
    navigator = Navigator(ROOM, BOX, ARC[-1], car, paths=[points], if_covered="nearest")
    poses, _ = follow(navigator, ON_THE_ARC, 20, lambda t: CRATE)
    assert (navigator.finished, bool(navigator.missed)) == (True, True)
    assert 0.18 < nearest(poses, [(0, 0.4)])[0] < 0.23


def test_with_lagging_wheels_a_route_passes_as_near_to_obstacles_as_to_walls():
    plank, posts = Rectangle(0.44, 0.11), Rectangle(0.2, 0.8)
    gap = [Obstacle(posts, (0, side * (0.4 + 0.055 + 0.034), 0)) for side in (1, -1)]
    navigator = Navigator(ROOM, plank, (0.6, 0.1), **TESTBED)
    certificate = create(ROOM, plank, "tight", solver="planar", **TESTBED)
    x = np.array([[-0.5], [0.1], [0]])
    for step in range(400):
        nominal = navigator(x, step * truth.STEP, gap)
        x = truth.euler(x, truth.STEP * certificate(nominal, x, gap))
    assert (navigator.finished, navigator.plans) == (True, 1)


@pytest.mark.parametrize("points", [ARC[1:-1], [(0, 0.4)]])
def test_a_robot_waits_before_a_covered_waypoint_and_not_at_its_start(points):
    navigator = Navigator(ROOM, BOX, ARC[-1], paths=[points])
    with pytest.warns(StallWarning, match="shuts the way"):
        poses, _ = follow(navigator, ON_THE_ARC, 30, lambda t: CRATE * (t < 8))
    assert 0.2 < np.hypot(*(poses[240, :2, 0] - (0, 0.4))) < 0.5
    assert (navigator.finished, navigator.missed) == (True, [])
    assert nearest(poses, points)[0].max() < 0.04


@pytest.mark.parametrize(
    ("goal", "least", "most", "missed"),
    [
        (Waypoint((0, 0.4), if_covered="nearest"), 0.18, 0.23, 1),
        (Waypoint((0, 0.4), if_covered="skip"), 1, 1.1, 1),
        (Waypoint((0, 0.4), tolerance=0.3), 0.18, 0.3, 0),
        (Waypoint((0, 1.2), if_covered="nearest"), 0.35, 0.42, 1),
        (Waypoint((0, -0.4), tolerance=0.003), 0, 0.003, 0),
    ],
)
def test_a_goal_has_a_tolerance_and_may_be_covered(goal, least, most, missed):
    navigator = Navigator(ROOM, BOX, goal)
    poses, _ = follow(navigator, (-1, 0, 0), 15, lambda t: CRATE)
    assert (navigator.finished, len(navigator.missed)) == (True, missed)
    assert least <= np.hypot(*(poses[-1, :2, 0] - goal.pose)) <= most


def test_a_waypoint_in_a_wall_is_refused_at_once():
    with pytest.raises(NoRouteError, match=r"the waypoint \(0, 2\) does not fit"):
        Navigator(ROOM, BOX, (1, 0), via=[(0.5, 0), (0, 2)])(np.zeros((3, 1)), 0)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Waypoint((1,)), r"a waypoint is \(x, y\)"),
        (lambda: Navigator(ROOM, BOX, (0, 0), paths=[(0, 0)]), "a path for each robot"),
        (lambda: Waypoint((0, np.nan)), "finite"),
        (lambda: Waypoint((0, 0), tolerance=0), "tolerance must be positive"),
        (lambda: Navigator(ROOM, BOX, (0, 0), if_covered="ignore"), "'wait', 'skip', 'nearest'"),
        (lambda: Navigator(ROOM, BOX, (0, 0), via=[(1, 0)], paths=[[(1, 0)]]), "not both"),
        (lambda: Navigator(ROOM, BOX, (0, 0), paths=[itertools.repeat((0, 0))]), "limit of 10,000"),
        (lambda: Navigator(ROOM, BOX, (0, 0), paths=3), "paths must be a list"),
        (lambda: Navigator(ROOM, BOX, (0, 0)).set_path(1, [(0, 0)]), "robot must be from 0 to 0"),
        (lambda: Navigator(ROOM, BOX, (0, 0)).set_path(0, []), "at least a goal"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(ArgumentError, match=cause):
        mistake()


@pytest.mark.slow
def test_the_team_does_not_halt_when_one_robot_gets_its_next_goal():
    result = paths.errands(testbed=True, count=4)
    assert (result.safe, result.arrivals.max() < 35, result.standing < 0.02) == (True, True, True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_routes_that_are_added_under_way_keep_robots_apart_however_they_are_held_up(seed):
    random = np.random.default_rng(seed)
    places = random.permutation([(x, y) for x in (-0.6, -0.2, 0.2, 0.6) for y in (-0.4, 0, 0.4)])
    navigator = Navigator(Rectangle(1.8, 1.3), BOX, places[4:8].T)
    held, states = np.zeros(4, bool), set()

    def event(t, commands):
        step = round(t / truth.STEP)
        if step in (30, 70, 110, 150):
            navigator.set_path(step // 40, [places[8 + step // 40]])
        held[:] = random.random(4) < 0.3 if step % 20 == 0 else held
        commands[:, held] = 0
        states.add(navigator.state)

    poses, _ = follow(navigator, np.vstack([places[:4].T, np.zeros(4)]), 40, event=event)
    assert (navigator.finished, states) == (True, {"following", "replanning"})
    assert poses[-1, :2] == pytest.approx(places[8:].T, abs=0.04)
    assert least_gap(poses) > 0.005


@pytest.mark.slow
def test_among_things_that_move_the_others_drive_on_too():
    navigator = Navigator(ROOM, BOX, [(1, 1), (-0.3, 0.3)])

    def event(t, commands):
        if round(t / truth.STEP) == 30:
            navigator.goals = [(-1, 1), (-0.6, 0.3)]

    def fan(t):
        return [Obstacle(Disc(0.05), (1.4, 0.8, t), (0, 0, 1))]

    poses, sent = follow(navigator, [(-1, -1), (-0.3, 0.3), (0, 0)], 15, fan, event)
    assert (navigator.finished, navigator.plans, poses[:, 0, 0].max() < -0.5) == (True, 2, True)
    assert sent[1:280, 0, 1].min() > 0.1


@pytest.mark.slow
def test_the_work_for_robots_that_cannot_meet_does_not_grow_with_the_team():
    def work(count):
        x = np.array([(i % 4, i // 4, 0) for i in range(count)]).T * 0.6 - [[1], [1], [0]]
        navigator = Navigator(Rectangle(8, 8), Ellipse(0.12, 0.07), x[:2])
        navigator(x, 0)
        navigator.goals = x[:2] + 0.25
        navigator(x, truth.STEP)
        job = navigator._supervisor._activity.job
        assert isinstance(job, background.Job)
        return sum(1 for _ in iter(lambda: job.advance(10), True)) / count

    assert work(24) < 1.5 * work(8)


def test_a_slice_of_the_columns_exchanges_all_that_the_whole_would():
    x = np.array([(-1, 0, 1), (0, 0.5, 0), (0, 0, 0)], float)
    navigator = Navigator(ROOM, BOX, x[:2] + 0.2, unfiltered=[1])
    certificate = create(ROOM, BOX, "tight", solver="planar", **TESTBED)
    assert not certificate(navigator(x, 0)[:, [2, 0]], x[:, [2, 0]]).any()
    sent = certificate(navigator(x, truth.STEP)[:, [2, 0]], x[:, [2, 0]], lost=[0])
    assert navigator.link.bounds.delay == TESTBED["delay"]
    assert (sent[:, 1].any(), list(navigator.link.lost)) == (True, [2])
    assert np.array_equal(navigator.link.sent[:, [2, 0]], sent)


def test_a_goal_outside_the_last_safe_set_is_noticed(tmp_path):
    def experiment(first, last):
        changes = [Change(0.05, safe_set=last)]
        task = {"start": (0, 0, 0), "goals": (1, 0), "controller": lambda x, t: (0, 0)}
        return Experiment(
            title="Room", safe_set=first, extent=BOX, seconds=0.1, changes=changes, **task
        )

    with pytest.warns(AssumptionWarning, match="goal .* outside the safe set"):
        run(experiment(ROOM, Disc(0.5)), tmp_path / "shrinks")
    with pytest.warns(AssumptionWarning, match="goal .* outside the safe set"):
        r = make_robotarium(np.zeros((3, 1)), False, False, False)
        r = protect(r, ROOM, BOX, goals=(1, 0), record=False)
        r.get_poses()
        r.set_safe_set(Disc(0.5))
        r.step()
        r.debug()


TWO = [(-1, -1), (-0.4, 0.4), (0, 0)]


@pytest.mark.slow
def test_two_robots_take_turns_at_one_dock():
    dock = [Waypoint((-0.4, 0), pause=1)]
    navigator = Navigator(ROOM, BOX, [(0, 0), (-0.4, 0.4)], paths=[dock, dock])
    poses, sent = follow(navigator, TWO, 30)
    docked = (np.hypot(poses[:-1, 0] + 0.4, poses[:-1, 1]) < 0.04) & ~sent.any(axis=1)
    assert (navigator.finished, least_gap(poses) > 0.005) == (True, True)
    assert (truth.STEP * docked.sum(axis=0) >= 1).all()


@pytest.mark.slow
def test_a_convoy_queues_before_a_crate_on_its_path():
    line = [(x, 0) for x in np.linspace(-0.6, 0.8, 15)]
    navigator = Navigator(ROOM, BOX, [(1.2, 1.2), (-0.4, 0.4)], paths=[line, line])
    crate = [Obstacle(Rectangle(0.2, 0.2), (0.3, 0, 0))]
    with pytest.warns(StallWarning, match="shuts the way"):
        poses, _ = follow(navigator, [(-0.9, -1.25), (0, 0), (0, 0)], 30, lambda t: crate * (t < 7))
    assert (navigator.finished, least_gap(poses) > 0.005) == (True, True)
    assert (poses[210, 0] > -0.5).all()


def test_with_long_steps_an_amended_order_still_makes_a_robot_wait():
    robot = Unicycle(time_step=0.2)
    members = [PlannedBody(Body.sampled(BOX, 200, robot, Uncertainty()))] * 2
    starts = np.array([(-0.4, 0, 0), (0, -0.3, np.pi / 2)])
    moves = [
        Move(0, np.array([starts[0], (1, 0, 0)])),
        Move(1, starts[[1, 1]] + [[0], [0.6]] * np.eye(3)[1]),
    ]
    order = DependencyGraph(members, starts, moves)
    limits = order.limits([0.0, 0.0])
    waiting = [0.0 if limit == np.inf else limit for limit in limits]
    assert max(waiting) > 0
    assert order.amended(waiting, {}, [])[0].limits(waiting) == limits


def test_a_new_goal_for_one_robot_leaves_the_others_their_paths():
    navigator = Navigator(ROOM, BOX, [(-0.6, -0.6), (-0.4, 0.4)], paths=[[], [(-0.7, 0.7)]])
    goals = navigator.goals
    goals[:, 0] = -0.6, -0.6

    def event(t, commands):
        navigator.goals = goals

    poses, _ = follow(navigator, TWO, 15, event=event)
    assert (navigator.finished, poses[:, 1, 1].max() > 0.66) == (True, True)
    assert poses[-1, :2] == pytest.approx(goals, abs=0.02)


def test_a_next_stop_nearby_does_not_wait_for_the_team():
    stops = [Waypoint((x, -0.4), pause=0.3, tolerance=0.01) for x in (-0.9, -0.86)]
    navigator = Navigator(ROOM, BOX, [(-0.5, 1.3), (-0.4, 0.4)], paths=[stops, []])
    assert follow(navigator, TWO, 7)[0][-1, 0, 0] == pytest.approx(-0.5, abs=0.02)


def test_the_same_path_at_every_step_is_driven_once_and_a_changed_array_is_heeded():
    goals = np.array([[0.5], [0.0]])
    navigator = Navigator(ROOM, BOX, goals)
    navigator(np.zeros((3, 1)), 0)
    goals[:, 0] = 0, 0.3
    assert follow(navigator, (0, 0, 0), 5)[0][-1, :2, 0] == pytest.approx((0, 0.3), abs=0.01)

    navigator = Navigator(ROOM, BOX, (0.5, 0))
    follow(
        navigator, (0, 0, 0), 2, event=lambda t, u: navigator.set_path(0, [(0.2, 0.1), (0.4, 0)])
    )
    assert (navigator.plans, navigator.goals.ravel().tolist()) == (2, [0.4, 0])


def test_a_team_leaves_a_set_of_stops_together_after_its_longest_pause():
    stops = [Waypoint((-0.9, -0.4), pause=0.5), Waypoint((-0.9, 0.4), pause=1.5)]
    _, sent = follow(Navigator(ROOM, BOX, [(-0.7, -0.7), (-0.4, 0.4)], via=[stops]), TWO, 6)
    moving = sent.any(axis=1)
    assert np.array_equal(moving[:, 0], moving[:, 1])
    assert 1.5 < truth.STEP * (~moving[:, 0]).sum() < 2


def test_a_waypoint_is_missed_only_if_it_is_still_covered_when_its_turn_comes():
    far = Waypoint((0, 0.4), if_covered="skip")
    navigator = Navigator(ROOM, BOX, (0.5, 0), paths=[[far]])
    poses, _ = follow(navigator, (-1.2, 0, 0), 15, lambda t: CRATE * (t < 1))
    assert (navigator.missed, nearest(poses, [far.place])[0] < 0.04) == ([], True)

    across = Waypoint((0.3, 0, np.pi / 2), if_covered="skip")
    navigator = Navigator(Rectangle(2, 0.15), BOX, across, paths=[[(0.3, 0)]])
    follow(navigator, (0, 0, 0), 5)
    assert (navigator.finished, len(navigator.missed)) == (True, 1)


def test_one_robots_goal_can_be_changed_in_place():
    navigator = Navigator(ROOM, BOX, [(-0.7, -0.7), (-0.4, 0.4)])
    navigator(np.array(TWO), 0)
    navigator.goals[:, 1] = -0.6, 0.6
    ends = follow(navigator, TWO, 8)[0][-1, :2]
    assert ends == pytest.approx(np.array([(-0.7, -0.6), (-0.4, 0.6)]), abs=0.02)


def test_a_car_does_not_stand_long_when_its_dense_path_is_covered_on_the_way():
    car = Unicycle().restricted(reverse_speed=0, turning_radius=0.25)
    line = [(x, 0.4) for x in np.arange(-1.1, 0.6, 0.1)]
    navigator = Navigator(ROOM, BOX, (0.8, 0.4), car, paths=[line], if_covered="nearest")
    follow(navigator, (-1.2, 0.4, 0), 15, lambda t: CRATE * (t > 0.5))
    assert navigator.finished
