"""Verdicts that do not flatter, and experiments that are read as they are meant."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ecbf import ArgumentError, AssumptionWarning, Obstacle
from ecbf.report import read_records
from ecbf.robotarium import Experiment, constant, go_to, judge, random_poses, run
from shapes import Disc, Ellipse, Rectangle
from submit import survey
from tests import truth

OPEN = Experiment(
    title="Open floor",
    safe_set=Rectangle(3, 1.8),
    extent=Rectangle(0.2, 0.1),
    start=(0, 0, 0),
    controller=constant(0.1, 0),
    seconds=14,
    settings={"solver": "planar"},
)


def test_an_obstacle_that_changes_its_shape_is_refused_and_one_made_anew_is_not(tmp_path):
    with pytest.raises(ArgumentError, match="obstacle 0 has changed its shape"):
        run(replace(OPEN, obstacles=lambda t: [Obstacle(Disc(0.1, (0.8 - 0.2 * t, 0)))]), tmp_path)
    anew = replace(OPEN, seconds=0.2, obstacles=lambda t: [Obstacle(Disc(0.1), (0.8, t, 0))])
    assert run(anew, tmp_path).header["ended"] == "completed"


@pytest.mark.slow
def test_each_compared_method_runs_as_if_alone(cli, experiment_file):
    before = """
        calls = []
        def steer(x, t):
            calls.append(t)
            return 0.1 * (len(calls) < 9), np.random.random()
    """
    cli(
        "run",
        experiment_file("controller=steer, compare=('point',), seconds=0.5", before),
        "--no-video",
        "--out",
        "out",
    )
    first, second = read_records("out")
    assert (first.rows["nominal"] == second.rows["nominal"]).all()


def test_a_robot_that_shunts_on_its_goal_is_stuck_and_has_not_arrived(tmp_path):
    def shunt(x, t):
        return 0.1 * np.sign(np.cos(4 * t)), 2

    lane = replace(
        OPEN.varied(unwedge=False), safe_set=Rectangle(3, 0.13), goals=(0, 0), controller=shunt
    )
    verdict = judge(run(lane, tmp_path))
    assert np.hypot(*verdict.record.rows["pose"][-1, :2, 0]) < 0.05
    assert (verdict.arrived, verdict.conclusion) == (0, "SAFE; stuck: robot 0; 0 of 1 arrived")
    assert not judge(run(replace(lane, safe_set=OPEN.safe_set, goals=None), tmp_path)).stuck


def test_a_run_ends_once_all_rest_at_their_goals_with_their_headings(tmp_path):
    goal = (0.5, 0.2, -1.0)
    verdict = judge(
        run(replace(OPEN, controller=go_to(goal), goals=goal, until_arrived=True), tmp_path)
    )
    assert verdict.record.header["ended"] == "arrived"
    assert 3.6 < verdict.arrival_time < verdict.record.times[-1] < verdict.arrival_time + 2
    assert verdict.conclusion == f"SAFE; arrived in {verdict.arrival_time:.1f} s"
    askew = replace(OPEN, controller=go_to(goal[:2]), goals=goal, seconds=6)
    assert judge(run(askew, tmp_path)).arrived == 0


def test_the_wheel_limit_is_not_taken_for_a_wall(tmp_path):
    for method, command in (
        ("sampled", (0.2, 0.3)),
        ("sampled", (-9, 30)),
        ("tight", (0.3, 0.1)),
        ("none", (1, 1)),
    ):
        verdict = judge(
            run(replace(OPEN.varied(method, 0.5), controller=constant(*command)), tmp_path)
        )
        assert (verdict.shares["filtered"], verdict.acted.any()) == (1, False)
    acted = judge(run(replace(OPEN, controller=constant(0.3, 0), seconds=8), tmp_path)).acted[
        :-1, 0
    ]
    assert (acted[:150].any(), acted[-20:].all()) == (False, True)


@pytest.mark.slow
def test_the_verdict_is_the_last_word_and_the_simulator_does_not_praise_an_unsafe_run(
    cli, experiment_file, capsys, tmp_path
):
    status, text = cli("run", experiment_file(), "--method", "none", "--no-video")
    assert (status, text.splitlines()[-1].startswith("Verdict: UNSAFE"), "No errors" in text) == (
        1,
        True,
        False,
    )
    run(replace(OPEN.varied("none", 1), safe_set=Disc(0.15)), tmp_path)
    assert "No errors" not in capsys.readouterr().out


def test_goals_as_a_list_of_pairs_are_read_right_or_refused():
    x, goals = np.array([[0, 0, 0], [0.5, 0, -0.5], [0, 0, 0]]), [(1, 0.5), (1, 0), (1, -0.5)]
    assert go_to(goals)(x, 0).tolist() == [[0.15] * 3, [0] * 3]
    assert replace(OPEN, start=x, goals=goals).goals.tolist() == np.transpose(goals).tolist()
    with pytest.raises(ArgumentError, match="goals must be 2 x N"):
        go_to([*goals, (0, 0)])(x, 0)


@pytest.mark.parametrize("goal", [(2, 0), (0, 0.84, np.pi / 2)])
def test_a_goal_outside_gets_a_warning(tmp_path, goal):
    with pytest.warns(AssumptionWarning, match="goal .* outside the safe set"):
        run(replace(OPEN, goals=goal, seconds=0.04), tmp_path)


@pytest.mark.parametrize("seed", range(3))
def test_random_poses_are_seeded_and_safe_enough_to_upload(seed):
    room, bodies = (
        Rectangle(3.0, 1.8) - Disc(0.3),
        [Ellipse(0.15, 0.1), Disc(0.01), Rectangle(0.4, 0.05)] * 2,
    )
    start = random_poses(room, bodies, seed=seed)
    assert (start == random_poses(room, bodies, seed=seed)).all()
    standing = truth.Drive(np.array([start, start]), np.zeros((1, 2, 6)), None, None)
    assert truth.least_clearance(room, bodies, standing) > 0.05
    assert truth.keeps_collision_rules(standing)
    survey.check_start(replace(OPEN, safe_set=room, extent=bodies, start=start))


def test_random_poses_say_when_there_is_no_room():
    with pytest.raises(ArgumentError, match="no room was found for 9"):
        random_poses(Disc(0.4), Disc(0.1), 9)


@pytest.mark.slow
def test_the_seed_of_a_run_seeds_the_file(cli, experiment_file):
    file = experiment_file(
        "start=random_poses(Disc(0.6), Disc(0.15)), seconds=0.04", "from ecbf.robotarium import *"
    )
    for seed in (1, 1, 2):
        cli("run", file, "--seed", seed, "--no-video", "--out", "out")
    one, again, other = (record.header["start"] for record in read_records("out"))
    assert one == again != other


def test_ones_own_data_is_saved_afterwards_and_dead_code_is_pointed_out(cli, experiment_file):
    file = experiment_file("afterwards=lambda record: np.save('mine.npy', record.times)")
    file.write_text(
        file.read_text() + "if __name__ == '__main__':\n    run_as_script(experiment)\n    save()\n"
    )
    status, text = cli("run", file, "--no-video", "--out", "out")
    assert (status, "never runs" in text, "afterwards=" in text) == (0, True, True)
    assert len(np.load("out/mine.npy")) == 62


def test_a_sweep_counts_a_repeated_method_once_and_keeps_every_value(cli, experiment_file):
    words = ["--method", "tight,tight", "--set", "delay=1", "--set", "delay=2,1", "--seconds", 0.1]
    cli("sweep", experiment_file(), *words, "--seeds", 1, "--workers", 1, "--out", "out")
    rows = [line.split(",")[1:3] for line in Path("out/results.csv").read_text().splitlines()[1:]]
    assert rows == [["tight", "delay=1"], ["tight", "delay=2"]]
    assert cli("run", experiment_file(), "--set", "delay=1", "--set", "delay=2")[0] == 2


def test_a_run_of_none_says_that_it_has_no_guarantee_and_counts_filtered_robots(tmp_path):
    start = [(-0.5, 0.5), (0, 0), (0, 0)]
    pair = replace(OPEN, start=start, unfiltered=[1])
    bare, gated = (
        judge(run(pair.varied("none", 0.2, assist=assist), tmp_path, quiet=True))
        for assist in (None, False)
    )
    assert ["no guarantee" in each.conclusion for each in (bare, gated)] == [True, False]
    assert bare.by_method == gated.by_method == 1
