nmpc_controller:
  ros__parameters:
    state_topics: odom
    measured: ''
    estimator.measurement_noise: [0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001]
    estimator.lower: [-.inf, -.inf, -.inf, -.inf, -.inf, -.inf, -.inf]
    estimator.upper: [.inf, .inf, .inf, .inf, .inf, .inf, .inf]
    approach.weight: [0.3, 3.0, 1.0]
    approach.reference: [0.0, 0.0, 0.0]
    arrival.weight: [100.0, 300.0, 100.0]
    arrival.reference: [0.0, 0.0, 0.0]
    calm.weight: [2.0, 2.0, 2.0]
    calm.reference: [0.0, 0.0, 0.0]
    effort.weight: [0.01, 0.01]
    effort.reference: [0.0, 0.0]
    thrust.lower: [-10.0, -10.0]
    thrust.upper: [20.0, 20.0]
    bow_off_quay.lower: -.inf
    bow_off_quay.upper: 0.15
    bow_off_quay.l1: 1000.0
    bow_off_quay.l2: 0.0
    stern_off_quay.lower: -.inf
    stern_off_quay.upper: 0.15
    stern_off_quay.l1: 1000.0
    stern_off_quay.l2: 0.0
    berth.value: [0.0, 0.0, 0.0]
    robot: ../../scenarios/boat.py:boat
    goal_tolerance: 0.05
    estimator.method: kalman
    estimator.window: 10
    delay: 0.0
    odometry_timeout: 0.6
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
    robot: ../../scenarios/boat.py:boat
    start: [-6.0, -3.0, 0.0, 0.0, 0.0, 0.0, -3.0]
    delay: 0.0
    pace: 1.0
    seed: 0
    command_timeout: 0.6
    rate: 25.0
    frame: odom
    state_topics: odom
    measured: ''
    noise.states: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
recorder:
  ros__parameters:
    duration: 60.0
