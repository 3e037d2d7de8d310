"""Our two Nav2 nodes on the bench, with a client of `follow_path` in place of Nav2's tree."""

import itertools

import numpy as np
from nav2_interfaces import provide
from ros_base import Base

provide("nav2_msgs", "bond")


from lifecycle_msgs.srv import ChangeState  # noqa: E402
from rclpy.action import ActionClient  # noqa: E402
from ros_paths import path_message  # noqa: E402

from nmpc_ros.ros.nodes.nav2 import action  # noqa: E402
from nmpc_ros.ros.nodes.nav2.controller_server import ControllerServer  # noqa: E402
from nmpc_ros.ros.nodes.nav2.local_costmap import LocalCostmap  # noqa: E402

SUCCEEDED, CANCELED, ABORTED = 4, 5, 6
CONFIGURE, CLEANUP, ACTIVATE, DEACTIVATE = 1, 2, 3, 4
SQUARE = [0.2, 0.2, -0.2, 0.2, -0.2, -0.2, 0.2, -0.2]


def line(*corners, heading=0.0, frame="odom", spacing=0.05):
    """As NavFn sends it: only the last pose has an orientation."""
    points = [
        point
        for start, end in itertools.pairwise(corners)
        for point in np.linspace(
            start, end, int(np.hypot(*np.subtract(end, start)) / spacing), False
        )
    ]
    return path_message([*([*p, 0.0] for p in points), [*corners[-1], heading]], frame, 0.0)


class Goal:
    def __init__(self, bench, client, request):
        self.feedback = []
        sent = client.send_goal_async(request, lambda m: self.feedback.append(m.feedback))
        bench.wait(sent.done)
        self._bench, self.handle = bench, sent.result()
        self._result = self.handle.get_result_async() if self.handle.accepted else None

    def has_ended(self):
        return self._result.done()

    def ending(self, seconds=30.0):
        self._bench.until(self.has_ended, seconds)
        return self._result.result().status, self._result.result().result

    def cancel(self):
        self._bench.wait(self.handle.cancel_goal_async().done)


class Client:
    """The base, and what Nav2 asks of our nodes, wherever those run."""

    def __init__(self, bench, plant=None):
        self._bench = bench
        self.base = Base(bench, **{"laser.beams": 360, **(plant or {})})
        self._kind = action.FollowPath
        self._client = ActionClient(bench.probe, self._kind, "follow_path")

    def wait_for_server(self):
        self._bench.wait(self._client.server_is_ready)

    def transition(self, number):
        """By id, as the lifecycle manager asks."""
        request = ChangeState.Request()
        request.transition.id = number
        return self._bench.call(ChangeState, "controller_server/change_state", request).success

    def follow(self, path, **fields):
        return Goal(self._bench, self._client, self._kind.Goal(path=path, **fields))

    def stays_silent(self):
        count = len(self.base.commands)
        self._bench.spin(0.5)
        return len(self.base.commands) == count


class Stack(Client):
    def __init__(self, bench, plant=None, is_active=True, masks="", **parameters):
        super().__init__(bench, plant)
        self.server = bench.add(ControllerServer, **parameters)
        self.costmap = bench.add(LocalCostmap, outline=SQUARE, mask_topics=masks)
        self.wait_for_server()
        if is_active:
            assert self.transition(CONFIGURE)
            assert self.transition(ACTIVATE)
            bench.spin(0.4)
