# Drive 13 m, past an obstacle that stands exactly in the way (Correa 2016, chapter 10).
# docs/parameters.md lists every parameter.
nmpc_controller:
  ros__parameters:
    robot: summit
    solver: rti
    horizon: 32
    step: 0.1
    goal: [13.0, 0.0]
    radius: 0.35
    margin: 0.1
    weights:
      along: 0.25
      across: 0.5
      steering_rate: 1.0
    limits:
      speed: 1.5
      first_speed: 0.4
      second_speed: 0.8
      steering: 0.15

obstacle_node:
  ros__parameters:
    avoidance: ellipse  # or potential
    # x, y, a, b, yaw. With the robot's radius this is the thesis's 1 m by 0.6 m.
    ellipses: [5.0, 0.0, 0.65, 0.25, 0.0]
