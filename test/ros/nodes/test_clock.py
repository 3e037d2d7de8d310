"""The simulator's clock, which waits for the nodes, and the controller's deadline."""

import itertools
import os
import signal
import time
from functools import partial

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from nav_msgs.msg import Odometry
from ros_support import children_of, launched, params_file
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray

from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.io.messages.fields import seconds
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.lockstep import STEP_TOPIC, ClockHold
from nmpc_ros.ros.nodes.simulated import clock
from nmpc_ros.ros.nodes.simulated.simulator import SimulatorNode


def start_clock(bench, expected=(), **parameters):
    """Returns a function that tells its time."""
    return bench.add(partial(SimulatorNode, owns_clock=True, expected=expected), **parameters).now


def test_pace_is_the_clocks_upper_speed(bench):
    started = time.monotonic()
    now = start_clock(bench, pace=0.2)
    bench.wait(lambda: now() >= 0.3)
    assert now() <= 0.2 * (time.monotonic() - started)


def test_sensors_keep_their_rates_and_slow_odometry_does_not_slow_the_commands(bench):
    bench.add(ControllerNode, robot="diff_drive", autostart=True).start()
    odometry, scans = bench.listen(Odometry, "odom"), bench.listen(LaserScan, "scan")
    commands = bench.listen(Float64MultiArray, "command")
    start_clock(bench, pace=100, rate=5, laser__beams=9, laser__rate=15, robot="diff_drive")
    bench.wait(lambda: len(odometry) == 10)
    stamps = [seconds(message.header.stamp) for message in odometry]
    assert stamps == pytest.approx(0.2 * np.arange(1, 11))
    assert (len(scans), len(commands)) == pytest.approx((30, 40), abs=1)


def test_the_clock_starts_with_an_expected_node(bench):
    now = start_clock(bench, ["probe"], pace=100)
    bench.pause(0.3)
    assert now() == 0
    ClockHold(bench.probe)
    bench.wait(lambda: now() > 1)


def test_a_node_that_never_answers_is_skipped(bench, monkeypatch, capfd):
    bench.probe.create_subscription(Clock, STEP_TOPIC, lambda step: None, 1)
    now = start_clock(bench, pace=100)
    bench.pause(0.3)
    assert now() == 0
    monkeypatch.setattr(clock, "ANSWER_TIMEOUT", 0.0)
    bench.wait(lambda: now() > 1)
    assert capfd.readouterr().err.count(f"goes on without /{bench.namespace}/probe") == 1


@pytest.mark.thorough
def test_the_clock_waits_for_a_frozen_node_and_goes_on_without_a_dead_one(launch, bench, tmp_path):
    clocks, hold = bench.listen(Clock, "/clock"), ClockHold(bench.probe)
    commands = bench.listen(Float64MultiArray, "command")

    def now():
        return seconds(clocks[-1].clock)

    open_road = params_file(tmp_path, goal=[5000, 0], ellipses=[], duration=3600)
    with launched(launch("summit_avoidance", open_road), tmp_path) as process:
        bench.wait(lambda: commands and commands[-1].data[0] > 1)
        children = children_of(process)
        controller, obstacles = (
            next(pid for line, pid in children.items() if f"__node:={name}" in line)
            for name in ("nmpc_controller", "obstacle_node")
        )
        for pid in (controller, obstacles):
            os.kill(pid, signal.SIGSTOP)
            frozen = now()
            bench.pause(1)
            moved = now() - frozen
            os.kill(pid, signal.SIGCONT)
            assert moved < 0.07  # the steps that were under way
            bench.wait(lambda frozen=frozen: now() > frozen + 0.5)
        speeds = (message.data[0] for message in commands)
        assert min(itertools.dropwhile(lambda speed: speed <= 1, speeds)) > 1
        os.kill(obstacles, signal.SIGKILL)
        bench.wait(lambda: "on obstacles is" in bench.status()["reason"])
        hold.close()


@pytest.mark.parametrize("use_sim_time", [True, False])
def test_a_slow_solve_is_late_only_on_the_wall_clock(bench, monkeypatch, use_sim_time):
    def slow(*arguments, feedback=Solver.feedback):
        time.sleep(0.11)
        return feedback(*arguments)

    patient = {"obstacle_timeout": 0, "odometry_timeout": 10, "use_sim_time": use_sim_time}
    bench.add(ControllerNode, goal=[50, 0], step=0.1, autostart=True, **patient).start()
    bench.add(SimulatorNode, use_sim_time=use_sim_time, rate=5)
    monkeypatch.setattr(Solver, "feedback", slow)
    if use_sim_time:
        bench.spin(1)
        assert (bench.status()["state"], bench.status()["failures"]) == ("driving", "0")
    else:
        bench.wait(lambda: "late" in bench.status()["reason"])
