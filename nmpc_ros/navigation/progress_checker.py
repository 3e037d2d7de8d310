"""Detects a lack of progress, relative to what the robot's limits allow."""

from __future__ import annotations

import math
from typing import NamedTuple

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed

_SHARE = 0.2  # the fraction of the fastest motion from rest that counts
_MOTIONLESS = 1.0  # s
_ENOUGH = 0.2, 0.06  # m or rad that count for any robot, as progress and as motion


class Limits(NamedTuple):
    fastest: float
    acceleration: float
    yaw_rate: float


class ProgressChecker(Checkpointed):
    """Driving counts as progress if it covers new ground or gets nearer to the goal than ever.

    So backing out of a dead end counts, but driving back and forth between two paths does not.
    """

    _checkpointed = (
        "_nearest _least_turn _advance _has_turned _patch _patches _resting _moved_at _active_at"
    )

    def __init__(self) -> None:
        self._nearest = self._least_turn = math.inf
        self._advance, self._has_turned = 0.0, False
        self._patch: object = None
        self._patches: set[object] = set()
        self._resting = math.inf, math.inf, math.inf
        self._moved_at = self._active_at = math.nan

    def pause(self, now: float) -> None:
        """Restart the clocks, since waiting for data is not a stall."""
        self._moved_at = self._active_at = now

    def note_activity(self, now: float) -> None:
        """Restart the `is_motionless` clock, because the robot has something new to try."""
        self._active_at = now

    def begin_turn(self) -> None:
        self._least_turn = math.inf

    def is_motionless(self, now: float) -> bool:
        return now - self._active_at > _MOTIONLESS

    def idle_for(self, now: float) -> float:
        return now - self._moved_at

    def note(
        self,
        now: float,
        pose: Array,
        step: tuple[float, float, float],
        limits: Limits,
        scales: tuple[float, float],
    ) -> None:
        """`step` is the advance along the path, the length left, and the turn still needed to face
        along the path. `scales` are the stall time and the robot's size."""
        (advance, to_go, turn), (patience, size), (x, y, yaw) = step, scales, pose.tolist()
        if math.isnan(self._moved_at):
            self.pause(now)
        shift, swing = _allowed(limits, _MOTIONLESS, _ENOUGH[1])
        if math.dist((x, y), self._resting[:2]) > shift or abs(yaw - self._resting[2]) > swing:
            self._resting, self._active_at = (x, y, yaw), now
        stride, swing = _allowed(limits, patience, _ENOUGH[0])
        self._advance += advance
        if self._advance >= stride:
            side = 2 * max(size, stride)
            patch = round(x / side), round(y / side), round(yaw / math.tau * 4) % 4
            if patch == self._patch or patch not in self._patches or to_go < self._nearest:
                self._patch, self._moved_at, self._least_turn = patch, now, math.inf
                self._patches.add(patch)
            else:
                self._patch = None
            self._advance, self._nearest = 0.0, min(self._nearest, to_go - stride / 2)
        # Between two advances, one turn on the spot counts as progress while its error shrinks.
        if self._least_turn == math.inf or (turn > self._least_turn and not self._has_turned):
            self._least_turn, self._has_turned = turn, False
        elif turn < self._least_turn - swing:
            self._least_turn, self._has_turned, self._moved_at = turn, True, now


def _allowed(limits: Limits, seconds: float, enough: float) -> tuple[float, float]:
    """The distance and the turn that count as progress in this many seconds."""
    distance = min(limits.fastest, limits.acceleration * seconds / 2) * seconds
    return min(_SHARE * distance, enough), min(_SHARE * limits.yaw_rate * seconds, enough)
