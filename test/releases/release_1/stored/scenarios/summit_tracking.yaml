# From half a metre aside, follow a step and then a ramp at 1 m/s (Correa 2016, chapter 10).
nmpc_controller:
  ros__parameters:
    robot: summit
    horizon: 20
    step: 0.1
    cruise_speed: 1.0
    waypoints: [0.0, 0.0,
                4.0, 0.0,
                4.0, 0.5,
                8.0, 0.5,
                12.0, 2.0]
    goal: [15.0, 2.0]
    weights:
      along: 1.0
      across: 1.0
      heading: 0.05
      terminal: 2.0

simulator:
  ros__parameters:
    start: [0.0, -0.5, 0.0]
