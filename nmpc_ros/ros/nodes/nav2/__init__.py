"""The nodes that replace Nav2's controller_server and its local costmap."""

from importlib.util import find_spec

from nmpc_ros.ros.nav2.distros import missing

for _package in ("nav2_msgs", "bond"):
    if find_spec(_package) is None:
        raise missing(_package)
