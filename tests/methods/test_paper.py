"""`paper.py` is the theorem that "sampled" runs, and a reader's copy of it runs too."""

import ast
from pathlib import Path

import numpy as np
import pytest

import ecbf
import shapes
from ecbf import Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.methods import paper
from shapes import Disc, Ellipse, PolarLp, Rectangle, Superellipse
from tests import truth

ELLIPSE = Ellipse(0.15, 0.1)


@pytest.mark.parametrize(
    ("room", "body", "settings"),
    [
        (PolarLp(), ELLIPSE, {"solver": "cvxopt"}),
        (PolarLp(), ELLIPSE, {"gamma": 10, "B": 70, "samples": 90}),
        (Disc(0.6), Superellipse(0.13, 0.1), {"robot": Unicycle.with_limits(0.3, 2)}),
        (Rectangle(1.2, 0.8), Rectangle(0.2, 0.14), {}),
        (Disc(0.7), Ellipse(0.25, 0.04), {}),
    ],
)
def test_bare_sampled_sends_what_theorem_3_does_at_every_step(room, body, settings):
    settings = {"solver": "planar", "bare": True} | settings
    tuned, plain = (create(room, body, each, **settings) for each in ("sampled", paper.theorem_3))
    drive = truth.drive(tuned, (0.1, 0.05, 0.5), (0.18, 0.3), 200)
    sent = [plain([[0.18], [0.3]], x) for x in drive.poses[:-1]]
    assert np.array(sent) == pytest.approx(drive.sent, abs=1e-4)
    assert (drive.status != "nominal").mean() > 0.3


def test_it_imports_public_names_only():
    nodes = ast.walk(ast.parse(Path(paper.__file__).read_text()))
    imports = {n.module: {a.name for a in n.names} for n in nodes if isinstance(n, ast.ImportFrom)}
    assert {name for name in imports if name.startswith(("ecbf", "shapes"))} == {"ecbf", "shapes"}
    assert imports["ecbf"] <= set(ecbf.__all__)
    assert imports["shapes"] <= set(shapes.__all__)


def test_an_edited_copy_runs_from_the_command_line(cli):
    source = Path(paper.__file__).read_text()
    Path("paper.py").write_text(source.replace("gamma * h - ", "gamma * (h - 0.1) - "))
    words = "--method", "paper.py:theorem_3", "--bare", "--seconds", 4, "--no-video"
    status, text = cli("run", "polar_lp", *words)
    assert status == 0
    assert float(text.split("least clearance")[1].split()[0]) > 50
