"""The testbed as it really is: its delay, and what happens when the assumptions break."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from ecbf import TESTBED, AssumptionWarning, Obstacle
from ecbf import create_extent_barrier_certificate as create
from ecbf.report import read_records
from ecbf.report.estimate import estimate
from ecbf.robotarium import Faults, Hostile, constant, judge, protect, run
from ecbf.robotarium.faults import AS_MEASURED
from ecbf.robotarium.simulator import Euler
from ecbf.suite.rooms import scene
from experiments.polar_lp import experiment as polar_lp
from experiments.sos_disc import experiment as sos_disc
from shapes import Disc, Ellipse, Rectangle
from tests import truth

MEASURED = {"delay": 5, "pose_error": (0.001, 0.005)}
QUICK = polar_lp.varied(seconds=8, solver="planar", **TESTBED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "method", "path", "plant"),
    [
        (polar_lp, "sampled", 10.5, {}),
        (polar_lp, "sampled", 10.5, {"delay": 6, "wheel_lag": 0}),
        (polar_lp, "tight", 10.5, {"delay": 4, "wheel_lag": 0.125}),
        (sos_disc.varied(seconds=10), "sos", 1.25, {}),
    ],
)
def test_on_the_logs_robots_the_body_stays_near_the_wall(experiment, method, path, plant):
    settings = TESTBED | {"solver": "cvxopt" if method == "sos" else "planar"}
    certificate = experiment.varied(method, **settings).certificate()
    run = truth.drive(
        certificate,
        experiment.start,
        experiment.controller,
        experiment.steps,
        Faults(**AS_MEASURED | plant),
    )
    clearance = truth.clearance(experiment.safe_set, experiment.extent, run.poses[::4, :, 0])
    assert 0.005 < clearance.min() <= 0.03 + 0.005 * (method == "sos")
    assert method == "sos" or np.median(clearance) <= 0.045
    assert run.path >= path
    assert certificate.findings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [{"delay": 0}, {"delay": 6}, {"delay": 6, "jitter": True}, {"delay": 5, "top_speed": 0.14}],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_no_contact_under_hostile_commands(faults, seed):
    experiment = scene(seed, robots=1 + (seed == 2), spare=0.02)
    certificate = experiment.varied(
        ("sampled", "tight")[seed % 2], solver="planar", **TESTBED
    ).certificate()
    injected = Faults(**TESTBED | faults, seed=seed)
    run = truth.drive(certificate, experiment.start, experiment.controller, 200, injected)
    assert truth.least_clearance(experiment.safe_set, experiment.extents, run) > 0
    assert "top_speed" in faults or certificate.findings == []


def test_a_robot_that_tops_out_is_held_below_that_and_named_once(tmp_path):
    with pytest.warns(AssumptionWarning, match="robot 0 is slower") as caught:
        record = run(QUICK, tmp_path, faults=Faults(**MEASURED, top_speed=0.14))
    assert len(caught) == 1
    wheels = np.abs(record.steps["sent"][60:, :, 0]) @ [1, 0.055]
    assert 0.11 < np.median(wheels) <= wheels.max() <= 0.14
    verdict = judge(read_records(tmp_path)[0])
    assert verdict.safe
    assert "robot 0 is slower" in str(verdict)
    assert "assumptions were broken" in verdict.conclusion


def test_wheels_that_lag_are_noticed_and_no_wall_is_met(tmp_path):
    hostile = replace(QUICK, controller=Hostile(QUICK.safe_set, 1))
    with pytest.warns(AssumptionWarning, match="wheel_lag=0.[3-5]"):
        assert judge(run(hostile, tmp_path, faults=Faults(**MEASURED, wheel_lag=0.5))).safe


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "word"), [("lost", "not a number"), ("frozen", "froze"), ("jump", "jumped")]
)
def test_a_robot_that_is_not_tracked_stops_and_the_run_goes_on(tmp_path, fault, word):
    pair = replace(
        QUICK, start=[(-0.4, 0.3), (-0.1, -0.05), (0, np.pi)], controller=constant(0.15, 0.2)
    )
    with pytest.warns(AssumptionWarning, match=word):
        run(pair, tmp_path, faults=Faults(**MEASURED, **{fault: 0.4}))
    (record,) = read_records(tmp_path)
    held = (np.diff(record.steps["pose"], axis=0) == 0).all(axis=1)
    assert len(record.steps) == pair.steps
    assert held.any()
    assert not record.steps["sent"][1:].transpose(0, 2, 1)[held].any()
    verdict = judge(record)
    assert (verdict.safe, verdict.path_length > 0.3, word in str(verdict)) == (True, True, True)


def test_single_integrator_commands_get_a_warning_that_names_the_cause():
    certificate, x = create(Rectangle(3.2, 2), Disc(0.06)), np.array([[0], [-0.6], [np.pi / 2]])
    with pytest.warns(AssumptionWarning, match="single-integrator.*protect"):
        for _ in range(20):
            x[:2] += 0.033 * certificate([[0], [0.15]], x)
    with pytest.raises(ValueError, match="no single-integrator barrier"):
        certificate([[0], [0.15]], x[:2])


def test_sending_something_else_gets_a_warning_and_a_slower_robot():
    certificate, x = create(Disc(5), Ellipse(0.15, 0.1)), np.zeros((3, 1))
    with pytest.warns(AssumptionWarning, match="Send exactly what the certificate returns"):
        for _ in range(30):
            sent = certificate([[0.15], [0]], x)
            x = truth.euler(x, truth.STEP * (sent + [[0], [1]]))
    assert sent[0, 0] == pytest.approx(0.1)


def test_a_start_outside_gets_a_warning_and_a_safe_one_none():
    certificate = create(Disc(1), Disc(0.1))
    with pytest.warns(AssumptionWarning, match="robot 1 starts outside the safe set"):
        certificate(np.zeros((2, 2)), [(0, 0.95), (0, 0), (0, 0)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        truth.drive(create(Disc(1), Disc(0.1)), (0.899, 0, 1), Hostile(Disc(1)), 100)


@pytest.mark.slow
def test_one_flag_injects_the_testbed_and_sets_the_bounds(cli, experiment_file):
    assert (
        cli(
            "run",
            experiment_file("settings={'stretch': 2}"),
            "--testbed",
            "--no-video",
            "--out",
            "out",
        )[0]
        == 0
    )
    header = read_records("out")[0].header
    assert (header["faults"]["delay"], header["filter"]["delay"], header["filter"]["stretch"]) == (
        3,
        6,
        2,
    )
    status, text = cli(
        "sweep", experiment_file(), "--testbed", "--seeds", 1, "--workers", 1, "--fault", "delay=0"
    )
    assert (status, "sampled, testbed, faults: delay=0 |" in text) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "far_off"), [(0, []), (1, [Obstacle(Disc(0.1), (9, 0, 0), (0.01, 0, 0))])]
)
def test_with_a_delay_it_takes_bends_at_a_pace_that_the_gate_admits(seed, far_off):
    certificate = polar_lp.varied("tight", solver="planar", **TESTBED).certificate()
    faults = Faults(**MEASURED, wheel_error=0.03, seed=seed)
    run = truth.drive(
        certificate, polar_lp.start, polar_lp.controller, 450, faults, obstacles=lambda t: far_off
    )
    assert np.isin(run.status, ["fallback", "recovering"]).mean() < 0.02
    assert run.path > 2.4
    assert truth.least_clearance(polar_lp.safe_set, polar_lp.extent, run) > 0.01


class Rolling(Euler):
    """Hands its robot over in a spin, as the testbed does. It slows with a time constant."""

    def __init__(self, start, lag):
        super().__init__(start)
        self.rolling, self.kept = np.array([[0.1], [0.44]]), np.exp(-0.033 / lag)

    def step(self):
        self.rolling = self._commands + self.kept * (self.rolling - self._commands)
        self._poses = truth.euler(self._poses, 0.033 * self.rolling)


@pytest.mark.parametrize("lag", [0.1, 1e9])
def test_the_start_pose_is_taken_only_once_the_robots_rest(lag):
    robots = Rolling(np.zeros((3, 1)), lag)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = protect(robots, Disc(2), Disc(0.1), record=False, **TESTBED).get_poses()
    assert ["poses still change" in str(each.message) for each in caught] == [True] * (lag > 1)
    if lag < 1:
        assert start[2, 0] == pytest.approx(0.037, abs=0.001)
        assert np.abs(robots.rolling).max() < 1e-5


@pytest.mark.parametrize(("stretch", "broken"), [(1.25, False), (4.7, True)])
def test_a_loop_that_is_slower_than_its_bound_is_a_finding(tmp_path, stretch, broken):
    slowly = replace(QUICK, controller=constant(0.02, 0)).varied(seconds=0.3)
    verdict = judge(run(slowly, tmp_path, faults=Faults(stretch=stretch), quiet=True))
    assert ("assumptions were broken" in verdict.conclusion) == broken
    assert ("41 ms that stretch allows" in str(verdict)) == broken


@pytest.mark.parametrize(("slow_steps", "broken"), [(1, False), (20, True)])
def test_on_the_testbed_that_goes_by_the_clock(tmp_path, slow_steps, broken):
    record = run(QUICK.varied(seconds=1), tmp_path, quiet=True)
    record.header["from_upload"] = True
    periods = np.where(np.arange(len(record.rows)) <= slow_steps, 0.094 if broken else 0.05, 0.033)
    record.rows["clock"] = periods.cumsum()
    assert ("assumptions were broken" in judge(record).conclusion) == broken
    assert "stretch=" in judge(record).notes[0]


@pytest.mark.parametrize("faults", [{"delay": 6}, {"wheel_lag": 0.1}], ids=str)
def test_the_verdict_follows_the_robots_until_they_rest(tmp_path, faults):
    late = replace(polar_lp, safe_set=Rectangle(2, 2), extent=Disc(0.1), start=(0.599, 0, 0))
    late = replace(late, controller=constant(0.2, 0)).varied("none", 47 * 0.033)
    record = run(late, tmp_path, faults=Faults(**faults), quiet=True)
    assert (len(record.steps), record.steps["true_pose"][-1, 0, 0] < 0.9) == (47, True)
    assert judge(record).least_clearance == pytest.approx(0.301 - 47 * 0.0066, abs=3e-5)


def test_the_verdict_follows_a_long_step_round_its_bend(tmp_path):
    circling = replace(
        polar_lp, safe_set=Disc(1) - Disc(0.09, (0, 0.1)), extent=Disc(0.005), start=(0, 0, 0)
    )
    circling = replace(circling, controller=constant(0.12, 1.2)).varied("none", 0.1)
    record = run(circling, tmp_path, faults=Faults(stretch=25, seed=1), quiet=True)
    assert np.diff(record.times).max() > 0.6  # its chord cuts 6 mm into the bend
    assert judge(record).least_clearance == pytest.approx(0.005, abs=2e-4)


def test_a_report_finds_a_dead_band(tmp_path):
    creeping = replace(polar_lp, controller=lambda x, t: (0.04 * np.sin(t), 0.3 * np.sin(3 * t)))
    record = run(creeping.varied("none", 8), tmp_path, faults=Faults(dead_band=0.02), quiet=True)
    assert estimate(record).settings == {"dead_band": "0.02"}
