"""Simulated robots, the closed loop without ROS, and the record of a run."""
