# One file for two robots and their other nodes.
/**:
  ros__parameters:
    robot: diff_drive
    use_sim_time: false

/fleet/*/nmpc_controller:
  ros__parameters:
    limits: &limits {speed: 0.5, yaw_rate: 1, braking: 1.0, min_speed: 0.01}
    polygon: [0.3, 0.2, -0.3, 0.2, -0.3, -0.2, 0.3, -0.2]
    cmd_vel_type: twist_stamped
    flight_recorder: {seconds: 10, disk: 50}

/fleet/left/**:
  ros__parameters:
    frame: left/odom

fleet:
  right:
    nmpc_controller:
      ros__parameters:
        limits: *limits
        margin: 0.15
        trigger: odometry

obstacle_node:
  ros__parameters:
    scan_topics: front/scan rear/scan
    cloud_topics: camera/points
    map_topics: map keepout_filter_mask
    sensor_frame: front rear
    sensor_pose: [0.3, 0, 0, -0.3, 0, 3.14]
    max_height: 0.6

diff_drive_controller:
  ros__parameters:
    cmd_vel_timeout: 0.25
