"""What standing in for Nav2's controller_server takes, apart from ROS."""
