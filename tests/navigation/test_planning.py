"""The navigator's searches, each by itself: the lattice, the optimiser and the beam search."""

import numpy as np
import pytest
import shapely

from ecbf import Unicycle
from ecbf.model.body import Body
from ecbf.model.faults import Uncertainty
from ecbf.monitor.rollouts import Rollouts
from ecbf.navigation.single.optimisation import optimise
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.single.planner import Workspace, grid_for
from ecbf.navigation.single.route import flaw_of, moves, seconds
from ecbf.navigation.timed.beam_search import BeamSearch, Mover
from ecbf.navigation.timed.speed_profile import SpeedProfile
from ecbf.navigation.timed.trajectory import timed_routes
from shapes import Disc, Rectangle
from tests import truth

FLOOR, BOX = Rectangle(2.4, 1.2), Rectangle(0.3, 0.12)
START, GOAL = np.array([-0.8, 0, 0]), np.array([0.8, 0, 0])
LIMITED = Unicycle(acceleration=0.1, turn_acceleration=2)


def planner(room, robot=None):
    member = PlannedBody(Body.sampled(BOX, 200, robot := robot or Unicycle(), Uncertainty()))
    grid = grid_for(room.geometry, member.body.radius, np.array([START, GOAL])[:, :2], 3000)
    workspace = Workspace(room.geometry, grid, robot)
    return member, workspace, member.walls(workspace)


def door(width):
    return FLOOR - (Rectangle(0.1, 2) - Rectangle(1, width, (0, 0.3)))


def test_the_lattices_cost_on_an_open_floor_is_the_distance():
    _, workspace, walls = planner(FLOOR)
    lattice = workspace.lattice
    paths = lattice.search(workspace.cost_map(walls), lattice.states_at(START), None)
    assert paths.cost[lattice.states_at(GOAL)] == pytest.approx(1.6, abs=2 * lattice.grid.cell)


def test_the_lattice_is_optimistic_so_that_it_misses_no_pose_that_fits():
    _, workspace, walls = planner(room := door(0.13))
    poses = np.random.default_rng(0).uniform([-0.3, 0.2, -1], [0.3, 0.4, 1], (3000, 3))
    fitting = poses[shapely.covers(room.geometry, truth.place(BOX, poses))]
    states = np.concatenate([workspace.lattice.states_at(pose) for pose in fitting])
    assert len(states) > 100
    assert workspace.may_fit(walls)[states].all()


@pytest.mark.parametrize(("width", "open_"), [(0.13, True), (0.02, False)])
def test_the_lattice_tells_an_open_door_from_a_shut_one(width, open_):
    _, workspace, walls = planner(door(width))
    ends = map(workspace.lattice.states_at, (START, GOAL))
    assert workspace.lattice.connects(workspace.may_fit(walls), *ends) == open_


def test_the_optimiser_turns_a_zigzag_through_a_pillar_into_a_route_that_can_be_driven():
    member, _, walls = planner(room := FLOOR - Disc(0.15))
    rough = np.array([START, (-0.4, 0.35, 0), (0, 0.15, 0), (0.4, 0.35, 0), GOAL])
    assert flaw_of(rough, [walls.layer])
    route = optimise(rough, [walls.layer], member.body.robot, free_heading=False)
    assert route[[0, -1]] == pytest.approx(np.array([START, GOAL]))
    assert truth.clearance(room, BOX, route).min() > member.hard
    assert np.abs(moves(route)[0].imag).sum() < 0.005
    assert seconds(route, member.body.robot)[-1] < 9.2


def test_a_timed_straight_line_takes_the_time_of_the_trapezoid():
    profile = SpeedProfile(planner(FLOOR, LIMITED)[0].body, np.array([START, GOAL]))
    (timed,) = timed_routes([profile], [(0.0, 0.0)], lambda _: [np.inf], 0.0, 0.1)
    assert timed.poses[-1] == pytest.approx(GOAL, abs=0.003)
    assert timed.times[-1] == pytest.approx((1.6 / 0.2 + 0.2 / 0.1) / 0.92, rel=0.04)


@pytest.mark.parametrize("robot", [Unicycle(), LIMITED], ids=["no limits", "limited"])
def test_the_beam_search_lets_a_cart_pass_within_the_robots_limits(robot):
    member, cart = planner(FLOOR, robot)[0], Disc(0.15)

    def cart_at(times):
        return np.column_stack([0 * times, 0.1 * times - 0.5, 0 * times])

    profile = SpeedProfile(member.body, np.array([START, GOAL]))
    search = BeamSearch(member, Rollouts(BOX, robot), FLOOR.geometry, profile, False)
    (direct,) = timed_routes([profile], [(0.0, 0.0)], lambda _: [np.inf], 0.0, 0.1)
    movers = [Mover(cart, cart_at, 0.02)]
    assert search.first_conflict(direct, movers, 0.0, 1.0) < 5

    found = search.search(search.primitives.state(START, (0, 0)), 0.0, movers, 80)
    times = np.arange(0, found.times[-1], 0.3)
    gaps = shapely.distance(truth.place(BOX, found.at(times)), truth.place(cart, cart_at(times)))
    assert (found.arrives, gaps.min() > 0.015, found.times[-1] < 18) == (True, True, True)
    assert found.poses[-1] == pytest.approx(GOAL, abs=0.005)
    speeds = np.array([found.velocity(t, t + 0.3)[0] for t in times])
    assert np.abs(speeds).max() <= 0.2
    assert np.abs(np.diff(speeds)).max() / 0.3 <= 1.02 * (robot.acceleration or np.inf)
