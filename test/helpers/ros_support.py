"""Real rclpy nodes on real DDS, each test in a namespace of its own."""

import itertools
import json
import math
import os
import shutil
import signal
import subprocess
import time
from collections import defaultdict
from contextlib import contextmanager
from functools import cache

import pytest

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from lifecycle_msgs.srv import ChangeState, GetState  # noqa: E402
from rcl_interfaces.srv import GetParameters, SetParameters  # noqa: E402
from rclpy.executors import SingleThreadedExecutor, TimeoutException  # noqa: E402
from rclpy.parameter import Parameter, parameter_value_to_python  # noqa: E402
from rclpy.signals import SignalHandlerOptions  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402
from support import environment  # noqa: E402

from nmpc_ros.ros.nodes.messages import time_message  # noqa: E402
from nmpc_ros.ros.nodes.simulated.clock import StepBarrier  # noqa: E402

HANG = 600.0  # s of wall time: only a guard, which no computer should be slow enough to meet
_GOALS = {"configure": "inactive", "activate": "active", "deactivate": "inactive"}
_GOALS |= {"cleanup": "unconfigured", "shutdown": "finalized"}
_numbers = itertools.count()


class Bench:
    """The nodes under test and a probe that talks to them, on one thread and a simulated clock.

    `until` and `spin` move the clock, a `tick` at a time, and only when no node has anything left
    to do, whatever its topics. It stands during all else. `wait` is for what takes wall time.
    """

    def __init__(self):
        self.context = rclpy.Context()
        rclpy.init(context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.namespace = f"test_{os.getpid()}_{next(_numbers)}"
        self.now, self.tick = 100.0, 0.01
        self._executor = SingleThreadedExecutor(context=self.context)
        self._nodes, self._clients, self._strangers = [], {}, []
        self.probe = self.add(lambda **options: rclpy.create_node("probe", **options))
        self.received = defaultdict(list)
        self._statuses = {}
        self.probe.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50)
        self._clock = self._barrier = None  # until it first moves, since a launch may bring its own

    def add(self, kind, space="", **parameters):
        parameters = {"use_sim_time": True, **parameters}
        overrides = [Parameter(n.replace("__", "."), value=v) for n, v in parameters.items()]
        namespace = f"{self.namespace}/{space}".rstrip("/")
        node = kind(context=self.context, namespace=namespace, parameter_overrides=overrides)
        self._nodes.append(node)
        self._executor.add_node(node)
        return node

    def stranger(self):
        """A node as if in another process, which may use a topic with another type."""
        context = rclpy.Context()
        rclpy.init(context=context, signal_handler_options=SignalHandlerOptions.NO)
        self._strangers.append(
            rclpy.create_node("stranger", context=context, namespace=self.namespace)
        )
        return self._strangers[-1]

    def remove(self, node):
        self._nodes.remove(node)
        self._executor.remove_node(node)
        node.destroy_node()

    def close(self):
        for node in self._nodes:
            getattr(node, "finish", lambda: None)()
        self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()
        for node in self._strangers:
            node.destroy_node()
            rclpy.shutdown(context=node.context)
        rclpy.shutdown(context=self.context)

    def listen(self, kind, topic, qos=200):
        self.probe.create_subscription(kind, topic, self.received[topic].append, qos)
        return self.received[topic]

    def publisher(self, kind, topic, qos=10, listeners=1):
        publisher = self.probe.create_publisher(kind, topic, qos)
        self.wait(lambda: publisher.get_subscription_count() >= listeners)
        return publisher

    def until(self, condition, seconds=20.0):
        """Move the clock until `condition` holds, which must be within so many of its seconds."""
        end, hang = self.now + seconds, time.monotonic() + HANG
        self._settle()
        while not condition():
            assert self.now < end, f"not within {seconds} s; diagnostics: {self._statuses}"
            assert time.monotonic() < hang, f"hung; diagnostics: {self._statuses}"
            self._step()

    def spin(self, seconds):
        end = self.now + seconds - self.tick / 2
        self.until(lambda: self.now > end, math.inf)

    def wait(self, condition):
        """With the clock standing: for discovery, another process, or a node on the wall clock."""
        hang = time.monotonic() + HANG
        while not condition():
            assert time.monotonic() < hang, f"hung; diagnostics: {self._statuses}"
            self._executor.spin_once(timeout_sec=0.01)

    def pause(self, seconds):
        """Let at least so much wall time pass, with the clock standing."""
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def _step(self):
        if self._clock is None:
            self._clock = self.probe.create_publisher(Clock, "/clock", 10)
            self._barrier = StepBarrier(self.probe)
        self.now = round(self.now + self.tick, 9)
        step, hang = Clock(clock=time_message(self.now)), time.monotonic() + HANG
        while True:  # again if it was lost on a node that is still being discovered
            self._clock.publish(step)
            self._settle()
            if self._all_have(step) and self._other_processes_are_done(step):
                return
            assert time.monotonic() < hang, "a node does not hear /clock"

    def _all_have(self, step):
        clocks = [node.get_clock() for node in self._nodes]
        return all(c.now().to_msg() == step.clock for c in clocks if c.ros_time_is_active)

    def _other_processes_are_done(self, step):
        if self._barrier.participants() <= {
            node.get_fully_qualified_name() for node in self._nodes
        }:
            return True
        self._barrier.announce(step)
        repeat = time.monotonic() + 0.1
        self.wait(lambda: self._barrier.is_complete() or time.monotonic() > repeat)
        self._settle()
        return self._barrier.is_complete()

    def _settle(self):
        """Run callbacks until none is ready. Within a process, DDS delivers as it publishes."""
        hang, timeouts = time.monotonic() + HANG, 0
        while timeouts < 2:  # each pass of the executor ends in one, so two mean an empty pass
            assert time.monotonic() < hang, "the nodes never come to rest"
            try:
                handler, _, _ = self._executor.wait_for_ready_callbacks(timeout_sec=0)
            except TimeoutException:
                timeouts += 1
            else:
                timeouts = 0
                handler()
                handler.result()  # raises what the callback raised

    def status(self, node="nmpc_controller"):
        return defaultdict(str, self._statuses.get(f"{self.namespace}/{node}", {}))

    def call(self, kind, service, request):
        return self._ask(kind, service, request)[0]

    def _ask(self, kind, service, request):
        """The reply, and how often it asked: one to a client not yet discovered is dropped."""
        if service not in self._clients:
            self._clients[service] = self.probe.create_client(kind, service)
            self.wait(self._clients[service].service_is_ready)
        futures, hang = [], time.monotonic() + HANG
        while not any(future.done() for future in futures):
            assert time.monotonic() < hang, f"{service} does not reply"
            futures.append(self._clients[service].call_async(request))
            # Turns count as well as time, since one slow callback may be the reply's making.
            again, turns = time.monotonic() + 2 ** len(futures), itertools.count()
            self.wait(
                lambda again=again, turns=turns: (
                    any(future.done() for future in futures)
                    or (next(turns) > 200 and time.monotonic() > again)
                )
            )
        return next(future for future in futures if future.done()).result(), len(futures)

    def transition(self, label):
        request = ChangeState.Request()
        request.transition.label = label
        reply, asked = self._ask(ChangeState, "nmpc_controller/change_state", request)
        # A repeat fails if the first request was carried out.
        return reply.success or (asked > 1 and self.lifecycle_state() == _GOALS.get(label))

    def lifecycle_state(self, node="nmpc_controller"):
        return self.call(GetState, f"{node}/get_state", GetState.Request()).current_state.label

    def set(self, name, value, node="nmpc_controller"):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def get(self, name, node="nmpc_controller"):
        reply = self.call(
            GetParameters, f"{node}/get_parameters", GetParameters.Request(names=[name])
        )
        return parameter_value_to_python(reply.values[0])

    def _on_diagnostics(self, message):
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            self._statuses[status.name] = {"message": status.message, **values}


@cache
def has_ros2_launch():
    command = ["ros2", "launch", "nmpc_ros", "robot.launch.py", "--show-args"]
    return shutil.which("ros2") and subprocess.run(command, capture_output=True).returncode == 0


@contextmanager
def launched(command, folder, **variables):
    """A process in a group of its own, as under a terminal. Its output goes to folder/log."""
    with open(folder / "log", "w") as log:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=environment(**variables),
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
            process.wait(HANG)


def params_file(folder, **parameters):
    """The launch argument that gives these to every node."""
    (folder / "changes.yaml").write_text(json.dumps({"/**": {"ros__parameters": parameters}}))
    return "params_file:=changes.yaml"


def children_of(process):
    """Their ids by command line."""
    listing = subprocess.check_output(["ps", "-ww", "-A", "-o", "ppid=,pid=,args="], text=True)
    rows = [line.split(None, 2) for line in listing.splitlines()]
    return {row[2]: int(row[1]) for row in rows if int(row[0]) == process.pid}


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")
