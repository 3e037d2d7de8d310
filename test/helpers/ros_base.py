"""A differential drive as a stranger's driver would offer it, whose messages a test can spoil."""

from array import array

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan

from nmpc_ros.control.scenario.simulator_settings import simulator_defaults
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.messages import header, odometry_message
from nmpc_ros.ros.nodes.obstacles import ObstacleNode
from nmpc_ros.tools.sim.simulator import Simulator


class Base:
    """Best effort throughout, on the bench's clock."""

    def __init__(self, bench, prefix="", **settings):
        self._bench = bench
        self._settings = updated(simulator_defaults({"robot": "diff_drive"}), settings)
        self.rewind(0)
        self.spoil_odometry = self.spoil_scan = lambda message: [message]
        self.commands = []  # the time and the twist
        probe, qos = bench.probe, qos_profile_sensor_data
        self._odometry = probe.create_publisher(Odometry, f"{prefix}odom", qos)
        if self._settings.laser.beams:
            self._scans = probe.create_publisher(LaserScan, f"{prefix}scan", qos)
        probe.create_subscription(Twist, f"{prefix}cmd_vel", self._on_twist, 50)
        probe.create_timer(0.01, self._tick)

    @property
    def now(self):
        return self._bench.now

    @property
    def speed(self):
        """As last commanded."""
        return self.commands[-1][1].linear.x if self.commands else 0.0

    def rewind(self, seconds):
        """As when a simulator is reset."""
        self._bench.now = self._scanned = self.now - seconds
        self._simulator = Simulator(self._settings, self.now)
        self.truth = self._simulator.advance(self.now)
        self.track = []

    def _on_twist(self, twist):
        self.commands.append((self.now, twist))
        self._simulator.send(self.now, [twist.linear.x, twist.angular.z])

    def _tick(self):
        self.truth = self._simulator.advance(self.now)
        self.track.append(self.truth)
        for message in self.spoil_odometry(odometry_message(self.truth, "odom")):
            self._odometry.publish(message)
        if self._settings.laser.beams and self.now >= self._scanned + 0.095:
            self._scanned, laser = self.now, self._settings.laser
            sweep = self._simulator.scan(self.truth)
            scan = LaserScan(header=header(sweep.stamp, "base_link"), range_max=laser.reach)
            scan.angle_min, scan.angle_increment = laser.angles
            scan.ranges, scan.time_increment = array("f", sweep.ranges), sweep.time_increment
            for message in self.spoil_scan(scan):
                self._scans.publish(message)


def start_nodes(bench, space="", **parameters):
    """The controller of a differential drive, active, and the obstacle node."""
    parameters = {"robot": "diff_drive", "autostart": True, **parameters}
    controller = bench.add(ControllerNode, space, **parameters)
    controller.start()
    bench.add(ObstacleNode, space)
    return controller
