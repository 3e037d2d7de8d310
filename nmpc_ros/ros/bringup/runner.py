"""The graph as child processes, where `ros2 launch` is not installed."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.ros.bringup.parent_death import end_with
from nmpc_ros.ros.bringup.process import Process

INTERRUPTED = 130
_CONTROLLER_TIMEOUT = 15.0  # s for the controller to stop the robot and exit
_EXIT_TIMEOUT = (
    120.0  # s for the others; the recorder still has its report to draw, at a low priority
)


def run_graph(processes: list[Process]) -> int:
    """Returns the status of the process that ended the launch."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: signals.append(number))
    children: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as folder:
        try:
            children.extend(_start(process, Path(folder)) for process in processes)
            running = list(zip(processes, children, strict=True))
            while not signals:
                for process, child in [pair for pair in running if pair[1].poll() is not None]:
                    running.remove((process, child))
                    if child.returncode not in (0, 1, 2) or not process.ends_launch:
                        print(
                            f"{process.name} ended with status {child.returncode}", file=sys.stderr
                        )
                    if process.ends_launch:
                        return child.returncode if child.returncode >= 0 else 1
                time.sleep(0.05)
            return INTERRUPTED
        finally:
            # The controller goes first, so that its stop command still has listeners.
            _stop(children[:1], _CONTROLLER_TIMEOUT)
            _stop(children[1:], _EXIT_TIMEOUT)


def _start(process: Process, folder: Path) -> subprocess.Popen[bytes]:
    node = [sys.executable, "-m", "nmpc_ros.ros.nodes", process.module]
    command = [*(node if process.module else [process.program]), *process.arguments]
    if process.is_node:
        parameters = folder / f"{process.name}.yaml"
        write_parameter_file(parameters, process.sections)
        command += ["--ros-args", "--params-file", str(parameters)]
        command += ["-r", f"__ns:={process.namespace}"]
        if process.second_node is None:  # it would rename both
            command += ["-r", f"__node:={process.name}"]
        command += [word for pair in process.remappings for word in ("-r", ":=".join(pair))]
    environment = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}", **os.environ}
    environment |= process.environment
    # In a session of its own a child does not get the terminal's Ctrl-C: we pass it on in order.
    return subprocess.Popen(
        command, env=environment, start_new_session=True, preexec_fn=partial(end_with, os.getpid())
    )


def _stop(children: list[subprocess.Popen[bytes]], timeout: float) -> None:
    for child in children:
        child.terminate()
    for child in children:
        try:
            child.wait(timeout)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
