nmpc_controller:
  ros__parameters:
    weights.along: 2.0
    weights.across: 6.0
    weights.heading: 1.5
    weights.terminal: 4.0
    weights.inputs: 0.3
    weights.input_rates: 0.1
    limits.braking: 5.0
    limits.lateral_acceleration: 0.0
    limits.speed: 1.0
    limits.reverse: 0.4
    limits.acceleration: 1.5
    limits.min_speed: 0.0
    limits.yaw_rate: 1.5
    limits.yaw_acceleration: 4.0
    limits.min_yaw_rate: 0.0
    estimator.position_noise: 0.02
    estimator.yaw_noise: 0.02
    estimator.yaw_rate_noise: 0.05
    estimator.model_error: 1.0
    estimator.speed_noise: 0.05
    lag: 0.15
    robot: diff_drive
    goal: [9.0, 4.205097860825587, 0.5162392978075951]
    goal_tolerance: 0.1
    heading_tolerance: 0.1
    stall_time: 5.0
    cruise_speed: 1.5
    unseen_speed: 0.0
    approach: 0.8
    radius: 0.25
    margin: 0.1
    horizon: 40
    step: 0.05
    obstacle_penalty: 100.0
    potential.gain: 8.0
    potential.reach: 1.5
    estimator.method: kalman
    estimator.window: 10
    delay: 0.08
    odometry_timeout: 0.28
    obstacle_timeout: 0.5
    damping: 0.2
    solver: rti
    qp: riccati
    trigger: timer
    integrator: radau
    points: 2
    lifted: false
    substeps: 1
    max_obstacles: 10
    threads: auto
    flight_recorder.seconds: 30.0
    flight_recorder.folder: ''
    flight_recorder.disk: 500.0
    frame: odom
    cmd_vel_type: twist
    priority: 0
    autostart: false
obstacle_node:
  ros__parameters:
    avoidance: ellipse
    ellipses: [4.598761641418843, 2.8743077888450044, 0.2698041859778089, 0.35710200299322503, 0.35711118270379355,
      4.347369142973973, 3.100441095728182, 0.47297101531063335, 0.30537950000334924, 2.317985772097999,
      7.737603529016591, 1.7052069824927487, 0.6364104053098688, 0.3436755988345544, 0.9196093546509312,
      2.008940501053017, 5.840761648598477, 0.37380091726265674, 0.2098951007120179, 2.8013929480351965,
      5.510977639345448, 2.8278579910909882, 0.7299577572366124, 0.11062110268186492, 2.220996350856112,
      4.245463000870824, 0.545116281025547, 0.6453750505709211, 0.42601234915947406, 0.6509102515319616,
      5.780541198712058, 1.7889785439445485, 0.7063175100519978, 0.35275768284974107, 0.6871147710521289,
      6.979321245645874, 3.9459132652394593, 0.6620991808952627, 0.38702651255968723, 1.3464014876716894]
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
    robot: diff_drive
    start: [1.0, 1.3425966685744974, -1.653668357959425]
    delay: 0.5003482184461967
    lag: 0.17270881107997524
    wheelbase: 0.4
    steering_offset: 0.0
    mass_factor: 1.0
    pace: 1.0
    noise.position: 0.01
    noise.yaw: 0.01
    noise.yaw_rate: 0.03
    noise.range: 0.01
    drift: 0.0
    laser.beams: 0
    laser.field: 6.283185307179586
    laser.reach: 8.0
    laser.rate: 10.0
    laser.sweeps: false
    map: ''
    seed: 94128642
    command_timeout: 0.5
    rate: 50.0
    frame: odom
recorder:
  ros__parameters:
    duration: 62.0
