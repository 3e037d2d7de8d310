"""Loops written in Python and compiled by numba, once for all problems."""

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
from numba.core.compiler_lock import global_compiler_lock

from nmpc_ros.core.kernels.cache import cache_entry, fingerprint, has_entry
from nmpc_ros.core.kernels.helpers import HelperCompiler, once_for_all_constants
from nmpc_ros.core.kernels.linker import load
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct, StructType

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime a loop that would allocate does not compile. The fast-math flags leave
# out those that assume finite numbers: infinite bounds and NaN checks must work. They do let
# LLVM cancel the x - x in numba's `math.isfinite`, so kernels compare with infinity instead.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "_nrt": False,
}
_PACKAGE_PARENT = Path(__file__).parents[3]
_PACKAGE_IMPORT = re.compile(r"^from (nmpc_ros[\w.]*) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Mark a helper that only compiled code calls."""
    wrap = numba.njit(
        no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=HelperCompiler, **_OPTIONS
    )
    return cast(Function, once_for_all_constants(wrap(function)))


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
    """Something with an `address`, which holds for as long as it lives."""
    # Numba notices neither a change in a callee's file nor a second process: the entry does both.
    with cache_entry(*_entry(function)) as folder, global_compiler_lock:
        if threaded:
            return _compile_for_threads(function, folder)
        # To load from its own cache numba would import all its compiler, and SciPy: 60 MB.
        code, symbol = folder / "code.o", folder / "symbol"
        if not code.exists():
            compiled = _compile(function, _OPTIONS)
            symbol.write_text(compiled.native_name)
            code.write_bytes(compiled._library._get_compiled_object())
        return load(code.read_bytes(), symbol.read_text())


def _compile_for_threads(function: Callable[..., int], folder: Path) -> Any:
    """It needs numba's threads started, so it goes through numba's own cache."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return _compile(function, {"parallel": True, "cache": True})
    finally:
        config.CACHE_DIR = users_folder


def _compile(function: Callable[..., int], options: dict[str, Any]) -> Any:
    struct, *stages = inspect.signature(function).parameters
    struct_type = StructType(get_type_hints(function)[struct])
    signature = numba.int64(struct_type, *[numba.int64] * len(stages))
    with _without_collecting():
        return numba.cfunc(signature, **options)(function)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Numba makes so many objects that Python would keep searching them for garbage."""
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
