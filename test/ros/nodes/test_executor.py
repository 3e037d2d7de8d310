"""Each kind of work wakes our executor, without the occasional pass of rclpy's."""

import math
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

import rclpy
from ros_support import HANG
from std_msgs.msg import Empty
from std_srvs.srv import Trigger

from nmpc_ros.ros.nodes import executor


@pytest.fixture
def node(bench):
    node = rclpy.create_node("light", context=bench.context, namespace=bench.namespace)
    yield node
    node.destroy_node()


@pytest.fixture
def until(bench, node, monkeypatch):
    monkeypatch.setattr(executor, "_EVENT_PERIOD", math.inf)
    light = executor.LightExecutor(node, ())
    light.spin_some()  # its one full pass

    def until(condition):
        hang = time.monotonic() + HANG
        while not condition():
            assert time.monotonic() < hang
            light.spin_some()
            bench.pause(0.01)

    yield until
    light.shutdown()


def test_a_timer_a_guard_and_a_message(bench, node, until):
    calls = []
    node.create_timer(0.01, lambda: calls.append("timer"))
    node.create_guard_condition(lambda: calls.append("guard")).trigger()
    node.create_subscription(Empty, "news", lambda _: calls.append("message"), 1)
    bench.publisher(Empty, "news").publish(Empty())
    until(lambda: len(set(calls)) == 3)
    assert (calls.count("guard"), calls.count("message")) == (1, 1)


@pytest.mark.parametrize("it_asks", [True, False])
def test_a_reply_and_a_request(bench, node, until, it_asks):
    asking, asked = (node, bench.probe) if it_asks else (bench.probe, node)
    asked.create_service(Trigger, "ask", lambda _, reply: Trigger.Response(message="heard"))
    client = asking.create_client(Trigger, "ask")
    bench.wait(client.service_is_ready)
    reply = client.call_async(Trigger.Request())
    until(reply.done)
    assert reply.result().message == "heard"
