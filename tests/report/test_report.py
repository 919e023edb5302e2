import json
import tracemalloc
from dataclasses import replace

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

from ecbf.errors import EcbfError, RecordError
from ecbf.report import read_records, report, style
from ecbf.report.encoding import encode
from ecbf.report.estimate import estimate
from ecbf.report.figure import make_figure
from ecbf.report.style import Run
from ecbf.report.video import make_video
from ecbf.robotarium import Faults, constant, judge, run
from experiments.patrol import experiment as patrol
from experiments.polar_lp import experiment as polar_lp

QUICK = polar_lp.varied(seconds=1, solver="planar")


@pytest.mark.slow
def test_the_video_is_browser_h264_at_real_speed_and_shows_the_filter_act(tmp_path):
    experiment = replace(
        QUICK, title=r"$\oops{ 50% <b>", start=(0, 0.15, np.pi / 2), controller=constant(0.15, 0)
    )
    report([run(experiment, tmp_path)], tmp_path)
    frames = imageio_ffmpeg.read_frames(str(tmp_path / "report.mp4"))
    facts = next(frames)
    images = [np.frombuffer(frame, np.uint8).reshape(*facts["size"][::-1], 3) for frame in frames]
    assert (facts["codec"], facts["pix_fmt"][:7], len(images)) == ("h264", "yuv420p", 31)
    assert facts["fps"] == pytest.approx(1 / 0.033, abs=0.01)
    data = (tmp_path / "report.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")
    amber = [(np.abs(image - np.array([248, 214, 135])).max(axis=2) < 20).sum() for image in images]
    assert amber[25] > amber[0] + 3000
    assert experiment.title in (tmp_path / "report.txt").read_text()


@pytest.mark.slow
def test_several_runs_make_one_table_one_figure_and_one_gif(tmp_path):
    records = [run(QUICK.varied(method), tmp_path / method) for method in ("none", "tight")]
    report(records, tmp_path, "gif")
    assert "| no filter" in (tmp_path / "report.txt").read_text()
    assert Image.open(tmp_path / "report.png").width > 1200
    assert Image.open(tmp_path / "report.gif").n_frames in (12, 13)
    first = (tmp_path / "report.png").read_bytes()
    report(records[:1], tmp_path, None)
    assert (
        (tmp_path / "report.png").read_bytes() == first != (tmp_path / "report-2.png").read_bytes()
    )


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(tmp_path):
    peaks = []
    for seconds in (0.2, 0.2, 1.5):
        runs = [Run("", judge(run(QUICK.varied(seconds=seconds), tmp_path)))]
        tracemalloc.start()
        make_video(runs, tmp_path / "video.mp4")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 1120 * 800  # a quarter of one frame


@pytest.mark.slow
@pytest.mark.parametrize(
    ("delay", "noise", "more"),
    [
        (0, (0.001, 0.005), {}),
        (3, (0.003, 0.02), {}),
        (2, (0.003, 0.02), {"stretch": 1.5, "wheel_error": 0.05}),
        (7, (0, 0), {}),
    ],
)
def test_injected_faults_are_recovered(tmp_path, delay, noise, more):
    bounds = {"delay": delay, "pose_error": noise, **more}
    record = run(QUICK.varied(seconds=25, **bounds), tmp_path, faults=Faults(**bounds, seed=delay))
    record.rows["true_pose"] = record.header["faults"] = np.nan  # the testbed returns neither
    found = estimate(record)
    assert found.delay == delay
    assert found.pose_error == pytest.approx(noise, rel=0.3, abs=1e-6)
    assert 0.033 * more.get("stretch", 1) == pytest.approx(found.period[1], rel=0.02)


def test_a_delay_that_cannot_be_seen_is_not_made_up(tmp_path):
    idle = replace(QUICK.varied(seconds=5), controller=constant(0, 0))
    assert (
        estimate(run(idle, tmp_path, faults=Faults(delay=3, pose_error=(0.003, 0.02)))).delay
        is None
    )


@pytest.fixture
def folder(tmp_path):
    run(QUICK, tmp_path)
    return tmp_path


def test_downloads_are_read_as_they_come(folder):
    (folder / "run.txt").rename(folder / "run (1).txt")
    (folder / "run.npy").rename(folder / "1234_run.npy")
    (folder / "log.txt").write_text("Initializing 1 robots")
    (folder / "other.txt").write_text('{"gain": 1}')
    np.save(folder / "other.npy", np.array([{}], dtype=object))
    for path in (folder, folder / "run (1).txt", folder / "1234_run.npy"):
        (record,) = read_records(path)
        assert len(record.steps) == 30


def test_what_can_be_read_of_a_truncated_table_is_reported(folder):
    data = (folder / "run.npy").read_bytes()
    (folder / "run.npy").write_bytes(data[: len(data) // 2])
    (record,) = read_records(folder)
    assert 10 < len(record.rows) < 16
    assert f"truncated: only {len(record.rows)} of 31 rows" in str(judge(record))


def test_a_killed_run_is_readable(tmp_path):
    def look(x, t):
        if t > 0.3 and not seen:
            seen.extend(read_records(tmp_path))
        return 0.1, 0

    seen = []
    run(replace(QUICK, controller=look), tmp_path)
    assert len(seen[0].rows) == 10
    assert "was cut" in str(judge(seen[0]))


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("run.txt", lambda d: d.replace(b'"version": 3', b'"version": 4'), "format 4.*Upgrade"),
        ("run.txt", lambda d: d[:900], "truncated or damaged"),
        ("run.txt", lambda d: d[:9], "truncated or damaged"),
        ("run.txt", lambda d: d.replace(b'"extents"', b'"x"'), "damaged"),
        ("run.txt", lambda d: d.replace(b"POLYGON", b"POLY"), "damaged"),
        ("run.txt", lambda d: d.replace(b'"run": "', b'"run": "0'), "another run"),
        ("run.npy", lambda d: d[:40], "truncated or damaged"),
        ("run.npy", lambda d: b"", "truncated or damaged"),
    ],
)
def test_a_damaged_record_gets_a_clear_message(folder, name, spoil, cause):
    (folder / name).write_bytes(spoil((folder / name).read_bytes()))
    with pytest.raises(RecordError, match=cause):
        read_records(folder)


@pytest.mark.slow
def test_format_1_as_documented_can_be_reported(tmp_path):
    """Written out in full, so that it stays format 1 when the recorder moves on."""
    vectors = [("pose", 3), ("true_pose", 3), ("nominal", 2), ("sent", 2)]
    fields = [(name, "<f8") for name in ("time", "clock", "filter_time")]
    fields += [(name, "<f8", (size, 1)) for name, size in vectors]
    rows = np.zeros(
        2, [*fields, ("status", "S10", (1,)), ("obstacle_pose", "<f8", (3, 0)), ("run", "S8")]
    )
    rows["time"], rows["status"][:, 0], rows["run"] = (0, 0.033), ("nominal", "stopped"), "0123abcd"
    rows["true_pose"][1, 0] = 0.005
    np.save(tmp_path / "run.npy", rows)
    square = "POLYGON ((-{0} -{0}, {0} -{0}, {0} {0}, -{0} {0}, -{0} -{0}))".format
    header = {
        **{"format": "ecbf run record", "version": 1, "run": "0123abcd", "title": "Old"},
        **{"from_upload": False, "planned_steps": 1, "rows": 2, "ended": "completed"},
        "robot": {"time_step": 0.033, "max_speed": 0.2, "half_base": 0.055, "lookahead": 0.05},
        **{"filter": {"method": "sampled"}, "faults": {}, "versions": {"simulator": "rps 2.x"}},
        "safe_set": {"name": "", "wkt": square(1)},
        **{"extents": [{"name": "", "wkt": square(0.1)}], "obstacles": [], "goals": None},
    }
    (tmp_path / "run.txt").write_text(json.dumps(header))
    (verdict,) = report(read_records(tmp_path), tmp_path, None)
    assert verdict.least_clearance == pytest.approx(0.895)


def test_a_missing_or_failing_ffmpeg_gets_a_clear_message(tmp_path, monkeypatch):
    frames = [memoryview(bytes(4 * 10**6))] * 9
    with pytest.raises(EcbfError, match="could not be written"):
        encode(frames, (1, 1), 30, tmp_path / "odd.mp4")
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "absent"))
    with pytest.raises(EcbfError, match="needs ffmpeg"):
        encode(frames, (2, 2), 30, tmp_path / "video.mp4")


def images_of(path):
    frames = imageio_ffmpeg.read_frames(str(path))
    size = next(frames)["size"]
    return [np.frombuffer(frame, np.uint8).reshape(*size[::-1], 3) for frame in frames]


@pytest.mark.slow
def test_a_video_ends_soon_after_the_motion_and_can_be_sped_up(tmp_path):
    brief = replace(QUICK.varied(seconds=20), controller=lambda x, t: (0.1 * (t < 2), 0))
    runs = [Run("", judge(run(brief, tmp_path)))]
    assert 25 < len(images_of(make_video(runs, tmp_path / "fast.mp4", speed=4))) < 65


def test_an_unsafe_run_stays_marked_in_its_own_panel(tmp_path):
    brush = replace(
        QUICK, start=(0, 0.24, np.pi / 2), controller=lambda x, t: (0.2 if t < 0.2 else -0.2, 0)
    )
    runs = [Run(m, judge(run(brush.varied(m, 0.7), tmp_path))) for m in ("tight", "none")]
    assert runs[1].verdict.least[-1] > 0 > runs[1].verdict.least_clearance
    red = (
        np.abs(
            images_of(make_video(runs, tmp_path / "v.mp4"))[-1][:560] - np.array([217, 38, 44])
        ).max(axis=2)
        < 40
    )
    assert red[:, :540].sum() == 0
    assert red[:, 580:].sum() > 3000


def test_compared_teams_are_drawn_with_the_plan_of_the_moment_shown(tmp_path, monkeypatch):
    apart = replace(QUICK, start=[(-0.2, 0.2), (0, 0), (np.pi, 0)], controller=constant(0.1, 0))
    record, figures = run(apart, tmp_path), []  # they are closest at the start
    record.header["routes"] = [
        {"step": step, "paths": [[[0, y], [0.1, y]]] * 2} for step, y in ((0, 0.1), (20, 0.2))
    ]
    monkeypatch.setattr(style, "save", lambda figure, _: figures.append(figure))
    make_figure([Run("a", judge(record))] * 2, tmp_path)
    panel = figures[0].axes[0]
    assert [line.get_ydata()[0] for line in panel.lines if line.get_linestyle() == ":"] == [0.1] * 2
    assert panel.get_title().endswith("at 0.0 s")


def test_a_teams_start_is_drawn_with_its_first_plan(tmp_path, monkeypatch):
    apart = replace(QUICK, start=[(-0.2, 0.2), (0, 0), (np.pi, 0)], controller=constant(0.1, 0))
    record, figures = run(apart, tmp_path), []
    record.header["routes"] = [
        {"step": step, "paths": [[[0, y], [0.1, y]]] * 2} for step, y in ((1, 0.1), (3, 0.2))
    ]
    monkeypatch.setattr(style, "save", lambda figure, _: figures.append(figure))
    make_figure([Run("a", judge(record))], tmp_path)
    panel = figures[0].axes[0]
    assert [line.get_ydata()[0] for line in panel.lines if line.get_linestyle() == ":"] == [0.1] * 2


@pytest.mark.parametrize(("plans", "listed"), [(1, True), (30, False)])
def test_the_key_lists_goals_only_if_they_are_drawn(tmp_path, monkeypatch, plans, listed):
    record, figures = run(replace(QUICK, goals=(0, 0), seconds=0.2), tmp_path), []
    record.header["routes"] = [{"step": 0, "paths": [[[0, 0], [0.1, 0]]]}] * plans
    monkeypatch.setattr(style, "save", lambda figure, _: figures.append(figure))
    make_figure([Run("a", judge(record))], tmp_path)
    keys = [text.get_text() for text in figures[0].subfigs[0].legends[0].texts]
    assert ("goal" in keys) == listed


def test_the_key_does_not_blame_a_wall_for_an_obstacle(tmp_path):
    runs = [Run("", judge(run(e.varied(seconds=0.1), tmp_path))) for e in (QUICK, patrol)]
    assert [style.acting([one]) for one in runs] == ["a wall acts", "a wall or obstacle acts"]
