# nmpc simulate examples/arm.yaml
nmpc_controller:
  ros__parameters:
    robot: arm.py:arm  # found from this file
    state_topics: joint_states
    goal_tolerance: 0.01
    tip: {reference: [0.4, 0.5]}

recorder:
  ros__parameters:
    duration: 5.0
