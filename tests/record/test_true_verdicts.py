"""Runs in which a verdict could go wrong, obstacles that come and go, and faults of our own."""

import re
from pathlib import Path

import numpy as np
import pytest
import shapely

from ecbf import Obstacle, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.record import clearance
from ecbf.report import export
from ecbf.report.encoding import encode
from ecbf.robotarium import Experiment, constant, judge, run
from shapes import Disc, Ellipse, LevelSet, Rectangle
from tests import truth

CART, SLOW = Disc(0.2), Unicycle.with_limits(1.0, 1.5, 0.1, 0.25, 2.0)


def verdict_of(folder, **changes):
    scene = {"title": "t", "safe_set": Rectangle(20, 16), "extent": Rectangle(0.6, 0.4)}
    scene |= {"start": (-3, 0, 0), "controller": constant(0, 0), "seconds": 2, "method": "tight"}
    scene |= {"settings": {"solver": "planar"}}
    return judge(run(Experiment(**scene | changes), folder, quiet=True))


@pytest.mark.parametrize(
    ("pose", "safe"),
    [
        (lambda t: (1.8, np.clip(7 - t, 1.8, 2.3), 0), True),
        (lambda t: (2.0, np.clip(7.1 - t, 0, 2), 0), False),
    ],
)
def test_while_a_robot_brakes_at_the_end_the_obstacles_are_where_they_are_said_to_be(
    tmp_path, pose, safe
):
    scene = {"robot": SLOW, "controller": constant(1, 0), "seconds": 5}
    verdict = verdict_of(tmp_path, **scene, obstacles=lambda t: [Obstacle(CART, pose(t))])
    rows = verdict.record.rows
    assert rows["obstacle_pose"][:, :, 0] == pytest.approx(np.array(list(map(pose, rows["time"]))))
    assert (rows["time"][-1] > 8, verdict.safe) == (True, safe)


@pytest.mark.parametrize(
    ("side", "safe"),
    [
        (lambda t: 0.45 if t < 1 else -0.45, True),
        (lambda t: -0.45 if 0.95 < t < 1.05 else 0.45, True),
        (lambda t: 9.45 - 9 * t, False),
    ],
)
def test_a_thing_that_is_put_elsewhere_is_not_swept_but_one_that_drives_is(tmp_path, side, safe):
    scene = {"robot": Unicycle.with_limits(1.0, 1.5, 0.1), "method": "none"}
    verdict = verdict_of(tmp_path, **scene, obstacles=lambda t: [Obstacle(CART, (-3, side(t), 0))])
    assert verdict.safe == safe


@pytest.mark.parametrize("who", ["robot", "obstacle", "obstacle that wraps"])
def test_a_turn_of_over_pi_in_a_step_is_judged_the_long_way_round(tmp_path, who):
    """An arm turns left by 4 rad past a post. The short way round would miss it."""
    arm, post = Rectangle(1, 0.05, (0.8, 0)), Disc(0.1)
    scene = {"robot": Unicycle.with_limits(1, 40, 0.1), "method": "none", "seconds": 0.1}

    def swinging(t):
        heading = np.angle(np.exp(40j * t)) if "wraps" in who else 40 * t
        return [Obstacle(arm, (-3, -1, heading), (0, 0, 40))]

    if who == "robot":
        scene |= {"extent": arm, "controller": constant(0, 40)}
        scene["obstacles"] = lambda t: [Obstacle(post, (-3, 1, 0))]
    else:
        scene |= {"extent": post, "obstacles": swinging}
    assert not verdict_of(tmp_path, **scene).safe


def test_a_wall_that_a_level_sets_grid_has_lost_makes_the_run_unsafe(tmp_path):
    def h(x, y):
        return np.minimum(np.abs(x - 0.025) - 0.01, 15 - np.hypot(x, y))

    room = LevelSet(h, (-20, -20, 20, 20), resolution=0.1) - Disc(0.1, (5, 5))
    scene = {"safe_set": room, "extent": Disc(0.1), "controller": constant(0.2, 0)}
    assert verdict_of(tmp_path, **scene, start=(-0.6, 0, 0)).safe
    verdict = verdict_of(tmp_path, **scene, start=(-0.2, 0, 0))
    assert not verdict.safe
    assert re.match(r"UNSAFE: h is negative on robot 0 at 0\.6 s, at \(0\.0", verdict.conclusion)


def test_an_obstacle_whose_velocity_is_stated_as_zero_stands():
    def drive(velocity):
        def hit(t):
            return [Obstacle(Disc(0.01), (0.4 - 0.1 * t, 0, 0), velocity)]

        certificate = create(Disc(2), Disc(0.1), solver="planar")
        return truth.drive(certificate, (0, 0, 0), (0, 0), 60, obstacles=hit)

    assert (drive((0, 0, 0)).path, drive(None).path > 0.02) == (0, True)


def test_an_unfiltered_robot_that_reverses_through_zero_has_not_frozen(tmp_path):
    verdict = verdict_of(
        tmp_path,
        robot=Unicycle.with_limits(1, 1, 0.125, 1, 1),
        start=[(-3, 3), (0, 0), (0, 0)],
        controller=lambda x, t: [[0, 0.5 if t < 1 else -0.5], [0, 0]],
        unfiltered=[1],
    )
    assert verdict.notes == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_obstacles_may_appear_vanish_jump_and_change_order(seed):
    """They are put within millimetres of a robot. Those that stay put are never touched."""
    random, body = np.random.default_rng(seed), Ellipse(0.12, 0.08)
    room, box, post = Rectangle(1.4, 1), Rectangle(0.1, 0.1), Obstacle(Disc(0.05), (0.3, 0, 0))
    method = ("sampled", "tight", lambda seen: (-seen.rate, seen.distance))[seed % 3]
    certificate = create(room, body, method, 60, "planar", unfiltered=[1] * (seed % 4 == 0))
    x, things = np.array([(0, -0.4), (0, 0.3), (0, 0)]), []
    for _ in range(60):
        if random.random() < 0.3:
            near = (
                (0.17 + random.uniform(-0.003, 0.01))
                * np.exp(1j * x[2, 0])
                * random.choice([-1, 1])
            )
            velocity = random.choice([0, 0.05]) * random.normal(size=3)
            things.append(Obstacle(box, x[:, 0] + [near.real, near.imag, 0], velocity))
        things = [thing for thing in things if random.random() > 0.15]
        listed = [[post, *things][i] for i in random.permutation(len(things) + 1)]
        x = truth.euler(x, truth.STEP * certificate([[0.2, 0], [0, 0]], x, listed))
        assert truth.clearance(room - Disc(0.05, (0.3, 0)), body, x[:, 0]) > 0


def test_the_verdict_measures_few_pairs_of_a_large_team_and_the_right_ones(monkeypatch):
    random, shape = np.random.default_rng(0), Rectangle(0.2, 0.1).geometry
    poses = random.uniform(-3, 3, (4, 3, 100))
    bodies = np.array([clearance.placed(shape, poses[:, :, i]) for i in range(100)]).T
    gaps = shapely.distance(bodies[:, :, None], bodies[:, None]) + 99 * np.eye(100)
    measured, between = [], clearance._between
    monkeypatch.setattr(
        clearance, "_between", lambda a, b: measured.append(np.size(a)) or between(a, b)
    )
    found = (
        clearance.Gauge(shapely.box(-99, -99, 99, 99), [shape] * 100, []).measure(poses).distance
    )
    assert np.maximum(found, 0) == pytest.approx(gaps.min(axis=2))
    assert sum(measured) < 4 * 100 * 4


def test_an_error_of_our_own_says_so_and_keeps_its_traceback(cli, experiment_file, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(Path.cwd()))
    assert "fault in ecbf" not in cli("run", experiment_file("controller=lambda x: 0"))[1]
    broken = "class Broken(Disc):\n    nearest_at = None"  # our code is the first to trip on it
    status, text = cli("run", experiment_file("safe_set=Broken(0.6)", broken))
    assert (status, "a fault in ecbf itself" in text, "Traceback" in text) == (2, True, False)
    assert "base.py" in Path(text.split("traceback in ")[-1].strip()).read_text()


def test_a_gif_of_one_frame_can_be_written_to_a_folder_with_a_percent_sign(tmp_path):
    (folder := tmp_path / "100%d done").mkdir()
    gif = encode([memoryview(bytes(4 * 16 * 16))], (16, 16), 30, folder / "a.gif")
    assert gif.read_bytes().startswith(b"GIF89a")


def test_a_write_that_fails_leaves_no_file_under_its_name(tmp_path):
    def rows():
        yield [1]
        raise OSError("the disk is full")

    with pytest.raises(OSError, match="full"):
        export.write_csv(tmp_path / "data.csv", ["a"], rows())
    assert not list(tmp_path.iterdir())
