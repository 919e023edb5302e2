"""Wheels that lag and have a dead band: the bound against brute force, and the closed loop."""

import numpy as np
import pytest

from benchmarks import lag
from ecbf import TESTBED, ArgumentError, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.braking import towards
from ecbf.model.faults import Uncertainty
from ecbf.model.lag import LaggingWheels
from ecbf.model.wheels import BrakingWheels, Wheels
from shapes import Disc, Rectangle
from tests import truth

TO_WHEELS = np.array([[1, -0.055], [1, 0.055]])
POINTS = np.repeat(0.2 * np.exp(2j * np.pi * np.arange(7) / 7) * np.linspace(0, 1, 7), 12)
DIRECTIONS = np.tile(np.exp(2j * np.pi * np.arange(12) / 12), 7)


def true_poses(random, faults, sent, measured_at):
    """Worst-case runs of the commands `sent`, side by side, from the pose at step `measured_at`."""
    runs = 24
    time_constant = faults.wheel_lag * random.choice([1, 1, 1, 0.5, 1e-9], runs) + 1e-12
    errors = 1 + faults.wheel_error * random.choice([-1, 1], (2, runs))
    dead = faults.dead_band * random.integers(2, size=(2, runs))
    offset = faults.pose_error[0] * np.exp(7j * random.random(runs))
    x = np.array([offset.real, offset.imag, faults.pose_error[1] * random.choice([-1, 1], runs)])
    late, long = (
        random.choice([0, faults.delay], (2, runs)),
        random.choice([1, faults.stretch], (2, runs)),
    )
    padded = np.vstack([np.zeros((faults.delay, 2)), sent, np.zeros((faults.delay + 60, 2))])
    rolling, poses = np.zeros((2, runs)), [x]
    for step in range(len(padded) - faults.delay):
        future = int(step >= measured_at)
        told = TO_WHEELS @ padded[step + faults.delay - late[future]].T
        given, seconds = (told - np.clip(told, -dead, dead)) * errors, 0.033 * long[future] / 2
        for _ in range(2):
            kept = np.exp(-seconds / time_constant)
            rolled = given * seconds + (rolling - given) * time_constant * (1 - kept)
            rolling = given + (rolling - given) * kept
            if future:
                poses.append(truth.arc(poses[-1], np.linalg.solve(TO_WHEELS, rolled)))
    return np.array(poses)


@pytest.mark.parametrize("robot", [Unicycle(), Unicycle(acceleration=0.5, turn_acceleration=8)])
@pytest.mark.parametrize(
    "bounds", [{"wheel_lag": 0.06}, {"wheel_lag": 0.3}, {"dead_band": 0.02}, TESTBED], ids=str
)
def test_the_bound_holds_at_the_extremes_and_is_nearly_reached(robot, bounds):
    random, faults, closest = np.random.default_rng(0), Uncertainty(**bounds), 0
    kind = BrakingWheels if robot.acceleration else Wheels
    for trial in range(25):
        model, sent = LaggingWheels.at_rest(kind.at_rest(robot, faults)), []
        for step in range(history := random.integers(1, 30)):
            if step == 0 or random.random() < 0.1:
                wish = robot.limit(tuple(random.normal(0, (0.3, 1)) * random.choice([0.05, 1, 1])))
            model = model.after(sent[-1]) if sent else model
            sent.append(towards(robot, model.last, wish))
        bound, farthest = (
            model.bound([model], sent[-1:], np.zeros(1)),
            model.farthest(sent[-1], 0.2),
        )
        if refused := trial % 3 == 0:
            sent[-1] = model.backup
        while any(sent[-1]):
            model = model.after(sent[-1])
            sent.append(model.backup)
        x, y, heading = true_poses(random, faults, sent, history - 1).transpose(1, 0, 2)[..., None]
        moved = (POINTS * np.exp(1j * heading) + x + 1j * y - POINTS).reshape(-1, len(POINTS))
        advance = (moved * DIRECTIONS.conj()).real.max(axis=0)
        allowed = bound.advance(np.zeros(len(POINTS), int), POINTS, DIRECTIONS)
        assert (advance <= allowed + 1e-12).all()
        assert np.abs(moved).max() <= bound.reach(0.2)[0] + 1e-12
        assert refused or np.abs(moved).max() <= farthest + faults.blur(0.2) + 1e-12
        closest = max(closest, (advance / (allowed + 1e-6)).max())
    assert closest > 0.8


def test_a_retreat_waits_until_the_debt_towards_the_wall_has_gone():
    model = LaggingWheels.at_rest(Wheels.at_rest(Unicycle(), Uncertainty(wheel_lag=0.1)))
    nose = np.zeros(1, int), np.array([0.1 + 0j]), np.array([1 + 0j]), np.zeros(1), 0.0
    retreats = []
    for command in [(-0.1, 0), (0.2, 0), *[(0, 0)] * 80]:
        model = model.after(command)
        retreats.append(model.bound([model], [(-0.1, 0)], np.zeros(1)).retreats(*nose).item())
    assert (retreats[0], any(retreats[1:50]), retreats[-1]) == (True, False, True)


@pytest.mark.slow
@pytest.mark.parametrize("scene", lag.SCENES)
@pytest.mark.parametrize("assist", [True, False])
def test_hostile_commands_touch_only_if_the_bound_is_withheld(scene, assist):
    assert all(
        lag.run(scene, bound, assist, seed, steps=110) > 0 for seed, bound in enumerate(lag.LAGS)
    )
    assert assist or any(lag.run(scene, 0.3, assist, s, False, 110) <= 0 for s in range(9))


def test_a_robot_that_is_measured_too_near_to_prove_any_gap_backs_away_in_the_end():
    certificate = create(Rectangle(2, 2), Disc(0.1), "none", assist=False, **TESTBED)
    x = np.array([[0.88], [0], [0]])
    for _ in range(40):
        x = truth.euler(x, truth.STEP * certificate([[0.2], [0]], x))
    x[0] = 0.899
    assert [certificate([[-0.2], [0]], x)[0, 0] for _ in range(100)][-1] < -0.19


@pytest.mark.parametrize("name", ["wheel_lag", "dead_band"])
@pytest.mark.parametrize("value", [-0.1, np.nan, "0.1", 125])
def test_a_bad_bound_is_named(name, value):
    with pytest.raises(ArgumentError, match=name):
        create(Disc(1), Disc(0.1), **{name: value})
