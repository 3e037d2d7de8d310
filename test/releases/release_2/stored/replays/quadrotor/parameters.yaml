nmpc_controller:
  ros__parameters:
    weights.x: 10.0
    weights.y: 2.0
    weights.z: 10.0
    weights.velocity: 1.0
    weights.attitude: 1.0
    weights.thrust: 1.0
    weights.rates: 1.0
    limits.thrust: 11.0
    limits.rate: 1.0
    limits.tilt: 0.7
    estimator.position_noise: 0.02
    estimator.speed_noise: 0.05
    estimator.angle_noise: 0.01
    estimator.model_error: 1.0
    estimator.most_offset: 4.0
    robot: quadrotor
    goal: [0.0, 0.0, 0.0]
    schedule: [10.0, 1.5, 1.5, 1.5]
    step_within: 3.0
    goal_tolerance: 0.05
    heading_tolerance: 0.1
    cruise_speed: 1.0
    unseen_speed: 0.0
    approach: 0.8
    radius: 0.3
    margin: 0.1
    horizon: 24
    step: 0.041666666666666664
    obstacle_penalty: 20.0
    potential.gain: 8.0
    potential.reach: 1.5
    estimator.method: kalman
    estimator.window: 10
    delay: 0.0
    odometry_timeout: 0.15
    obstacle_timeout: 0.5
    damping: 0.0
    solver: rti
    qp: riccati
    control_rate: 100.0
    trigger: timer
    integrator: rk4
    points: 3
    lifted: false
    substeps: 1
    max_obstacles: 3
    threads: auto
    flight_recorder.seconds: 2.0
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
    robot: quadrotor
    delay: 0.0
    mass_factor: 1.0
    floor: -1.5
    pace: 1.0
    noise.position: 0.0
    noise.yaw: 0.0
    noise.yaw_rate: 0.0
    noise.range: 0.0
    laser.beams: 0
    laser.field: 6.283185307179586
    laser.reach: 8.0
    laser.rate: 10.0
    laser.sweeps: false
    map: ''
    seed: 0
    command_timeout: 0.1
    rate: 100.0
    frame: odom
recorder:
  ros__parameters:
    duration: 30.0
