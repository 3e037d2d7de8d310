"""Obstacles as ellipses, and which of them the robot can see."""
