# A differential drive crosses an office by laser alone, while two people walk in the hall.
nmpc_controller:
  ros__parameters:
    robot: diff_drive
    goal: [14.5, 8.0]
    goal_tolerance: 0.2
    cruise_speed: 0.8

simulator:
  ros__parameters:
    map: maps/office.yaml
    laser: {beams: 360, reach: 12.0, sweeps: true}
    noise: {range: 0.01}
    drift: 0.004
    # x, y, to_x, to_y, speed, radius
    walkers: [14.5, 3.1, 5.0, 3.1, 0.7, 0.25,
              0.0, 5.2, 8.0, 5.2, 0.5, 0.25]

recorder:
  ros__parameters:
    duration: 60.0
