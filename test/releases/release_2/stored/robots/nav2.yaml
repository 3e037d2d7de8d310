bt_navigator:
  ros__parameters:
    odom_topic: /odometry/filtered

controller_server:
  ros__parameters:
    controller_frequency: 20.0
    enable_stamped_cmd_vel: true
    controller_plugins: [FollowPath]
    goal_checker_plugins: [general, precise]
    progress_checker_plugins: [progress]
    general: {xy_goal_tolerance: 0.15, yaw_goal_tolerance: 0.3}
    precise: {xy_goal_tolerance: 0.05, yaw_goal_tolerance: 0.1}
    progress: {movement_time_allowance: 7.0}
    FollowPath:
      plugin: nav2_mppi_controller::MPPIController
      motion_model: DiffDrive
      vx_max: 0.8
      vx_min: -0.35
      wz_max: 1.9
      ax_max: 3.0
      ax_min: -3.0
      az_max: 3.5

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom_combined
      width: 8
      height: 8
      footprint: "[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]"
      plugins: [static_layer, voxels, inflation]
      static_layer: {plugin: "nav2_costmap_2d::StaticLayer"}
      inflation: {plugin: "nav2_costmap_2d::InflationLayer"}
      voxels:
        plugin: nav2_costmap_2d::VoxelLayer
        observation_sources: front camera
        front: {topic: /front/scan, data_type: LaserScan, expected_update_rate: 0.4}
        camera:
          topic: /camera/points
          data_type: PointCloud2
          expected_update_rate: 0.3
          min_obstacle_height: 0.08
          max_obstacle_height: 1.5

velocity_smoother:
  ros__parameters:
    max_velocity: [0.7, 0.0, 2.0]
    min_velocity: [-0.5, 0.0, -2.0]
    max_accel: [2.5, 0.0, 3.2]
    max_decel: [-2.0, 0.0, -3.2]

obstacle_node:
  ros__parameters:
    scan_zero_is_free: true
