"""A call made in a process of its own, so that a launcher does not hold what it imports.

Checking a scenario loads CasADi and numba, which are a hundred megabytes.
"""

from __future__ import annotations

import logging
import pickle
import signal
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from nmpc_ros.core.errors import InputError


def call_in_subprocess(module: str, function: str, *arguments: Any) -> Any:
    with tempfile.NamedTemporaryFile(prefix="nmpc_ros-") as answer:
        call = pickle.dumps((module, function, arguments, answer.name))
        status = subprocess.run([sys.executable, "-m", __name__], input=call).returncode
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
    Path(file).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _answer()
