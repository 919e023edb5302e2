"""Robots that cannot stop at once."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks import braking
from benchmarks.driving import drive
from benchmarks.plant import Bounds, Plant
from ecbf import TESTBED, ArgumentError, AssumptionWarning, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.model.body import Body
from ecbf.model.braking import braked, towards
from ecbf.model.faults import Uncertainty
from ecbf.model.wheels import BrakingWheels, Wheels
from ecbf.report.estimate import estimate
from ecbf.robotarium import Faults, Hostile, judge, run
from ecbf.robotarium.faults import AS_MEASURED, Injector
from experiments.polar_lp import experiment as polar_lp
from experiments.warehouse import experiment as warehouse
from shapes import Disc, Ellipse, Rectangle
from tests import parts, truth

BASE, BOX = Unicycle.with_limits(1.0, 1.9, 0.05, 2.5, 3.2), Rectangle(0.5, 0.43)
SLOW = Unicycle.with_limits(0.5, 0.5, 0.1, 0.25, 0.25)


@pytest.mark.parametrize("robot", [BASE, SLOW, Unicycle(turn_acceleration=4)])
@pytest.mark.parametrize("bounds", [{}, TESTBED], ids=["exact", "faults"])
def test_the_motion_bound_covers_braking_after_the_new_command_and_in_its_place(robot, bounds):
    random, faults = np.random.default_rng(0), Uncertainty(**bounds)
    body, top = Body.sampled(Disc(0.3), 8, robot, faults), (robot.max_speed, robot.max_turn_rate)
    points, directions = (
        np.repeat(body.points, 8),
        np.tile(np.exp(2j * np.pi * np.arange(8) / 8), 8),
    )
    to_wheels, closest = np.array([[1, -robot.half_base], [1, robot.half_base]]), 0
    for trial in range(40):
        sent = [robot.limit(tuple(random.uniform(-1, 1, 2) * top))]
        for _ in range(faults.delay + 1):
            sent.append(
                towards(robot, sent[-1], robot.limit(tuple(random.uniform(-1, 1, 2) * top)))
            )
        acting = np.array(sent[:0:-1])
        model = BrakingWheels(robot, faults, tuple(acting[1:]), sent[-2])
        motion = model.bound([model], acting[:1], np.zeros(1))
        farthest = model.farthest(acting[0], body.radius) + body.inflation
        sent = sent[1:-1] + [braked(robot, sent[-2]) if trial % 2 else sent[-1]]
        while any(sent[-1]):
            sent.append(braked(robot, sent[-1]))
        x, poses, errors = np.zeros(3), [], 1 + faults.wheel_error * random.choice([-1, 1], 2)
        for step in range(len(sent)):
            command = sent[min(step + random.choice([0, 0, faults.delay]), len(sent) - 1)]
            move = (
                np.linalg.solve(to_wheels, errors * (to_wheels @ command))
                * robot.time_step
                * faults.stretch
            )
            poses.append(x := (truth.arc if trial % 4 < 2 else truth.euler)(x, move))
        x, y, heading = np.transpose(poses)[:, :, None]
        moved = points * np.exp(1j * heading) + x + 1j * y - points
        advance, bound = (
            (moved * directions.conj()).real.max(axis=0),
            motion.advance(np.zeros(64, int), points, directions),
        )
        assert (advance <= bound + 1e-12).all()
        assert trial % 2 or np.abs(moved).max() <= farthest + 1e-12
        closest = max(closest, (advance / (bound + 1e-9)).max())
    assert closest > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("name", braking.ROBOTS)
@pytest.mark.parametrize("seed", [0, 1, 4])
def test_no_contact_under_hostile_commands(name, seed):
    assert braking.hostile(name, seed, 120)[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", list(braking.ROBOTS)[1:3])
def test_with_reckless_proposals_only_the_gates_braking_prevents_it(name):
    robot = braking.ROBOTS[name][0]
    reckless = parts.proposing(lambda u: (robot.limit(tuple(np.multiply(u, s))) for s in (1, 0.3)))

    class Forgetful(BrakingWheels):
        schedule, lasts = Wheels.schedule, Wheels.lasts

    def clearances(**makers):
        rebuilt = partial(parts.with_parts, proposer=reckless, **makers)
        return (braking.hostile(name, seed, 120, rebuilt)[0] for seed in (0, 1, 4, 14))

    assert min(clearances()) > 0
    forgetful = clearances(
        motion_model=lambda builder, robot: Forgetful.at_rest(robot, builder.faults)
    )
    assert any(clearance <= 0 for clearance in forgetful)


@pytest.mark.parametrize(("robot", "body"), [(BASE, BOX), (SLOW, Ellipse(0.3, 0.2))])
def test_driven_at_a_wall_at_full_speed_it_rests_within_three_centimetres(robot, body):
    top, least, last = braking.at_a_wall(robot, body)
    assert top == pytest.approx(robot.max_speed)
    assert 0 < least <= last < 0.03


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "tight"}, {"method": "sos"}, {"method": "none"}, {"bare": True}],
    ids=str,
)
def test_what_is_sent_never_changes_faster_than_the_limits_even_for_a_lost_robot(settings):
    certificate, wild = (
        create(Disc(2), Ellipse(0.3, 0.2), robot=BASE, **settings),
        Hostile(Disc(2), 2),
    )
    x, sent = np.c_[[1.2, 0, 0]], [np.zeros((2, 1))]
    for step in range(60):
        sent.append(certificate(5 * wild(x, step * 0.2), x, lost=[0] * (40 < step < 45)))
        x = truth.euler(x, 0.05 * sent[-1])
    change = np.abs(np.diff(sent, axis=0)).max(axis=(0, 2)) / [2.5 * 0.05, 3.2 * 0.05]
    assert 0.99 < change.max() <= 1


def test_the_plant_keeps_to_the_limits_whatever_it_is_sent():
    assert Injector(Faults(), BASE, 1).act(np.ones((2, 1)))[0][0].ravel() == pytest.approx(
        [0.125, 0.16]
    )


def test_the_navigator_gets_through_a_narrow_door_and_ends_at_rest():
    room = Rectangle(6, 3) - (Rectangle(0.1, 4) - Rectangle(1, 0.5, (0, 0.5)))
    result = drive(room, [BOX], np.c_[[-2, -0.5, 0]], np.c_[[2, -0.5, 0]], 30, BASE)
    assert (result.safe, result.arrivals[0] < 15, result.plans) == (True, True, 1)


def test_the_warehouse_robot_arrives_and_the_gate_seldom_brakes(tmp_path):
    verdict = judge(run(warehouse, tmp_path, quiet=True))
    assert (verdict.safe, verdict.arrived, verdict.record.header["ended"]) == (True, 1, "arrived")
    assert verdict.authors.get("gate", 0) < 0.05
    assert verdict.record.steps["sent"][:, 0].max() > 0.95


@pytest.mark.parametrize("limit", [0, -1, np.inf, np.nan, "1", 1e-6])
def test_a_limit_must_be_positive_and_finite(limit):
    with pytest.raises(ArgumentError, match="turn_acceleration"):
        Unicycle(turn_acceleration=limit)


@pytest.mark.parametrize("track", [0.5, 6.0])
def test_wrong_wheels_are_bounded_by_the_real_track_width(track):
    """The limits alone would suggest 3 m. A narrower robot veers more, and a wider one surges."""
    room, body, bounds = (
        Rectangle(12, 3),
        Rectangle(0.8, 0.56),
        Bounds(0.05, track, wheel_error=0.05),
    )
    limits = 1.5, 1.0, 0.05, 0.5, 2.0

    def least(robot):
        certificate = create(room, body, "tight", 60, "planar", robot=robot, wheel_error=0.05)
        plant = Plant(np.c_[[-5, 1.1, 0]], bounds, 0, hold=999)
        plant._wheels = np.c_[[0.95, 1.05]]
        for _ in range(130):
            plant.step(certificate([[1.5], [0]], plant.measure()))
        return truth.clearance(
            room, body, np.array(plant.poses)[:, :, 0]
        ).min(), certificate.findings

    clearance, findings = least(Unicycle.with_limits(*limits, track_width=track))
    assert (clearance > 0, findings) == (True, [])
    with pytest.warns(AssumptionWarning) as warned:
        assert (least(Unicycle.with_limits(*limits))[0] < 0) == (track < 3)
    assert "track_width" in str(warned[0].message)


def test_the_injected_wheel_error_acts_on_the_real_track():
    robot = Unicycle.with_limits(1.5, 1.0, track_width=0.5)
    injector = Injector(Faults(wheel_error=0.05), robot, 200)
    (command,), _ = injector.act(np.tile([[1.0], [0.0]], 200))
    assert 0.15 < np.abs(command[1]).max() <= 2 * 0.05 / 0.5


@pytest.mark.parametrize("lag", [0, 0.2])
def test_a_report_tells_a_wheel_lag_from_a_delay(tmp_path, lag):
    weaving = replace(polar_lp, safe_set=Disc(3), controller=Hostile(Disc(3), 1)).varied("none", 12)
    found = estimate(
        run(
            weaving,
            tmp_path,
            faults=Faults(**{**AS_MEASURED, "delay": 5, "wheel_lag": lag}),
            quiet=True,
        )
    )
    assert (found.delay, found.wheel_lag) == (5, lag)


def test_a_run_that_ends_in_a_bend_brakes_along_it_and_records_that(tmp_path):
    bend = replace(polar_lp, safe_set=Disc(0.8), extent=Disc(0.08, (0.15, 0)), start=(0, -0.3, 0))
    bend = replace(bend, robot=Unicycle(acceleration=0.1), controller=lambda x, t: (0.15, 0))
    record = run(bend.varied("tight", 5.2, solver="planar"), tmp_path, quiet=True)
    v, omega = record.steps["sent"][157:, :, 0].T
    assert (v[0] > 0.1, abs(omega[0]) > 0.3, v[-1]) == (True, True, 0)
    assert omega * v[0] == pytest.approx(v * omega[0])
    assert judge(record).safe
