"""The TF tree of a bag, with the latest transform of each frame."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.transform import Transform


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Any]] = {}  # by child: its parent and transform

    def add(self, message: Any) -> None:
        for link in message.transforms:
            parent = link.header.frame_id.lstrip("/")
            self._links[link.child_frame_id.lstrip("/")] = parent, link.transform

    def locate(self, frame: str, within: str) -> Transform | None:
        ours, theirs = self._ancestors(frame), self._ancestors(within)
        shared = next((name for name in ours if name in theirs), None)
        return None if shared is None else theirs[shared].inverse().compose(ours[shared])

    def _ancestors(self, frame: str) -> dict[str, Transform]:
        """The frame's pose in itself and in each of its ancestors."""
        name, pose = frame.lstrip("/"), Transform()
        found = {name: pose}
        with suppress(InputError):  # a transform that cannot be used ends the chain
            while name in self._links and self._links[name][0] not in found:
                name, link = self._links[name]
                pose = Transform.of_message(link.translation, link.rotation, "tf").compose(pose)
                found[name] = pose
        return found
