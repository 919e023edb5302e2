"""What each built-in experiment is there to show, in the simulator that is installed."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import experiments
from ecbf.loading.files import load_experiment
from ecbf.report import read_records
from ecbf.robotarium import judge, run
from experiments import sample_count
from tests import truth


@pytest.fixture
def verdict(tmp_path):
    def of(name, offset=(0, 0, 0), **changes):
        experiment = load_experiment(experiments.locate(name)).varied(**changes)
        record = run(replace(experiment, start=experiment.start + np.c_[list(offset)]), tmp_path)
        assert record.header["simulator_errors"] == {} or record.method == "none"
        return judge(record)

    return of


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offset", "solver"),
    [
        ((0, 0, 0), "cvxopt"),
        ((0, 0.05, 0.2), "planar"),
        ((0.035, -0.035, -0.2), "planar"),
        ((-0.05, 0, 0.2), "planar"),
    ],
)
def test_polar_lp(verdict, offset, solver):
    result = verdict("polar_lp", offset, solver=solver)
    assert len(result.record.steps) == 2000
    assert 0 < result.least_clearance < 0.02
    assert result.path_length >= 10


@pytest.mark.slow
def test_sos_disc(verdict):
    result = verdict("sos_disc")
    assert len(result.record.steps) == 600
    assert 0 < result.least_clearance < 0.03
    assert result.path_length >= 2
    assert result.shares["fallback"] + result.shares["recovering"] < 0.02


@pytest.mark.slow
def test_case_study_1(cli):
    assert cli("run", "case_study_1", "--no-video", "--out", "out")[0] == 0
    experiment = load_experiment(experiments.locate("case_study_1"))
    poses = {record.method: record.rows["pose"][:, :, 0] for record in read_records("out")}
    farthest = {method: np.hypot(*x[:, :2].T).max() for method, x in poses.items()}
    least = {
        m: truth.clearance(experiment.safe_set, experiment.extent, x).min()
        for m, x in poses.items()
    }
    assert farthest["none"] > 1 > farthest["point"]
    assert least["point"] < 0 < least["sos"] < 0.03


@pytest.mark.slow
def test_doorway(verdict):
    tight, shrunk, point = (
        verdict("doorway", method=m, solver="planar") for m in ("tight", "shrunk", "point")
    )
    assert (tight.safe, tight.arrived) == (True, 1)
    assert shrunk.safe
    assert shrunk.record.rows["pose"][:, 0].max() < 0
    assert not point.safe


def test_sofa(verdict):
    result = verdict("sofa")
    assert (result.safe, result.arrived) == (True, 1)
    assert not verdict("sofa", method="point").safe


def test_a_disc_that_fits_nowhere_stands_still(verdict):
    result = verdict("sofa", method="shrunk", seconds=2)
    assert result.safe
    assert result.path_length == 0
    assert result.shares["recovering"] == 1


@pytest.mark.slow
def test_patrol(verdict):
    result = verdict("patrol", seconds=25)
    assert result.safe
    assert result.record.rows["pose"][:, 0].max() > 1
    assert not verdict("patrol", method="none", seconds=25).safe


@pytest.mark.slow
def test_swap(verdict):
    result = verdict("swap")
    assert result.record.times[-1] < result.arrival_time + 3 < 60
    assert (result.safe, result.arrived) == (True, 8)


@pytest.mark.slow
def test_more_samples_need_less_room(monkeypatch):
    monkeypatch.setattr(sample_count, "COUNTS", (8, 500))
    findings = sample_count.work(Figure())
    assert findings.sound
    assert (np.diff(findings.data[:, :, 0], axis=0) < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["example_1", "drone"])
def test_a_study_comes_out_as_predicted(cli, name):
    assert cli("run", name, "--out", "out")[0] == 0
    data = np.load("out/study.npy")
    assert Path("out/study.png").stat().st_size > 10_000
    if name == "example_1":
        assert data[:, 1] == pytest.approx([-6 * 2**0.5, -6 * (2 - 2**0.5) ** 0.5], abs=1e-3)
    else:
        farthest = np.linalg.norm(data, axis=2).max(axis=1)
        assert farthest[0] > 1 > 0.92 > farthest[1:].max() > 0.7


@pytest.mark.slow
def test_an_experiment_runs_as_a_plain_script(tmp_path):
    root = Path(experiments.__file__).parent.parent
    paths = os.pathsep.join([str(root), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, experiments.locate("doorway")]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b" SAFE" in done.stdout
    assert len(list(tmp_path.glob("runs/doorway-*/run.npy"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["maze", "parking"])
def test_a_planned_experiment_arrives_reverses_on_the_way_and_records_its_route(verdict, name):
    result = verdict(name)
    assert (result.safe, result.arrived, result.record.header["ended"]) == (True, 1, "arrived")
    assert (
        result.record.rows["sent"][:, 0].min() < -0.1 < 0.1 < result.record.rows["sent"][:, 0].max()
    )
    ((route,),) = (entry["paths"] for entry in result.record.header["routes"])
    assert route[-1] == pytest.approx(np.ravel(result.record.header["goals"]), abs=1e-3)
