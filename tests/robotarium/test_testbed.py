"""The testbed as it really is: its delay, and what happens when the assumptions break."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from ecbf import TESTBED, AssumptionWarning, Obstacle
from ecbf import create_extent_barrier_certificate as create
from ecbf.report import read_records
from ecbf.robotarium import Faults, Hostile, constant, judge, run
from ecbf.suite.rooms import scene
from experiments.polar_lp import experiment as polar_lp
from experiments.sos_disc import experiment as sos_disc
from shapes import Disc, Ellipse, Rectangle
from tests import truth

MEASURED = {"delay": 5, "pose_error": (0.001, 0.005)}
QUICK = polar_lp.varied(seconds=8, solver="planar", **TESTBED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "method", "path"),
    [
        (polar_lp, "sampled", 10.5),
        (polar_lp, "tight", 10.5),
        (sos_disc.varied(seconds=10), "sos", 1.3),
    ],
)
def test_five_steps_late_the_body_stays_near_the_wall(experiment, method, path):
    settings = TESTBED | {"solver": "cvxopt" if method == "sos" else "planar"}
    certificate = experiment.varied(method, **settings).certificate()
    run = truth.drive(
        certificate, experiment.start, experiment.controller, experiment.steps, Faults(**MEASURED)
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
    with pytest.warns(AssumptionWarning):
        assert judge(run(hostile, tmp_path, faults=Faults(**MEASURED, wheel_lag=0.2))).safe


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
        5,
        6,
        2,
    )
    status, text = cli(
        "sweep", experiment_file(), "--testbed", "--seeds", 1, "--workers", 1, "--fault", "delay=0"
    )
    assert (status, "delay=6" in text, "faults: delay=0 pose_error=0.001" in text) == (
        0,
        True,
        True,
    )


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
