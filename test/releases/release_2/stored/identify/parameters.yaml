nmpc_controller:
  ros__parameters:
    robot: diff_drive
    radius: 0.3
    delay: 0.13
    lag: 0.16
    limits.speed: 0.699
    limits.reverse: 0.698
    limits.acceleration: 1.2
    limits.braking: 1.2
    limits.yaw_rate: 1.4
    limits.yaw_acceleration: 2.97
    estimator.position_noise: 0.005
    estimator.yaw_noise: 0.0058
    estimator.yaw_rate_noise: 0.0297
    estimator.speed_noise: 0.0149
simulator:
  ros__parameters:
    robot: diff_drive
    delay: 0.13
    lag: 0.16
    noise.position: 0.00398
    noise.yaw: 0.0058
    noise.yaw_rate: 0.0297
    rate: 50.0
