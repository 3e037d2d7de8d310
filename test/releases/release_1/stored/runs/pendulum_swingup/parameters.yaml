nmpc_controller:
  ros__parameters:
    weights.angle: 100.0
    weights.angle_rate: 0.1
    weights.x: 500.0
    weights.speed: 0.1
    weights.force: 0.001
    weights.terminal_angle: 1000.0
    weights.terminal_rates: 10.0
    limits.force: 500.0
    limits.travel: 10.0
    estimator.position_noise: 0.002
    estimator.speed_noise: 0.02
    estimator.model_error: 1.0
    estimator.most_offset: 10.0
    robot: cart_pendulum
    goal: [3.0]
    schedule: [5.0, -3.0]
    goal_tolerance: 0.05
    delay: 0.0
    odometry_timeout: 0.1
    damping: 6000.0
    solver: rti
    qp: riccati
    horizon: 40
    step: 0.02
    control_rate: 0.0
    trigger: odometry
    integrator: rk4
    points: 3
    lifted: false
    substeps: 1
    threads: auto
    frame: odom
    priority: 0
    autostart: false
obstacle_node:
  ros__parameters: {avoidance: ellipse, sensing_range: 10.0, scan_timeout: 0.25, scan_memory: 5.0, ignore_within: 0.0,
    sensor_frame: '', rate: 20.0, frame: odom}
simulator:
  ros__parameters: {robot: cart_pendulum, delay: 0.0, mass_factor: 1.0, floor: -0.7, pace: 1.0, noise.position: 0.0,
    noise.yaw: 0.0, noise.yaw_rate: 0.0, noise.range: 0.0, seed: 0, command_timeout: 0.1, rate: 100.0,
    frame: odom}
recorder:
  ros__parameters: {duration: 10.0}
