"""The look-ahead, and who is named as the author of a command."""

import numpy as np
import pytest

from benchmarks import chased, starts
from ecbf import TESTBED, Navigator
from ecbf import create_extent_barrier_certificate as create
from ecbf.assist.assistant import Assistant
from ecbf.assist.search import RolloutSearch
from ecbf.monitor.rollouts import DistanceTable
from ecbf.robotarium import Faults, go_to, judge, run
from ecbf.robotarium.faults import AS_MEASURED
from experiments.polar_lp import experiment as polar_lp
from experiments.swap import experiment as swap
from shapes import Disc, Ellipse, HalfPlane, PolarLp, Rectangle
from tests import parts, truth

BODY, WALL = Ellipse(0.15, 0.1), HalfPlane((1, 0), 0)


@pytest.mark.slow
def test_the_papers_experiment_is_written_by_its_method(tmp_path):
    verdict = judge(run(polar_lp.varied(solver="planar"), tmp_path, quiet=True))
    assert verdict.authors["method"] >= 0.995
    assert "written by       method 100.0%" in str(verdict)


def test_method_means_the_answer_of_its_program_and_nothing_else():
    guarded, bare = (
        create(PolarLp(), BODY, solver="planar", gamma=60, bare=b) for b in (False, True)
    )
    drive = truth.drive(guarded, polar_lp.start, (0.2, 0.3), 400)
    own = np.array([bare([[0.2], [0.3]], x) for x in drive.poses[:-1]])
    same = np.isclose(own, drive.sent, atol=1e-9).all(axis=(1, 2))
    assert same[drive.author[:, 0] == "method"].all()
    assert {"method", "lookahead"} <= set(drive.author[:, 0])
    assert not same.all()


@pytest.mark.parametrize(
    ("x", "command", "settings", "author"),
    [
        (-0.17, (0.2, 0), {}, "method"),
        (-0.151, (0.2, 0), {}, "lookahead"),
        (-0.154, (0, 0), {}, "stop"),
        (-0.155, (0.2, 0), {"gamma": 1e4}, "pace"),
    ],
)
def test_each_command_names_its_author(x, command, settings, author):
    certificate = create(WALL, BODY, **settings)
    certificate(np.c_[list(command)], [[x], [0], [0]])
    assert certificate.last.author == [author]


def test_so_do_a_navigators_commands_and_a_lost_robots_stop():
    certificate, x = create(Disc(1), BODY), np.zeros((3, 1))
    certificate(Navigator(Disc(1), BODY, (0.5, 0))(x, 0), x)
    assert certificate.last.author == ["route"]
    certificate([[0.1], [0]], x, lost=[0])
    assert certificate.last.author == ["gate"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_slow_chaser_does_not_corner_it_on_an_open_floor(seed):
    assert not chased.is_caught(0.07, seed, 22)


@pytest.mark.parametrize("kind", [k for k in starts.STARTS if "over" in k or "outside" in k])
@pytest.mark.parametrize("seed", [5, 12])
def test_on_its_way_out_it_goes_less_than_a_centimetre_deeper(kind, seed):
    seconds, sinking = starts.getting_away(kind, "tight", seed)
    assert (seconds < 10, sinking < 0.01) == (True, True)


def test_a_step_holds_one_search_at_most_and_every_robot_gets_its_turn():
    class Counted(RolloutSearch):
        def best(self, situation, **arguments):
            searched.append(situation.index)
            return super().best(situation, **arguments)

    searched, start = [], [0.301 * np.arange(6), np.zeros(6), np.zeros(6)]
    certificate = create(Disc(3), BODY, solver="planar", **TESTBED)
    certificate = parts.with_parts(certificate, proposer=lambda _: Assistant(Counted, True, True))
    truth.drive(certificate, start, (0.1, 0), 6, Faults())
    assert sorted(searched) == list(range(6))


def test_the_table_is_near_the_true_distance_wherever_it_has_been_before():
    room, random = PolarLp(), np.random.default_rng(0)
    table, z = (
        DistanceTable(room, 0.03),
        room.outline.evenly_spaced(300)[0] + random.normal(0, 0.01, 300),
    )
    table(z + 128 * 0.03), table(z + 128j * 0.03)
    assert table(z) == pytest.approx(room.nearest_at(z)[0], abs=2e-3)
    assert DistanceTable(Rectangle(9000, 10), 0.03)(np.array([4499.9 + 1j])) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("width", "turn", "late"), [(0.19, 0.3, 1), (0.19, 0.3, 0), (0.3, -0.4, 1)]
)
def test_a_robot_that_leans_on_a_corridors_wall_drives_on_smoothly(width, turn, late):
    certificate = create(
        Rectangle(3, width), Rectangle(0.2, 0.12), solver="planar", **TESTBED if late else {}
    )
    faults = Faults(**AS_MEASURED) if late else None
    drive = truth.drive(certificate, (-1.2, 0, 0), (0.15, turn), 400, faults)
    omega = drive.sent[:, 1, 0]
    assert np.count_nonzero(np.diff(np.sign(omega[np.abs(omega) > 0.1]))) < 10
    assert drive.poses[-1, 0, 0] > 0.3
    assert "tight" in drive.author


@pytest.mark.slow
def test_a_packed_crowd_comes_to_rest():
    grid = np.array([(0.22 * i - 0.33, 0.21 * j - 0.42) for i in range(4) for j in range(5)]).T
    certificate = create(Rectangle(3.2, 2), Rectangle(0.11, 0.1), "tight", solver="planar")
    start = np.vstack([grid, np.arctan2(-grid[1], -grid[0])])
    drive = truth.drive(certificate, start, go_to((0, 0)), 400)
    assert np.abs(drive.sent[:100]).max() > 0.1
    assert np.abs(drive.sent[-60:]).max() < 0.002


@pytest.mark.slow
def test_under_a_delay_the_goals_of_a_swap_are_not_taken_to_lie_in_the_crowd():
    late = swap.varied(**{**TESTBED, "wheel_lag": 0, "dead_band": 0})
    assistant = Assistant(RolloutSearch, True, True)
    certificate = parts.with_parts(late.certificate(), proposer=lambda _: assistant)
    truth.drive(certificate, late.start, late.controller, 500)
    aims = [robot.aim.goal for robot in assistant.mpc.robots.values()]
    errors = [
        abs(aim - complex(*goal)) for aim, goal in zip(aims, late.goals.T, strict=True) if aim
    ]
    assert errors
    assert max(errors) < 0.6
