"""The control cycle without ROS: estimate, set the reference, solve, check and command.

The parameters of a whole scenario and the public `Pilot` are here too.
"""
