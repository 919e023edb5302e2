import compileall
import gc
import os
import textwrap
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests run side by side
gc.set_threshold(100_000)  # full collections among so many loaded modules are slow

EXPERIMENT = """\
import numpy as np
from ecbf.robotarium import Experiment, constant
from shapes import *
{before}
experiment = Experiment(**dict(
    title="A test", safe_set=Disc(0.6), extent=Ellipse(0.15, 0.1), start=(0.3, 0, 0),
    controller=constant(0.15, 0.1), seconds=2,
) | dict({fields}))
"""


@pytest.fixture(autouse=True, scope="session")
def compiled():
    """Where Python keeps no bytecode, every process that a test starts would compile it anew."""
    for package in ("ecbf", "shapes", "submit"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


@pytest.fixture(autouse=True)
def fresh_simulator():
    """Before 2.x, the errors that the simulator prints are those of the whole process."""
    from rps.robotarium import Robotarium

    for errors in Robotarium._validate.__defaults__ or ():
        errors.clear()


@pytest.fixture
def experiment_file(tmp_path):
    """Writes a user's experiment: a small one, with some code before it and some fields changed."""

    def write(fields="", before="", name="mine.py"):
        path = tmp_path / "user" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(EXPERIMENT.format(fields=fields, before=textwrap.dedent(before)), "utf-8")
        return path

    return write


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. Returns its exit status and all that it printed."""
    import run_local

    monkeypatch.chdir(tmp_path)

    def call(*words):
        try:
            status = run_local.main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return call
