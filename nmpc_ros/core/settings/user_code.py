"""A function in a user's own Python file, named as FILE.py:FUNCTION."""

from __future__ import annotations

import runpy
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nmpc_ros.core.errors import InputError, unknown


def load_function(reference: str) -> Callable[..., Any]:
    file, _, name = reference.rpartition(":")
    if not file:
        raise InputError(f"name the function too: {reference}:FUNCTION")
    if not Path(file).is_file():
        raise InputError(f"there is no file {file}")
    members = call_users_function(reference, lambda: runpy.run_path(file))
    if not callable(members.get(name)):
        own = [n for n, m in members.items() if getattr(m, "__module__", "") == members["__name__"]]
        raise unknown("function", name, own)
    function: Callable[..., Any] = members[name]
    return function


def call_users_function(reference: str, function: Callable[..., Any], **keywords: Any) -> Any:
    """Whatever it raises becomes an InputError that points at the line in the user's file."""
    try:
        return function(**keywords)
    except Exception as error:
        file = reference.rpartition(":")[0]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else reference
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{place}: {cause}") from error
