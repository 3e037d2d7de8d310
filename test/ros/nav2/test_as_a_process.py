"""The nodes as a launch starts them: in a process of their own, on our executor."""

import math
import sys

import pytest
from nav2_bench import ACTIVATE, CANCELED, CONFIGURE, SUCCEEDED, Client, line
from ros_support import launched

# isort: split
from bond.msg import Status
from nav2_msgs.srv import ClearEntireCostmap

from nmpc_ros.ros.nodes.main import WITH_OBSTACLE_NODE


@pytest.mark.thorough
def test_it_is_managed_drives_round_a_post_is_cancelled_and_clears(bench, tmp_path):
    command = [
        sys.executable,
        "-m",
        "nmpc_ros.ros.nodes",
        "nav2.controller_server",
        WITH_OBSTACLE_NODE,
    ]
    command += "--ros-args", "-r", f"__ns:=/{bench.namespace}", "-p", "use_sim_time:=true"
    nav2, beats = Client(bench, {"things": [2, 0, 0.2, 0.2, 0, 0, 0]}), bench.listen(Status, "bond")
    with launched(command, tmp_path, PYTHONPATH=":".join(sys.path)) as process:
        nav2.wait_for_server()
        assert bench.lifecycle_state("controller_server") == "unconfigured"
        nav2.transition(CONFIGURE)
        nav2.transition(ACTIVATE)
        assert bench.lifecycle_state("controller_server") == "active"
        step = f"/{bench.namespace}/lockstep/step"
        bench.wait(lambda: beats and bench.probe.count_subscribers(step) == 2)
        bench.spin(0.5)
        assert nav2.follow(line((0, 0), (4, 0))).ending()[0] == SUCCEEDED
        assert math.dist(nav2.base.truth[1:3], (4, 0)) < 0.15
        assert min(math.dist(truth[1:3], (2, 0)) for truth in nav2.base.track) > 0.45
        goal = nav2.follow(line((4, 0), (12, 0)))
        bench.until(lambda: nav2.base.speed > 0.5)
        goal.cancel()
        assert goal.ending()[0] == CANCELED
        clear = "local_costmap/clear_entirely_local_costmap"
        bench.call(ClearEntireCostmap, clear, ClearEntireCostmap.Request())
        assert nav2.stays_silent()
    assert process.returncode == 0
    assert "Traceback" not in (tmp_path / "log").read_text()
