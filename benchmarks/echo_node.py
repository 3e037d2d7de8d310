"""The least that an rclpy controller could do: answer each `odom` with a `command`."""

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from nmpc_ros.ros.nodes.base import NEWEST

if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, answer = rclpy.create_node("echo"), Float64MultiArray(data=[0.0] * 4)
    publisher = node.create_publisher(Float64MultiArray, "command", 10)
    node.create_subscription(Odometry, "odom", lambda _: publisher.publish(answer), NEWEST)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    executor.spin()
