"""Things that move, come and go; robots that are not ours; and setbacks."""

import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import traffic
from ecbf import ArgumentError, AssumptionWarning, Navigator, NoRouteError, Obstacle, StallWarning
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.tracker import Tracker
from ecbf.navigation import background
from ecbf.navigation.single import dijkstra
from ecbf.report import read_records, report
from ecbf.robotarium import Experiment, constant, go_to, judge, run
from shapes import Disc, Rectangle
from tests import truth

FLOOR, BOX, BALL = Rectangle(3, 1.8), Rectangle(0.2, 0.12), Disc(0.1)


def tight(room=FLOOR, body=BOX, **settings):
    return create(room, body, "tight", solver="planar", **settings)


def navigate(navigator, certificate, start, steps, obstacles=lambda t: []):
    return truth.drive(
        certificate, start, lambda x, t: navigator(x, t, obstacles(t)), steps, obstacles=obstacles
    )


def gaps(body, drive, obstacles, robot=0):
    return [
        truth.place(body, x[:, robot][None])[0].distance(truth.place(o.shape, o.pose[None])[0])
        for k, x in enumerate(drive.poses)
        for o in obstacles(k * truth.STEP)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scene",
    [("door", 1, 0), ("crowd", 1, 0), ("bay", 4, 0), ("bay", 0, 2), ("bay", 7, 1)],
    ids=["door", "crowd", "a bay just in time", "a cart first seen to stand", "late in a pinch"],
)
def test_it_arrives_among_things_that_move_sooner_than_the_known_drive(scene):
    clearance, time = traffic.drive(*scene)
    assert (clearance > 0, time < 1) == (True, True)


@pytest.mark.slow
def test_a_team_plans_again_when_an_obstacle_changes_its_course():
    def cart(t):
        return [Obstacle(BALL, (0, 0.9 - 0.16 * max(t - 1.5, 0), 0), (0, -0.16 * (t > 1.5), 0))]

    start, goals = [(-0.9, 0.9), (0.15, -0.15), (0, np.pi)], [(0.9, -0.9), (0.15, -0.15)]
    navigator = Navigator(FLOOR, BOX, goals)
    drive = navigate(navigator, tight(), start, 480, cart)
    assert navigator.finished
    assert min(gaps(BOX, drive, cart, 0) + gaps(BOX, drive, cart, 1)) > 0.005
    assert truth.least_clearance(FLOOR, [BOX, BOX], drive) > 0


def velocities(places, stated=None, noise=0.0):
    tracker, random = Tracker(0.2), np.random.default_rng(0)
    poses = (np.array([x, 0, 0]) + random.normal(0, noise, 3) for x in places)
    return np.array(
        [
            each.velocity
            for p in poses
            for each in tracker.update([Obstacle(Disc(0.1), p, stated)], 0.033).values()
        ]
    )


def test_a_velocity_is_estimated_from_poses_and_noise_or_one_move_is_none():
    steps = np.arange(90)
    assert velocities(0.1 * 0.033 * steps)[5:, 0] == pytest.approx(0.1)
    assert np.median(np.abs(velocities(0.1 * 0.033 * steps, noise=0.003)[20:, 0] - 0.1)) < 0.015
    assert velocities(0 * steps, noise=0.003).any(axis=1).mean() < 0.05
    for jump in (0.01, 0.05, 1.0):
        assert not velocities(jump * (steps > 30)).any()


@pytest.mark.parametrize("stated", [None, (0.12, 0, 0)])
def test_it_steps_aside_for_an_obstacle_whose_velocity_is_unstated_or_wrong(stated):
    def ball(t):
        return [Obstacle(BALL, (0.6 - 0.12 * t, 0.02, 0), stated)]

    certificate = tight()
    assert (
        min(gaps(BOX, truth.drive(certificate, (0, 0, 1), (0, 0), 220, obstacles=ball), ball)) > 0
    )
    assert [f[:24] for f in certificate.findings] == ["obstacle 0 does not move"] * bool(stated)


STANDING = Experiment(
    title="", safe_set=FLOOR, extent=BOX, start=(0, 0, 0), controller=constant(0, 0), seconds=2
)


@pytest.mark.slow
def test_obstacles_come_and_go_in_a_record_and_its_log(tmp_path, capsys):
    def obstacles(t):
        put = [Obstacle(BALL, (np.sign(t - 1) * 0.5, 0, 0))]  # across the robot, in one step
        return put * (t > 0.3) + [Obstacle(BOX, (0, 0.4 + 0.1 * t, 0))] * (0.5 < t < 1.5)

    record = run(
        replace(STANDING, obstacles=obstacles), tmp_path / "files", upload=True, paced=False
    )
    (tmp_path / "log.txt").write_text(capsys.readouterr().out)
    for copy in (record, *read_records(tmp_path / "files"), *read_records(tmp_path / "log.txt")):
        there = np.isfinite(copy.rows["obstacle_pose"][:, 0]).sum(axis=1)
        assert there[[5, 12, 20, 40, 55]].tolist() == [0, 1, 2, 2, 1]
        assert (judge(copy).safe, copy.notes) == (True, [])
        assert copy.rows["obstacle_velocity"][40, 1].max() == pytest.approx(0.1, abs=1e-3)
    assert report([record], tmp_path, None)[0].least_clearance == pytest.approx(0.3, abs=0.05)


def test_an_unfiltered_robot_drives_as_told_and_the_other_keeps_clear_of_it_rules_and_all():
    def drive(method):
        certificate = create(FLOOR, Disc(0.02), method, solver="planar", unfiltered=[0])
        return truth.drive(
            certificate, [(-0.5, 0), (0, 0.01), (0, 0)], lambda x, t: [(0.1, 0), (0, 0)], 250
        )

    kept = drive("tight")
    assert (kept.sent[:, :, 0] == [0.1, 0]).all()
    assert set(kept.author[:, 0]) == {"user"}
    assert truth.keeps_collision_rules(kept)
    assert not truth.keeps_collision_rules(drive("none"))
    blurred = create(FLOOR, Disc(0.15), unfiltered=[0], pose_error=(0.01, 0))
    blurred(np.zeros((2, 2)), [(0, 0.318), (0, 0), (0, 0)])
    assert blurred.last.reason[1] == "within the margin of robot 0"
    with pytest.raises(ArgumentError, match="none to protect"):
        create(FLOOR, [BOX], unfiltered=[0])


@pytest.mark.parametrize(
    ("speeds", "method", "words"),
    [
        ((0.2, 0), "tight", "unfiltered robot 0 ran into robot 1"),
        ((0, -0.2), "none", "robot 1 ran into unfiltered robot 0"),
    ],
)
def test_the_verdict_says_who_ran_into_whom(tmp_path, speeds, method, words):
    dead_end = replace(
        STANDING,
        safe_set=Rectangle(1, 0.15, (-0.38, 0)),
        start=[(-0.3, 0), (0, 0), (0, 0)],
        controller=lambda x, t: [speeds, (0, 0)],
        unfiltered=[0],
        method=method,
    )
    assert words in judge(run(dead_end, tmp_path, quiet=True)).conclusion


def test_an_unfiltered_robot_may_leave_the_safe_set(tmp_path):
    free = replace(
        STANDING, start=[(1.3, 0), (0, 0), (0, 0)], others=go_to((1.55, 0)), unfiltered=[0]
    )
    verdict = judge(run(free, tmp_path, quiet=True))
    assert (verdict.safe, verdict.record.rows["pose"][-1, 0, 0] > 1.45) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("since", [0, 1])
def test_at_a_shut_way_it_waits_warns_once_and_goes_on(since):
    corridor, crate = Rectangle(1.6, 0.4), [Obstacle(Rectangle(0.2, 0.3))]
    navigator = Navigator(corridor, BOX, (0.6, 0))
    with pytest.warns(StallWarning, match="shuts the way") as caught:
        navigate(navigator, tight(corridor), (-0.6, 0, 0), 460, lambda t: crate * (since <= t < 8))
    assert (len(caught), navigator.finished) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize("until", [np.inf, 9])
def test_the_others_plan_round_a_dead_robot_and_it_goes_on_if_it_revives(until):
    x, goals = np.array([(-0.3, 0.6), (0, 0), (0, np.pi)]), np.array([(0.6, -0.6), (0, 0)])
    navigator, certificate = Navigator(FLOOR, BOX, goals), tight()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StallWarning)
        warnings.simplefilter("ignore", AssumptionWarning)
        for t in np.arange(600) * truth.STEP:
            x = truth.euler(
                x, truth.STEP * certificate(navigator(x, t), x) * [not 1 < t < until, 1]
            )
    assert (np.hypot(*(x[:2] - goals)) < 0.05).tolist() == [until < np.inf, True]
    assert [str(each.message)[:21] for each in caught] == ["robot 0 does not move"]


@pytest.mark.parametrize(
    "start", [(-1.1, 0.5, 0), (-0.6, -0.6, 0)], ids=["in sight", "behind a pillar"]
)
def test_it_follows_a_goal_that_moves_without_stopping(start):
    room = FLOOR - Disc(0.2, (-0.65, 0))
    navigator = Navigator(room, BOX, (-0.8, 0.5))

    def following(x, t):
        navigator.goals = (-0.8 + 0.08 * min(t, 12), 0.5)
        return navigator(x, t)

    drive = truth.drive(tight(room), start, following, 450)
    assert drive.sent[:360].any(axis=(1, 2)).mean() > 0.95
    assert np.hypot(*(drive.poses[360, :2, 0] - (0.15, 0.5))) < 0.06
    assert navigator.finished


def test_after_the_first_plan_a_call_does_a_bounded_share_of_the_work(monkeypatch):
    shares, advance = [], background.Job.advance

    def counted(job, allowed):
        done = advance(job, allowed)
        shares.append(job._state.spent)
        return done

    navigator, certificate = Navigator(FLOOR - Disc(0.3), BOX, (1, 0)), tight(FLOOR - Disc(0.3))
    drive = navigate(navigator, certificate, (-1, 0, 0), 20)
    monkeypatch.setattr(background.Job, "advance", counted)
    navigator.goals = (0.9, 0.6)
    onwards = truth.drive(certificate, drive.poses[-1], lambda x, t: navigator(x, t + 1), 40)
    assert (navigator.plans, len(shares) > 3, max(shares) < 15) == (2, True, True)
    assert onwards.sent.any(axis=(1, 2)).all()


@pytest.mark.slow
def test_a_team_does_no_planning_on_the_way_through_its_via(monkeypatch):
    start, goals = np.array([[-1, -1], [-0.3, 0.3], [0, 0]]), [[-1, -1], [0.3, -0.3]]
    via = [[[-0.6, -0.6], [-0.3, 0.3]], start[:2]]
    navigator = Navigator(FLOOR, BOX, goals, via=via, pause=0.1)
    navigator(start, 0.0)
    monkeypatch.setattr(background.Job, "advance", None)
    truth.drive(tight(), start, navigator, 450)
    assert (navigator.finished, navigator.plans) == (True, 3)


def test_a_via_with_no_way_is_refused_when_it_has_come():
    navigator = Navigator(FLOOR, BOX, (5, 0), via=[(-0.9, 0)], pause=0.1)
    assert navigator(np.c_[[-1, 0, 0]], 0.0).any()
    with pytest.raises(NoRouteError, match=r"goal .* does not fit"):
        truth.drive(tight(), (-1, 0, 0), navigator, 100)


def test_a_large_search_is_spread_over_steps_and_finds_the_same_costs():
    random, states = np.random.default_rng(0), np.arange(400 * 400)
    to = (states[:, None] + [1, -1, 400, -400]) % len(states)
    weights = np.where(random.random(to.shape) < 0.3, np.inf, 10 ** random.uniform(0, 4, to.shape))
    sources, shares = np.array([5, 80_000]), []
    job = background.Job(lambda: dijkstra.shortest_paths(to, weights, sources))
    while not job.advance(7):
        shares.append(job._state.spent)
    assert 3 < len(shares) < 100 and max(shares) <= 7  # however uneven the weights are

    cost, before = job.result()
    assert np.array_equal(cost, dijkstra.shortest_paths(to, weights, sources)[0])
    reached = np.flatnonzero(before >= 0)
    assert len(reached) == np.isfinite(cost).sum() - len(sources) > len(states) / 2
    last = weights[before[reached]][to[before[reached]] == reached[:, None]]
    assert np.allclose(cost[before[reached]] + last, cost[reached], rtol=0, atol=0.021)


def test_a_job_that_is_dropped_leaves_no_thread():
    before = set(threading.enumerate())
    job = background.Job(lambda: [background.spend(1) for _ in range(9)])
    assert not job.advance(2)
    (thread,) = set(threading.enumerate()) - before
    del job
    thread.join(5)
    assert not thread.is_alive()


def test_an_obstacle_that_a_tracker_misses_now_and_then_keeps_its_velocity():
    tracker = Tracker(0.2)
    for step in range(20):
        seen = tracker.update([Obstacle(BALL, (0.0033 * step, 0, 0))] * (step % 4 != 1), 0.033)
    assert seen.popitem()[1].velocity == pytest.approx([0.1, 0, 0])


def test_it_waits_for_a_goal_that_passes_over_a_pillar():
    room = Rectangle(2, 1.2) - Disc(0.1)
    navigator = Navigator(room, BOX, (-0.3, 0))

    def following(x, t):
        navigator.goals = (min(-0.3 + 0.15 * t, 0.4), 0)
        return navigator(x, t)

    truth.drive(tight(room), (-0.5, 0, 0), following, 330)
    assert navigator.finished
