nmpc_controller:
  ros__parameters:
    state_topics: joint_states
    measured: ''
    estimator.measurement_noise: [0.001, 0.001, 0.001, 0.001]
    estimator.lower: [-.inf, -.inf, -.inf, -.inf]
    estimator.upper: [.inf, .inf, .inf, .inf]
    tip.weight: [100.0, 100.0]
    tip.reference: [0.4, 0.5]
    calm.weight: [1.0, 1.0]
    calm.reference: [0.0, 0.0]
    effort.weight: [0.05, 0.05]
    effort.reference: [0.0, 0.0]
    torque.lower: [-15.0, -6.0]
    torque.upper: [15.0, 6.0]
    speed.lower: [-2.0, -2.0]
    speed.upper: [2.0, 2.0]
    speed.l1: [100.0, 100.0]
    speed.l2: [100.0, 100.0]
    load.value: 0.5
    robot: ../../scenarios/arm.py:arm
    goal_tolerance: 0.01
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
    robot: ../../scenarios/arm.py:arm
    delay: 0.0
    pace: 1.0
    seed: 0
    command_timeout: 0.5
    rate: 50.0
    frame: odom
    state_topics: joint_states
    measured: ''
    noise.states: [0.0, 0.0, 0.0, 0.0]
    load.value: 0.5
recorder:
  ros__parameters:
    duration: 5.0
