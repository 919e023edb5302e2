"""The watchdog on its own, on a plant that shares nothing with it."""

import re

import numpy as np
import pytest

from benchmarks.plant import Bounds, Plant
from ecbf import TESTBED, Unicycle
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import STOP, Pose
from ecbf.monitor.watchdog import Watchdog
from ecbf.robotarium import Faults
from ecbf.robotarium.faults import AS_MEASURED, Injector
from tests import truth

ROBOT = Unicycle()


def commands(seed, steps, hold=None):
    """Full-speed commands of all kinds, each held for a random number of steps."""
    random, found = np.random.default_rng(seed), []
    while len(found) < steps:
        size = random.choice([0, 0.02, 0.3, 3, 3, 3])
        command = ROBOT.limit(tuple(size * random.normal(0, (0.15, 1))))
        found += [command] * (hold or random.choice([1, 3, 10, 40]))
    return found[:steps]


def watched(bounds, measure, step, told):
    """The texts of the findings, and the cap at each step."""
    watchdog, last, texts, caps = Watchdog(ROBOT, Uncertainty(**bounds), 1), STOP, [], []
    for command in told:
        texts += [f.reason[0] for f in watchdog.observe([Pose.at(*measure()[:, 0])], [last], [])]
        caps.append(watchdog.caps.get(0, np.inf))
        last = tuple(np.multiply(command, min(1, caps[-1] / (ROBOT.wheel_speed(command) + 1e-9))))
        step(np.c_[list(last)])
    return texts, np.array(caps)


def injected(bounds, faults, told):
    injector, x = Injector(Faults(**faults), ROBOT, 1), np.zeros((3, 1))

    def step(sent):
        x[:] = truth.arc(x, truth.STEP * sum(injector.act(sent)[0]))

    return watched(bounds, lambda: injector.measure(x), step, told)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "bounds", [TESTBED, {"wheel_lag": 0.3}, {"dead_band": 0.02}, {"delay": 2, "wheel_lag": 0.06}]
)
def test_no_alarm_with_every_fault_at_its_bound(bounds, seed):
    plant = Plant(
        np.zeros((3, 1)), Bounds(0.033, 0.11, **bounds), seed, hold=[1, 25, 999][seed % 3]
    )
    assert watched(bounds, plant.measure, plant.step, commands(seed, 600))[0] == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("bounds", "faults", "name", "least", "most"),
    [
        ({}, {"wheel_lag": 0.2}, "wheel_lag", 0.15, 0.3),
        ({}, {"delay": 5}, "delay", 5, 6),
        ({}, {"wheel_error": 0.4, "seed": 4}, "wheel_error", 0.1, 0.45),
        ({}, {"pose_error": (0.004, 0.05)}, "pose_error", 0.002, 0.008),
        (TESTBED, {**AS_MEASURED, "wheel_lag": 0.7}, "wheel_lag", 0.4, 1),
        (TESTBED, {**AS_MEASURED, "delay": 20}, "delay", 15, 24),
    ],
)
def test_past_the_bounds_it_names_the_cause_and_the_value(bounds, faults, name, least, most, seed):
    (text,), _ = injected(bounds, faults, commands(seed, 400, hold=30))
    assert least <= float(re.search(rf"{name}=\(?([\d.]+)", text)[1]) <= most


def test_a_robot_that_tops_out_is_capped_for_ever_longer_but_never_for_good():
    (text,), caps = injected(TESTBED, {**AS_MEASURED, "top_speed": 0.14}, [(0.2, 0)] * 1300)
    assert "slower than it is told" in text
    assert 0.12 < np.median(caps) < 0.14
    lifted = np.flatnonzero(np.isinf(caps[1:]) & np.isfinite(caps[:-1])) * 0.033
    assert np.diff(lifted) == pytest.approx([21], abs=1.5)


def test_a_lost_robot_and_a_gap_in_the_calls_are_not_judged():
    watchdog = Watchdog(ROBOT, Uncertainty(), 1)
    for step in range(60):
        if step == 40:
            watchdog.forget()
        x = 0.001 * step if step < 40 else 1 + 0.0066 * step
        assert not watchdog.observe([Pose.at(x, 0, 0)], [(0.2, 0)], [0] * (step < 40))
