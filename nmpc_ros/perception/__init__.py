"""What is around the robot: scans, clouds, maps and detections become a grid and tracked obstacles.

This is the obstacle node without ROS. It makes no decision about driving.
"""
