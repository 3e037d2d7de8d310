"""An action type whose goals arrive as their bytes, as a raw subscription's messages do.

rclpy makes seven objects for each pose of a path, which would hold up commands, and has no raw
action server. But it finds a type's converters as attributes of its class, so these classes
give it one that serialises what was received instead.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message
from rclpy.type_support import check_for_type_support
from unique_identifier_msgs.msg import UUID

_POINTER, _OBJECT = ctypes.c_void_p, ctypes.py_object
_new_capsule = ctypes.PYFUNCTYPE(_OBJECT, _POINTER, _POINTER, _POINTER)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_GOAL_ID = slice(4, 20)  # after the encoding's header
GOAL_START = _GOAL_ID.stop


def with_raw_goals(action: Any) -> type:
    """A goal handle's `request` is then the serialised request, with the goal at GOAL_START."""
    request, received = action.Impl.SendGoalService.Request, [0]
    check_for_type_support(action)
    check_for_type_support(request)
    borrowed = _with_converters(
        request,
        _CREATE_ROS_MESSAGE=ctypes.PYFUNCTYPE(_POINTER)(lambda: received[0]),
        _CONVERT_FROM_PY=ctypes.PYFUNCTYPE(ctypes.c_bool, _POINTER, _POINTER)(lambda *_: True),
        _DESTROY_ROS_MESSAGE=ctypes.PYFUNCTYPE(None, _POINTER)(lambda _: None),
    )()

    def convert(message: int) -> SimpleNamespace:
        received[0] = message
        data = serialize_message(borrowed)
        goal_id = UUID(uuid=np.frombuffer(data[_GOAL_ID], np.uint8).copy())
        return SimpleNamespace(goal_id=goal_id, goal=data)

    raw = _with_converters(request, _CONVERT_TO_PY=ctypes.PYFUNCTYPE(_OBJECT, _POINTER)(convert))
    service = SimpleNamespace(Request=raw, Response=action.Impl.SendGoalService.Response)
    inner = type("Impl", (action.Impl,), {"SendGoalService": service})
    return type(action)(action.__name__, (action,), {"Impl": inner})  # type: ignore[no-any-return]


def _with_converters(message: type, **functions: Callable[..., Any]) -> Any:
    capsules = {
        name: _new_capsule(ctypes.cast(function, _POINTER), None, None)  # type: ignore[arg-type]
        for name, function in functions.items()
    }
    metaclass = type("Metaclass", (type(message),), {**capsules, "keeps_alive": functions})
    return metaclass(message.__name__, (message,), {})
