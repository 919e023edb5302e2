"""The public names of simulator 2.x, which the testbed runs, and what became of the earlier ones.

A test compares these tables with simulator 2.x, wherever that is installed.
"""

MODULES: dict[str, dict[str, str]] = {
    "rps.patch_creation.gternal_patch": {
        "GTERNALPatchData": "vertices faces colors",
        "gternal_patch": "",
        "GTERNALRobotPatch": "axes pose patch_data",
    },
    "rps.robotarium": {
        "Robotarium": "**kwargs",
    },
    "rps.robotarium_abc": {
        "ARobotarium": "**kwargs",
    },
    "rps.utilities.barrier_certificates": {
        "create_si_barrier_certificate": "safety_radius barrier_gain magnitude_limit",
        "create_si_barrier_certificate_with_boundary": "safety_radius barrier_gain "
        "magnitude_limit boundary_points",
        "create_uni_barrier_certificate": "barrier_gain safety_radius projection_distance "
        "velocity_magnitude_limit",
        "create_uni_barrier_certificate_with_boundary": "safety_radius barrier_gain "
        "projection_distance "
        "velocity_magnitude_limit "
        "boundary_points",
    },
    "rps.utilities.controllers": {
        "create_si_position_controller": "x_velocity_gain y_velocity_gain velocity_magnitude_limit",
        "create_uni_position_controller": "x_velocity_gain y_velocity_gain "
        "velocity_magnitude_limit projection_distance",
        "create_pose_controller_clf": "approach_angle_gain desired_angle_gain "
        "rotation_error_gain wheel_velocity_limit wheel_radius "
        "base_length",
        "create_pose_controller_hybrid": "linear_velocity_gain angular_velocity_limit "
        "velocity_magnitude_limit position_error "
        "position_epsilon rotation_error",
        "create_pose_parking_controller_clf": "approach_angle_gain desired_angle_gain "
        "rotation_error_gain wheel_velocity_limit "
        "wheel_radius base_length position_error "
        "rotation_error",
        "create_pose_parking_controller_hybrid": "linear_velocity_gain angular_velocity_limit "
        "velocity_magnitude_limit position_error "
        "position_epsilon rotation_error",
    },
    "rps.utilities.graph": {
        "completeGL": "n",
        "cycleGL": "n",
        "lineGL": "n",
        "random_connectedGL": "v e",
        "randomGL": "v e",
        "delta_disk_neighbors": "poses agent delta",
        "topological_neighbors": "L agent",
    },
    "rps.utilities.misc": {
        "determine_font_size": "robotarium_instance font_height_meters",
        "generate_initial_poses": "N width height",
        "generate_random_poses": "N spacing width height",
        "generate_random_positions": "N spacing width height",
        "create_at_pose": "position_error rotation_error",
        "create_at_position": "position_error",
        "rotation_matrix": "theta",
        "unique_filename": "file_name",
    },
    "rps.utilities.sensors": {
        "simulate_distance_sensors_without_robots": "poses obstacles "
        "distance_sensors_orientation "
        "distance_sensor_range distance_sensor_error "
        "distance_sensor_dropout_prob "
        "distance_sensor_outlier_prob",
        "simulate_distance_sensors": "poses obstacles distance_sensors_orientation "
        "robot_diameter robot_center_offset distance_sensor_range "
        "distance_sensor_error distance_sensor_dropout_prob "
        "distance_sensor_outlier_prob",
    },
    "rps.utilities.transformations": {
        "create_si_to_uni_dynamics": "linear_velocity_gain angular_velocity_limit",
        "create_si_to_uni_dynamics_with_backwards_motion": "linear_velocity_gain "
        "angular_velocity_limit",
        "create_si_to_uni_mapping": "projection_distance",
        "create_uni_to_si_mapping": "projection_distance",
    },
}
"""Module -> function or class -> its parameters."""

_MEMBERS = """
ACCELEROMETER_NOISE_STDS BASE_LENGTH BOUNDARIES CENTER_OFFSET COLLISION_DIAMETER COLLISION_OFFSET
DISTANCE_SENSORS_ORIENTATION DISTANCE_SENSOR_DROPOUT_PROB DISTANCE_SENSOR_ERROR
DISTANCE_SENSOR_OUTLIER_PROB DISTANCE_SENSOR_RANGE ENCODER_COUNTS_PER_REVOLUTION ENCODER_NOISE_STD
GYRO_NOISE_STDS IMU_ORIENTATION MAGNETOMETER_NOISE_STDS MAGNETOMETER_XY_AVG MAGNETOMETER_Z_AVG
MAX_ANGULAR_VELOCITY MAX_LINEAR_VELOCITY MAX_WHEEL_VELOCITY MOTOR_GEAR_RATIO ORIENTATION_NOISE_STD
ROBOT_DIAMETER TIME_STEP WHEEL_RADIUS debug get_accelerations get_distance_endpoints get_distances
get_encoders get_gyros get_magnetic_fields get_orientations get_poses initialize initializing
number_of_robots obstacles robot_colormap set_velocities show_arena_boundaries
show_distance_endpoints show_distance_rays show_figure show_obstacles show_robot_patches
simulate_accelerations simulate_encoder_readings simulate_gyros simulate_magnetometers
simulate_orientations step
"""
MEMBERS = frozenset(_MEMBERS.split())
"""The public members of a Robotarium."""

_UNICYCLE = "create_uni_barrier_certificate"
RENAMED: dict[str, str] = {
    "RobotariumABC": "ARobotarium",
    "create_single_integrator_barrier_certificate": "create_si_barrier_certificate",
    "create_single_integrator_barrier_certificate2": "create_si_barrier_certificate",
    "create_single_integrator_barrier_certificate_with_boundary": (
        "create_si_barrier_certificate_with_boundary"
    ),
    "create_unicycle_barrier_certificate": _UNICYCLE,
    "create_unicycle_barrier_certificate2": _UNICYCLE,
    "create_unicycle_differential_drive_barrier_certificate": _UNICYCLE,
    "create_robust_barriers": _UNICYCLE,
    "create_unicycle_barrier_certificate_with_boundary": f"{_UNICYCLE}_with_boundary",
    "create_unicycle_differential_drive_barrier_certificate_with_boundary": (
        f"{_UNICYCLE}_with_boundary"
    ),
    "create_clf_unicycle_position_controller": "create_uni_position_controller",
    "create_clf_unicycle_pose_controller": "create_pose_controller_clf",
    "create_hybrid_unicycle_pose_controller": "create_pose_controller_hybrid",
    "cycle_GL": "cycleGL",
    "generate_initial_conditions": "generate_random_poses",
    "at_pose": "create_at_pose",
    "at_position": "create_at_position",
    "create_uni_to_si_dynamics": "create_uni_to_si_mapping",
    "determine_marker_size": "",
}
"""A function of the earlier simulators -> its nearest equivalent in 2.x, or "" if it has none."""

CAVEATS = {
    "create_at_pose": "It makes a function that returns (all arrived, a mask)",
    "create_at_position": "It makes a function that returns (all arrived, a mask)",
    "create_uni_to_si_mapping": "It returns two functions: take the first",
}
"""A function of 2.x -> how it differs from the function that it replaces."""

RENAMED_MEMBERS = {
    "axes": "_axes_handle",
    "figure": "_fig",
    "call_at_scripts_end": "debug",
    "time_step": "TIME_STEP",
    "robot_diameter": "ROBOT_DIAMETER",
    "robot_radius": "ROBOT_DIAMETER / 2",
    "robot_length": "ROBOT_DIAMETER",
    "robot_width": "ROBOT_DIAMETER",
    "wheel_radius": "WHEEL_RADIUS",
    "base_length": "BASE_LENGTH",
    "max_linear_velocity": "MAX_LINEAR_VELOCITY",
    "max_angular_velocity": "MAX_ANGULAR_VELOCITY",
    "max_wheel_velocity": "MAX_WHEEL_VELOCITY",
    "collision_diameter": "COLLISION_DIAMETER",
    "collision_offset": "COLLISION_OFFSET",
    "boundaries": "BOUNDARIES, which is (x_min, x_max, y_min, y_max)",
    "poses": "get_poses()",
    "velocities": "_velocities",
    "initial_conditions": "",
    "sim_in_real_time": "",
    "boundary_patch": "",
    "chassis_patches": "",
    "left_led_patches": "",
    "right_led_patches": "",
    "left_wheel_patches": "",
    "right_wheel_patches": "",
    "base_patches": "",
    "left_led_commands": "",
    "right_led_commands": "",
    "file_path": "",
    "current_file_size": "",
    "previous_render_time": "",
    "_iterations": "_iteration",
}
"""A member of the earlier Robotarium classes -> its replacement in 2.x, or "" if it has none."""
