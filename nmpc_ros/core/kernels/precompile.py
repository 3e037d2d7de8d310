"""A second process that compiles loops into the cache before this one asks for them."""

from __future__ import annotations

import inspect
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from nmpc_ros.core.kernels.cache import cache_root
from nmpc_ros.core.kernels.loops import compile_loop, is_cached
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.threads import available_threads


def loops_of(*modules: ModuleType) -> list[Callable[..., int]]:
    """The functions defined in `modules` that take a struct and return a status."""
    loops: list[Callable[..., int]] = []
    for module in modules:
        for function in vars(module).values():
            if inspect.isfunction(function) and function.__module__ == module.__name__:
                hints = function.__annotations__
                struct, result = (
                    vars(module).get(next(iter(hints.values()), "")),
                    hints.get("return"),
                )
                if result == "int" and isinstance(struct, type) and issubclass(struct, Struct):
                    loops.append(function)
    return loops


@contextmanager
def precompiling(*modules: ModuleType) -> Iterator[None]:
    """Compile the modules' loops in a second process while the block runs.

    Any loop that it has not finished in time is compiled by this process when it is needed.
    """
    loops = [loop for loop in loops_of(*modules) if not is_cached(loop)]
    if available_threads() < 2 or not loops:
        yield
        return
    command = [sys.executable, "-m", __name__, *(f"{f.__module__}:{f.__name__}" for f in loops)]
    folder = str(Path(__file__).parents[3])
    variables = {"NMPC_CACHE_DIR": str(cache_root().absolute())}
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=folder,
        env=os.environ | variables,
    ):
        yield


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for word in sys.argv[1:]:
        module, name = word.split(":")
        compile_loop(getattr(import_module(module), name), False)
    os._exit(0)
