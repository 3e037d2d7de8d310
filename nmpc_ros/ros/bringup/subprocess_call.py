"""Calls a function in another process, so that a launcher need not import the solver.

Checking a scenario loads CasADi and numba. They take a hundred megabytes, and `ros2 launch` runs
on the system's Python, which does not have them at all. Arguments and results are pickled, so they
must not hold anything of those libraries or of NumPy.
"""

from __future__ import annotations

import logging
import os
import pickle
import shlex
import signal
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from nmpc_ros.core.errors import InputError


def installed_python() -> str:
    """The Python that colcon installed our nodes for, which has their dependencies."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (script := Path(prefix, "lib/nmpc_ros/nmpc")).is_file():
            shebang = shlex.split(script.read_text().partition("\n")[0].removeprefix("#!"))
            return next((word for word in shebang if "python" in word), sys.executable)
    return sys.executable


def call_in_subprocess(
    module: str, function: str, *arguments: Any, python: str = sys.executable
) -> Any:
    with tempfile.NamedTemporaryFile(prefix="nmpc_ros-") as answer:
        call = pickle.dumps((module, function, arguments, answer.name))
        status = subprocess.run([python, "-m", __name__], input=call).returncode
        if status:
            raise RuntimeError(f"{module}.{function} ended with status {status}")
        result = pickle.load(answer)
    if isinstance(result, InputError):
        raise result
    return result


def _answer() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    logging.getLogger("nmpc_ros").addHandler(logging.StreamHandler())
    logging.getLogger("nmpc_ros").setLevel(logging.INFO)
    module, function, arguments, file = pickle.load(sys.stdin.buffer)
    try:
        result = getattr(import_module(module), function)(*arguments)
    except InputError as error:
        result = InputError(str(error))
    except ModuleNotFoundError as error:
        result = InputError(
            f"{sys.executable} has no module {error.name}. Activate a virtual environment that has "
            "nmpc_ros's requirements/core.in, and build again with `python -m colcon build`"
        )
    Path(file).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _answer()
