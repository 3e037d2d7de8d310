"""Nav2's navigation under `ros2 launch`, and what its processes use."""

from __future__ import annotations

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from benchmarks.nav2.parameters import Parameters
from benchmarks.usage import children

OURS = "nmpc_ros", "nav2.launch.py"
THEIRS = "nav2_bringup", "navigation_launch.py"
_SHUTDOWN_TIMEOUT = 30.0  # s


class Stack:
    def __init__(self, launch: tuple[str, str], parameters: Parameters, folder: Path) -> None:
        file, self.log = folder / "nav2_params.yaml", folder / "launch.log"
        file.write_text(parameters.text())
        with self.log.open("w") as log:
            self._launch = subprocess.Popen(
                ["ros2", "launch", *launch, f"params_file:={file}"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def has_ended(self) -> bool:
        return self._launch.poll() is not None

    def processes(self, *words: str) -> list[int]:
        """Those that the launch started with any of these words in their command."""
        started = children(self._launch.pid)
        return [pid for pid, command in started.items() if any(word in command for word in words)]

    def controller_processes(self) -> list[int]:
        """The controller with its local costmap."""
        return self.processes("/nav2_controller/", "/lib/nmpc_ros/")

    def close(self) -> None:
        self._launch.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            self._launch.wait(_SHUTDOWN_TIMEOUT)
        with suppress(ProcessLookupError):
            os.killpg(self._launch.pid, signal.SIGKILL)
        self._launch.wait()
