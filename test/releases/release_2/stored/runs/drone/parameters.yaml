nmpc_controller:
  ros__parameters:
    state_topics: odom
    measured: ''
    estimator.measurement_noise: [0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001]
    estimator.lower: [-.inf, -.inf, -.inf, -.inf, -.inf, -.inf, -.inf, -.inf, -.inf, -.inf]
    estimator.upper: [.inf, .inf, .inf, .inf, .inf, .inf, .inf, .inf, .inf, .inf]
    position.weight: [100.0, 100.0, 100.0]
    position.reference: [0.0, 0.0, 1.0]
    position.trajectory: [0.0, 0.0, 0.0, 1.0, 0.5, 0.06, 0.06, 1.0, 1.0, 0.25, 0.24, 1.0, 1.5, 0.53, 0.51,
      1.02, 2.0, 0.9, 0.8, 1.05, 2.5, 1.3, 0.99, 1.12, 3.0, 1.66, 0.92, 1.22, 3.5, 1.92, 0.53, 1.36, 4.0,
      2.0, -0.12, 1.53, 4.5, 1.83, -0.74, 1.7, 5.0, 1.4, -1.0, 1.86, 5.5, 0.76, -0.71, 1.96, 6.0, 0.0,
      0.0, 2.0, 6.5, -0.76, 0.71, 1.96, 7.0, -1.4, 1.0, 1.86, 7.5, -1.83, 0.74, 1.7, 8.0, -2.0, 0.12,
      1.53, 8.5, -1.92, -0.53, 1.36, 9.0, -1.66, -0.92, 1.22, 9.5, -1.3, -0.99, 1.12, 10.0, -0.9, -0.8,
      1.05, 10.5, -0.53, -0.51, 1.02, 11.0, -0.25, -0.24, 1.0, 11.5, -0.06, -0.06, 1.0, 12.0, 0.0, 0.0,
      1.0]
    velocity.weight: [0.5, 0.5, 0.5]
    velocity.reference: [0.0, 0.0, 0.0]
    attitude.weight: [1.0, 1.0, 20.0]
    attitude.reference: [0.0, 0.0, 0.0]
    effort.weight: [0.05, 0.3, 0.3, 0.3]
    effort.reference: [9.81, 0.0, 0.0, 0.0]
    thrust.lower: 2.0
    thrust.upper: 18.0
    rates.lower: [-4.0, -4.0, -4.0]
    rates.upper: [4.0, 4.0, 4.0]
    robot: ../../scenarios/drone.py:drone
    goal_tolerance: 0.05
    estimator.method: kalman
    estimator.window: 10
    delay: 0.0
    odometry_timeout: 0.25
    damping: 0.0
    solver: rti
    qp: riccati
    control_rate: 0.0
    trigger: timer
    threads: auto
    flight_recorder.seconds: 30.0
    flight_recorder.folder: ''
    flight_recorder.disk: 500.0
    frame: odom
    priority: 0
    autostart: false
obstacle_node:
  ros__parameters:
    avoidance: ellipse
    sensing_range: 10.0
    resolution: 0.05
    fade_distance: 10.0
    scan_topics: scan
    cloud_topics: ''
    map_topics: ''
    costmap_topics: ''
    scan_timeout: 0.25
    costmap_timeout: 5.0
    scan_zero_is_free: false
    scan_memory: 5.0
    ignore_within: 0.0
    min_height: 0.08
    max_height: 1.5
    sensor_frame: ''
    rate: 20.0
    frame: odom
simulator:
  ros__parameters:
    robot: ../../scenarios/drone.py:drone
    delay: 0.0
    pace: 1.0
    seed: 0
    command_timeout: 0.5
    rate: 80.0
    frame: odom
    state_topics: odom
    measured: ''
    noise.states: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
recorder:
  ros__parameters:
    duration: 15.0
