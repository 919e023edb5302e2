"""The environments keep their libraries' conventions, and a policy drives alike outside them."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

from benchmarks import learning
from ecbf import TESTBED, ArgumentError, Obstacle, Unicycle
from ecbf.errors import ExperimentError
from ecbf.learning import RobotEnv, TeamEnv, as_controller, observe
from ecbf.robotarium import Experiment, Faults, constant, judge, run
from shapes import Disc, Rectangle

ROOT = Path(__file__).parents[2]
ONE = Experiment(
    title="One",
    safe_set=Rectangle(1.2, 1.0),
    extent=Rectangle(0.2, 0.13),
    start=(0.3, 0, 0),
    goals=(-0.3, 0.2, 1),
    seconds=1,
    method="tight",
    settings={"solver": "planar"},
)
TEAM = replace(
    ONE,
    start=[[-0.3, 0.3, 0], [0, 0, 0.35], [0, 3, 0]],
    goals=[[0.3, -0.3, 0], [0, 0, 0.3]],
    robot=[Unicycle(), Unicycle().restricted(turning_radius=0.3), Unicycle()],
    unfiltered=[2],
    obstacles=lambda t: [Obstacle(Disc(0.05), (0, -0.3, 0), (0, 0, 0))],
)


@pytest.mark.parametrize("experiment", [ONE.varied(**TESTBED), TEAM], ids=["one", "team"])
@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
def test_gymnasiums_checks_pass_and_nothing_is_written(experiment, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    check_env(RobotEnv(experiment, "rgb_array"))
    assert (os.listdir(), *capfd.readouterr()) == ([], "", "")


def test_pettingzoos_checks_pass():
    env = TeamEnv(TEAM)
    parallel_api_test(env, 40)
    assert env.possible_agents == ["robot_0", "robot_1"]
    first, _, again = (env.reset(seed=seed)[0]["robot_1"].tolist() for seed in (1, 2, 1))
    assert first == again != _


@pytest.mark.slow
def test_the_same_seed_gives_the_same_episode_in_another_process_too():
    def poses(kind):
        envs = kind([partial(RobotEnv, ONE.varied(**TESTBED))] * 2)
        envs.reset(seed=5)
        found = [envs.step(np.array([[1, 0.2]] * 2))[4]["pose"] for _ in range(40)]
        envs.close()
        return np.array(found)

    here = poses(gymnasium.vector.SyncVectorEnv)
    assert np.array_equal(here, poses(gymnasium.vector.AsyncVectorEnv))
    assert not np.array_equal(here[:, 0], here[:, 1])


def test_the_observation_is_in_the_body_frame_and_knows_the_whole_bodys_clearance():
    env = RobotEnv(ONE)
    seen, info = env.reset(options={"start": (0.4, 0, np.pi / 2), "goals": (0.4, 0.3)})
    assert seen[:7] == pytest.approx([1, 0, np.tanh(0.3 / 0.5), 0, 0, 0, 0], abs=1e-6)
    assert (seen[7:].min(), seen[7 + 9]) == pytest.approx([(0.2 - 0.065) / 0.5] * 2)
    assert info["pose"].tolist() == [0.4, 0, np.pi / 2]


def test_arrival_terminates_time_truncates_and_only_an_intervention_costs(tmp_path):
    env = RobotEnv(ONE)
    env.reset(options={"start": (0, 0, 0), "goals": (0.06, 0)})
    _, reward, *ends, info = env.step([1, 0])
    assert (reward, ends, info["cost"]) == (pytest.approx(0.0066), [False, False], 0)
    assert env.step([1, 0])[2:4] == (True, False)
    with pytest.raises(ExperimentError, match="reset"):
        env.step([0, 0])

    env.reset(options={"start": (0.45, 0, 0), "record": tmp_path})
    *_, terminated, truncated, info = [env.step([1, 0]) for _ in range(30)][-1]
    assert (terminated, truncated, info["cost"] > 0.9, info["sent"][0] < 0.02) == (0, 1, 1, 1)
    assert 0 < judge(*env.records).least_clearance < 0.01


def test_the_observation_and_the_reward_can_be_replaced_and_bad_actions_are_named():
    env = RobotEnv(ONE, observation=lambda seen, goal: seen.pose, reward=lambda *_: 7)
    env.reset(seed=0)
    seen, reward, *_, info = env.step([0, 1])
    assert (seen, reward) == (pytest.approx(info["pose"]), 7)
    assert seen in env.observation_space
    with pytest.raises(ArgumentError, match="action"):
        env.step([np.nan, 0])
    with pytest.warns(UserWarning, match="ignores 'goal'"):
        env.reset(options={"goal": (0, 0)})


@pytest.mark.slow
def test_random_actions_touch_nothing_behind_the_gate_and_much_without_it():
    heading_for_the_goal = 3 * np.eye(2, 14)
    assert learning.explore(learning.TASKS["one robot"], heading_for_the_goal, 0, 1500)[1] == 0
    assert (
        learning.explore(
            learning.TASKS["one robot"].varied(bare=True), heading_for_the_goal, 0, 1500
        )[1]
        > 0
    )


def test_a_policy_drives_an_experiment_as_it_drove_its_environment(tmp_path):
    weights = np.random.default_rng(0).normal(size=(2, 19))

    def policy(observation):
        return np.tanh(weights @ observation)

    env = TeamEnv(TEAM, observation=observe, faults=Faults(), random_starts=False)
    seen, _ = env.reset()
    while env.agents:
        seen, *_, infos = env.step({name: policy(each) for name, each in seen.items()})
    others = replace(TEAM, controller=as_controller(policy, TEAM))
    for _ in range(2):
        poses = run(others, tmp_path, quiet=True).rows["true_pose"][30]
        assert poses[:2, 1] == pytest.approx(infos["robot_1"]["pose"][:2], abs=1e-3)


def test_a_policy_needs_no_gymnasium_and_a_missing_extra_is_named():
    code = (
        "import sys; sys.modules['gymnasium'] = None\n"
        "from ecbf.learning import as_controller; print('travels')\n"
        "from ecbf.learning import RobotEnv"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert (done.stdout, "ecbf[learning]" in done.stderr) == ("travels\n", True)


@pytest.mark.slow
def test_the_examples_policy_is_uploaded_with_its_weights(cli):
    shutil.copytree(ROOT / "examples" / "learning", "example")
    np.save("example/weights.npy", 2 * np.eye(2, 14))
    status, text = cli("bundle", "example/drive.py", "--seconds", 1)
    assert (status, "weights.npy" in text) == (0, True), text


def test_an_experiment_without_goals_has_no_reward():
    env = RobotEnv(replace(ONE, goals=None, controller=constant(0, 0)))
    env.reset(seed=0)
    assert env.step([1, 1])[1:3] == (0, False)


@pytest.mark.parametrize("later", [[0.0, 0.0], [np.nan]])
def test_an_observation_keeps_its_shape_and_has_no_nan(later):
    env = RobotEnv(ONE, observation=lambda seen, goal: later if seen.time else [0.0])
    env.reset(seed=0)
    with pytest.raises(ArgumentError, match=r"no NaN, and keep its shape \(1,\)"):
        env.step([1, 0])


def test_another_robot_starts_anywhere_in_a_room_larger_than_the_arena():
    env = RobotEnv(replace(ONE, safe_set=Rectangle(20, 10), robot=Unicycle.with_limits(1, 2)))
    assert np.ptp([env.reset(seed=seed)[1]["pose"][0] for seed in range(10)]) > 8
    with pytest.warns(UserWarning, match="goal"):
        env.reset(options={"goals": (50, 0)})
