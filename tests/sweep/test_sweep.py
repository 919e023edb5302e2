import csv
import hashlib
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ecbf import TESTBED
from ecbf.report import read_records, sweep_figure
from ecbf.robotarium import judge
from ecbf.sweep.cases import Sweep

OPTIONS = ["--seeds", "2", "--method", "tight,none", "--set", "solver=planar"]
OPTIONS += ["--fault", "delay=0,1", "--hostile"]


def rows(folder):
    with open(Path(folder, "results.csv"), newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_results_do_not_depend_on_who_runs_them(cli, experiment_file):
    from distributed import LocalCluster

    file = experiment_file("safe_set=Disc(np.random.uniform(0.52, 0.6)), seconds=3")
    cli("sweep", file, *OPTIONS, "--workers", 1, "--out", "one")
    cli("sweep", file, *OPTIONS, "--workers", 2, "--out", "two")
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        status, text = cli(
            "sweep", file, *OPTIONS, "--scheduler", cluster.scheduler_address, "--out", "dask"
        )
        assert cluster.scheduler.n_tasks >= 8
    assert rows("one") == rows("two") == rows("dask")
    assert len({tuple(row.values())[1:] for row in rows("one")}) == 8
    assert len({row["path_m"] for row in rows("one")}) > 4
    assert {row["outcome"] for row in rows("one") if row["method"] == "tight"} == {"safe"}
    assert (status, "tight, solver=planar, faults: delay=1" in text) == (1, True)
    assert Path("dask/summary.png").exists()

    cli("replay", "one", 3, "--no-video")
    least = judge(read_records("one/row-3")[0]).least_clearance
    assert 1000 * least == pytest.approx(float(rows("one")[3]["least_clearance_mm"]), abs=1e-3)


def test_an_interrupted_sweep_resumes(cli, experiment_file, monkeypatch):
    words, ran, result = (
        ["sweep", experiment_file(), "--seeds", 4, "--workers", 1],
        [],
        Sweep.result,
    )

    def counted(self, row, *arguments):
        ran.append(row)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return result(self, row, *arguments)

    monkeypatch.setattr(Sweep, "result", counted)
    assert cli(*words)[0] == 130
    (folder,) = Path("sweeps").iterdir()
    with open(folder / "journal.jsonl", "a") as journal:
        journal.write('\n{"row": 2, "meth')
    assert cli(*words)[0] == 0
    assert ran == [0, 1, 2, 2, 3]
    assert [row["seed"] for row in rows(folder)] == list("0123")

    status, text = cli(*words, "--seconds", 1, "--out", folder)
    assert (status, "holds something else" in text) == (2, True)
    experiment_file("seconds=3")
    assert "has changed" in cli("replay", folder, 0)[1]


def test_runs_share_no_state_and_a_changed_helper_is_noticed(cli, experiment_file):
    file = experiment_file("controller=lambda x, t: __import__('counter').step()", "import room")
    file.with_name("room.py").write_text("SIZE = 1")
    file.with_name("counter.py").write_text(
        "n = [0]\ndef step(): n[0] += 1; return 0.1 * (n[0] < 9), 0"
    )
    cli("sweep", file, "--seeds", 2, "--workers", 1, "--out", "out")
    assert [row["path_m"] for row in rows("out")] == ["0.0264"] * 2
    file.with_name("room.py").write_text("SIZE = 22")
    assert "has changed" in cli("replay", "out", 0)[1]


@pytest.mark.slow
def test_failing_and_dying_runs_spoil_no_others_and_their_text_stays_text(cli, experiment_file):
    draws = [np.random.RandomState(seed).random() for seed in range(2)]
    before = f"""
        import os
        draw = np.random.random()
        def steer(x, t):
            if draw == {draws[0]}: raise ValueError("no, thanks")
            if draw == {draws[1]}: os._exit(9)
            return 0.1, 0
    """
    status, text = cli(
        "sweep",
        experiment_file("controller=steer", before, "=cmd.py"),
        "--seeds",
        4,
        "--workers",
        2,
        "--out",
        "out",
    )
    assert (status, "1 failed: its process died" in text) == (1, True)
    assert [row["outcome"] for row in rows("out")] == ["failed", "failed", "safe", "safe"]
    assert rows("out")[0]["error"] == "'=cmd.py, line 8: ValueError: no, thanks"
    assert "& 2 failed &" in Path("out/summary.tex").read_text()


@pytest.mark.slow
def test_on_dask_a_run_that_kills_its_worker_is_one_failed_row(cli, experiment_file):
    import dask
    from distributed import LocalCluster

    file = experiment_file(
        "seconds=0.1",
        f"if np.random.random() == {np.random.RandomState(1).random()}: __import__('os')._exit(9)",
    )
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
    ):
        cli("sweep", file, "--seeds", 3, "--scheduler", cluster.scheduler_address, "--out", "out")
    assert [row["outcome"] for row in rows("out")] == ["safe", "failed", "safe"]


def test_a_scheduler_that_is_lost_gets_a_plain_message(cli, experiment_file, monkeypatch):
    from distributed import LocalCluster

    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=0, **options) as cluster:
        closing = SimpleNamespace(sleep=lambda _: cluster.close(), monotonic=lambda: 0)
        monkeypatch.setattr("ecbf.sweep.workers.time", closing)
        status, text = cli("sweep", experiment_file(), "--scheduler", cluster.scheduler_address)
    assert (status, "scheduler was lost" in text, "Traceback" in text) == (2, True, False)


@pytest.mark.slow
def test_a_sweep_folder_of_format_1_opens_whole(cli, experiment_file):
    """Written out in full, so that it stays format 1 when sweeps move on."""
    file = experiment_file()
    plan = {"file": str(file), "seeds": 1, "methods": [], "settings": {}, "faults": {}}
    plan |= {"perturb": [0.05, 0.2], "hostile": False, "seconds": None}
    mark = hashlib.sha256(json.dumps(plan).encode() + file.read_bytes()).hexdigest()[:12]
    result = {
        "row": 0,
        "method": "sampled",
        "settings": {},
        "faults": {},
        "seed": 0,
        "outcome": "safe",
    }
    result |= {
        "steps": 61,
        "least_clearance_mm": 77.7,
        "path_m": 0.2,
        "stuck": False,
        "all_arrived": None,
    }
    result |= {"nominal": 0.5, "filtered": 0.5, "fallback": 0, "recovering": 0, "call_ms": 0.7}
    Path("old").mkdir()
    Path("old/plan.json").write_text(json.dumps({"fingerprint": mark, "plan": plan}, indent=1))
    Path("old/journal.jsonl").write_text("\n" + json.dumps(result))
    status, text = cli("sweep", file, "--seeds", 1, "--out", "old")
    assert (status, "77.7" in text, "another release" in text) == (0, True, True)
    assert cli("replay", "old", 0, "--no-video")[0] == 0


def test_groups_that_differ_only_at_the_end_of_a_long_label_can_be_told_apart():
    result = {"method": "tight", "settings": dict(TESTBED), "outcome": "safe"}
    result |= {"least_clearance_mm": 1, "path_m": 1}
    results = [result | {"faults": {**TESTBED, "jitter": jitter}} for jitter in (False, True)]
    texts = sweep_figure._drawn(results, None, 2).legends[0].get_texts()
    assert [text.get_text().split()[2] for text in texts] == ["jitter=False", "jitter=True"]
