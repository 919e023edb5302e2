"""A sweep is of one version of the code, says what it lacks, and leaves nothing running."""

import json
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import run_local
from ecbf.report import draw_sweeps
from ecbf.report.sweep_results import read_journal

QUICK = ("--seconds", 0.1, "--workers", 1, "--out", "s")
SCRIPT = """import argparse
import numpy as np
from rps.robotarium import Robotarium
from ecbf.robotarium import protect
from shapes import Disc
from controller import command
parser = argparse.ArgumentParser()
parser.add_argument("--gain", type=float, required=True)
gain = parser.parse_args().gain
r = Robotarium(number_of_robots=1, show_figure=False, initial_conditions=np.zeros((3, 1)))
r = protect(r, Disc(0.9), Disc(0.1), method="tight")
for _ in range(10):
    r.get_poses(); r.set_velocities(np.arange(1), gain * np.array(command())); r.step()
"""


@pytest.fixture
def script(cli):
    Path("script.py").write_text(SCRIPT)
    Path("controller.py").write_text("from params import V\ndef command(): return [[V], [0.0]]\n")
    Path("params.py").write_text("V = 0.05\n")
    return "script.py"


@pytest.mark.parametrize("edited", ["mine.py", "gains.py"])
def test_a_sweep_stops_when_its_code_is_edited(cli, edited):
    Path("gains.py").write_text("K = 1\n")
    Path("mine.py").write_text(
        "import subprocess, sys\nfrom gains import K\n"
        "def mine(dxu, x, seen):\n"
        "    if seen[0].time == 0:\n"
        f"        subprocess.run([sys.executable, '-c', \"open('{edited}', 'a').write('#')\"])\n"
        "    return K * dxu\n"
    )
    status, text = cli("sweep", "polar_lp", "--method", "mine.py:mine", "--seeds", 3, *QUICK)
    assert (status, f"{edited} has changed while the sweep ran" in text) == (2, True)
    assert len(read_journal(Path("s"))) == 1


def test_a_scripts_helper_is_found_at_any_depth(cli, script):
    sweep = ("sweep", script, "--seeds", 1, *QUICK, "--", "--gain", 2)
    assert cli(*sweep)[0] == 0
    assert read_journal(Path("s"))[0]["path_m"] == pytest.approx(3 * 0.033 * 0.1, abs=1e-4)
    assert cli("replay", "s", 0, "--no-video", "--out", "again")[0] == 0
    assert Path("again/report.png").exists()
    Path("params.py").write_text("V = 0.150\n")
    for command in (sweep, ("replay", "s", 0)):
        status, text = cli(*command)
        assert (status, "params.py has changed" in text) == (2, True)


@pytest.mark.slow
def test_options_reach_a_script_and_its_upload(cli, script):
    assert "0.05 m" in cli("run", script, "--no-video", "--", "--gain", 3)[1]
    status, text = cli("bundle", script)
    assert (status, "arguments are required: --gain" in text) == (2, True)
    status, text = cli("bundle", script, "--", "--gain", 3)
    assert (status, "path 0.05 m" in text) == (0, True), text
    assert "are for a protected script" in cli("run", "polar_lp", "--", "--gain", 3)[1]


def test_failed_rows_are_tried_again_and_missing_ones_are_counted(cli, monkeypatch):
    Path("m.py").write_text("import os\ndef f(dxu, x):\n    return dxu * int(os.environ['UP'])\n")
    sweep = ("sweep", "polar_lp", "--method", "m.py:f", "--seeds", 3, *QUICK)
    assert cli(*sweep)[0] == 1
    monkeypatch.setenv("UP", "1")
    status, text = cli(*sweep, "--label", "ours")
    assert (status, "3 that failed are tried again" in text) == (0, True)
    Path("s/journal.jsonl").write_text(json.dumps(read_journal(Path("s"))[0]))
    status, text = cli("report", "s")
    assert (status, "unfinished: 1 of 3 runs" in text, "| ours " in text) == (1, True, True)
    assert "1 of 3" in Path("s/report.md").read_text()
    with pytest.warns(UserWarning, match="1 of 3"):
        draw_sweeps(["s"])


@pytest.mark.slow
@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_workers_end_with_their_sweep(tmp_path, end):
    options = "sweep", "polar_lp", "--seconds=1", "--seeds=999", "--workers=2", f"--out={tmp_path}"
    with subprocess.Popen([sys.executable, run_local.__file__, *options]) as sweep:
        while sweep.poll() is None and len(read_journal(tmp_path)) < 6:
            time.sleep(0.05)
        workers = psutil.Process(sweep.pid).children(recursive=True)
        getattr(sweep, end)()
    assert len(workers) >= 2
    for _ in range(200):
        if not (left := [worker for worker in workers if is_alive(worker)]):
            break
        time.sleep(0.1)
    for worker in left:
        worker.kill()
    assert not left


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
