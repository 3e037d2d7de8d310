# Drive 15 m past two obstacles; the second appears only 2.5 m ahead (Correa 2016, chapter 10).
nmpc_controller:
  ros__parameters:
    robot: summit
    horizon: 32
    step: 0.1
    goal: [15.0, 0.0]

obstacle_node:
  ros__parameters:
    avoidance: ellipse  # or potential
    # x, y, a, b, yaw for each
    ellipses: [5.0, 0.0, 0.65, 0.25, 0.0,
               10.5, 0.0, 0.65, 0.25, 0.0]
    sensing_range: 1.85  # to the edge: the second is seen from x = 8 m
