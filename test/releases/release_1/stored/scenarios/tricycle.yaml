# nmpc simulate examples/tricycle.yaml
nmpc_controller:
  ros__parameters:
    robot: tricycle.py:tricycle  # found from this file
    radius: 0.25
    footprint: [0.05, 0.0, 0.45, 0.0]
    goal: [4.0, 1.0, 3.14]

obstacle_node:
  ros__parameters:
    ellipses: [2.0, 0.3, 0.4, 0.4, 0.0]
