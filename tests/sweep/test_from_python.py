"""Sweeps from Python and in a notebook, and their statistics."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from jupyter_client.manager import run_kernel
from scipy import stats

from ecbf import TESTBED, ArgumentError
from ecbf.report import statistics
from ecbf.robotarium import Experiment, constant
from ecbf.sweep import run_sweep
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
    assert "0.0% [0.0%, 60.2%]" in Path("s/summary.md").read_text()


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
