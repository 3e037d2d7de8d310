nmpc_controller:
  ros__parameters:
    delay: 0.08
    lag: 0.15
    margin: 0.1
