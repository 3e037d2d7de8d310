"""Obstacles that are given as ellipses: fixed ones, and those from an external detector."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.ellipse import MOST_OBSTACLES, Ellipse
from nmpc_ros.perception.settings import ObstacleSettings

# Hysteresis on the sensing range, so that an obstacle at its edge does not flicker.
_KEEP_IN_SIGHT = 1.2


class _Detection(NamedTuple):
    id: int
    ellipse: Ellipse
    stamp: float
    expiry: float
    namespace: str


class KnownObstacles:
    def __init__(self, new_ids: Iterator[int]) -> None:
        self._detections: dict[Hashable, _Detection] = {}
        self._new_ids = new_ids
        self._in_sight: set[int] = set()

    def detect(
        self, key: Hashable, ellipse: Ellipse, now: float, lifetime: float, namespace: str = ""
    ) -> None:
        """Add or replace a detection. With no lifetime it stays until it is forgotten."""
        known = self._detections.get(key)
        if known is None and len(self._detections) >= MOST_OBSTACLES:
            raise InputError(f"more than {MOST_OBSTACLES} detections: set their lifetime")
        number = next(self._new_ids) if known is None else known.id
        self._detections[key] = _Detection(
            number, ellipse, now, now + (lifetime or math.inf), namespace
        )

    def forget(self, key: Hashable) -> None:
        self._detections.pop(key, None)

    def forget_all(self, namespace: str) -> None:
        """Forget the detections in that namespace, or all of them if it is empty."""
        self._detections = {
            k: d for k, d in self._detections.items() if namespace not in ("", d.namespace)
        }

    def rewind(self, seconds: float) -> None:
        self._detections = {
            key: d._replace(stamp=d.stamp - seconds, expiry=d.expiry - seconds)
            for key, d in self._detections.items()
        }

    def in_sight(
        self, now: float, position: tuple[float, float] | None, settings: ObstacleSettings
    ) -> dict[int, Ellipse]:
        """By id, those in range of `position`; all of them while that is unknown."""
        if not (self._detections or settings.ellipses or self._in_sight):
            return {}
        self._detections = {k: d for k, d in self._detections.items() if d.expiry > now}
        known = dict(enumerate(settings.fixed))
        known |= {d.id: d.ellipse.after(now - d.stamp) for d in self._detections.values()}
        if position is not None:
            reach = settings.sensing_range
            known = {
                number: ellipse
                for number, ellipse in known.items()
                if ellipse.is_within(
                    reach * (_KEEP_IN_SIGHT if number in self._in_sight else 1), *position
                )
            }
            self._in_sight = set(known)
        return known
