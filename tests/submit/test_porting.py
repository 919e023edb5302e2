"""Scripts for other simulators than 2.x, and that what `bundle` accepts does run there."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
import rps

from benchmarks import uploads
from ecbf.loading.files import is_script
from ecbf.robotarium import Experiment, constant, simulator
from shapes import Disc, Rectangle
from submit import porting, simulator_names, survey

on_2 = pytest.mark.skipif(simulator.version() != "2.x", reason="needs simulator 2.x")


@pytest.mark.parametrize("name", uploads.SOUND)
def test_a_sound_script_has_no_line_to_change(tmp_path, name):
    file = uploads.SOUND[name].write(tmp_path)
    assert (is_script(file), porting.lines_to_change(file)) == (True, [])


@pytest.mark.parametrize("name", uploads.OUTDATED)
def test_an_old_name_is_listed_with_its_new_one(tmp_path, name):
    script = uploads.OUTDATED[name]
    (line,) = porting.lines_to_change(script.write(tmp_path))
    assert script.cause in line


def test_whichever_simulator_is_installed_bundle_refuses_it_with_every_line(cli, tmp_path):
    parts = {"top": "from rps.utilities.graph import cycle_GL", "step": "r.time_step"}
    status, text = cli("bundle", uploads.Script(parts).write(tmp_path))
    assert (status, "line 8: cycle_GL" in text, "line 14: r.time_step" in text) == (1, True, True)


def test_run_gives_a_hint_when_a_script_dies_on_a_name_of_another_version(cli, tmp_path):
    newer = simulator.version() == "2.x"
    script = uploads.Script({"step": "r.time_step" if newer else "r.TIME_STEP"})
    status, text = cli("run", script.write(tmp_path))
    assert status == 2
    assert ("is now r.TIME_STEP" if newer else "install simulator 2.x") in text


def public_functions():
    for module in pkgutil.walk_packages(rps.__path__, "rps."):
        if not (module.ispkg or "examples" in module.name or module.name[-1] in "2_"):
            for name, thing in vars(importlib.import_module(module.name)).items():
                if name[0] != "_" and getattr(thing, "__module__", None) == module.name:
                    yield module.name, name, thing


def test_every_name_of_the_installed_simulator_is_in_2_or_has_an_entry():
    robots = simulator.make_robotarium(np.zeros((3, 1)), False, False, False)
    new = {name for names in simulator_names.MODULES.values() for name in names}
    assert {name for _, name, _ in public_functions()} <= new | simulator_names.RENAMED.keys()
    assert set(simulator_names.RENAMED.values()) <= new | {""}
    known = simulator_names.MEMBERS | simulator_names.RENAMED_MEMBERS.keys()
    assert {name for name in dir(robots) if name[0] != "_"} <= known


@on_2
def test_the_table_is_that_of_simulator_2():
    found = {}
    for module, name, thing in public_functions():
        parameters = inspect.signature(thing).parameters.values()
        words = ("**" * (p.kind is p.VAR_KEYWORD) + p.name for p in parameters)
        found.setdefault(module, {})[name] = " ".join(words)
    assert found == simulator_names.MODULES
    robots = simulator.make_robotarium(np.zeros((3, 1)), False, False, False)
    assert {name for name in dir(robots) if name[0] != "_"} == simulator_names.MEMBERS
    assert not any(hasattr(robots, name) for name in simulator_names.RENAMED_MEMBERS)


@on_2
@pytest.mark.parametrize(
    "script", [uploads.SOUND["sensors"], uploads.UNSOUND["a pace that is no boolean"]]
)
def test_what_is_accepted_runs_as_plain_python_and_what_would_not_is_refused(script):
    """`python -m benchmarks.uploads` does this for all the scripts."""
    assert uploads.outcome(script) == ("refused" if script.cause else "accepted")


@pytest.mark.slow
def test_a_script_with_an_unseeded_start_is_refused():
    assert uploads.outcome(uploads.UNSOUND["an unseeded start"]) == "refused"


def test_a_loop_that_ends_by_the_wall_clock_makes_the_testbeds_steps(cli, tmp_path):
    loop = "began = time.time()\nwhile time.time() - began < 3"
    script = uploads.Script({"loop": loop, "end": "print('took', r.certificate.last); 1 / 0"})
    text = cli("run", script.write(tmp_path), "--out", "a")[1]
    assert 70 <= int(text.split("steps ")[1].split(",")[0]) <= 91


def test_a_loop_by_a_clock_that_is_not_moved_on_gets_a_warning(cli, tmp_path):
    loop = "from datetime import datetime\nwhile datetime.now().year < 0"
    text = cli("run", uploads.Script({"loop": loop}).write(tmp_path))[1]
    assert "line 13, goes by the clock datetime.now()" in text


def test_the_start_of_eighteen_discs_is_checked_on_few_vertices():
    k, disc = np.arange(18), Disc(0.06)
    start = [k % 6 / 2 - 1.25, k // 6 * 0.6 - 0.6, 0 * k]
    scene = {"safe_set": Rectangle(3.2, 2), "controller": constant(0, 0), "seconds": 1}
    survey.check_start(Experiment(title="", extent=disc, start=start, **scene))
    assert survey._swept(disc).covers(disc.geometry)
    assert len(survey._swept(disc).exterior.coords) < 300
