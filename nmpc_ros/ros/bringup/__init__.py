"""The processes of a scenario, and how `ros2 launch` and `nmpc launch` start them."""
