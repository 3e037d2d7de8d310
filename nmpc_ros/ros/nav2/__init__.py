"""The parts of our Nav2 controller_server that need no ROS, such as reading its parameters."""
