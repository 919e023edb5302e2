"""The manual's samples run, its commands parse, and what it points to exists."""

import importlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import experiments
import run_local
from ecbf import TESTBED
from ecbf.cli.parser import parse
from ecbf.loading.upload import REHEARSAL
from ecbf.robotarium.simulator import make_robotarium

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES[1:] if blocks(page)], ids=lambda p: p.name)
def test_the_samples_run(page, cli):
    for language, text in blocks(page):
        if language == "python":
            if name := re.match(r"# (\w+\.py)\n", text):
                Path(name[1]).write_text(text)  # the page's commands run it
            else:
                exec(text, {"__name__": "sample"})
        elif language == "sh":
            for line in text.splitlines():
                program, *words = shlex.split(line)
                status, output = cli(*words) if program == "ecbf" else python(*words)
                assert status == 0, output
    if page.name == "tutorial.md":
        assert Path("first/report.mp4").exists()
        assert re.search("Verdict: SAFE; arrived", output)


def python(script, _, log):
    """`python SCRIPT > LOG`, without waiting for real time."""
    with open(log, "wb") as file:
        environment = os.environ | {REHEARSAL: "1"}
        done = subprocess.run([sys.executable, script], stdout=file, env=environment)
    return done.returncode, Path(log).read_text("utf-8")[-500:]


def test_the_readmes_sample_protects_a_plain_rps_script(cli):
    start = np.array([[-0.6], [0.0], [0.0]])
    names = {"r": make_robotarium(start, figure=False, paced=False, drive_in=False)}
    line, own_filter = (text for language, text in blocks(PAGES[0]) if language == "python")
    exec(own_filter + line.replace("**TESTBED", "method=my_filter, **TESTBED"), names)
    r = names["r"]
    for _ in range(60):
        x = r.get_poses()
        r.set_velocities([0], np.array([[0.2], [0.0]]))
        r.step()
    r.debug()
    assert -0.5 < x[0, 0] < -0.45
    assert r.certificate.parameters["delay"] == TESTBED["delay"]


def test_every_command_parses():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    commands = re.findall(
        r"(?:^ *|`)ecbf ((?:list|run|report|bundle|sweep|replay|show|benchmark)\b [^`\n]*)",
        text,
        re.M,
    )
    assert len(commands) > 15
    for command in commands:
        assert parse(run_local.make_parser(), shlex.split(command, comments=True)).action


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text("utf-8")
    for file, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub("[?',]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
    for file, name in re.findall(r"(test_\w+\.py)::(\w+)", text):
        assert f"def {name}(" in next((ROOT / "tests").rglob(file)).read_text("utf-8")


def test_the_stated_assumptions_are_the_uploads():
    delay, (position, heading), stretch, wheels, lag, band = TESTBED.values()
    row = f"| {delay} steps | {1000 * position:g} mm, {heading} rad | {stretch} | {wheels:.0%} |"
    row += f" {lag} s | {1000 * band:g} mm/s |"
    assert row in (ROOT / "docs" / "testbed.md").read_text("utf-8")


def test_the_gallery_has_every_experiment():
    pictures = re.findall(r"\(gallery/(\w+)\.png\)", (ROOT / "docs/gallery.md").read_text("utf-8"))
    assert sorted(pictures) == sorted(experiments.built_in())


@pytest.mark.parametrize(
    "package", ["ecbf", "shapes", "ecbf.robotarium", "ecbf.report", "ecbf.sweep"]
)
def test_the_api_page_has_every_public_name(package):
    listed = re.findall(
        r"^::: .*\.(\w+)$", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.M
    )
    assert {*importlib.import_module(package).__all__} - {"__version__"} <= {*listed}
