"""Reads ROS 1 and ROS 2 bags with rosbags, and recovers truncated ones."""
