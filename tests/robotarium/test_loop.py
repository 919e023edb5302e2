import json
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import PathPatch
from rps.robotarium import Robotarium
from threadpoolctl import threadpool_info, threadpool_limits

from ecbf import ArgumentError
from ecbf.report import read_records
from ecbf.robotarium import Faults, constant, judge, run
from ecbf.robotarium.floor import has_display
from ecbf.robotarium.simulator import make_robotarium
from experiments.polar_lp import experiment as polar_lp
from shapes import Disc, Rectangle
from tests import truth

SHORT = polar_lp.varied(seconds=1, solver="planar")


def test_the_record_is_plain_files_that_hold_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(pickle, "load", None)
    start = SHORT.start.copy()
    run(SHORT, tmp_path)
    assert "No errors" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.npy", "run.txt"]
    rows, header = np.load(tmp_path / "run.npy"), json.loads((tmp_path / "run.txt").read_text())
    wanted = truth.drive(SHORT.certificate(), start, (0.2, 0.3), 30)
    assert rows["pose"] == pytest.approx(wanted.poses)
    assert rows["sent"][:-1] == pytest.approx(wanted.sent)
    assert (rows["nominal"][:-1, :, 0] == (0.2, 0.3)).all()
    assert (np.diff(rows["clock"]) > rows["filter_time"][:-1]).all()
    assert (header["version"], header["ended"], header["rows"]) == (3, "completed", 31)
    assert header["filter"]["gains"][0]["B"] == pytest.approx(60.6, abs=0.01)
    assert (start == SHORT.start).all()


def test_an_earlier_run_is_never_overwritten(tmp_path):
    run(SHORT, tmp_path)
    first = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(SHORT, tmp_path).path.name == "run-2.txt"
    assert all(path.read_bytes() == data for path, data in first.items())


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("where", ["controller", "step"])
def test_a_cut_run_stops_the_robots_and_saves_its_record(
    tmp_path, monkeypatch, capsys, error, where
):
    commands, step, send = [], Robotarium.step, Robotarium.set_velocities

    def cut(here):
        if here == where and len(commands) == 10:
            raise error

    monkeypatch.setattr(Robotarium, "step", lambda self: (cut("step"), step(self)))
    monkeypatch.setattr(Robotarium, "set_velocities", lambda *a: (commands.append(a[2]), send(*a)))
    with pytest.raises(error):
        run(replace(SHORT, controller=lambda x, t: cut("controller") or (0.1, 0)), tmp_path)
    (record,) = read_records(tmp_path)
    assert len(record.steps) == 10
    assert ("interrupted" if error is KeyboardInterrupt else "ZeroDivision") in record.header[
        "ended"
    ]
    assert commands[-2].any()
    assert not commands[-1].any()
    assert "No errors" in capsys.readouterr().out


def test_one_runs_simulator_errors_are_not_anothers(tmp_path):
    leaving = replace(SHORT, safe_set=Disc(3), start=(1.58, 0, 0))
    assert "outside the arena" in run(leaving, tmp_path).header["simulator_errors"]
    assert not judge(read_records(tmp_path)[0]).safe
    assert run(SHORT, tmp_path).header["simulator_errors"] == {}


def test_the_floor_is_drawn_on_one_figure_whichever_simulator_this_is(tmp_path):
    plt.close("all")
    record = run(SHORT.varied(seconds=0.2), tmp_path, show=True, paced=False)
    (number,) = plt.get_fignums()
    (axes,) = plt.figure(number).axes
    (body,) = (p for p in axes.patches if type(p) is PathPatch and p.zorder == 1.5)
    outline = (body.get_transform() - axes.transData).transform(body.get_path().vertices)
    middle = (outline.min(axis=0) + outline.max(axis=0)) / 2
    assert middle == pytest.approx(record.steps["pose"][-1, :2, 0], abs=1e-3)
    axes.figure.canvas.draw()
    image = np.asarray(axes.figure.canvas.buffer_rgba())[::-1]
    for place, shade in (((0, 0.415), 0), ((0, 0.3), 255), ((0, 0.6), 128)):  # a thick black wall
        column, row = axes.transData.transform(place).astype(int)
        assert image[row, column, :3].tolist() == pytest.approx([shade] * 3, abs=2)
    plt.close("all")


def test_faults_are_seeded_and_within_their_bounds(tmp_path):
    def rows(seed):
        faults = Faults(delay=2, pose_error=(0.003, 0.02), stretch=1.5, wheel_error=0.1, seed=seed)
        return run(replace(SHORT, controller=constant(0.1, 0)), tmp_path, faults=faults).rows

    one = rows(1)
    assert (one["pose"] == rows(1)["pose"]).all()
    assert (one["pose"] != rows(2)["pose"]).all()
    error = (one["pose"] - one["true_pose"])[:, :, 0]
    assert 0.002 < np.hypot(*error[:, :2].T).max() <= 0.003
    assert 0.015 < np.abs(error[:, 2]).max() <= 0.02
    speeds = np.hypot(*np.diff(one["true_pose"][:, :2, 0], axis=0).T) / np.diff(one["time"])
    assert speeds[:2].tolist() == [0, 0]
    assert 1e-5 < np.abs(speeds[2 : SHORT.steps + 2] - 0.1).max() <= 0.01
    assert not speeds[SHORT.steps + 2 :].any()
    assert 0.045 < np.diff(one["time"]).max() <= 0.0495


def test_the_verdict_agrees_with_the_tests_own_geometry(tmp_path):
    for method in ("sampled", "point"):
        experiment = polar_lp.varied(method, 8, solver="planar")
        verdict = judge(run(experiment, tmp_path))
        wanted = truth.clearance(
            polar_lp.safe_set, polar_lp.extent, verdict.record.rows["pose"][:, :, 0]
        )
        assert verdict.clearances.distance[:, 0] == pytest.approx(wanted, abs=2e-4)
        assert verdict.safe == (method == "sampled")


def test_the_verdict_sees_a_contact_between_two_steps(tmp_path):
    blade, post = Rectangle(0.001, 0.2), Disc(0.0005, (0.0033, 0))
    experiment = replace(
        SHORT.varied("none"), safe_set=Disc(1) - post, extent=blade, start=(0, 0, 0)
    )
    verdict = judge(run(replace(experiment, controller=constant(0.2, 0)), tmp_path))
    assert verdict.clearances.distance.min() > 0.002
    assert not verdict.safe


def test_the_verdict_sees_robots_overlap_and_robots_stuck(tmp_path):
    pair = replace(SHORT, start=[(-0.2, 0.2), (0, 0), (0, np.pi)], controller=constant(0.1, 0))
    assert judge(run(pair.varied("none"), tmp_path)).least_clearance < -0.03
    pushing = replace(SHORT.varied(seconds=6), safe_set=Rectangle(0.75, 0.75), start=(0.21, 0, 0))
    assert judge(run(replace(pushing, controller=constant(0.1, 0)), tmp_path)).stuck
    assert not judge(run(replace(pushing, controller=constant(0, 0)), tmp_path)).stuck


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": (0, 0)}, "start must have shape"),
        ({"seconds": 1e9}, "seconds"),
        ({"extent": [Disc(0.1)] * 2}, "2 extents"),
        ({"controller": (0.1, 0)}, "function"),
        ({"controller": lambda x, t: (np.nan, 0)}, "controller's command must be finite"),
        ({"obstacles": lambda t: [Disc(1)]}, "Obstacle"),
    ],
)
def test_a_bad_experiment_is_named(tmp_path, change, cause):
    with pytest.raises(ArgumentError, match=cause):
        run(replace(SHORT, **change), tmp_path)


def test_a_display_is_noticed_if_the_backend_has_windows(monkeypatch):
    assert not has_display()
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "tk")
    assert has_display()


def test_the_loop_runs_on_one_blas_thread(tmp_path):
    def look(x, t):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return 0, 0

    threads = set()
    with threadpool_limits(2):
        run(replace(SHORT.varied(seconds=0.04), controller=look), tmp_path)
    assert threads == {1}


def test_the_drive_to_the_start_has_one_blas_thread(monkeypatch):
    seen = []
    monkeypatch.setattr(Robotarium, "__init__", lambda *_, **__: seen.extend(threadpool_info()))
    with threadpool_limits(2):
        make_robotarium(np.zeros((3, 1)), figure=False, paced=False, drive_in=True)
    assert {pool["num_threads"] for pool in seen} == {1}
