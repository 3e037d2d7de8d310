"""A controller's events and checkpoint as JSON, exact to the last digit.

The tags and keys belong to the stored format: "route" is the global path, "way" the local path,
"courses" the reference trajectories and "memory" the checkpoint.
"""

from __future__ import annotations

import json
from base64 import b64decode, b64encode
from collections import deque
from enum import Enum
from typing import Any

import numpy as np

from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.local_path import LocalPath

FORMAT = 1
TOPIC = "/flight"
_MOST_LISTED = 32  # an array with more elements is stored as base64


def encoded(value: Any) -> str:
    return json.dumps(value, default=_to_json, separators=(",", ":"))


def decoded(text: str) -> Any:
    """Every sequence comes back as a tuple."""
    return _as_tuples(json.loads(text, object_hook=_from_json))


def _to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.astype(value.dtype.newbyteorder("<"), copy=False)
        is_short = value.size <= _MOST_LISTED
        data = value.ravel().tolist() if is_short else b64encode(value.tobytes()).decode()
        return {"@array": [value.dtype.str, value.shape, data]}
    if isinstance(value, GlobalPath):
        return {"@route": [value.points, value.yaws, value.heights, value.later, value.visits_all]}
    if isinstance(value, LocalPath):
        return {"@way": value.parts()}
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, set | deque):
        return list(value)
    return value.item()  # one of NumPy's numbers


def _from_json(pairs: dict[str, Any]) -> Any:
    pairs = {key: _as_tuples(value) for key, value in pairs.items()}
    if "@array" in pairs:
        kind, shape, data = pairs["@array"]
        flat = np.frombuffer(b64decode(data), kind) if isinstance(data, str) else data
        return np.array(flat, kind).reshape(shape)
    if "@route" in pairs:
        return GlobalPath(*pairs["@route"])
    return LocalPath.of_parts(*pairs["@way"]) if "@way" in pairs else pairs


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
