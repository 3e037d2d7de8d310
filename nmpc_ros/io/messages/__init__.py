"""ROS messages without ROS: their bytes, and what their fields mean."""
