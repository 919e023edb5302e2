import numpy as np
import pytest

from ecbf import Unicycle
from ecbf.model.faults import Uncertainty
from ecbf.model.lag import LaggingWheels
from ecbf.model.robot import Pose
from ecbf.model.wheels import Wheels
from ecbf.monitor.prediction import DelayEstimator, Prediction
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import Injector
from tests import truth

ROBOT = Unicycle()


@pytest.mark.parametrize("bounds", [{"delay": 4}, {"delay": 3, "wheel_lag": 0.3}])
def test_it_predicts_where_the_robot_would_come_to_rest(bounds):
    faults = Uncertainty(**bounds)
    injector = Injector(Faults(faults.delay, wheel_lag=faults.likely_lag), ROBOT, 1)
    wheels, x = LaggingWheels.at_rest(Wheels.at_rest(ROBOT, faults)), np.zeros((3, 1))
    for step in range(100):
        if step == 30:
            measured = Pose.at(*x[:, 0])
            (predicted,) = Prediction(ROBOT, faults).predict([measured], [wheels])
        command = (0.15, 0.8) if step < 30 else (0, 0)
        x = truth.arc(x, truth.STEP * injector.act(np.c_[list(command)])[0][0])
        wheels = wheels.after(command)
    rest = complex(*x[:2, 0])
    assert abs(predicted.position - rest) < 0.07 * abs(measured.position - rest)


def test_it_smooths_noise_away_but_stays_within_its_bound():
    faults, random = Uncertainty(pose_error=(0.003, 0.02)), np.random.default_rng(0)
    prediction, wheels = Prediction(ROBOT, faults), [Wheels.at_rest(ROBOT, faults)]
    seen = np.append(random.uniform(-0.003, 0.003, 200), 0.5)
    found = np.array([prediction.predict([Pose.at(x, 0, 0)], wheels)[0].position for x in seen])
    assert found[20:-1].std() < seen[:-1].std() / 2
    assert np.abs(found - seen).max() <= 0.003 + 1e-12


@pytest.mark.parametrize("delay", [0, 3, 6])
def test_the_true_delay_is_found(delay):
    estimator, injector = DelayEstimator(ROBOT, 6, 1), Injector(Faults(delay), ROBOT, 1)
    x, sent = np.zeros((3, 1)), np.zeros((2, 1))
    for step in range(40):
        estimator.observe(x, sent)
        sent = np.c_[[0.1 * np.sin(step / 3), 0.5]]
        x = truth.euler(x, truth.STEP * injector.act(sent)[0][0])
    assert estimator.steps == delay
