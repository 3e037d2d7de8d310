# Fly from (1, 1, 1) to the origin, and after 10 s to (1.5, 1.5, 1.5) (Deng and Ohtsuka 2018, 5.1).
nmpc_controller:
  ros__parameters:
    robot: quadrotor
    solver: rti
    integrator: rk4
    horizon: 24  # of 1/24 s each
    control_rate: 100.0
    goal: [0.0, 0.0, 0.0]
    schedule: [10.0, 1.5, 1.5, 1.5]  # t, x, y, z

simulator:
  ros__parameters:
    start: [1.0, 1.0, 1.0]

recorder:
  ros__parameters:
    duration: 20.0
