"""Paths as rclpy's own messages."""

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path

from nmpc_ros.ros.nodes.messages import header, set_pose


def path_message(poses, frame, start, step=0.0):
    """From rows of x, y, yaw and perhaps z, `step` seconds apart."""
    path = Path(header=header(start, frame))
    for index, row in enumerate(poses):
        stamped = PoseStamped(header=header(start + index * step, frame))
        set_pose(stamped.pose, *row)
        path.poses.append(stamped)
    return path
