nmpc_controller:
  ros__parameters:
    weights.along: 0.25
    weights.across: 0.5
    weights.heading: 0.2
    weights.terminal: 4.0
    weights.goal: 2.0
    weights.speed: 0.7
    weights.steering: 0.05
    weights.acceleration: 0.01
    weights.steering_rate: 1.0
    limits.speed: 1.5
    limits.min_speed: 0.1
    limits.first_speed: 0.4
    limits.second_speed: 0.8
    limits.acceleration: 2.0
    limits.braking: 4.0
    limits.steering: 0.15
    limits.steering_rate: 0.4
    limits.yaw_rate: 0.8
    limits.slip: 0.3
    estimator.position_noise: 0.02
    estimator.yaw_noise: 0.02
    estimator.yaw_rate_noise: 0.05
    estimator.model_error: 1.0
    estimator.most_offset: 0.05
    robot: summit
    goal: [8.0, 0.0]
    goal_tolerance: 0.1
    heading_tolerance: 0.1
    stall_time: 5.0
    cruise_speed: 1.5
    approach: 0.8
    radius: 0.35
    margin: 0.1
    obstacle_penalty: 100.0
    potential.gain: 8.0
    potential.reach: 1.5
    delay: 0.0
    odometry_timeout: 0.3
    obstacle_timeout: 0.5
    damping: 2.0
    solver: rti
    qp: riccati
    horizon: 32
    step: 0.1
    trigger: timer
    integrator: radau
    points: 3
    lifted: false
    substeps: 1
    max_obstacles: 8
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
  ros__parameters: {robot: summit, delay: 0.0, lag: 0.1, wheelbase: 0.4, steering_offset: 0.0, mass_factor: 1.0,
    pace: 1.0, noise.position: 0.0, noise.yaw: 0.0, noise.yaw_rate: 0.0, noise.range: 0.0, laser.beams: 0,
    laser.field: 6.283185307179586, laser.reach: 8.0, laser.rate: 10.0, seed: 0, command_timeout: 0.5,
    rate: 50.0, frame: odom}
recorder:
  ros__parameters: {duration: 30.0}
