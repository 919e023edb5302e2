"""Whole filters, what a method sees, and the three levels of help."""

import pickle
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import shapely

from ecbf import (
    TESTBED,
    ArgumentError,
    BarrierError,
    NoAnswerError,
    Obstacle,
    Seen,
    Unicycle,
    from_single_integrator,
)
from ecbf import create_extent_barrier_certificate as create
from ecbf.report import read_records
from ecbf.robotarium import Experiment, Faults, constant, go_to, judge, run, simulator
from experiments import clf_cbf_qp, links
from shapes import Disc, Ellipse, Polygon, Rectangle
from tests import truth

ROOM, BODY = Rectangle(1.4, 1.0), Ellipse(0.12, 0.08)
TRIO = [(-0.3, 0.3, 0.0), (0.0, 0.05, 0.3), (0.0, 3.0, 1.0)]


def unchanged(dxu, x):
    return dxu


def rammer(dxu, x, seen):
    """Robots 0 and 1 drive at each other, and robot 2 at the nearest wall."""
    steepest = [each.near[0].rate if each.near else each.rate[0] for each in seen[:2]]
    steepest.append(seen[2].rate[seen[2].distance.argmin()])
    return -np.transpose(steepest) * [[5], [100]]


def verdict_of(folder, settings=(), **scene):
    scene = {"title": "t", "extent": Disc(0.08), "start": (0, 0, 0)} | scene
    experiment = Experiment(**scene, settings={"solver": "planar", **dict(settings)})
    return judge(run(experiment, folder, quiet=True))


@pytest.mark.slow
@pytest.mark.parametrize("late", [False, True])
def test_a_filter_that_rams_touches_nothing_unless_it_is_bare(late):
    bodies, bounds = [BODY, Rectangle(0.2, 0.12), BODY], TESTBED if late else {}
    for bare in (False, True):
        certificate = create(ROOM, bodies, rammer, bare=bare, **bounds)
        drive = truth.drive(certificate, TRIO, (0, 0), 90, Faults(**bounds, jitter=True))
        least = truth.least_clearance(ROOM, bodies, drive)
        assert least < 0 if bare else 0 < least < 0.02
        assert set(drive.author.ravel()) <= {"method", "pace", "gate"}


def test_the_gate_only_slows_an_answer_along_its_arc():
    drive = truth.drive(create(ROOM, BODY, unchanged), (0.4, 0, 0), (0.15, 0.2), 70)
    shares = drive.sent[:, :, 0] / [0.15, 0.2]
    assert shares[:, 0] == pytest.approx(shares[:, 1])
    assert {1, 0} < set(shares[:, 0].round(9)) <= {1, 0.5, 0.25, 0.1, 0}


def test_the_gate_does_not_brake_a_robot_that_flees_from_what_would_hit_it():
    certificate, cart = create(Disc(2), Disc(0.1), unchanged), Disc(0.1)
    behind = Obstacle(cart, (-0.202, 0, 0), (0.1, 0, 0))
    assert certificate([[0.2], [0]], np.zeros((3, 1)), [behind])[0] == 0.2


@pytest.mark.slow
def test_the_simulators_certificate_passes_in_a_swap_of_small_discs():
    angles = np.arange(6) * np.pi / 3 + [0, 0.1, -0.05, 0.07, 0, -0.1]
    places = 0.7 * np.array([np.cos(angles), np.sin(angles)])
    certificate, body = create(Rectangle(3.2, 2), Disc(0.055), "rps"), Disc(0.055)
    drive = truth.drive(certificate, [*places, angles + np.pi], go_to(-places), 300)
    assert (drive.status == "filtered").mean() > 0.3
    assert (drive.author == "method").all(axis=1).mean() >= 0.98
    assert truth.least_clearance(Rectangle(3.2, 2), [body] * 6, drive) > 0
    assert create(ROOM, BODY, "rps")([[0.1], [0]], np.zeros((3, 1)))[0] == 0.1


def test_a_single_integrator_certificate_needs_its_adapter():
    def northwards(dxi, xi, most=0.0):
        assert xi[:, 0] == pytest.approx([0.1 * np.cos(1), 0.1 * np.sin(1)])
        return np.minimum(dxi, [[most], [1]])

    with pytest.raises(ArgumentError, match="from_single_integrator"):
        create(ROOM, BODY, northwards)
    certificate = create(ROOM, BODY, from_single_integrator(northwards, 0.1), most=0.01)
    v, omega = certificate([[0.1], [0]], [[0], [0], [1]])[:, 0]
    assert (v + 0.1j * omega) * np.exp(1j) == pytest.approx(0.01 + 0.1j * np.sin(1))
    assert certificate.parameters["method"] == "northwards"


def test_a_filter_may_change_its_arguments_in_place():
    def vandal(dxu, x, seen):
        x[:], dxu[1], seen[0].poses[:], seen[0].obstacles[0].pose[:] = 0, 0, 9, 9
        return dxu

    dxu, x, box = np.array([[0.2], [1.0]]), np.array([[0.3], [0], [0]]), Rectangle(0.1, 0.5)
    wall = Obstacle(box, (0.4701, 0, 0))
    assert not create(ROOM, BODY, vandal)(dxu, x, [wall]).any()
    assert (dxu[1, 0], x[0, 0], wall.pose[0]) == (1, 0.3, 0.4701)


def test_a_filter_can_have_no_answer_for_some_robots_or_for_all(tmp_path):
    def choosy(dxu, x, seen):
        if seen[0].time > 0.48:
            raise NoAnswerError("robot 0 is lost")
        dxu[:, 1] = np.nan
        raise NoAnswerError(robots=[1], commands=dxu)

    scene = {"safe_set": ROOM, "start": [(0, 0), (0, 0.3), (0, 0)], "controller": constant(0.1, 0)}
    verdict = verdict_of(tmp_path, **scene, method=choosy, seconds=0.99)
    assert verdict.record.steps["sent"][:, 0].sum(axis=0) == pytest.approx([1.5, 0])
    assert "no answer on 75.0% of steps" in verdict.conclusion
    assert "30 x the filter choosy found no answer: robot 0 is lost" in str(verdict)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (lambda dxu, x: 1 / 0, r"\(test_own_filter.py, line \d+\) raised ZeroDivisionError"),
        (lambda dxu, x: None, "must return a 2 x 3 array.*NoAnswerError"),
        (lambda dxu, x: dxu.T, r"shape \(2, 3\), but it has shape \(3, 2\)"),
        (lambda dxu, x: dxu + [[0], [np.nan]], "NaN or infinity for robot 0"),
        (lambda dxu, x: dxu - np.inf, "NaN or infinity"),
    ],
)
def test_a_filters_mistake_is_named(method, cause):
    with pytest.raises(BarrierError, match=f"the filter <lambda> .*{cause}"):
        create(ROOM, BODY, method)(np.zeros((2, 3)), TRIO)


@pytest.mark.parametrize(
    ("method", "settings", "cause"),
    [
        (lambda: 0, {}, "a method takes"),
        (lambda seen, gamma: 0, {}, "Give every other parameter a default"),
        (lambda seen, *, gamma: 0, {}, "needs the setting gamma"),
        (lambda seen, gamma=1: 0, {"gama": 2}, "unknown setting .*'gama'.*gamma"),
        (type("Empty", (), {}), {}, "needs a __call__"),
    ],
)
def test_a_method_of_no_kind_is_refused(method, settings, cause):
    with pytest.raises(ArgumentError, match=cause):
        create(ROOM, BODY, method, **settings)


def test_a_setting_that_is_also_ours_is_not_swapped_in_silence():
    with pytest.warns(UserWarning, match="your method's own delay stays 2"):
        create(ROOM, BODY, lambda dxu, x, delay=2: dxu, delay=6)


def test_a_class_is_made_afresh_for_each_run_with_its_settings():
    class Ramp:
        def __init__(self, step=0.01):
            self.step, self.speed = step, 0

        def __call__(self, dxu, x, turn=0.0):
            self.speed += self.step
            return [[self.speed], [turn]]

    for method, settings in ((Ramp, {"step": 0.02}), (partial(Ramp, step=0.02), {})):
        certificate = create(ROOM, BODY, method, turn=0.5, **settings)
        for _ in range(2):
            sent = truth.drive(certificate, (0, 0, 0), (0, 0), 3).sent[-1, :, 0]
            assert (*sent, certificate.method.speed) == pytest.approx((0.06, 0.5, 0.06))
            certificate.reset()
        assert certificate.parameters["settings"] == {"step": 0.02, "turn": 0.5}


def test_a_barrier_sees_its_world_and_the_true_distances_to_its_neighbours():
    bodies = [Disc(0.1), Polygon([(0.15, 0), (-0.07, 0.1), (-0.07, -0.1)]), BODY, BODY]
    x = np.array([(0, 0.3, 0.1, 1.5), (0, 0.1, -0.35, 0), (0.3, 2, -1, 0)])
    u, sights = np.array([(0.1, -0.05, 0.12, 0), (0.5, 1, -0.7, 0)]), []
    box, at, rate = Rectangle(0.2, 0.1), np.array([0.5, -0.2, 0.4]), np.array([0.05, -0.02, 0.6])
    certificate = create(
        Disc(2), bodies, lambda seen: sights.append(seen) or ([], []), bare=True, unfiltered=[0]
    )
    for dt in (0, 1e-5):
        certificate(u, truth.euler(x, dt * u), [Obstacle(box, at + dt * rate, rate)])

    now, later = sights[0], sights[3]
    assert [seen.index for seen in sights] == [1, 2, 3] * 2
    assert (now.time, later.time, now.nominal.tolist()) == (0, 0.033, [-0.05, 1])
    assert now.poses == pytest.approx(x)
    assert (now.obstacles[0].velocity == rate).all()
    assert {(n.kind, n.index) for n in now.near} == {("robot", 0), ("robot", 2), ("obstacle", 0)}
    assert len(now.within(2)) == 4
    own = truth.place(bodies[1], x[None, :, 1])[0]
    for near, after in zip(now.near, later.near, strict=True):
        shape, pose = (bodies[near.index], x[:, near.index]) if near.kind == "robot" else (box, at)
        assert near.distance == pytest.approx(
            own.distance(truth.place(shape, pose[None])[0]), abs=3e-5
        )
        assert own.boundary.distance(shapely.Point(near.point)) < 3e-5
        expected = near.rate @ u[:, 1] + near.other_rate @ u[:, near.index] + near.drift
        assert (after.distance - near.distance) / 1e-5 == pytest.approx(expected, abs=1e-3)


def test_seen_is_still_a_tuple_of_four():
    seen = Seen(np.ones(3), np.zeros((1, 2)), np.ones(1), np.zeros((1, 2)), index=2)
    _, _, distance, _ = copy = pickle.loads(pickle.dumps(seen._replace(distance=5)))
    assert (distance, copy.index, copy.near, copy.poses.shape) == (5, 2, [], (3, 1))


def test_a_barrier_filters_the_navigators_route(tmp_path):
    def keep_off(seen):
        return -seen.rate, 2 * (seen.distance - 0.15)

    scene = {"safe_set": Rectangle(2.4, 1.6) - Disc(0.2), "start": (-0.7, 0, 0), "goals": (0.7, 0)}
    verdict = verdict_of(tmp_path, **scene, seconds=6, method=keep_off)
    assert 0.149 < verdict.least_clearance < 0.16
    assert not verdict.record.steps["broken"].any()


@pytest.mark.parametrize("settings", [{}, {"assist": False}, {"bare": True}])
@pytest.mark.parametrize("robot", [Unicycle(), Unicycle(acceleration=0.5)])
def test_a_zero_nominal_is_filtered_like_any_other(settings, robot):
    certificate = create(
        Disc(0.9), BODY, lambda seen: ([[-1, 0]], [-0.05]), robot=robot, **settings
    )
    assert truth.drive(certificate, (0, 0, 0), (0, 0), 9).sent[3:, 0] == pytest.approx(
        0.05, abs=1e-6
    )


def test_a_manoeuvre_does_not_go_round_a_barrier(tmp_path):
    def tether(seen):
        place, heading = seen.pose[:2], seen.pose[2]
        return [2 * place @ [np.cos(heading), np.sin(heading)], 0], 0.1**2 - place @ place

    cart = Disc(0.12)
    verdict = verdict_of(
        tmp_path,
        safe_set=Rectangle(3, 1.8),
        controller=constant(0, 0),
        seconds=7,
        method=tether,
        obstacles=lambda t: [Obstacle(cart, (0.15, 0.6 - 0.1 * t, 0), (0, -0.1, 0))],
    )
    assert verdict.authors["lookahead"] > 0.2
    assert 0.05 < np.hypot(*verdict.record.rows["true_pose"][:, :2, 0].T).max() < 0.1001


@pytest.mark.parametrize("assist", [True, False])
def test_a_broken_barrier_is_in_the_headline_with_its_cause(tmp_path, assist):
    def onwards(seen):
        return [[-1, 0], [1, 0], [0, 1], [0, -1]], [-0.1, 0.05 if seen.time < 0.2 else 0.2, 0, 0]

    scene = {"safe_set": Disc(0.2), "controller": constant(0, 0), "seconds": 2}
    verdict = verdict_of(tmp_path, {"assist": assist}, **scene, method=onwards)
    steps = verdict.record.steps
    assert re.match(
        r"SAFE.*broken on \d+\.\d% of steps \(it had no answer on 11.5%, the gate overruled it on",
        verdict.conclusion,
    )
    assert (steps["broken"][:, 0] == (steps["sent"][:, 0, 0] < 0.0999)).all()
    assert not (steps["broken"] & ~steps["no_answer"] & ~steps["overruled"]).any()
    assert "7 x the program of the barrier onwards is infeasible" in str(verdict)


def test_a_robot_that_a_barrier_holds_is_not_said_to_be_held_by_the_safe_set():
    certificate = create(ROOM, BODY, lambda seen: ([1, 0], 0))
    certificate([[0.1], [0]], np.zeros((3, 1)))
    assert certificate.last.reason == ["held by the barrier <lambda>"]


def test_without_assistance_a_built_in_method_filters_the_navigator(tmp_path):
    scene = {"safe_set": ROOM - Disc(0.1), "start": (-0.3, 0, 0), "goals": (0.4, 0), "seconds": 2}
    assisted, alone = (verdict_of(tmp_path, {"assist": on}, **scene) for on in (True, False))
    assert "sampled wrote none of this run's commands" in str(assisted)
    assert (alone.facts()["help"], list(alone.authors)) == ("gate alone", ["method"])


@pytest.mark.parametrize("method", ["point", "none", "sampled", "tight"])
def test_without_assistance_the_gate_guards_the_true_body_of_any_method(method):
    certificate = create(ROOM, BODY, method, solver="planar", assist=False)
    drive = truth.drive(certificate, [(0.4, 0.4), (0, 0.3), (0, -1)], (0.2, 0.1), 70)
    assert truth.least_clearance(ROOM, [BODY, BODY], drive) > 0
    assert set(drive.author.ravel()) <= {"method", "pace", "gate", "stop"}
    assert method not in ("point", "none") or "gate" in drive.author


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["experiment", "script"])
def test_a_method_named_by_its_file_is_the_one_that_the_study_set_up(cli, experiment_file, kind):
    file = experiment_file("controller=constant(0.15, 0)", "import own\nown.SPEED = 0.07", "a.py")
    if kind == "script":
        file.write_text(
            "import numpy as np, own, shapes\nfrom ecbf.robotarium import protect, simulator\n"
            "own.SPEED = 0.07\n"
            "r = protect(simulator.Euler(np.zeros((3, 1))), shapes.Disc(1), shapes.Disc(0.1))\n"
            "r.step()\n"
        )
    own = file.with_name("own.py")
    own.write_text("SPEED = 0.01\ndef steady(dxu, x, turn=0):\n    return [[SPEED], [turn]]\n")
    words = "--method", f"{own}:steady", "--set", "turn=0.25", "--seconds", 0.1, "--out"
    assert cli("sweep", file, *words, "b", "--seeds", 1, "--workers", 1)[0] == 0
    assert cli("replay", "b", 0, "--no-video")[0] == 0
    assert read_records(Path("b/row-0"))[0].rows["sent"][0, :, 0].tolist() == [0.07, 0.25]


def test_the_clf_cbf_qp_keeps_its_margin_and_arrives(tmp_path):
    verdict = judge(run(clf_cbf_qp.experiment.varied(samples=60), tmp_path, quiet=True))
    assert (verdict.arrived, list(verdict.authors)) == (1, ["method"])
    assert 0.024 < verdict.least_clearance < 0.04


def test_the_team_keeps_its_links():
    experiment = links.experiment
    drive = truth.drive(experiment.certificate(), experiment.start, experiment.controller, 200)
    x, y, heading = drive.poses.transpose(1, 0, 2)
    points = x + 1j * y + links.AHEAD * np.exp(1j * heading)
    assert 0.69 < np.abs(points - np.roll(points, 1, axis=1)).max() < 0.701


@pytest.mark.skipif(simulator.version() != "2.x", reason="needs simulator 2.x")
def test_the_certificate_of_simulator_2_is_a_method_as_it_is():
    from rps.utilities.barrier_certificates import create_uni_barrier_certificate as theirs

    dxu, x = np.array([[0.15, 0.15], [0, 0]]), np.array([[-0.2, 0.2], [0, 0.02], [0, np.pi]])
    for method in (theirs(), "rps"):
        assert create(ROOM, Disc(0.055), method)(dxu, x) == pytest.approx(theirs()(dxu, x))
