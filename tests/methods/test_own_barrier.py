"""The bare methods, and researchers' own barriers."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.optimize import minimize

from ecbf import TESTBED, BarrierError
from ecbf import create_extent_barrier_certificate as create
from ecbf.report import read_records
from ecbf.report.export import latex_table
from ecbf.robotarium import Faults, Hostile, judge, protect, run
from ecbf.robotarium.faults import AS_MEASURED
from ecbf.robotarium.simulator import Euler
from experiments.polar_lp import experiment as polar_lp
from shapes import Disc, Ellipse, LevelSet, PolarLp, Rectangle, Superellipse
from tests import truth
from tests.methods.test_sos import worst_of_the_inequality

BODY = Ellipse(0.15, 0.1)


PROMPT = {"wheel_lag": 0, "dead_band": 0}


def sound(seen, kept=0.01):
    return -seen.rate, 2.0 * (seen.distance - kept)


def backwards(seen):
    """It has the sign wrong, and so drives at the wall."""
    nearest = seen.distance.argmin()
    return seen.rate[nearest], -0.02


def quartic(x, y):
    return 1 - x**4 - (y / 0.6) ** 4


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, TESTBED | {"samples": 1000}])
@pytest.mark.parametrize(
    "room", [PolarLp(), Superellipse(1, 0.42, 40), LevelSet(quartic, (-2, -1, 2, 1))], ids=repr
)
def test_bare_sampled_is_theorem_3_as_printed(room, settings):
    """dE/dt + gamma h >= (B + gamma A) tau, with E and its rate written out here."""
    certificate, nominal = create(room, BODY, bare=True, **settings), np.array([0.2, 0.3])
    gains, count = certificate.parameters["gains"][0], certificate.parameters["samples"]
    drive = truth.drive(certificate, (-0.2, 0, 1), nominal, 130)
    steps = np.flatnonzero(
        (np.abs(drive.sent[:, 0, 0] - 0.19) > 0.005) & (drive.author[:, 0] == "method")
    )
    assert len(steps) > 5
    b = BODY.boundary_samples(count).points
    rate = np.column_stack([-2 * b[:, 0] / 0.15**2, 2 * b[:, 0] * b[:, 1] * (0.15**-2 - 0.1**-2)])
    wheels = np.array([[1, 0.055], [1, -0.055], [-1, 0.055], [-1, -0.055]])
    for step in steps[:: len(steps) // 3]:
        x, y, heading = drive.poses[step, :, 0]
        h = room.level_at(b @ [1, 1j] * np.exp(1j * heading) + x + 1j * y)
        slack = gains["gamma"] * h - (gains["B"] + gains["gamma"] * gains["A"]) * gains["tau"]
        G, bounds = np.vstack([-rate, wheels]) / [1, 0.05], np.append(slack, [0.2] * 4)
        best = minimize(
            lambda dxi: np.square(dxi - nominal * [1, 0.05]).sum(),
            [0, 0],
            constraints={"type": "ineq", "fun": lambda dxi, G=G, h=bounds: h - G @ dxi},
            tol=1e-14,
        )
        assert drive.sent[step, :, 0] * [1, 0.05] == pytest.approx(best.x, abs=1e-4)


def test_bare_sos_holds_theorem_2_with_nothing_to_spare():
    least = []
    for bare in (True, False):
        certificate = create(Disc(1), BODY, "sos", bare=bare)
        drive = truth.drive(certificate, (0.78, 0, 0), (0.19, 0), 15)
        (gains,), x, u = (
            certificate.parameters["gains"],
            drive.poses[-2, :, 0],
            drive.sent[-1, :, 0],
        )
        least.append(worst_of_the_inequality(Disc(1), BODY, gains, x, u))
    assert -1e-6 < least[0] < least[1] / 3


def test_a_bare_program_with_no_answer_stops_the_robot():
    certificate = create(Rectangle(3, 0.202), BODY, bare=True)
    assert not certificate([[0.1], [0]], np.zeros((3, 1))).any()
    assert (certificate.last.status, certificate.last.author) == (["fallback"], ["stop"])


def test_a_barrier_sees_true_distances_and_their_rates():
    sights, x, u = [], np.array([0.4, 0.25, 0.7]), np.array([0.1, -0.8])
    certificate = create(PolarLp(), BODY, lambda seen: sights.append(seen) or ([], []), bare=True)
    for pose in (x, truth.euler(x, 1e-4 * u)):
        certificate(u[:, None], pose[:, None])
    now, later = sights
    assert now.pose == pytest.approx(x)
    assert now.distance == pytest.approx(PolarLp().distance(now.points))
    assert now.distance.min() < 0 < now.distance.max()
    assert np.median(np.abs((later.distance - now.distance) / 1e-4 - now.rate @ u)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("barrier", [backwards, lambda seen: (seen.rate[:0], [])])
@pytest.mark.parametrize("late", [False, True])
def test_a_wrong_barrier_lets_a_body_out_only_in_a_bare_run(tmp_path, barrier, late):
    hostile = replace(polar_lp, controller=Hostile(polar_lp.safe_set, 3))
    hostile = hostile.varied(barrier, 9, solver="planar", **TESTBED if late else {})
    faults = Faults(**AS_MEASURED) if late else Faults()
    drive = truth.drive(hostile.certificate(), hostile.start, hostile.controller, 270, faults)
    assert truth.least_clearance(hostile.safe_set, BODY, drive) > 0
    assert {"pace", "gate", "lookahead"} & set(drive.author[:, 0])
    verdict = judge(run(hostile.varied(bare=True), tmp_path, faults=faults, quiet=True))
    assert re.match("UNSAFE.*a bare run, with no guarantee", verdict.conclusion)


@pytest.mark.parametrize(
    ("bounds", "faults", "kept"),
    [
        ({}, {}, 0.01),
        ({**TESTBED, **PROMPT}, {**AS_MEASURED, **PROMPT, "delay": 5}, 0.01),
        (TESTBED, AS_MEASURED, 0.04),
    ],
    ids=["exact", "late", "lagging"],
)
def test_a_sound_barrier_writes_its_run(bounds, faults, kept):
    certificate = create(PolarLp(), BODY, sound, solver="planar", kept=kept, **bounds)
    faults = Faults(**faults)
    drive = truth.drive(certificate, polar_lp.start, (0.2, 0.3), 500, faults)
    assert (drive.author == "method").mean() >= 0.9
    assert (drive.status == "filtered").mean() > 0.5


def test_other_robots_are_added_for_a_barrier():
    certificate = create(Disc(2), BODY, sound, solver="planar", give_way=False)
    drive = truth.drive(certificate, [(-0.25, 0.25), (0, 0), (0, np.pi)], (0.2, 0), 40)
    assert set(drive.author.ravel()) == {"method"}
    assert 0 < truth.least_clearance(Disc(2), [BODY, BODY], drive) < 0.05


@pytest.mark.parametrize(
    ("later", "cause"),
    [
        (lambda seen: 1 / 0, "raised ZeroDivisionError"),
        (lambda seen: None, "must return two arrays"),
        (lambda seen: (seen.rate.T, seen.distance), r"shapes \(2, 200\) and \(200,\)"),
        (lambda seen: (seen.rate, seen.distance * np.nan), "returned NaN"),
    ],
)
def test_a_barrier_that_fails_is_named_the_robots_stop_and_the_record_is_kept(
    tmp_path, monkeypatch, later, cause
):
    def fickle(seen):
        return sound(seen) if seen.pose[0] < 0.02 else later(seen)

    monkeypatch.chdir(tmp_path)
    r = protect(robots := Euler(np.zeros((3, 1))), Disc(1), BODY, fickle)
    r.set_velocities([0], [[0.1], [0]])
    with pytest.raises(BarrierError, match=f"the barrier fickle.*{cause}"):
        for _ in range(20):
            r.step()
    assert not robots._commands.any()
    r.debug()
    assert len(read_records(next(Path("runs").iterdir()))[0].steps) == 7


@pytest.mark.slow
def test_a_barrier_in_a_file_is_run_reported_exported_and_swept(cli, experiment_file):
    file = experiment_file('title="=1+1 & <b>é", start=(0.402, 0, 0), seconds=1')
    Path("mine.py").write_text("def tight(seen):\n    return seen.rate[:0], []\n")
    status, text = cli("run", file, "--method", "mine.py:tight", "--no-video", "--out", "a")
    assert status == 0
    assert re.search(
        r"own tight.*gate overruled +\d+ times .* most near \(0\.4\d, -?0\.0\d\)", text, re.S
    )

    assert cli("report", "a", "--data", "--no-video")[0] == 0
    verdict, table = judge(read_records("a")[0]), scipy.io.loadmat("a/data.mat")
    rows = list(csv.DictReader(Path("a/data.csv").read_text("utf-8").splitlines()))
    assert min(float(row["clearance"]) for row in rows) == verdict.least_clearance
    assert [row["author"] for row in rows[:-1]] == verdict.record.authors[:, 0].tolist()
    assert (rows[0]["title"], table["title"][0]) == ("'=1+1 & <b>é", "=1+1 & <b>é")
    assert (table["pose"] == verdict.record.rows["pose"]).all()
    assert "<b>é" not in verdict.record._repr_html_().removeprefix("<b>")

    sweep = "sweep", file, "--method", "mine.py:tight", "--bare", "--seeds", 1, "--workers", 1
    status, text = cli(*sweep, "--perturb", 0, 0, "--out", "b")
    assert (status, "no guarantee" in text) == (1, True)
    assert re.search(r"mine.py:tight & bare.*100.0\\%", Path("b/summary.tex").read_text())
    Path("mine.py").write_text("tight = 3\n")
    assert cli("replay", "b", 0) == (2, "ecbf: mine.py has no function 'tight'; it has none\n")


@pytest.mark.slow
def test_a_bare_upload_that_touches_is_refused(cli, experiment_file):
    Path("none.py").write_text("def lax(seen):\n    return seen.rate[:0], []\n")
    status, text = cli("bundle", experiment_file(), "--method", "none.py:lax", "--bare")
    assert (status, "past a wall" in text, "bare" in text) == (1, True, True)


def test_a_latex_cell_is_text():
    assert r"a\_b \textbackslash{}input\{x\} 5\% & \$ \\" in latex_table(
        [[r"a_b \input{x} 5%", "$"]]
    )
