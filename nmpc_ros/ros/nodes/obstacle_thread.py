"""The obstacle node in the controller's process."""

from __future__ import annotations

import sys
import traceback
from threading import Thread

from nmpc_ros.ros.nodes.base import serve
from nmpc_ros.ros.nodes.obstacles import ObstacleNode

_SWITCH_INTERVAL = 2e-4  # s for which one thread's Python can keep the other waiting
_PATIENCE = 3.0  # s for it to end; it may be compiling


class ObstacleThread:
    """It has a thread of its own, so that no scan, cloud or map holds up a command."""

    def __init__(self, node: ObstacleNode) -> None:
        self.node, self.failure = node, ""
        self._thread = Thread(target=self._run, name=node.get_name(), daemon=True)

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        self._thread.start()

    def stop(self) -> None:
        self.node.exit_status = 0
        if self._thread.is_alive():
            self._thread.join(_PATIENCE)

    def _run(self) -> None:
        log = self.node.get_logger()
        try:
            serve(self.node, lambda: False)
        except Exception as error:  # the controller stays, to stop the robot and say why
            self.failure = f"the obstacle node has failed: {error!r}"
            log.error(f"{self.failure}\n{traceback.format_exc()}")
