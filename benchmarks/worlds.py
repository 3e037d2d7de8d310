"""Seeded cluttered worlds that have a way through."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage

_SIZE = 10.0, 6.0  # m
_CELL = 0.05
_WAY = 0.42  # m from the middle of the way to any obstacle; the robots need 0.35
_ROOM = 1.0  # m round the start and the goal


def cluttered_world(seed: int, *, laser: bool = False) -> dict[str, Any]:
    """Parameters for a run across 8 to 16 ellipses, between poses that face anywhere."""
    random = np.random.default_rng(seed)
    while True:
        start, goal = ([x, *random.uniform([1, -math.pi], [5, math.pi])] for x in (1.0, 9.0))
        count = random.integers(8, 17)
        ellipses = random.uniform([2, 0, 0.15, 0.1, 0], [8, 6, 0.9, 0.45, math.pi], (count, 5))
        if _has_way(ellipses, start, goal):
            break
    world = {"start": start, "goal": goal, "seed": seed}
    if laser:
        things = np.pad(ellipses, ((0, 0), (0, 2))).ravel().tolist()
        return world | {"things": things, "laser.beams": 360, "noise.range": 0.01}
    return world | {"ellipses": ellipses.ravel().tolist()}


def _has_way(ellipses: np.ndarray, start: list[float], goal: list[float]) -> bool:
    """By a flood fill that shares nothing with the controller's guide."""
    x, y = np.meshgrid(*(np.arange(0, size, _CELL) for size in _SIZE), indexing="ij")
    is_free = np.ones(x.shape, bool)
    for cx, cy, a, b, yaw in ellipses:
        local = (x - cx + 1j * (y - cy)) * np.exp(-1j * yaw)
        is_free &= np.hypot(local.real / a, local.imag / b) > 1
    distances = _CELL * ndimage.distance_transform_edt(is_free)
    regions, _ = ndimage.label(distances > _WAY)
    ends = [(round(pose[0] / _CELL), round(pose[1] / _CELL)) for pose in (start, goal)]
    return all(distances[end] > _ROOM for end in ends) and regions[ends[0]] == regions[ends[1]]
