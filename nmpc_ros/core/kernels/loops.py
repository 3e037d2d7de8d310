"""Loops written in Python and compiled by numba, once for all problems.

A loop is a plain function that takes a `Struct` and returns a status; `bind` makes a `Routine` of
it. The functions that it calls are marked with `@kernel`.
"""

from __future__ import annotations

import gc
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numba

from nmpc_ros.core.kernels.cache import cache_entry, fingerprint, has_entry
from nmpc_ros.core.kernels.linker import load
from nmpc_ros.core.kernels.numba_internals import (
    StructType,
    compile_as_helper,
    compile_parallel,
    compile_to_object,
    compiler_lock,
)
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_PARENT = Path(__file__).parents[3]
_PACKAGE_IMPORT = re.compile(r"^from (nmpc_ros[\w.]*) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Mark a helper that only compiled code calls."""
    return cast(Function, compile_as_helper(function))


def bind(function: Callable[..., int], struct: Struct, *, threaded: bool = False) -> Routine:
    """Compile `function(struct)` or `function(struct, first, last)`, or load it from the cache."""
    compiled = compile_loop(function, threaded)
    return Routine(compiled.address, struct.address, (compiled, struct))


def is_cached(function: Callable[..., int]) -> bool:
    return has_entry(*_entry(function))


@cache
def _entry(function: Callable[..., int]) -> tuple[str, str]:
    source = Path(inspect.getfile(function))
    return f"{source.stem}.{function.__name__}", fingerprint(function.__module__, _sources(source))


@cache
def compile_loop(function: Callable[..., int], threaded: bool) -> Any:
    """Returns an object that owns the machine code and has its `address`."""
    # Numba's own cache notices neither a change in a callee's file nor a second process. Ours does.
    with cache_entry(*_entry(function)) as folder, compiler_lock, _without_collecting():
        if threaded:
            return compile_parallel(function, _signature(function), folder)
        # To load from its own cache numba would import all its compiler, and SciPy: 60 MB.
        code, symbol = folder / "code.o", folder / "symbol"
        if not code.exists():
            name, machine_code = compile_to_object(function, _signature(function))
            symbol.write_text(name)
            code.write_bytes(machine_code)
        return load(code.read_bytes(), symbol.read_text())


def _signature(function: Callable[..., int]) -> Any:
    struct, *stages = inspect.signature(function).parameters
    return numba.int64(StructType(get_type_hints(function)[struct]), *[numba.int64] * len(stages))


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause garbage collection, which numba's many objects would trigger again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _sources(start: Path) -> list[str]:
    """The text of a file and of all that it imports from this package, however indirectly."""
    texts: dict[Path, str] = {}
    waiting = [start]
    while waiting:
        path = waiting.pop()
        if path not in texts and path.is_file():
            texts[path] = path.read_text(encoding="utf-8")
            for module in _PACKAGE_IMPORT.findall(texts[path]):
                waiting.append(_PACKAGE_PARENT / f"{module.replace('.', '/')}.py")
    return list(texts.values())
