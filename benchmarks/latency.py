"""From odometry to command over DDS, beside a node that only echoes, each in its own process."""

from __future__ import annotations

import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Float64MultiArray

from benchmarks.loopback import keep_on_loopback
from benchmarks.results import Table
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.arrays import Array
from nmpc_ros.ros.nodes.sensors import OdometrySensor
from nmpc_ros.tools.sim.simulator import Simulator

_TURNS = 4  # each node has so many, in alternation
_RUNS = (("quadrotor", 100, 24.0), ("quadrotor", 500, 60.0), ("diff_drive", 20, 36.0))
_GOALS = {
    "quadrotor": [
        "goal:=[0.0,0.0,0.0]",
        "schedule:=["
        + ",".join(f"{t}.0,{t % 2}.0,{t % 2}.0,{t % 2}.0" for t in range(3, 200, 3))
        + "]",
    ],
    "diff_drive": ["goal:=[500.0,20.0]"],
}


def run() -> list[Table]:
    keep_on_loopback()
    plotted = "our median", "echo median", "our p99", "echo p99"
    table = Table("Odometry in to command out over DDS (µs)", plotted, "µs")
    rclpy.init()
    for robot, rate, seconds in _RUNS:
        ours = ["nmpc_ros.ros.nodes", "controller", "--ros-args", "--log-level", "error"]
        given = [f"robot:={robot}", "autostart:=true", "trigger:=odometry", "obstacle_timeout:=0.0"]
        given += [*_GOALS[robot], *[f"control_rate:={rate}.0"] * (robot == "quadrotor")]
        ours += [word for assignment in given for word in ("-p", assignment)]
        turns: list[list[Array]] = [[], []]
        for _ in range(_TURNS):
            for times, words in zip(turns, (ours, ["benchmarks.echo_node"]), strict=True):
                with _started(words):
                    times.append(_drive(robot, rate, seconds / _TURNS, words is ours))
        row: dict[str, Any] = {"robot": f"{robot}, {rate} Hz"}
        both = dict(zip(("our", "echo"), map(np.concatenate, turns), strict=True))
        for name, percent in (("median", 50), ("p99", 99), ("max", 100)):
            row |= {f"{who} {name}": float(np.percentile(t, percent)) for who, t in both.items()}
        row["p99 ratio"] = row["our p99"] / row["echo p99"]
        row |= {f"{who} missed %": 100 * float(np.mean(t >= 1e6 / rate)) for who, t in both.items()}
        table.rows.append(row)
    rclpy.shutdown()
    table.notes.append("A deadline is missed when the command takes a whole period or more.")
    return [table]


@contextmanager
def _started(words: list[str]) -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-m", *words]) as process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGTERM)


def _drive(robot: str, rate: int, seconds: float, obeys: bool) -> Array:
    """The delays, after a second of warming up. The plant moves while no answer is awaited."""
    node, executor, sensor = (
        rclpy.create_node("bench"),
        SingleThreadedExecutor(),
        OdometrySensor("odom"),
    )
    executor.add_node(node)
    answers: list[tuple[float, Any]] = []
    node.create_subscription(
        Float64MultiArray, "command", lambda m: answers.append((time.perf_counter(), m)), 1
    )
    publisher = node.create_publisher(sensor.msg_type, sensor.topic, 1)
    while not (publisher.get_subscription_count() and node.count_publishers("command")):
        time.sleep(0.05)
    plant = Simulator(load_scenario("robot", {"robot": robot}).simulator, time.time())
    delays, due = [], time.time()
    for _ in range(round((seconds + 1) * rate)):
        due = max(due + 1 / rate, time.time() + 0.25 / rate)
        message = sensor.message(plant.advance(due))
        time.sleep(max(due - time.time(), 0))
        executor.spin_once(timeout_sec=0)  # a late answer is not this message's
        answers.clear()
        sent = time.perf_counter()
        publisher.publish(message)
        while not answers and time.perf_counter() < sent + 0.1:
            executor.spin_once(timeout_sec=0.1)
        delays.append((answers[0][0] if answers else time.perf_counter()) - sent)
        if answers and obeys:
            plant.send(due, answers[0][1].data)
    executor.shutdown()
    node.destroy_node()
    return 1e6 * np.array(delays[rate:])
