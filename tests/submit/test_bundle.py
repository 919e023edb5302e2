import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import experiments
from ecbf.loading.files import load_experiment
from ecbf.loading.upload import for_the_testbed
from ecbf.report import read_records
from submit import RefusedError, preflight, survey, syntax
from submit.sources import Sources

try:
    import tomllib
except ImportError:  # Python 3.10, where pytest brings tomli
    import tomli as tomllib

PAIR = """safe_set=Rectangle(3, 1.8), extent=Disc(0.03), controller=constant(0.2, 0),
    start=[(-{0}, {0}), (0, 0), (0, np.pi)]"""


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.slow
def test_a_users_experiment_goes_there_and_back(cli, experiment_file):
    before = """
        from pathlib import Path
        import main, tools.gains
        import shapes as s; from tools import gains as g
        speed = np.load(Path(__file__).with_name("speed" + ".npy"))[0] * g.ONE * tools.gains.ONE
    """
    fields = """title='Ünï "x" \\'\\'\\' {0}', safe_set=s.load_shape("rooms/a.wkt"),
        controller=main.steer(speed), settings={"delay": 1}, seconds=3"""
    file = experiment_file(fields, before, "my test.py")
    helpers = {
        "main.py": "from ecbf.robotarium import constant\nsteer = lambda v: constant(v, 0)",
        "tools/gains.py": "from .base import ONE",
        "tools/base.py": "ONE = 1\nif __name__ == '__main__': import pandas",
        "rooms/a.wkt": "POLYGON ((-1 -1, .6 -1, .6 1, -1 1, -1 -1), (-.5 0, -.4 0, -.4 .1, -.5 0))",
        "unused.py": "import pandas",
    }
    for name, text in helpers.items():
        (file.parent / name).parent.mkdir(exist_ok=True)
        (file.parent / name).write_text(text)
    np.save(file.with_name("speed.npy"), [0.15])

    status, text = cli("bundle", file, "--out", "upload")
    assert status == 0, text
    for line in (
        "Checked against simulator rps",
        "delay=1,",
        "Robots       1",
        "Duration     74 s",
        "Ünï \"x\" '''",
    ):
        assert line in text
    files = contents("upload")
    assert sorted(files) == ["ecbf_library.py", "main.py", "my_test.py", "speed.npy"]
    assert files["my_test.py"] == file.read_bytes()
    manifest = tomllib.loads(Path("robotarium.toml").read_text("utf-8"))["experiment"]
    assert manifest["title"].format() == "Ünï \"x\" ''' {0}"
    assert (manifest["duration"], manifest["robots"]) == (74, 1)
    assert sorted([manifest["main"], *manifest["files"]]) == [f"upload/{n}" for n in sorted(files)]
    Path("robotarium.toml").write_text("# mine")
    assert all(name in text for name in files)
    assert b"ecbf/report/" not in files["ecbf_library.py"]
    assert not any(str(file.parent).encode() in data for data in files.values())
    assert cli("bundle", file, "--out", "again")[0] == 0
    assert contents("again") == files
    assert Path("robotarium.toml").read_text() == "# mine"

    environment = os.environ | {"ECBF_REHEARSAL": "1"}
    script = Path(preflight.__file__).with_name("rehearsal.py")
    log = subprocess.run(
        [sys.executable, script], cwd="upload", env=environment, capture_output=True, text=True
    )
    assert "is not uploaded" in log.stderr  # given no libraries, the rehearsal allows none
    log = subprocess.run(
        [sys.executable, script, *preflight.rules.LIBRARIES],
        cwd="upload",
        env=environment,
        capture_output=True,
        text=True,
    )
    assert " SAFE" in log.stdout
    assert "No errors" in log.stdout
    assert read_records("upload")[0].safe_set.equals(load_experiment(file).safe_set.geometry)
    assert log.stdout.split("drawing takes")[0].strip().splitlines()[-1] == "Verdict: SAFE"
    Path("download/logs").mkdir(parents=True)
    Path("download/logs/log.txt").write_text(log.stdout)
    status, text = cli("report", "download", "--simulate", file, "--no-video")
    assert status == 0
    for line in ("| uploaded", "| simulated", "loop period", "next time"):
        assert line in text

    status, text = cli("bundle", file, "--out", "again", "--seconds", 2)
    assert (status, "holds something else" in text, contents("again")) == (2, True, files)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "before", "cause"),
    [
        ("", "import pandas", "line 4, imports pandas"),
        ("", "def later():\n    import tomllib", "imports tomllib"),
        ("", "import ecbf.report", "does not run on the testbed"),
        ("", "try: pass\nexcept* OSError: pass", "not valid Python 3.10"),
        ("controller=lambda x, t: __import__('tqdm') and (0, 0)", "", "tqdm is not uploaded"),
        ("controller=lambda x, t: 1 / 0", "", "1 / 0)): ZeroDivisionError"),
        ("", "open(__file__.replace('mine.py', 'gains.json'))", "gains.json, which cannot be"),
        (f"controller=lambda x, t: open({__file__!r})", "", "test_bundle.py is not in the upload"),
        ("start=(np.random.default_rng().uniform(0, 0.3), 0, 0)", "", "start differs"),
        ("start=np.zeros((3, 21))", "", "21 robots"),
        ("seconds=425", "", "too long"),
        ("start=(0.41, 0, 0)", "", "start is unsafe"),
        ("safe_set=Disc(3), start=(1.5, 0, 0)", "", "outside the arena after"),
        (PAIR.format(0.25) + ", method='none'", "", "collision by the testbed's rule after"),
    ],
)
def test_a_refusal_names_cause_and_cure_and_leaves_nothing(
    cli, experiment_file, fields, before, cause
):
    file = experiment_file(fields, before)
    file.with_name("gains.json").write_text("{}")
    status, text = cli("bundle", file, "--out", "deep/upload")
    assert (status, cause in text, "To fix it" in text) == (1, True, True), text
    assert not Path("deep").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "before"),
    [("", "while True: pass"), ("controller=lambda x, t: time.sleep(999)", "import time")],
)
def test_a_script_that_does_not_end_is_refused(cli, experiment_file, monkeypatch, fields, before):
    monkeypatch.setattr(preflight, "PATIENCE", 4 if fields else 1)
    status, text = cli("bundle", experiment_file(fields, before))
    assert (status, "does not end" in text) == (1, True)


@pytest.mark.slow
def test_a_data_file_that_only_this_machine_has_is_refused(cli, experiment_file, tmp_path):
    np.save(tmp_path / "far.npy", [1])
    status, text = cli("bundle", experiment_file(before=f"np.load({str(tmp_path / 'far.npy')!r})"))
    assert (status, "far.npy, which cannot be in the upload" in text) == (1, True)


@pytest.mark.slow
def test_a_slow_loop_gets_a_warning_with_advice_that_can_be_taken(cli, experiment_file):
    file = experiment_file(
        "controller=lambda x, t: time.sleep(0.04) or (0.1, 0), seconds=0.3", "import time"
    )
    status, text = cli("bundle", file, "--method", "sos")
    assert (status, "does not fit in 33 ms" in text) == (0, True)
    assert "planar" not in text


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("start=(0.395, 0, 0)", None),
        ("start=(0.401, 0, 0)", "leaves the safe set"),
        ("safe_set=Rectangle(3, 0.32), extent=Rectangle(0.1, 0.19)", None),
        ("safe_set=Rectangle(3, 0.32), extent=Rectangle(0.6, 0.19)", "leaves the safe set"),
        (PAIR.format(0.145), None),
        (PAIR.format(0.14), "collision"),
        (PAIR.format(0.145).replace("Disc(0.03)", "Disc(0.1)"), "overlap"),
    ],
)
def test_the_start_is_judged_over_all_that_the_testbed_may_leave(experiment_file, fields, cause):
    experiment = load_experiment(experiment_file(fields))
    try:
        survey.check_start(experiment)
        refusal = None
    except RefusedError as error:
        refusal = error.cause
    assert refusal is None if cause is None else cause in refusal


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "polar_lp",
        "sos_disc",
        "doorway",
        "sofa",
        "swap",
        "patrol",
        "maze",
        "parking",
        "crossing",
        "formation",
    ],
)
def test_built_in_experiments_keep_the_rules(name):
    """.ci/run also runs each of these uploads to its end, on the testbed's versions."""
    experiment = for_the_testbed(load_experiment(experiments.locate(name)))
    survey.check_size(experiment)
    survey.check_start(experiment)
    assert list(Sources(experiments.locate(name)).files) == [f"{name}.py"]


def test_a_traceback_in_an_upload_names_the_real_file_and_line(tmp_path):
    sources = Sources(experiments.locate("polar_lp"))
    (tmp_path / "ecbf_library.py").write_bytes(sources.library({}))
    code = "import ecbf_library, shapes; shapes.Disc(-1)"
    log = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    file, line = re.findall(r'File "(.*)", line (\d+)', log.stderr)[-1]
    assert file == "shapes/arguments.py"
    real = Path(experiments.__file__).parent.parent / file
    assert "raise ShapeError" in real.read_text().splitlines()[int(line) - 1]


@pytest.mark.parametrize(
    "source",
    [
        "x[*y]",
        "type A = int",
        "def f[T](): pass",
        'f"{x["a"]}"',
        "from typing import Self",
        "def f(*a: *T): pass",
    ],
)
def test_newer_python_is_noticed(source):
    with pytest.raises(RefusedError, match="line 2, is not valid Python 3"):
        syntax.parse("x[(*y, 1)], f\"{x['a']:>{n}}\\n\"\n" + source, Path("a.py"))


@pytest.mark.slow
def test_maps_pictures_and_ros_files_travel(cli, experiment_file):
    fields = """safe_set=load_shape("map.yaml") & load_shape("room.png", scale=0.1),
        start=(0, 0, 0), extent=load_shape("nav2.yaml", choose="local"), seconds=0.2, title="Ω" """
    file = experiment_file(fields)
    Image.new("L", (12, 10), 255).save(file.with_name("room.png"))
    file.with_name("map.yaml").write_text(
        "image: room.png\nresolution: 0.1\norigin: [-0.5, -0.5, 0]\nfree_thresh: 0.2"
    )
    file.with_name("nav2.yaml").write_text(
        "local: {robot_radius: 0.1}\nglobal: {robot_radius: 0.2}"
    )
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = [
        sys.executable,
        Path(experiments.__file__).parents[1] / "run_local.py",
        "bundle",
        file,
    ]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, "Title        \\u03a9" in done.stdout, done.stderr) == (0, True, "")
