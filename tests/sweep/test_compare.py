"""One's own quantities, the usual measures, the standard benchmark, and figures for a paper."""

import csv
import hashlib
from dataclasses import replace

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

import run_local
from ecbf import ArgumentError, NoAnswerError, log_metrics
from ecbf.report import draw_runs, draw_sweeps, read_records
from ecbf.report.export import write_data
from ecbf.robotarium import Experiment, constant, judge, run
from ecbf.suite import catalogue
from shapes import Disc, Rectangle

PAIR = Experiment(
    title="",
    safe_set=Rectangle(3, 2),
    extent=Disc(0.07),
    start=[(0, 0), (-0.4, 0.4), (0, 0)],
    controller=constant(0.1, 0),
    seconds=1,
)
STUDY = """
import numpy as np
from pathlib import Path
from ecbf import log_metrics
from ecbf.robotarium import Experiment, constant
from shapes import Disc

def scaled(dxu, x, gain=1.0):
    log_metrics(gain_used=gain)
    return gain * float(Path(__file__).with_name("weights.txt").read_text()) * dxu

experiment = Experiment(title="t", safe_set=Disc(1), extent=Disc(0.1), start=(0, 0, 0),
                        controller=constant(0.1, 0), seconds=0.5, method=scaled)
"""
SCRIPT = """
import numpy as np
import matplotlib.pyplot as plt
from rps.robotarium import Robotarium
from ecbf.robotarium import protect
from shapes import Disc

r = Robotarium(number_of_robots=1, show_figure=True, initial_conditions=np.zeros((3, 1)))
r = protect(r, Disc(0.8), Disc(0.3))
plt.gca().plot([-1, 1], [0.6, 0.6], color="#00FF00", lw=12, zorder=9)
for _ in range(4):
    r.get_poses()
    r.step()
plt.savefig("mine.png")
"""


def command(*words):
    return run_local.main([*map(str, words)])


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_quantities_reach_the_record_the_log_and_the_exports(tmp_path, capsys):
    def barrier(seen):
        log_metrics(own=-1.0)
        log_metrics(own=seen.index + 0.5)
        return np.zeros((0, 2)), np.zeros(0)

    def controller(x, t):
        log_metrics(**{"time": 7, "=late": [t, 2 * t]} if t > 0.5 else {})
        return 0 * x[:2] + 0.1

    record = run(
        replace(PAIR, method=barrier, controller=controller), tmp_path, upload=True, paced=False
    )
    (tmp_path / "log.txt").write_text(capsys.readouterr().out)
    for each in (record, *read_records(tmp_path / "log.txt")):
        assert each.metrics["own"][3].tolist() == [0.5, 1.5]
        assert np.isnan(each.metrics["=late"][10]).all()
        assert each.metrics["=late"][20] == pytest.approx([0.66, 1.32])
    row = rows_of(write_data(judge(record), tmp_path)[0])[41]
    assert (row["own"], row["logged_time"], row["'=late"][:4]) == ("1.5", "7.0", "1.32")


@pytest.mark.parametrize(
    "values",
    [{"a": "text"}, {"a": [1, 2, 3]}, {"a" * 41: 1}, {"a\n": 1}, {f"a{k}": k for k in range(33)}],
)
def test_a_bad_quantity_is_refused_in_a_run_and_ignored_outside(tmp_path, values):
    with pytest.raises(ArgumentError, match="metric"):
        run(replace(PAIR, controller=lambda x, t: log_metrics(**values)), tmp_path, quiet=True)
    log_metrics(**values)


def test_the_measures_of_a_known_run(tmp_path):
    def halving(dxu, x, seen):
        if 0.3 < seen[0].time < 0.5:
            raise NoAnswerError
        return dxu / 2

    measures = judge(run(replace(PAIR, method=halving), tmp_path, quiet=True)).measures
    assert measures["no_answer"] == pytest.approx(6 / 30)
    assert measures["deviation"] == pytest.approx((24 * 0.05 + 6 * 0.1) / 30)
    assert measures["jump"] == pytest.approx(2 * 0.05 / 29)
    assert (measures["overruled"], measures["method_time"] > 0) == (0, True)


def test_a_sweep_sums_up_quantities_and_notices_new_weights(tmp_path, capsys):
    (study := tmp_path / "study.py").write_text(STUDY)
    (tmp_path / "weights.txt").write_text("1")
    out = tmp_path / "out"
    words = "sweep", study, "--set", "gain=0.25,0.5,1", "--seeds", 2, "--workers", 1, "--out", out
    assert command(*words) == 0
    assert {row["gain_used_last"] for row in rows_of(out / "results.csv")} == {"0.25", "0.5", "1.0"}
    (axes,) = draw_sweeps([out], ["$mine"], ["deviation"], width=1).axes
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([(0.25, 75), (0.5, 50), (1, 0)]))
    assert axes.figure.get_figwidth() == pytest.approx(3.4)

    (tmp_path / "weights.txt").write_text("0.5")
    for again in (words, ("replay", out, 1, "--no-video")):
        capsys.readouterr()
        assert command(*again) != 0
        assert "weights.txt" in capsys.readouterr().err


@pytest.mark.slow
def test_the_benchmark_gives_the_same_rows_for_any_workers_and_tells_methods_apart(
    tmp_path, capsys
):
    options = "benchmark", "--quick", "--scene", "door, t", "--panels", "gate", "--method"
    assert command(*options, "tight,rps", "--workers", 2, "--out", tmp_path / "2") == 0
    assert command(*options, "tight", "--workers", 1, "--out", tmp_path / "1") == 0
    tight, rps = rows_of(tmp_path / "2/results.csv")
    assert rows_of(tmp_path / "1/results.csv") == [tight]
    assert float(tight["overruled"]) < 0.05 < 0.5 < float(rps["overruled"])
    assert "ecbf replay" in capsys.readouterr().out


def test_the_scenes_do_not_change_within_a_version():
    digest = hashlib.sha256()
    for name in catalogue.SCENES[::2]:
        each = catalogue.scene(name, 1)[0]
        areas = [shape.geometry.area for shape in (each.safe_set, *each.extents)]
        places = [o.pose for o in each.obstacles_at(3.0)]
        numbers = np.concatenate([np.ravel(each.start), areas, np.ravel(places), [each.seconds]])
        digest.update((numbers.round(2) + 0.0).tobytes())
    assert (catalogue.VERSION, digest.hexdigest()[:12]) == (2, "f9f300d4e706")
    for version, delay, lag in ((1, 5, 0), (2, 3, 0.125)):
        experiment, faults = catalogue.scene("door, testbed", 0, version)
        assert (faults.delay, experiment.settings["wheel_lag"]) == (delay, lag)


def test_runs_get_their_labels_and_only_the_panels_asked_for(tmp_path):
    records = [run(PAIR.varied(method), tmp_path, quiet=True) for method in ("tight", "sampled")]
    figure = draw_runs(records, ["ours", "theirs"], ["clearance"], width=1)
    assert [axes.get_ylabel() for axes in figure.axes] == ["clearance (mm)"]
    labels = [text.get_text() for text in figure.subfigs[0].legends[0].get_texts()]
    assert labels == ["ours (assisted)", "theirs (assisted)"]
    with pytest.raises(ArgumentError, match="slack"):
        draw_runs(records, panels=["slack"])


@pytest.mark.slow
def test_the_camera_and_a_saved_figure_have_the_scripts_drawing_and_the_body(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(SCRIPT)
    assert command("run", "script.py", "--camera", "--no-video", "--out", "out") == 0
    frames = imageio_ffmpeg.read_frames(str(tmp_path / "out/camera.mp4"))
    next(frames)
    filmed = np.frombuffer(list(frames)[-1], "u1").reshape(-1, 3)
    saved = np.array(Image.open(next(tmp_path.rglob("mine.png"))).convert("RGB")).reshape(-1, 3)
    for red, green, blue in (filmed.T.astype(int), saved.T.astype(int)):
        assert np.mean(green - np.maximum(red, blue) > 150) > 0.005
        assert np.mean(blue - red > 80) > 0.01
