# A differential drive finds a door with its laser, while someone walks across the room.
nmpc_controller:
  ros__parameters:
    robot: diff_drive
    goal: [7.0, 0.0, 1.57]

simulator:
  ros__parameters:
    laser: {beams: 360}
    noise: {range: 0.01}
    # x, y, a, b, yaw, vx, vy: two walls with a door between them, a post, and the walker
    things: [3.0, -2.0, 0.1, 3.0, 0.0, 0.0, 0.0,
             3.0, 4.0, 0.1, 2.0, 0.0, 0.0, 0.0,
             1.5, 0.4, 0.2, 0.2, 0.0, 0.0, 0.0,
             5.2, -3.6, 0.25, 0.25, 0.0, 0.0, 0.6]
