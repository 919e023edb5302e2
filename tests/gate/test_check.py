"""The step check on its own, with a bound whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from ecbf import Obstacle, Unicycle
from ecbf.gate.check import Trial, outlines_unproved, rules_unproved
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import COLLISION_RULES, Pose
from ecbf.model.solids import Placed, Solids
from shapes import Disc, Ellipse, Rectangle

BOX, ROOM = Rectangle(0.2, 0.1), Rectangle(2, 2)
FIRST, SECOND, WALL, OBSTACLE = (np.array([i]) for i in range(4))


def trial(x, moves, body=BOX, obstacle=BOX, blur=0.0, creep=0.0, judged=(True, True)):
    """Two robots and an obstacle at poses `x`. Each robot slides by up to its move, and `blur`."""
    moves = np.array(moves, complex)

    def along(robot, direction):
        return (moves[robot] * direction.conj()).real

    bound = SimpleNamespace(
        turn_bound=np.zeros(2),
        reach=lambda radius: np.abs(moves) + blur,
        advance=lambda robot, point, way: np.maximum(along(robot, way), 0) + blur + 0 * point.real,
        retreats=lambda robot, point, way, spread, bulge: (
            along(robot, way) + spread * np.abs(moves[robot]) + 0 * point.real <= 0
        ),
    )
    bodies = [Body.sampled(body, 20, Unicycle(), Uncertainty())] * 2
    poses = [Pose.at(*pose) for pose in (*x[:2], (0, 0, 0), x[2])]
    mask, creeps = np.array([*judged, False, False]), np.array([0, 0, 0, creep])
    return Trial(Solids(bodies, ROOM, [Obstacle(obstacle)]), Placed.of(poses), bound, mask, creeps)


def failed(trial, other, budget=10_000, **options):
    return outlines_unproved(trial, FIRST, other, budget, **options)[0][:2].tolist()


@pytest.mark.parametrize("body", [BOX, Ellipse(0.1, 0.05), Disc(0.1)], ids=repr)
@pytest.mark.parametrize(("move", "fails"), [(0.0099, False), (0.00999, True), (0.05j, False)])
def test_a_move_passes_if_it_leaves_the_least_clearance(body, move, fails):
    x = [(0.89, 0, 0), (0, 0.5, 0), (0, 0, 0)]
    assert failed(trial(x, [move, 0], body), WALL) == [fails, False]


def test_a_thin_obstacle_cannot_be_jumped():
    x = [(-0.11, 0, 0), (0, 0.5, 0), (0, 0, 0)]
    assert failed(trial(x, [0.5, 0], obstacle=Rectangle(1e-4, 1e-4)), OBSTACLE)[0]


def test_an_obstacles_own_motion_counts():
    x = [(-0.21, 0, 0), (0, 0.5, 0), (0, 0, 0)]
    assert [failed(trial(x, [0.005, 0], creep=c), OBSTACLE)[0] for c in (0.004, 0.006)] == [0, 1]


def test_two_robots_share_their_gap_and_only_a_judged_one_is_blamed():
    x = [(-0.105, 0, 0), (0.105, 0, np.pi), (0, 0.5, 0)]
    assert failed(trial(x, [0.004, 0.004]), SECOND) == [False, False]
    assert failed(trial(x, [0.004, 0.007]), SECOND) == [True, True]
    assert failed(trial(x, [0.004, 0.007], judged=(False, True)), SECOND) == [False, True]


def test_a_retreat_passes_where_no_gap_can_be_proved_unless_it_is_ruled_out():
    backing = trial([(0.899, 0, 0), (0, 0.5, 0), (0, 0, 0)], [-0.01, 0], blur=0.003)
    assert (failed(backing, WALL)[0], failed(backing, WALL, retreat=False)[0]) == (False, True)


@pytest.mark.parametrize(("move", "budget"), [(np.nan, 10_000), (0.00999j + 0.005, 0)])
def test_nan_and_a_spent_budget_prove_nothing(move, budget):
    assert failed(trial([(0.89, 0, 0), (0, 0.5, 0), (0, 0, 0)], [move, 0]), WALL, budget)[0]


@pytest.mark.parametrize(("move", "fails"), [(0.004, False), (0.006, True), (-0.05, False)])
def test_a_collision_rule_is_checked_on_its_own_points(move, fails):
    noses_140_mm_apart = [(-0.095, 0, 0), (0.095, 0, np.pi), (0, 0.5, 0)]
    checked = trial(noses_140_mm_apart, [move, 0], Disc(0.01), judged=(True, False))
    assert rules_unproved(checked, FIRST, SECOND, COLLISION_RULES[0])[0] == fails
    assert not rules_unproved(checked, FIRST, SECOND, COLLISION_RULES[1]).any()
