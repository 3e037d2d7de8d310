nmpc_controller:
  ros__parameters:
    robot: diff_drive
    delay: 0.08
    lag: 0.15
    margin: 0.1
    damping: 0.253
    approach: 1.33
simulator:
  ros__parameters:
    robot: diff_drive
