"""Sweeps from Python and in a notebook, and their statistics."""

import importlib
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from jupyter_client.manager import run_kernel
from scipy import stats

from ecbf import TESTBED, ArgumentError, Unicycle
from ecbf.methods import paper
from ecbf.report import statistics
from ecbf.robotarium import Experiment, Faults, constant, run
from ecbf.sweep import objects, run_sweep
from shapes import Disc

SHORT = Experiment(
    title="Short",
    safe_set=Disc(0.5),
    extent=Disc(0.1),
    start=(0, 0, 0),
    controller=constant(0.1, 0),
    seconds=0.3,
)


def scaled(by):
    class Scaled:
        def __init__(self, gamma=1.0):
            self.share = by * gamma

        def __call__(self, dxu, x):
            return self.share * dxu

    return Scaled


def test_objects_are_swept_resumed_and_replayed_as_files_are(cli, capsys):
    def sweep(experiment=SHORT, by=0.1):
        gains = {"gamma": np.array([1, 5])}
        return run_sweep(experiment, ["tight", scaled(by)], gains, seeds=4, out="s", workers=1)

    table = pd.DataFrame(sweep())
    paths = table[table.method == "Scaled"].groupby("gamma").path_m.mean()
    assert paths.to_dict() == pytest.approx({1: 0.003, 5: 0.0149}, abs=1e-4)
    assert table.equals(pd.DataFrame(sweep()))
    assert "Resuming: 16 of 16" in capsys.readouterr().out
    assert cli("replay", "s", 15, "--no-video")[0] == 0
    for other in ({"by": 0.2}, {"experiment": replace(SHORT, controller=constant(0.2, 0))}):
        with pytest.raises(ArgumentError, match="holds something else"):
            sweep(**other)

    summary = pd.read_csv("s/summary.csv").iloc[-1]
    ours, base = (
        table.query(f"method == '{name}' and gamma == 5").least_clearance_mm
        for name in ("Scaled", "tight")
    )
    assert summary.difference_from == "tight, gamma=5"
    ends = summary.least_clearance_mm_difference_low, summary.least_clearance_mm_difference_high
    assert ends == pytest.approx(stats.ttest_rel(ours, base).confidence_interval())
    text = Path("s/summary.md").read_text()
    assert "0.0% [0.0%, 60.2%]" in text
    assert "| Scaled, gamma=5 | tight, gamma=5 | 4 " in text


def test_no_unsafe_run_of_fifty_has_the_exact_upper_end():
    assert statistics.of_share([False] * 50) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 50)))


def test_one_sweep_has_the_testbed_off_and_on_and_a_method_with_and_without_help(cli):
    options = {"assist": False}, {"testbed": [False, True]}
    rows = run_sweep(SHORT, ["tight", "tight+assist"], *options, seeds=1, out="s", workers=1)
    assert [row["help"] for row in rows] == ["gate alone"] * 2 + ["assisted"] * 2
    assert [row["fault_testbed"] for row in rows] == [False, True] * 2
    assert [row.get("delay") for row in rows] == [None, TESTBED["delay"]] * 2
    assert "| tight+assist, testbed |" in Path("s/summary.md").read_text()
    assert cli("replay", "s", 3, "--no-video")[0] == 0


NOTEBOOK = """
from ecbf.report import *
from ecbf.robotarium import *
from ecbf.sweep import run_sweep
from shapes import Disc
short = Experiment(title="T", safe_set=Disc(1), extent=Disc(0.1), start=(0, 0, 0), seconds=1,
                   controller=lambda x, t: (0.1, 1))
def half(dxu, x): return dxu / 2
rows = run_sweep(short, [half], seeds=2, out="sweep", workers=2)
assert [row["outcome"] for row in rows] == ["safe"] * 2
record = run(short, "run", quiet=True)
display(record, report([record], "run", video=None), draw_runs([record]), draw_sweeps(["sweep"]))
"""


@pytest.mark.slow
def test_a_notebook_shows_figures_and_short_records(tmp_path):
    shown = []
    environment = os.environ | {"IPYTHONDIR": str(tmp_path)}
    with run_kernel(cwd=tmp_path, env=environment) as kernel:
        reply = kernel.execute_interactive(NOTEBOOK, output_hook=shown.append, timeout=120)
    assert reply["content"]["status"] == "ok", reply["content"]
    record, verdicts, *figures = (m["content"]["data"] for m in shown if "data" in m["content"])
    assert len(record["text/plain"] + verdicts["text/plain"]) < 400
    assert len(record["text/html"]) < 8000
    assert ["image/png" in figure for figure in figures] == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_an_imported_method_is_swept_as_it_is_in_memory(cli, monkeypatch, workers):
    Path("gains.py").write_text(
        "K = 0.2\ndef scaled(dxu, x): return K * dxu\n"
        "class Scaled:\n    def __call__(self, dxu, x): return K * dxu\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    gains = importlib.import_module("gains")
    methods = [gains.scaled, gains.Scaled, lambda dxu, x: gains.K * dxu]
    try:
        for gains.K in (0.2, 0.9):
            rows = run_sweep(SHORT, methods, seeds=1, out=f"at {gains.K}", workers=workers)
            assert [row["path_m"] for row in rows] == pytest.approx([0.03 * gains.K] * 3, rel=0.02)
        with pytest.raises(ArgumentError, match="holds something else"):
            run_sweep(SHORT, methods, seeds=1, out="at 0.2", workers=workers)
    finally:
        del sys.modules["gains"]
    assert not [p for p in psutil.Process().children() if "LokyProcess" in " ".join(p.cmdline())]
    Path("gains.py").unlink()
    assert cli("replay", "at 0.9", 0, "--no-video")[0] == 0


def test_faults_are_lists_of_values_by_name():
    with pytest.raises(ArgumentError, match="faults must be a dict"):
        run_sweep(SHORT, faults=Faults(delay=2))


def test_a_controller_and_a_method_share_their_variables_within_a_run(cli):
    told = [0.0]

    def controller(x, t):
        told[0] = 0.1
        return 0, 0

    experiment, method = replace(SHORT, controller=controller), lambda dxu, x: [[told[0]], [0]]
    (row,) = run_sweep(experiment, [method], seeds=1, out="s", workers=1)
    assert (row["path_m"], told) == (pytest.approx(0.03, rel=0.02), [0])


def test_an_experiment_is_the_same_after_it_has_run(tmp_path):
    experiment = replace(SHORT, robot=Unicycle().restricted(speed=0.1))
    before = objects.packed({"": experiment})[1]
    run(experiment, tmp_path, quiet=True)
    assert objects.packed({"": experiment})[1] == before


def imported(name, source):
    Path(f"{name}.py").write_text(source)
    importlib.invalidate_caches()
    return importlib.import_module(name)


def test_a_copy_of_the_paper_is_swept_and_so_is_a_module_that_cannot_be_copied(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    copy = imported("my_paper", Path(paper.__file__).read_text())
    locked = imported(
        "locked", "import threading\nL = threading.Lock()\ndef f(dxu, x):\n    with L: return dxu"
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "your modules")
            rows = run_sweep(SHORT, [copy.theorem_3], seeds=1, out="a", workers=1)
        with pytest.warns(UserWarning, match="the workers import them from their files"):
            rows += run_sweep(SHORT, [locked.f], seeds=1, out="b", workers=1)
    finally:
        del sys.modules["my_paper"], sys.modules["locked"]
    assert [row["outcome"] for row in rows] == ["safe", "safe"]


@pytest.mark.parametrize(
    "source",
    [
        "class f:\n    _GAIN = {}",
        "class f:\n    @staticmethod\n    def _gain(): return {}",
        "def f(): pass\nf.gain = {}",
        "import functools\n@functools.cache\ndef gain(): return {}\ndef f(): return gain()",
    ],
)
def test_a_changed_gain_makes_another_sweep_wherever_it_is_kept(source):
    def digest(gain):
        exec(source.format(gain), names := {"__name__": __name__})
        return objects.packed({"f": names["f"]})[1]

    assert digest(0.5) == digest(0.5) != digest(0.9)


def test_an_import_of_ones_own_module_within_a_method_gets_a_warning(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    lazy = imported("lazy", "K = 1\ndef f(dxu, x):\n    import lazy\n    return lazy.K * dxu")
    try:
        with pytest.warns(UserWarning, match="f imports lazy within its body"):
            objects.packed({"f": lazy.f})
    finally:
        del sys.modules["lazy"]


EPISODES = """
import numpy as np
from rps.robotarium import Robotarium
from ecbf.robotarium import protect
from shapes import Disc
for x in (0.0, 0.38, 0.1):
    r = Robotarium(number_of_robots=1, show_figure=False, initial_conditions=np.c_[[x, 0, 0]])
    r = protect(r, Disc(0.5), Disc(0.1))
    for _ in range(10):
        r.get_poses()
        r.set_velocities([0], np.array([[0.2], [0]]))
        r.step()
"""


def test_the_row_of_a_script_is_the_least_safe_of_its_runs(cli):
    Path("episodes.py").write_text(EPISODES)
    (row,) = run_sweep("episodes.py", ["none"], seeds=1, out="s", workers=1, perturb=(0, 0))
    assert (row["outcome"], "least safe of the script's 3 runs" in row["note"]) == ("unsafe", True)
    assert cli("replay", "s", 0, "--no-video")[0] == 1
