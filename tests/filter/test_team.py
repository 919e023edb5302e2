from dataclasses import replace

import numpy as np
import pytest
import shapely

from ecbf import ArgumentError, Obstacle, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.robotarium import go_to
from shapes import Disc, Ellipse, Rectangle
from tests import truth

ARENA, ELLIPSE, BOX = Rectangle(3.2, 2), Ellipse(0.15, 0.1), Rectangle(0.3, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "body"), [(2, ELLIPSE), (2, BOX), (4, BOX), (3, Disc(0.005))])
def test_a_symmetric_standoff_resolves(count, body):
    angles = np.arange(count) * 2 * np.pi / count
    places = 0.45 * np.array([np.cos(angles), np.sin(angles)])
    certificate = create(ARENA, body, solver="planar")
    run = truth.drive(certificate, [*places, angles + np.pi], go_to(-places), 750)
    assert np.hypot(*(run.poses[-1, :2] + places)).max() < 0.05
    assert truth.least_clearance(ARENA, [body] * count, run) > 0
    assert truth.keeps_collision_rules(run)


@pytest.mark.parametrize(("headings", "speed"), [((0, np.pi), 0.2), ((np.pi, 0), -0.2)])
def test_tiny_extents_keep_both_simulators_rules_nose_or_tail_first(headings, speed):
    def run(method):
        return truth.drive(
            create(ARENA, Disc(0.001), method), [(-0.15, 0.15), (0, 0), headings], (speed, 0), 40
        )

    assert truth.keeps_collision_rules(run("tight"))
    assert truth.keeps_collision_rules(run("point"))
    assert not truth.keeps_collision_rules(run("none"))


def test_robots_that_start_a_millimetre_apart_part():
    run = truth.drive(
        create(ARENA, BOX), [(-0.1505, 0.1505), (0, 0.02), (0, np.pi)], (100, 100), 25
    )
    assert run.status[0].tolist() == ["recovering"] * 2
    assert "recovering" not in run.status[-1]
    assert truth.least_clearance(ARENA, [BOX, BOX], run) > 0.0009


def test_a_robot_wholly_under_another_is_noticed_by_both():
    certificate = create(ARENA, [Disc(0.5), Disc(0.01)])
    certificate(np.zeros((2, 2)), [(0, 0.05), (0, 0), (0, 0)])
    assert certificate.last.status == ["recovering"] * 2


def test_robots_far_apart_are_filtered_as_if_alone():
    x, dxu = np.array([(1.42, -1.42, 0), (0, 0.5, 0), (0.3, 3, 1)]), np.full((2, 3), 0.15)
    alone = [create(ARENA, ELLIPSE)(dxu[:, [i]], x[:, [i]]) for i in range(3)]
    assert create(ARENA, ELLIPSE)(dxu, x) == pytest.approx(np.hstack(alone), abs=1e-4)


def moving(shape, pose, velocity):
    return lambda t: [Obstacle(shape, np.add(pose, np.multiply(t, velocity)), velocity)]


def gaps_to(obstacles, run):
    poses = np.array([obstacles(k * truth.STEP)[0].pose for k in range(len(run.poses))])
    solids = truth.place(obstacles(0)[0].shape, poses)
    return shapely.distance(truth.place(BOX, run.poses[:, :, 0]), solids)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("obstacles", "command"),
    [
        (moving(Disc(0.1), (0.6, 0.02, 0), (-0.1, 0, 0)), (0.1, 0)),
        (moving(Disc(0.1), (0, 0.6, 0), (0, -0.1, 0)), (0, 0)),
        (moving(Rectangle(0.8, 0.01), (0.5, 0.2, 1.5), (0, 0, -0.3)), (0.1, 0)),
        (moving(Disc(0.001), (0.5, 0, 0), (0, 0, 0)), (0.2, 0)),
    ],
    ids=["head-on", "from the side", "a turning bar", "standing still"],
)
def test_an_obstacle_is_avoided(obstacles, command):
    for method, safe in (("tight", True), ("none", False)):
        certificate = create(ARENA, BOX, method, solver="planar")
        run = truth.drive(certificate, (0, 0, 0), command, 220, obstacles=obstacles)
        assert (gaps_to(obstacles, run).min() > 0) == safe


def test_a_cornered_robot_keeps_off_the_walls_and_says_that_it_will_be_hit():
    dead_end, piston = Rectangle(2, 0.26, (-0.8, 0)), moving(Disc(0.12), (-0.4, 0, 0), (0.1, 0, 0))
    run = truth.drive(
        create(dead_end, BOX, "tight", solver="planar"), (0, 0, 0), (0, 0), 65, obstacles=piston
    )
    hit = np.flatnonzero(gaps_to(piston, run) == 0)[0]
    assert set(run.status[hit - 1 :, 0]) == {"recovering"}
    assert truth.least_clearance(dead_end, BOX, run) > 0


def test_obstacles_must_be_obstacles():
    with pytest.raises(ArgumentError, match=r"list of ecbf\.Obstacle"):
        create(ARENA, BOX)(np.zeros((2, 1)), np.zeros((3, 1)), [Disc(1)])


def test_slim_robots_that_start_within_the_collision_rule_still_never_overlap():
    plank = Rectangle(0.4, 0.04)
    run = truth.drive(create(ARENA, plank), [(0, 0), (0, 0.06), (0, 0)], (0, 0), 40)
    assert truth.least_clearance(ARENA, [plank, plank], run) > 0


def test_fleeing_never_rams_the_obstacle():
    post = moving(Disc(0.005), (-0.061, 0.106, 0), (0, 0.001, 0))
    run = truth.drive(
        create(Rectangle(0.36, 2), BOX, "tight"), (0, 0, 0), (0, 0), 15, obstacles=post
    )
    assert gaps_to(post, run).min() > 0


def test_the_room_that_a_tail_keeps_does_not_depend_on_the_order_of_the_team():
    wall, bodies = (
        [Obstacle(Rectangle(1.4, 0.1, center=(0, -0.17)))],
        [Rectangle(0.6, 0.14), Disc(0.03)],
    )
    starts, ends = np.array([[0, 1.3], [0, 0.8], [0, 0]]), []
    for order in ([0, 1], [1, 0]):
        certificate = create(
            Rectangle(3.2, 2),
            [bodies[i] for i in order],
            "tight",
            solver="planar",
            unwedge=False,
            pose_error=(0.001, 0.03),
        )
        run = truth.drive(certificate, starts[:, order], (0, 2), 60, obstacles=lambda t: wall)
        ends.append(run.poses[-1][:, order])
    assert ends[0] == pytest.approx(ends[1], abs=1e-9)


@pytest.mark.parametrize("method", ["tight", lambda dxu, x: dxu], ids=["tight", "gate alone"])
@pytest.mark.parametrize(
    ("robot", "bound"),
    [
        (Unicycle.with_limits(0.05, 2.0), False),
        (Unicycle(max_speed=0.05, half_base=0.012), False),
        (Unicycle(max_speed=0.05), True),
        (replace(Unicycle.with_limits(0.05, 2.0), collision_rules=True), True),
    ],
)
def test_the_simulators_collision_rules_bind_only_the_robotariums_robot(method, robot, bound):
    certificate = create(ARENA, Disc(0.015), method, solver="planar", robot=robot, give_way=False)
    run = truth.drive(certificate, [(-0.1, 0.1), (0, 0), (0, np.pi)], (0.05, 0), 80)
    assert truth.keeps_collision_rules(run) == bound
    assert bound or 0 < truth.least_clearance(ARENA, [Disc(0.015)] * 2, run) < 0.006
