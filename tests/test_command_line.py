from pathlib import Path

import pytest

import run_local
from ecbf.report import read_records


def test_no_arguments_runs_polar_lp(cli, monkeypatch):
    seen = []
    monkeypatch.setattr(run_local, "run_experiment", lambda args: seen.append(args) or True)
    assert cli()[0] == 0
    assert (seen[0].experiment, seen[0].no_video) == ("polar_lp", False)


def test_list(cli):
    status, text = cli("list")
    assert status == 0
    assert {"polar_lp", "doorway", "sofa", "swap", "patrol"} <= {
        row.split()[0] for row in text.splitlines()
    }


@pytest.mark.slow
def test_a_users_file_with_a_helper_and_a_shape_file_runs_from_anywhere(cli, experiment_file):
    file = experiment_file(
        "safe_set=load_shape('room.csv'), controller=steer", "from helper import steer"
    )
    file.with_name("helper.py").write_text("steer = lambda x, t: (0.2, 0)")
    file.with_name("room.csv").write_text("-1;-1\n0,6;-1\n0,6;1\n-1;1")
    status, text = cli("run", file, "--no-video", "--show", "--set", "samples=50")
    assert (status, " SAFE" in text, "no display" in text) == (0, True, True)
    (folder,) = Path("runs").iterdir()
    assert read_records(folder)[0].header["filter"]["samples"] == 50

    assert cli("run", file, "--no-video", "--method", "none", "--out", "bare")[0] == 1
    status, text = cli("report", folder, "bare/run.npy", "--no-video", "--out", "both")
    assert (status, "UNSAFE" in text, Path("both/report.pdf").exists()) == (1, True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run nothing", "choose from case_study_1"),
        ("run nothing.py", "no file nothing.py"),
        ("run polar_lp --method sos", "needs polynomial shapes"),
        ("run polar_lp --method magic", "unknown method"),
        ("run polar_lp --seconds -1", "seconds must be"),
        ("run polar_lp --seconds nan", "finite"),
        ("run polar_lp --set gama=3", "choose from samples, solver, delay"),
        ("run polar_lp --set samples", "NAME=VALUE"),
        ("run polar_lp --set unwedge=no", "true or false"),
        ("run polar_lp --fault jitter=no", "true or false"),
        ("run polar_lp --set delay={[1]}", "whole number"),
        ("bundle polar_lp --set file=1", "unknown setting"),
        ("sweep polar_lp --set samples=50,abc", "whole number"),
        ("run polar_lp --set extent=3", "unknown setting"),
        ("run polar_lp --fault lag=3", "choose from delay"),
        ("run polar_lp --set pose_error=1,2", "0.003:0.02"),
        ("run drone --seconds 3", "fixed study"),
        ("report .", "no run record"),
        ("report absent", "does not exist"),
        ("sweep polar_lp --seeds 0", "seeds"),
        ("sweep polar_lp --method tight,magic", "unknown method"),
        ("sweep polar_lp --seeds 999999 --set samples=8,9", "at most 1,000,000"),
        ("sweep drone", "must define experiment"),
        ("replay . 0", "no sweep"),
    ],
)
def test_bad_input_is_status_2_with_its_cause_and_writes_nothing(cli, words, cause):
    status, text = cli(*words.split())
    assert (status, cause in text, "Traceback" in text) == (2, True, False), text
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ("1 / 0", "mine.py, line 4: ZeroDivisionError"),
        ("def f(:", "SyntaxError"),
        ("exit()", "may exit"),
    ],
)
def test_a_broken_file_is_named(cli, experiment_file, before, cause):
    status, text = cli("run", experiment_file(before=before))
    assert (status, cause in text) == (2, True), text


@pytest.mark.parametrize(("error", "wanted"), [("KeyboardInterrupt", 130), ("OverflowError", 2)])
def test_a_run_cut_by_its_controller_keeps_its_record(cli, experiment_file, error, wanted):
    before = f"def steer(x, t):\n    if t > 0.2: raise {error}\n    return 0.1, 0"
    status, text = cli("run", experiment_file("controller=steer", before), "--out", "out")
    assert (status, "7 of 61" in text) == (wanted, True)
    assert len(read_records("out")[0].steps) == 7
