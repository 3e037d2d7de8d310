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
    goal: [9.0, 4.253765612137089, -2.348427312283373]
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
    ellipses: [2.272697590443611, 2.7499958291219446, 0.3885775279950373, 0.11051460383991822, 0.5757148977782817,
      2.0648843225040876, 5.822742950305644, 0.3669659652372542, 0.29951484948465806, 2.4094543723703787,
      2.8680122690501344, 1.5494740603095343, 0.429896592530958, 0.38070133218049673, 0.029306013819311114,
      3.6264728986577763, 3.970124950265985, 0.4479739383674348, 0.2686465999269795, 1.0014682824651224,
      6.845323893128577, 3.7399895072161673, 0.8157441095729846, 0.3801139959915155, 1.590245282248378,
      5.890366402839023, 1.4028111385684763, 0.6837710212869584, 0.33036912047298317, 0.8487302359322119,
      2.3450123454062726, 2.412662013810096, 0.561193549540024, 0.2996584294506021, 2.371507817527087,
      2.9253839341526957, 5.756188902050679, 0.4898208457704345, 0.4122574208007008, 0.0819987386596511,
      6.885740841740745, 0.1025971470473026, 0.39994531303755265, 0.14440619692646295, 2.3471101551265536,
      5.961476603444764, 3.0776416765227665, 0.5125256245676609, 0.18036065182940114, 3.1039450556396266,
      3.0151135215731766, 4.274805593979421, 0.501430074319737, 0.40308100981274764, 2.3708007977961976,
      4.767171551087806, 0.40371585526776754, 0.7041101719757421, 0.25791127602149977, 0.4082536688871716,
      3.0255194008661457, 0.9433434568641625, 0.3998570421742852, 0.20037183199196312, 0.482258866788724]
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
    start: [1.0, 1.102160602663047, 1.528745571057346]
    delay: 0.4948581162314656
    lag: 0.12900303232052968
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
    seed: 113198
    command_timeout: 0.5
    rate: 50.0
    frame: odom
recorder:
  ros__parameters:
    duration: 63.0
