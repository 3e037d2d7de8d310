"""Simulated robots and systems, and their closed loop without ROS."""
