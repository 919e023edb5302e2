"""Plain rps scripts, with one line added."""

import atexit
import copy
import os
import pickle
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from rps.robotarium import Robotarium

from ecbf import ArgumentError, EcbfError, Obstacle
from ecbf.report import read_records
from ecbf.robotarium import judge, protect, script_runs
from ecbf.robotarium.simulator import Euler, make_robotarium
from shapes import Disc, Ellipse, Rectangle

ROOM, BODY = Rectangle(1.2, 1), Ellipse(0.12, 0.08)
SCRIPT = """\
import numpy as np
import rps.robotarium as robotarium
from ecbf.robotarium import protect
from shapes import Ellipse, Rectangle

start = np.array([[-0.25, 0.25], [0.0, 0.01], [0.0, np.pi]])
r = robotarium.Robotarium(number_of_robots=2, show_figure={figure}, initial_conditions=start)
r = protect(r, Rectangle(1.2, 1), Ellipse(0.12, 0.08), solver="planar")
log = []
for step in range({steps}):
    x = r.get_poses()
    log.append(x[0, 0])
    r.set_velocities(np.arange(2), np.array([[0.15, 0.15], [0.0, 0.0]]))
    r.step()
{after}
"""


@pytest.fixture
def script(tmp_path):
    def write(after="r.debug()", figure=False, steps=50):
        path = tmp_path / "user" / "plain.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(SCRIPT.format(after=textwrap.dedent(after), figure=figure, steps=steps))
        return path

    return write


@pytest.fixture
def robots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start = np.array([[-0.3, 0.3], [0.0, 0.01], [0.0, np.pi]])
    return make_robotarium(start, figure=False, paced=False, drive_in=False)


def test_commands_for_some_robots_and_steps_with_none_are_filtered(robots, capsys):
    r = protect(robots, ROOM, BODY, give_way=False)
    r.get_poses()
    r.set_velocities([1], np.array([[0.2], [0.0]]))
    r.step()
    for _ in range(90):
        x = r.get_poses()
        r.step()
    assert x[0, 0] == -0.3
    assert r.certificate.last.status == ["nominal", "filtered"]
    r.call_at_scripts_end()
    assert 0 < judge(r.records[0]).least_clearance < 0.03
    assert capsys.readouterr().out.splitlines()[-1] == "Verdict: SAFE"


def test_stepping_the_unprotected_robotarium_is_pointed_out(robots, capsys):
    unused = protect(robots, ROOM, BODY)
    robots.get_poses()
    robots.step()
    unused.debug()
    assert "r = protect(r" in capsys.readouterr().out.splitlines()[-1]


def test_all_else_is_the_robotariums_own(robots):
    r = protect(robots, ROOM, BODY)
    r.note = "mine"
    assert (robots.note, r.number_of_robots, isinstance(r, Robotarium)) == ("mine", 2, True)
    r.get_poses()
    with pytest.raises(AssertionError, match="once per call"):
        r.get_poses()
    for mistake, cause in (
        (lambda: r.set_velocities([2], np.zeros((2, 1))), "ids must be from 0 to 1"),
        (lambda: r.set_velocities([0, 1], np.full((2, 2), np.nan)), "velocities must be finite"),
        (lambda: protect(r, ROOM, BODY), "protected already"),
        (lambda: protect(ROOM, r, BODY), "needs an rps Robotarium first"),
        (lambda: protect(robots, ROOM, [BODY]), "2 robots, but 1 extents"),
    ):
        with pytest.raises(ArgumentError, match=cause):
            mistake()
    r.debug()


def test_moving_obstacles_are_avoided_and_recorded(robots):
    r = protect(robots, Rectangle(3, 2), BODY, solver="planar")
    for step in range(150):
        r.get_poses()
        r.set_obstacles([Obstacle(Disc(0.05), (-0.3, 0.45 - 0.1 * 0.033 * step, 0), (0, -0.1, 0))])
        r.step()
    r.debug()
    verdict = judge(r.records[0])
    assert (verdict.safe, len(verdict.record.obstacles), verdict.path_length > 0.05) == (
        True,
        1,
        True,
    )


def test_a_class_that_counts_no_errors_is_not_said_to_have_none(tmp_path, monkeypatch):
    class Hardware:
        number_of_robots = 1
        get_poses = staticmethod(lambda: np.zeros((3, 1)))
        set_velocities = step = debug = staticmethod(lambda *_: None)

    monkeypatch.chdir(tmp_path)
    r = protect(Hardware(), ROOM, BODY)
    r.step()
    r.debug()
    assert judge(r.records[0]).facts()["its complaints"] == "not known"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after", "ended"), [("", "completed"), ("1 / 0", "failed with ZeroDivision")]
)
def test_on_its_own_a_script_is_recorded_however_it_ends(script, tmp_path, after, ended):
    paths = os.pathsep.join([str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")])
    file = script(after, steps=5)
    file.write_text(file.read_text().replace("show_figure", "sim_in_real_time=False, show_figure"))
    done = subprocess.run(
        [sys.executable, file],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines()[-1].startswith("Verdict: SAFE"), done.stderr
    (record,) = read_records(next(tmp_path.glob("runs/plain-*")))
    assert (len(record.steps), record.header["ended"].startswith(ended)) == (5, True)


@pytest.mark.slow
def test_a_script_with_its_own_drawing_and_files_goes_through_run_sweep_and_bundle(cli, script):
    after = """
        axes = getattr(r, "_axes_handle", None) or r.axes
        axes.plot(log, np.load("heights.npy")[0] * np.ones(len(log)))
        np.save("my_log.npy", log)
        r.debug()
    """
    file = script(after, figure=True)
    np.save(file.with_name("heights.npy"), [0.3])
    for name in ("my_log.npy", "my_log-2.npy"):
        status, text = cli("run", file, "--no-video", "--out", "out", "--set", "samples=99")
        assert (status, text.splitlines()[-1], len(np.load(f"out/{name}"))) == (
            0,
            "Verdict: SAFE",
            50,
        )
    assert read_records("out")[0].header["filter"]["samples"] == 99
    assert not Path("out/heights.npy").exists()

    status, text = cli(
        "sweep", file, "--seeds", 2, "--method", "tight,none", "--workers", 1, "--out", "many"
    )
    outcomes = [
        line.split(",")[5] for line in Path("many/results.csv").read_text().splitlines()[1:]
    ]
    assert (status, outcomes) == (1, ["safe", "safe", "unsafe", "unsafe"]), text
    assert np.load("many/row-0/my_log.npy")[0] != np.load("many/row-1/my_log.npy")[0]
    assert cli("replay", "many", 1, "--no-video")[0] == 0

    status, text = cli("bundle", file, "--out", "upload")
    assert (status, "delay=6" in text, "Robots       2" in text) == (0, True, True), text
    assert sorted(os.listdir("upload")) == ["ecbf_library.py", "heights.npy", "main.py", "plain.py"]
    assert Path("upload/plain.py").read_bytes() == file.read_bytes()


def test_seconds_cuts_off_a_script_that_never_ends(cli, script):
    assert cli("run", script(steps=10**9), "--seconds", 0.33, "--no-video", "--out", "out")[0] == 0
    assert len(read_records("out")[0].steps) == 10


@pytest.mark.parametrize("command", ["run", "sweep", "bundle"])
def test_a_file_with_neither_protect_nor_an_experiment_is_not_run(cli, tmp_path, command):
    (tmp_path / "bare.py").write_text("open('ran', 'w')  # protect(r)")
    status, text = cli(command, "bare.py")
    assert (status, "neither a call of protect nor an experiment" in text) == (2, True)
    assert os.listdir() == ["bare.py"]


def episode(**options):
    r = protect(Euler(np.zeros((3, 2)) + [0, 0.3]), ROOM, BODY, "tight", samples=20, **options)
    r.step()
    return r


def test_a_training_loop_leaks_no_files_and_prints_nothing_for_each(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(script_runs, "_open", script_runs._Open())
    for _ in range(12):
        episode()
    assert (len(script_runs._open.runs), capsys.readouterr().out) == (1, "")
    script_runs._open._close_all()
    assert "recorded under runs/: 11, of which 0 unsafe" in capsys.readouterr().out
    ends = [r.header["ended"] for run in Path("runs").iterdir() for r in read_records(run)]
    assert ends == ["completed"] * 12
    atexit.unregister(script_runs._open._close_all)


def test_with_no_record_it_writes_and_prints_nothing_and_still_filters(robots, capsys):
    r = protect(robots, ROOM, BODY, solver="planar", record=False)
    for _ in range(60):
        x = r.get_poses()
        r.set_velocities(slice(None), np.array([[-0.2, -0.2], [0, 0]]))
        r.step()
    r.debug()
    assert (os.listdir(), capsys.readouterr().out, r.records) == ([], "", [])
    assert 0.45 < np.abs(x[0]).min() < 0.48


@pytest.mark.parametrize("ids", [1, -1, (1,), range(1, 2), slice(1, 9), [False, True], [1.0]])
def test_any_index_of_numpys_serves_as_ids(ids):
    r = episode(record=False)
    r.set_velocities(ids, np.array([[0.1], [0]]))
    assert r._ecbf.nominal[0].tolist() == [0, 0.1]


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (copy.copy, "cannot be copied"),
        (copy.deepcopy, "cannot be copied"),
        (pickle.dumps, "cannot be copied or pickled"),
        (lambda r: r.initialize(np.zeros((3, 2))), "without the filter"),
        (lambda r: r.set_velocities(None, np.zeros((2, 2))), "ids must be"),
    ],
)
def test_what_cannot_work_when_protected_is_plainly_refused(use, cause):
    with pytest.raises(EcbfError, match=cause):
        use(episode(record=False))


@pytest.mark.parametrize("looks_first", [False, True])
def test_assigned_poses_and_a_reset_begin_a_new_episode(cli, looks_first):
    starts = np.array([[[0.6], [0], [0]], [[-0.9], [0], [0]]])
    plain = make_robotarium(starts[0], figure=False, paced=False, drive_in=False)
    r = protect(plain, Rectangle(3, 1.8) - Disc(0.2), Disc(0.08))
    for start in starts:
        setattr(r, "_poses" if hasattr(plain, "_poses") else "poses", start.copy())
        for step in range(10):
            if looks_first:
                r.get_poses()
            if step in (0, 5):  # without a jump, a reset does not end the run
                r.certificate.reset()
            if not looks_first:
                r.get_poses()
            r.set_velocities([0], np.array([[0.1], [0.0]]))
            r.step()
    r.debug()
    verdicts = [judge(record) for record in r.records]
    assert [verdict.safe for verdict in verdicts] == [True, True]
    assert bool(verdicts[0].notes) == looks_first  # it saw the poses jump before it was told
    assert [verdict.path_length for verdict in verdicts] == pytest.approx([0.033] * 2, abs=1e-4)
