# A small warehouse robot, as Nav2 would be told of it.
controller_server:
  ros__parameters:
    controller_frequency: 20.0
    controller_plugins: [FollowPath]
    FollowPath:
      plugin: dwb_core::DWBLocalPlanner
      max_vel_x: 1.2
      max_vel_theta: 1.5
      acc_lim_x: 1.0
      decel_lim_x: -1.5
      acc_lim_theta: 2.0
      decel_lim_theta: -2.0

velocity_smoother:
  ros__parameters:
    max_velocity: [1.0, 0.0, 1.5]
    min_velocity: [-1.0, 0.0, -1.5]
    max_accel: [0.8, 0.0, 2.0]
    max_decel: [-1.0, 0.0, -2.0]

local_costmap:
  local_costmap:
    ros__parameters:
      footprint: "[[0.45, 0.2], [0.35, 0.28], [-0.35, 0.28], [-0.35, -0.28], [0.35, -0.28], [0.45, -0.2]]"
