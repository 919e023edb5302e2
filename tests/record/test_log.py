"""The record, printed and read back from the log alone."""

import base64
import os
import subprocess
import sys
import time
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ecbf import TESTBED
from ecbf.errors import RecordError
from ecbf.record.files import row_type
from ecbf.record.log import LogWriter, checksum
from ecbf.report import logs, read_records
from ecbf.robotarium import Faults, judge, run
from experiments.polar_lp import experiment as polar_lp

pytestmark = pytest.mark.filterwarnings("ignore:left out")


@pytest.fixture(scope="module")
def uploaded(tmp_path_factory):
    """A run's record, and its log."""
    from contextlib import redirect_stdout
    from io import StringIO
    from unittest import mock

    experiment = replace(polar_lp.varied(seconds=6, solver="planar", **TESTBED), goals=(0.5, 0, 1))
    with (
        redirect_stdout(StringIO()) as log,
        mock.patch("matplotlib.backend_bases.FigureCanvasBase.draw_idle"),
    ):
        faults = Faults(delay=5, pose_error=(0.001, 0.005))
        record = run(
            experiment, tmp_path_factory.mktemp("run"), upload=True, paced=False, faults=faults
        )
    return record, log.getvalue()


def read(tmp_path, data):
    (tmp_path / "log.txt").write_bytes(data if isinstance(data, bytes) else data.encode())
    (record,) = read_records(tmp_path / "log.txt")
    return record


@pytest.mark.parametrize(
    "dress",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r"),
        lambda text: (
            text.replace("\n", " ü\n[INFO] [1793035707.69] [robotarium]: Step\nhalf a li") * 2
        ),
    ],
)
def test_the_verdict_from_the_log_is_the_runs_own(uploaded, tmp_path, dress):
    record, log = uploaded
    again = read(tmp_path, dress(log))
    assert (again.header, again.notes) == (record.header, [])
    assert judge(again).least == pytest.approx(judge(record).least, abs=2e-5)
    assert judge(again).conclusion == judge(record).conclusion
    assert (again.rows["status"] == record.rows["status"]).all()
    assert again.rows["sent"] == pytest.approx(record.rows["sent"], abs=1e-5)


def test_each_piece_is_printed_once_and_a_local_run_prints_none(uploaded, tmp_path, capsys):
    pieces = [line for line in uploaded[1].splitlines() if line.startswith("ecbf3:")]
    assert len(set(pieces)) == len(pieces) > 10
    assert max(map(len, pieces)) < 4096
    run(polar_lp.varied(seconds=0.1), tmp_path)
    assert "ecbf3" not in capsys.readouterr().out


def test_what_is_missing_is_said_and_nothing_is_made_up_across_it(uploaded, tmp_path):
    lines = uploaded[1].splitlines()
    rows = [line for line in lines if ":R:" in line]
    first = next(line for line in lines if ":T:0.0." in line)
    record = read(
        tmp_path, "\n".join(line for line in lines if line not in (first, rows[1], rows[2]))
    )
    begins = [int(line.split(":")[3].split(".")[0]) for line in rows]
    assert record.notes == [f"steps {begins[1]} to {begins[3] - 1} are missing from the log"]
    assert judge(record).conclusion.startswith("SAFE, as far as it goes")
    with pytest.raises(RecordError, match="shapes and settings are missing"):
        read(tmp_path, "\n".join(line for line in lines if ":T:0.1" not in line and line != first))


def test_no_damage_gives_a_crash_or_a_wrong_row(uploaded, tmp_path):
    (record, log), random, readable = uploaded, np.random.default_rng(0), 0
    for trial in range(150):
        data = bytearray(log.encode())
        for at in random.integers(len(data), size=trial % 4):
            data[at : at + random.integers(200)] = random.bytes(random.integers(20))
        try:
            again = read(
                tmp_path, bytes(data[: random.integers(len(data) * 2 // 3, len(data) + 1)])
            )
        except RecordError:
            continue
        readable += 1
        steps = np.rint(again.rows["time"] / 0.033).astype(int)
        assert again.rows["pose"] == pytest.approx(record.rows["pose"][steps], abs=1e-5)
        assert len(steps) == len(record.rows) or again.notes
    assert readable > 30


def piece(run, kind, number, data):
    text = f"ecbf3:{run}:{kind}:{number}:{base64.b64encode(zlib.compress(data, 9)).decode()}"
    return f"\n{text}:{checksum(text)};"


def test_a_log_cannot_unpack_past_its_limits(uploaded, tmp_path, monkeypatch):
    record, log = uploaded
    mark = record.header["run"]
    monkeypatch.setattr(logs, "MOST_TABLE", 5_000_000)
    monkeypatch.setattr(logs, "MOST_TEXT", 1_000_000)
    assert len(read(tmp_path, log + piece(mark, "R", 999, bytes(80 * 100_000))).rows) == len(
        record.rows
    )
    with pytest.raises(RecordError, match="rows unpack to more than the limit"):
        read(
            tmp_path,
            log + "".join(piece(mark, "R", n * 10**5, bytes(80 * 12_000)) for n in range(1, 9)),
        )
    with pytest.raises(RecordError, match="unpack to more than"):
        read(tmp_path, piece(mark, "T", "0.0.1", b" " * 2_000_000 + b"{}"))


@pytest.mark.parametrize(
    "text",
    [
        "[]",
        '{"set": 1}',
        '{"set": {"extents": 5}}',
        '{"set": {"goals": "x"}}',
        '{"append": ["routes", 3]}',
    ],
)
def test_a_sound_piece_with_nonsense_in_it_is_no_crash(uploaded, tmp_path, text):
    try:
        record = read(
            tmp_path, uploaded[1] + piece(uploaded[0].header["run"], "T", "9.0.1", text.encode())
        )
    except RecordError as error:
        assert "damaged" in str(error) or "no robots" in str(error)
    else:
        assert "notes are missing" in record.notes[0]


def test_eighteen_robots_for_400_seconds_print_under_10_megabytes(capsys):
    """Every command is random, and every pose noisy, which is as badly as rows compress."""
    random, rows = np.random.default_rng(0), np.zeros(600, row_type(18, 0))
    rows["time"] = rows["clock"] = 0.033 * np.arange(600)
    rows["pose"] = rows["true_pose"] = random.normal(
        0, [[0.005], [0.005], [0.1]], (600, 3, 18)
    ).cumsum(axis=0)
    for name in ("nominal", "sent"):
        rows[name] = random.uniform(-1, 1, (600, 2, 18)) * [[0.2], [3.6]]
    writer = LogWriter("0123abcd", {})
    for row in rows[:, None]:
        writer.add(row)
    writer.close({})
    assert len(capsys.readouterr().out) * 400 / (600 * 0.033) < 9e6


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs a pipe that does not block")
def test_a_killed_run_loses_at_most_two_seconds_even_through_a_full_pipe(tmp_path):
    code = """if True:
        import os, time, dataclasses, matplotlib.backend_bases as drawing
        from ecbf.robotarium import run
        from experiments.polar_lp import experiment
        drawing.FigureCanvasBase.draw_idle = lambda *_: None
        def steer(x, t):
            if t == 0:
                os.set_blocking(1, False)
                try:
                    while True: os.write(1, b"x" * 999 + b"\\n")
                except BlockingIOError: pass
            if t > 4:
                open("stepped", "w"); time.sleep(1); os._exit(9)
            return 0.1, 0.2
        run(dataclasses.replace(experiment, controller=steer), ".", upload=True, paced=False)
    """
    paths = os.pathsep.join([str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")])
    options = {
        "cwd": tmp_path,
        "stdout": subprocess.PIPE,
        "env": os.environ | {"PYTHONPATH": paths},
    }
    with subprocess.Popen([sys.executable, "-c", code], **options) as process:
        while not (tmp_path / "stepped").exists() and process.poll() is None:
            time.sleep(0.05)  # nothing is read meanwhile, and no step may wait for that
        log = process.stdout.read()
    record = read(tmp_path, log)
    assert 2 < record.rows["time"][-1] <= 4
    assert "ends before the run did" in record.notes[0]


@pytest.mark.parametrize(("version", "authors"), [(1, {}), (2, {"method": 1}), (3, {"method": 1})])
def test_each_log_format_can_be_read(version, authors):
    (record,) = read_records(Path(__file__).with_name("formats") / f"log_{version}.txt")
    assert judge(record).authors == authors
    assert (len(record.rows), record.notes) == (4, [])
    assert judge(record).least_clearance == pytest.approx(0.9 - 3 * 0.0033, abs=2e-5)


def test_a_record_of_format_2_opens_whole():
    (record,) = read_records(Path(__file__).with_name("formats") / "record_2")
    verdict = judge(record)
    assert (len(record.rows), record.notes, record.level) == (11, [], "assisted")
    assert verdict.least_clearance == pytest.approx(0.4 - record.rows["pose"][-1, 0, 0])
    assert (verdict.authors["method"] > 0.5, verdict.conclusion) == (True, "SAFE")


def test_a_record_of_format_3_opens_whole():
    (record,) = read_records(Path(__file__).with_name("formats") / "record_3")
    assert (len(record.rows), record.notes, record.level) == (4, [], "gate alone")
    assert record.metrics["link"][:3, 0].tolist() == [0.5] * 3
    assert judge(record).least[[0, 3], 0] == pytest.approx([0.9, 0.7901], abs=2e-5)
