"""The flight recorder on real rclpy and DDS."""

import math
from importlib import import_module

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from commands import figures
from flights import cycles_of
from rclpy.serialization import deserialize_message
from ros_base import Base, start_nodes
from ros_support import launched, params_file
from rosbags.rosbag2 import Reader
from std_srvs.srv import Trigger
from support import NMPC

POST = {"laser.beams": 360, "things": [3, 0, 0.2, 0.2, 0, 0, 0]}


def message_class(kind):
    package, _, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def ask(bench):
    return bench.call(Trigger, "nmpc_controller/save_flight", Trigger.Request())


@pytest.mark.thorough
def test_a_fault_leaves_a_bag_that_ros_reads_and_that_replays_to_what_was_sent(bench, tmp_path):
    flights = tmp_path / "flights"
    given = {"flight_recorder.folder": str(flights), "flight_recorder.seconds": 3.0}
    words = [params_file(tmp_path, goal=[9.0, 0.0], **given), f"namespace:={bench.namespace}"]
    base = Base(bench, **POST)
    with launched(
        [*NMPC, "launch", "robot", "robot:=diff_drive", "use_sim_time:=true", *words], tmp_path
    ):
        bench.until(lambda: base.truth.x > 1, math.inf)
        early = set(flights.glob("*"))  # its start may have had faults
        bench.until(lambda: base.truth.x > 5.5)
        base.spoil_scan = lambda scan: []
        bench.until(lambda: set(flights.glob("*")) - early)
        (bag,) = set(flights.glob("*")) - early
        bench.wait(lambda: f"nmpc replay {bag}" in (tmp_path / "log").read_text())
    assert bag.name.endswith("nmpc_controller-stopped")
    with Reader(bag) as reader:
        last = {
            connection.topic: deserialize_message(data, message_class(connection.msgtype))
            for connection, _, data in reader.messages()
            if not connection.topic.startswith("/tf")  # the wheels have no tf2_msgs
        }
    assert len(last["/scan"].ranges) == 360
    assert last["/state"].data.startswith("stopped: the last scan is")
    assert last["/odom"].pose.pose.position.x == pytest.approx(base.truth.x, abs=0.01)

    summary = figures("replay", bag, "--out", tmp_path / "out", "--from", 100)
    speeds = [float(cycle["speed_command"]) for cycle in cycles_of(tmp_path / "out")]
    sent = [twist.linear.x for _, twist in base.commands]
    end, its_end = (max(i for i, v in enumerate(each) if v) for each in (speeds, sent))
    assert speeds[20:end] == pytest.approx(sent[its_end - end + 20 : its_end], abs=0.01)
    assert summary["stops"][-1]["reason"].startswith("the last scan is")
    patient = figures(
        "replay", bag, "--out", tmp_path / "out", "--from", 100, "--set", "scan_timeout=9"
    )
    assert "scan" not in patient["reason"]


def test_the_service_saves_and_an_error_in_the_cycle_does(bench, tmp_path):
    controller = start_nodes(bench, goal=[50, 0], flight_recorder__folder=str(tmp_path))
    assert "has not run yet" in ask(bench).message
    base = Base(bench)
    bench.until(lambda: base.truth.x > 1)
    reply = ask(bench)
    assert reply.success
    bench.wait(lambda: list(tmp_path.glob("*asked*/metadata.yaml")))
    assert reply.message.startswith(str(tmp_path / "flight-"))
    controller._loop.controller._navigator = None
    bench.until(lambda: "after an error" in bench.status()["reason"])
    assert bench.transition("cleanup")
    (bag,) = tmp_path.glob("*-error")
    figures("replay", bag, "--out", tmp_path / "out", "--from", 100)
    assert cycles_of(tmp_path / "out")[-1]["recorded_state"].startswith("error: deactivated after")
    assert "not configured" in ask(bench).message
