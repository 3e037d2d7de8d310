# nmpc simulate examples/boat.yaml
nmpc_controller:
  ros__parameters:
    robot: boat.py:boat
    state_topics: odom

simulator:
  ros__parameters:
    start: [-6.0, -3.0, 0.0, 0.0, 0.0, 0.0, -3.0]  # with 3 N of head wind
