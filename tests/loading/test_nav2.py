"""A robot's limits from a Nav2 parameter file."""

import pytest
import yaml
from PIL import Image

from ecbf import ArgumentError, AssumptionWarning, Unicycle
from ecbf.loading.nav2 import load_robot, read_limits
from experiments.warehouse import parameters
from shapes import load_shape

PURSUIT = "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController"
SHIM = "nav2_rotation_shim_controller::RotationShimController"


def node(**parameters):
    return {"ros__parameters": parameters}


def smoother(speed=1.5, **more):
    return node(max_velocity=[speed, 0, 2], min_velocity=[-1.5, 0, -2], **more)


def controller(**keys):
    return {"controller_server": node(FollowPath=keys), "velocity_smoother": smoother()}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        text = content if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False)
        (tmp_path / "nav2.yaml").write_text(text)
        return tmp_path / "nav2.yaml"

    return save


@pytest.mark.parametrize(
    ("content", "speed", "acceleration"),
    [
        (controller() | {"controller_server": node(**{"FollowPath.max_vel_x": 0.2})}, 0.2, 2.5),
        ({"/**": node(max_decel=[-0.3, 0, -1])}, 0.5, 0.3),
        ({"/**": smoother(0.3), "velocity_smoother": smoother(0.9)}, 0.9, 2.5),
        ({"velocity_smoother": smoother(0.9), "/**": smoother(0.3)}, 0.3, 2.5),
        (
            {"a": {"velocity_smoother": smoother(1)}, "/*/velocity_smoother": smoother(0.7)},
            0.7,
            2.5,
        ),
        ({"a/velocity_smoother": smoother(1), "b/velocity_smoother": smoother(0.8)}, 0.8, 2.5),
        ("ns:\n  /velocity_smoother:\n    ros__parameters: {max_decel: [-1e-1, 0, -9]}", 0.5, 0.1),
        (controller(max_linear_vel=0.3, max_linear_decel=-0.4), 0.3, 0.4),
        (controller(plugin=PURSUIT, desired_linear_vel=0.9), 0.9, 2.5),
        (controller(plugin=SHIM, primary_controller=PURSUIT), 0.5, 2.5),
        (
            controller(plugin=SHIM, primary_controller={"plugin": PURSUIT, "max_linear_vel": 1}),
            1,
            2.5,
        ),
        (controller(plugin="nav2_mppi_controller::MPPIController"), 0.5, 2.5),
        (controller(plugin="nav2_graceful_controller::GracefulController"), 0.5, 2.5),
        ({"controller_server": node(FollowPath={"vx_max": 1, "wz_max": 1.9})}, 0.5, 2.5),
        (controller(max_vel_x=0.4, max_speed_xy=-1), 0.4, 2.5),
        (controller(vx_max=0.4, ax_min=1), 0.4, 1),
    ],
)
def test_the_limits_are_those_that_nav2_would_apply(saved, content, speed, acceleration):
    robot = load_robot(saved(content))
    assert (robot.max_speed, robot.acceleration) == (speed, acceleration)


def test_each_limit_has_its_source(cli):
    assert load_robot(parameters) == Unicycle.with_limits(1.0, 1.5, 0.05, 0.8, 2.0)
    assert read_limits(parameters)["speed"] == (1, "velocity_smoother's max_velocity")
    assert "acceleration 0.8, from velocity_smoother's max_accel" in cli("show", parameters)[1]


def test_a_robot_without_a_smoother_has_its_controllers_limits(saved):
    file = saved({"controller_server": node(FollowPath={"vx_max": 1, "wz_max": 2})})
    robot = load_robot(file, smoother=False, track_width=0.4)
    assert robot == Unicycle.with_limits(1, 2, 0.05, track_width=0.4)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({}, "speed=0.5 is Nav2's default"),
        ({"deadband_velocity": [0.1, 0, 0]}, "deadband_velocity is a dead band"),
    ],
)
def test_what_the_guarantee_does_not_cover_gets_a_warning(saved, keys, doubt):
    with pytest.warns(AssumptionWarning) as warned:
        load_robot(saved({"velocity_smoother": node(**keys)}))
    assert any(doubt in str(each.message) for each in warned)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"velocity_smoother": node(max_decel=[1, 0, 1])}, "max_decel must be negative"),
        ("a: [", "expected"),
        ({"planner_server": node(a=1)}, "no velocity_smoother"),
        ("a: &a {b: *a, c: *a, d: *a, e: *a}", "more than the limit"),
    ],
)
def test_a_file_that_nav2_would_not_take_is_refused(saved, content, cause):
    with pytest.raises(ArgumentError, match=cause):
        load_robot(saved(content))


def test_a_maps_yaw_gets_a_warning(saved, tmp_path):
    Image.new("L", (4, 4), 255).save(tmp_path / "map.png")
    with pytest.warns(UserWarning, match="yaw of 0.5 rad, which Nav2's costmap ignores"):
        load_shape(saved("image: map.png\nresolution: 1\norigin: [0, 0, 0.5]\nfree_thresh: 0.19"))


MPPI = {"plugin": "nav2_mppi_controller::MPPIController", "vx_min": -0.1}


@pytest.mark.parametrize(
    ("plugin", "limits"),
    [
        (MPPI, (0.1, None)),
        (MPPI | {"vx_min": 0.0, "AckermannConstraints": {"min_turning_r": 0.7}}, (0, None)),
        (MPPI | {"motion_model": "Ackermann"}, (0.1, 0.2)),
        (MPPI | {"motion_model": "Ackermann", "AckermannConstraints.min_turning_r": 1}, (0.1, 1)),
        (
            MPPI
            | {"motion_model": "car"}
            | {"car": {"plugin": "mppi::AckermannMotionModel", "min_turning_r": 0.7}},
            (0.1, 0.7),
        ),
        ({"plugin": "RegulatedPurePursuitController", "allow_reversing": False}, (0, None)),
        ({"plugin": "RegulatedPurePursuitController", "allow_reversing": "False"}, (0, None)),
        ({"plugin": "Teb", "max_vel_x_backwards": 0.1, "min_turning_radius": 0.8}, (0.1, 0.8)),
        ({"plugin": "Teb", "min_turning_radius": 0.0}, (None, None)),
    ],
)
def test_reversing_and_a_turning_radius_are_kept(saved, plugin, limits):
    robot = load_robot(saved({"controller_server": node(FollowPath=plugin)}))
    assert (robot.reverse_speed, robot.turning_radius) == limits


def test_a_smoother_can_forbid_reversing(saved):
    document = {"velocity_smoother": node(min_velocity=[0, 0, -2.5])}
    assert load_robot(saved(document)).reverse_speed == 0
