"""Extents and safe sets that change in a run."""

import contextlib
import copy
import pickle
import warnings

import numpy as np
import pytest

from benchmarks import changes
from ecbf import (
    ArgumentError,
    AssumptionWarning,
    BarrierError,
    Navigator,
    Obstacle,
    StallWarning,
    Unicycle,
)
from ecbf import create_extent_barrier_certificate as create
from ecbf.gate.admission import Gate
from ecbf.gate.crossings import Crossings
from ecbf.model import changing
from ecbf.model.walls import Kind, Wall
from ecbf.report import read_records, report
from ecbf.robotarium import Change, Experiment, Faults, constant, go_to, judge, protect, run
from ecbf.robotarium.floor import Floor
from ecbf.robotarium.simulator import make_robotarium
from experiments.load import experiment as load
from shapes import Disc, Ellipse, Polygon, Rectangle
from tests import parts, truth

ROOM, SMALL, LONG = Rectangle(2, 1), Rectangle(0.12, 0.12), Rectangle(0.5, 0.2)
AHEAD = np.c_[[0.2, 0.0]]


def tight(extent=SMALL, **settings):
    return create(ROOM, extent, "tight", solver="planar", **settings)


def robotarium(x=(0, 0, 0)):
    return make_robotarium(np.c_[list(x)] * 1.0, figure=False, paced=False, drive_in=False)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "case"), list(enumerate(changes.CASES, 1)))
def test_no_contact_after_changes_that_were_reported_safe(seed, case):
    outcome = changes.run(seed, *changes.CASES[case], steps=160)
    assert (outcome.made > 5, outcome.least > 0, outcome.findings) == (True, True, 0)


@pytest.mark.slow
def test_the_same_run_has_contacts_and_findings_if_nobody_asks():
    outcome = changes.run(1, True, True, ask=False)
    assert (outcome.least, outcome.findings > 0) == (0, True)


@pytest.mark.parametrize(
    "settings", [{"delay": 10}, {"robot": Unicycle(acceleration=0.2)}], ids=["late", "braking"]
)
def test_the_commands_in_flight_and_braking_count(settings):
    certificate, x = tight(**settings), np.c_[[0.0, 0, 0]]
    just_fits = Rectangle(0.16, 1) | Rectangle(1, 1, (-0.5, 0))
    assert certificate.is_change_safe(x, safe_set=just_fits)
    for step in range(40):
        certificate(AHEAD, np.c_[[-0.0066 * (40 - step), 0, 0]])
    assert not certificate.is_change_safe(x, safe_set=just_fits)
    assert certificate.is_change_safe(x, safe_set=Rectangle(0.5, 1))


def test_asking_with_the_last_calls_poses_allows_for_the_step_since():
    certificate, x = tight(), np.c_[[0.0, 0, 0]]
    certificate(AHEAD, x)
    assert not certificate.is_change_safe(x, safe_set=Rectangle(0.128, 1))


@pytest.mark.parametrize(
    ("x", "obstacles", "shapes", "safe"),
    [
        ([[0], [0], [0]], [], {"safe_set": Rectangle(0.5, 0.5, (0.7, 0))}, False),
        ([[0], [0], [0]], [Obstacle(Disc(0.005), (0.15, 0, 0))], {"extent": LONG}, False),
        ([[0], [0], [0]], [], {"safe_set": ROOM - Disc(0.005)}, False),
        ([[0, 0.2], [0, 0], [0, 0]], [], {"extent": [Rectangle(0.8, 0.4), SMALL]}, False),
        ([[0, 0.4], [0, 0], [0, 0]], [], {"extent": [LONG, SMALL]}, True),
        ([[0.9399], [0], [0]], [], {"extent": Disc(0.05), "safe_set": Rectangle(3, 2)}, True),
    ],
    ids=["outside", "over a post", "over a hole", "over a robot", "beside one", "more room"],
)
def test_whole_overlaps_count_although_no_outlines_cross(x, obstacles, shapes, safe):
    certificate = tight(pose_error=(0.002, 0))
    assert certificate.is_change_safe(x, obstacles, **shapes) == safe
    assert certificate.extent is SMALL


def test_an_unfiltered_robot_that_grows_counts_too():
    certificate, x = tight([SMALL, SMALL], unfiltered=[0]), [[0, 0.28], [0, 0], [0, 0]]
    assert not certificate.is_change_safe(x, extent=[LONG, SMALL])
    assert certificate.is_change_safe(x, extent=[Rectangle(0.2, 0.12), SMALL])


def test_an_unsafe_change_is_made_found_and_steered_out_of():
    certificate = tight()
    before = truth.drive(certificate, (0.85, 0, 0), (0, 0), 3)
    certificate.set_extent(LONG)
    with pytest.warns(AssumptionWarning, match="robot 0 may meet something with the new shapes"):
        certificate(0 * AHEAD, before.poses[-1])
    assert certificate.last.status == ["recovering"]
    after = truth.drive(certificate, before.poses[-1], (0, 0), 120)
    assert truth.clearance(ROOM, LONG, after.poses[-1].T) > 0


def test_a_users_method_sees_the_new_shapes_and_keeps_its_state():
    class Watching:
        def __init__(self):
            self.seen = []

        def __call__(self, dxu, x, seen):
            self.seen.append((seen[0].extent, seen[0].safe_set, seen[0].distance.min().round(2)))
            return dxu

    certificate, x, round_ = create(ROOM, SMALL, Watching), np.zeros((3, 1)), Disc(0.4)
    certificate(AHEAD, x)
    certificate.set_extent(LONG)
    certificate.set_safe_set(round_)
    certificate(AHEAD, x)
    assert certificate.method.seen == [(SMALL, ROOM, 0.44), (LONG, round_, 0.13)]


@pytest.mark.parametrize("name", ["extent", "extents", "safe_set"])
def test_assigning_names_the_methods(name):
    r = protect(robotarium(), ROOM, SMALL, record=False)
    for owner in (r, r.certificate, Navigator(ROOM, SMALL, (0, 0))):
        with pytest.raises(AttributeError, match=r"set_safe_set.*set_extent"):
            setattr(owner, name, LONG)


@pytest.mark.parametrize(
    "extent", [None, 0.3, [SMALL] * 2, [], Polygon([(0, 0), (0.1, 0), (0, 0.1)])]
)
def test_a_shape_that_cannot_be_used_is_refused_and_nothing_changes(extent):
    certificate = create(Disc(1), [body := Ellipse(0.1, 0.08)], "sos")
    for _ in range(2):
        with pytest.raises(ArgumentError):
            certificate.set_extent(extent)
    assert certificate.extent == (body,)


def test_an_equal_shape_is_no_change_and_real_ones_are_limited(monkeypatch):
    monkeypatch.setattr(changing, "MOST_CHANGES", 3)
    certificate, x = tight(), np.zeros((3, 1))
    for length in (0.12, 0.12, 0.12, 0.12, 0.3, 0.12, 0.3, 0.3):
        certificate.set_extent(Rectangle(length, 0.12))
        certificate(0 * AHEAD, x)
    with pytest.raises(ArgumentError, match=r"3 changes.*Obstacle"):
        certificate.set_extent(SMALL)


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_of_a_certificate_changes_by_itself(twin):
    other = twin(certificate := tight())
    other.set_extent(LONG)
    x = np.c_[[0.745, 0, 0]]
    assert other(AHEAD, x)[0] < 0.1 < certificate(AHEAD, x)[0]


def changing_run(tmp_path, when, upload=False, **options):
    experiment = Experiment(
        title="",
        safe_set=ROOM,
        extent=SMALL,
        start=(0, 0, 0),
        controller=constant(0.15, 0),
        seconds=4,
        method="tight",
        changes=[Change(0.5, extent=LONG), Change(when, safe_set=Rectangle(1, 1), **options)],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        return run(experiment, tmp_path / "files", upload=upload, paced=False)


def test_the_verdict_of_the_files_and_of_the_log_goes_by_the_shapes_of_the_moment(tmp_path, capsys):
    record = changing_run(tmp_path, when=2.2, upload=True)
    (tmp_path / "log.txt").write_text(log := capsys.readouterr().out)
    for each in (*read_records(tmp_path / "files"), *read_records(tmp_path / "log.txt")):
        verdict, (first, _, _) = judge(each), each.stages()[2]
        for row, body in ((0, SMALL), (20, LONG), (first - 1, LONG)):
            true = truth.clearance(ROOM, body, each.rows["true_pose"][row].T)
            assert verdict.least[row] == pytest.approx(true, abs=0.005)
        assert verdict.least[first, 0] < 0 < verdict.least[first - 1, 0]
        assert verdict.conclusion.startswith("UNSAFE")
        assert verdict.least[-1, 0] > 0
    report([record], tmp_path, None)

    lines = [line for line in log.splitlines() if ":T:2." not in line]
    (tmp_path / "log.txt").write_text("\n".join(lines))
    (cut,) = read_records(tmp_path / "log.txt")
    assert len(cut.rows) == first
    assert "a change of shapes is missing" in " ".join(cut.notes)


def test_a_change_can_wait_until_it_is_safe(tmp_path):
    never = changing_run(tmp_path, when=2.0, when_safe=True)
    assert (len(never.stages()), "due, but never safe" in str(judge(never))) == (2, True)
    early = changing_run(tmp_path, when=lambda x, t: x[0, 0] > 0.1, when_safe=True)
    assert (len(early.stages()), judge(early).safe) == (3, True)


def test_a_script_changes_its_shapes_and_the_floor_follows(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    r, shown = protect(robotarium((-0.2, 0, 0)), ROOM, SMALL, "tight", solver="planar"), []
    r._ecbf.session.camera = lambda figure: None
    monkeypatch.setattr(Floor, "show_shapes", lambda _, room, bodies: shown.append(room.area))
    for step in range(150):
        x = r.get_poses()
        if step == 30:
            assert r.is_change_safe(extent=LONG, safe_set=Rectangle(1, 1))
            r.set_safe_set(Rectangle(1, 1)), r.set_extent(LONG)
        r.set_velocities(np.arange(1), AHEAD)
        r.step()
    r.debug()
    assert (0.24 < x[0, 0] < 0.25, judge(r.records[0]).safe, shown) == (True, True, [2, 1])


def test_the_load_is_lined_up_with_the_door_and_the_experiment_can_be_run_again(tmp_path):
    late = load.varied(delay=3)
    record = run(late, tmp_path, faults=Faults(delay=3), quiet=True)
    verdict, (x, _, heading) = judge(record), record.rows["true_pose"][:, :, 0].T
    assert (verdict.safe, verdict.arrived, len(record.stages())) == (True, 1, 2)
    assert abs(np.sin(heading[np.flatnonzero(np.abs(x) < 0.01)[-1]])) < 0.5
    assert load.controller.extent is load.extent


def ramming(dxu, x):
    return dxu


def at_the_wall(certificate, body, x):
    """The least clearance, and the last poses, when robot 0 is driven at the wall."""
    drive = truth.drive(certificate, x, lambda x, t: np.eye(2, x.shape[1]) * [[0.1], [0]], 100)
    return truth.clearance(ROOM, body, drive.poses[:, :, 0]).min(), drive.poses[-1]


def test_before_the_first_step_a_change_needs_the_clearance_of_a_start():
    certificate = create(ROOM, SMALL, ramming, pose_error=(0.003, 0.02))
    assert not certificate.is_change_safe([[0.743], [0], [0]], extent=LONG)
    assert certificate.is_change_safe([[0.74], [0], [0]], extent=LONG)


def test_with_the_gate_alone_a_bad_start_is_found_and_no_way_through_the_wall():
    certificate = create(ROOM, LONG, ramming, pose_error=(0.003, 0.02))
    least, x = at_the_wall(certificate, LONG, np.c_[[0.745, 0, 0]])
    assert least > 0.004
    assert "starts within the margin of the safe set" in certificate.findings[0]
    assert certificate(-AHEAD, x)[0] == -0.2


def test_a_change_that_is_unsafe_for_one_pair_leaves_the_others_guarded():
    thin, bounds = Rectangle(0.6, 0.1), {"pose_error": (0.003, 0.02), "delay": 6}
    crossings = Crossings()
    certificate = parts.with_parts(
        create(ROOM, [thin, SMALL], ramming, **bounds),
        gate=lambda builder, count: Gate(
            [builder.motion_model(builder.settings.robot)] * count, crossings
        ),
    )
    _, x = at_the_wall(certificate, thin, np.array([(0.6, 0.55), (0, -0.15), (0, 0)]))
    certificate.set_extent([Rectangle(0.6, 0.2), SMALL])
    certificate(np.zeros((2, 2)), x)
    assert set(crossings.pairs) == {(0, Wall(Kind.ROBOT, 1)), (1, Wall(Kind.ROBOT, 0))}


def test_a_question_about_fewer_robots_does_not_start_a_new_run():
    certificate, x = tight(), np.array([(0, 0.5), (0, 0), (0, 0)])
    certificate(np.zeros((2, 2)), x)
    with pytest.raises(ArgumentError, match="each of the 2 robots"):
        certificate.is_change_safe(x[:, :1], extent=LONG)


def test_a_shape_that_a_question_refused_is_refused_as_a_change_too():
    certificate = create(Disc(1), Disc(0.1), "sos")
    for attempt in (lambda: certificate.prepare(extent=LONG), lambda: certificate.set_extent(LONG)):
        with pytest.raises(ArgumentError):
            attempt()


def test_braking_after_an_error_in_a_method_keeps_the_guarantee():
    def failing(dxu, x):
        return dxu if dxu[0, 0] > 0 else 1 / 0

    settings = {"pose_error": (0.003, 0.02), "robot": Unicycle(acceleration=0.5), "record": False}
    r = protect(robotarium((0.65, 0, 0)), ROOM, LONG, failing, **settings)
    for step in range(120):
        x = r.get_poses()
        r.set_velocities([0], AHEAD * (step != 60))
        with pytest.raises(BarrierError) if step == 60 else contextlib.nullcontext():
            r.step()
    assert (0.74 < x[0, 0] < 0.75, r.certificate.findings) == (True, [])


def test_a_varied_experiment_takes_changes_and_tells_of_a_setting_that_it_drops():
    assert load.varied(changes=[]).varied("sampled").changes == []
    with pytest.warns(UserWarning, match="no setting dealy"):
        load.varied(dealy=6).varied("sampled")


def test_a_navigator_that_was_not_told_of_a_change_is_warned_of():
    navigator, certificate, x = Navigator(ROOM, SMALL, (0.5, 0)), tight(), np.zeros((3, 1))
    certificate.set_extent(LONG)
    with pytest.warns(StallWarning, match="navigator still plans for a smaller body"):
        certificate(navigator(x, 0), x)
    for owner in (navigator, certificate):
        owner.set_safe_set(Disc(0.9))
    navigator.set_extent(LONG)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        certificate(navigator(x, 0.033), x)


@pytest.mark.slow
@pytest.mark.parametrize("changing", ["safe_set", "extent"])
def test_a_manoeuvre_goes_on_through_small_changes_of_shape(changing):
    rooms = [Rectangle(3, 2), Rectangle(3.0001, 2)]
    bodies = [Rectangle(0.2, 0.14), Rectangle(0.2001, 0.14)]
    certificate, goals = (
        create(rooms[0], bodies[0], "tight", solver="planar"),
        [[0.5, -0.5], [0, 0]],
    )

    def controller(x, t):
        shapes = rooms if changing == "safe_set" else bodies
        getattr(certificate, f"set_{changing}")(shapes[int(2 * t) % 2])
        return go_to(goals)(x, t)

    drive = truth.drive(certificate, [[-0.3, 0.3], [0, 0], [0, np.pi]], controller, 500)
    assert np.abs(drive.poses[-1, :2] - goals).max() < 0.05
