"""The guarantee at the edge of its assumptions, judged by true geometry."""

import numpy as np
import pytest
import shapely

from benchmarks import edges
from ecbf import Obstacle
from ecbf import create_extent_barrier_certificate as create
from ecbf.suite.rooms import scene
from shapes import Disc, PolarLp, Polygon, Rectangle
from tests import parts, truth

BOUNDS = {"delay": 3, "pose_error": (0.003, 0.02), "stretch": 1.5, "wheel_error": 0.05}


@pytest.mark.parametrize("method", ["sampled", "tight"])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_robot_between_a_wall_and_a_neighbour_needs_its_proof_in_either_column(method, order):
    """It is measured 3 mm farther from the wall than it is, and its wheels pull it that way."""
    room, box = Rectangle(3, 2), Rectangle(0.24, 0.16)
    inflation = 0.003 + 0.02 * np.hypot(0.12, 0.08)
    low = -1 + 0.08 + inflation - 0.003 + 1e-4
    x = np.array([[0.1, 0], [low + 0.164 + 2 * inflation, low], [0, 0]])
    errors = [[[0, 0], [0, 0.003], [0, 0]]] + [[[0, 0], [0.001, 0.003], [0.02, -0.02]]] * 39
    nominal, to_wheels = np.array([[0, 0.19], [1, 0.1]]), np.array([[1, -0.055], [1, 0.055]])
    certificate, sent = create(room, box, method, **BOUNDS), [np.zeros((2, 2))] * 3
    poses, applied = [x], []
    for error in errors:
        sent.append(certificate(nominal[:, order], (x + error)[:, order])[:, order])
        wheels = to_wheels @ sent[-4] * [[1.05], [0.95]]
        applied.append(np.linalg.solve(to_wheels, wheels) * 1.5 * truth.STEP)
        poses.append(x := truth.arc(x, applied[-1]))
    run = truth.Drive(np.array(poses), np.array(applied), None, None)
    assert truth.least_clearance(room, [box, box], run) > 0


@pytest.mark.slow
@pytest.mark.parametrize("faults", edges.BOUNDS)
@pytest.mark.parametrize("seed", range(10))
def test_a_team_at_the_edge_of_the_assumptions_in_every_order(faults, seed):
    contact, rule_broken, _ = np.any(
        edges.trial(seed, edges.BOUNDS[faults], 2 + (seed == 7), 20), axis=0
    )
    assert not contact
    assert not rule_broken


def proposing(kind, seed):
    """Stands in for every proposer at once."""
    random = np.random.default_rng(seed)

    def commands(nominal):
        for share in 0.3 ** np.arange(20):
            if kind == "hostile":  # what is asked, at ever less speed, so as to creep right up
                yield tuple(share * np.clip(nominal, (-0.1, -1.8), (0.1, 1.8)))
            elif kind == "random":
                yield tuple(share * random.normal(0, (0.2, 2)))
            else:
                yield tuple(random.choice([np.nan, np.inf, -np.inf, 0.1, -0.1, 1e300], 2).tolist())

    return parts.proposing(commands)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hostile", "random", "not a number"])
@pytest.mark.parametrize("faults", edges.BOUNDS)
@pytest.mark.parametrize("seed", range(2))
def test_no_contact_whatever_is_proposed(kind, faults, seed):
    edge = edges.edge_start(seed + 20, edges.BOUNDS[faults], 3)
    certificate = create(edge.room, edge.bodies, **edge.bounds)
    certificate = parts.with_parts(certificate, proposer=proposing(kind, seed))
    poses = edges.attack(edge, certificate, np.arange(3), seed, 30)
    assert np.isfinite(poses).all()
    assert not edges.meets_something(edge, poses)
    assert edges.rule_clearance(poses).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_from_the_open_a_hostile_proposer_gets_near_and_only_the_gate_stops_it(seed):
    def least(**makers):
        experiment, proposer = scene(seed, robots=1 + seed % 2), proposing("hostile", seed)
        certificate = parts.with_parts(experiment.certificate(), proposer=proposer, **makers)
        run = truth.drive(certificate, experiment.start, experiment.controller, 220)
        return truth.least_clearance(experiment.safe_set, experiment.extents, run)

    assert 0 < least() < 0.001
    assert least(gate=parts.no_gate) < 0


@pytest.mark.parametrize("method", ["sampled", "tight"])
def test_slim_robots_just_clear_of_the_collision_rule_keep_it(method):
    certificate = create(Rectangle(3, 2), Rectangle(0.3, 0.06), method)
    start = [(0, -0.115), (0, 0.079), (0, -0.104)]
    run = truth.drive(certificate, start, lambda x, t: [(-0.15, 0), (0, 1)], 30)
    assert truth.keeps_collision_rules(run)
    assert run.path > 0.005


def test_a_standing_obstacle_does_not_inherit_the_mark_of_one_that_ran_into_the_robot():
    box, disc = Rectangle(0.2, 0.2), Disc(0.05)
    post, ball = Obstacle(disc, (0.151, 0, 0)), Obstacle(disc, (-0.14, 0, 0), (-0.1, 0, 0))
    run = truth.drive(
        parts.with_parts(create(Disc(2), box), proposer=proposing("hostile", 0)),
        (0, 0, 0),
        (0.1, 0),
        9,
        obstacles=lambda t: [post] if t else [ball, post],
    )
    assert 0 < run.poses[-1, 0, 0] < 0.001


def test_a_partition_that_is_drawn_as_a_retraced_line_is_a_wall():
    room = Polygon([(-1.5, -1), (0, -1), (0.6, 0.2), (0.1, -0.8), (1.5, -1), (1.5, 1), (-1.5, 1)])
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    assert (room.contains(points) == shapely.contains_xy(room.geometry, *points.T)).all()


def test_an_outline_follows_its_curve_through_an_inflection():
    shape = PolarLp((1, 0.4), 1.51, 8)
    curve = shape._curve(np.linspace(0, 2 * np.pi, 40_000))
    assert np.abs(shape.nearest_at(curve)[0]).max() <= shape.tolerance


def test_the_others_keep_off_wherever_a_lost_robot_can_have_got_to():
    """It has six commands in flight when it is last seen, and the other drives at that place."""
    box, x = Rectangle(0.2, 0.16), np.array([[-0.25, 0.25], [0, 0], [0, np.pi]])
    certificate, seen = create(Disc(2), box, solver="planar", delay=6, give_way=False), x.copy()
    sent, nominal = [np.zeros((2, 2))] * 6, np.array([[0.2, 0.2], [0, 0]])
    for step in range(70):
        seen[:, int(step >= 8) :] = x[:, int(step >= 8) :]
        sent.append(certificate(nominal, seen, lost=[0] * (step >= 8)))
        x = truth.euler(x, truth.STEP * sent[-7])
    assert not np.any(sent[14:], axis=(0, 1))[0]
    assert x[0, 0] > seen[0, 0] + 0.03
    assert 0 < x[0, 1] - x[0, 0] - 0.2 < 0.03
