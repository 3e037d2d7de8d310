nmpc_controller:
  ros__parameters:
    weights.along: 2.0
    weights.across: 6.0
    weights.heading: 1.5
    weights.terminal: 4.0
    weights.inputs: 0.3
    weights.input_rates: 0.1
    limits.braking: 5.0
    limits.speed: 1.0
    limits.reverse: 0.4
    limits.acceleration: 1.5
    limits.yaw_rate: 1.5
    limits.yaw_acceleration: 4.0
    estimator.position_noise: 0.02
    estimator.yaw_noise: 0.02
    estimator.yaw_rate_noise: 0.05
    estimator.model_error: 1.0
    estimator.speed_noise: 0.05
    lag: 0.1
    robot: diff_drive
    goal: [8.0, 0.0]
    goal_tolerance: 0.1
    heading_tolerance: 0.1
    stall_time: 5.0
    cruise_speed: 1.5
    approach: 0.8
    radius: 0.25
    margin: 0.1
    obstacle_penalty: 100.0
    potential.gain: 8.0
    potential.reach: 1.5
    delay: 0.0
    odometry_timeout: 0.22
    obstacle_timeout: 0.5
    damping: 0.2
    solver: rti
    qp: riccati
    horizon: 40
    step: 0.05
    trigger: timer
    integrator: radau
    points: 2
    lifted: false
    substeps: 1
    max_obstacles: 10
    threads: auto
    frame: odom
    cmd_vel_type: twist
    priority: 0
    autostart: false
obstacle_node:
  ros__parameters:
    avoidance: ellipse
    ellipses: [4.0, 0.1, 0.4, 0.25, 0.0]
    sensing_range: 10.0
    scan_timeout: 0.25
    scan_memory: 5.0
    ignore_within: 0.0
    sensor_frame: ''
    rate: 20.0
    frame: odom
simulator:
  ros__parameters: {robot: diff_drive, delay: 0.0, lag: 0.1, wheelbase: 0.4, steering_offset: 0.0, mass_factor: 1.0,
    pace: 1.0, noise.position: 0.0, noise.yaw: 0.0, noise.yaw_rate: 0.0, noise.range: 0.0, laser.beams: 0,
    laser.field: 6.283185307179586, laser.reach: 8.0, laser.rate: 10.0, seed: 0, command_timeout: 0.5,
    rate: 50.0, frame: odom}
recorder:
  ros__parameters: {duration: 30.0}
