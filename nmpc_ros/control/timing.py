"""The solver's wall time in each cycle."""

from __future__ import annotations

import numpy as np

PHASES = ("preparation", "feedback", "step")
STATISTICS = ("median", "p99", "max")
_WINDOW = 2000  # cycles


class Timing:
    """Median and p99 cover the recent cycles, so that memory is bounded; the maximum covers all."""

    def __init__(self) -> None:
        self._recent = np.zeros((_WINDOW, len(PHASES)))
        self._worst = np.zeros(len(PHASES))
        self.cycles = 0

    def add(self, preparation: float, feedback: float) -> None:
        row = self._recent[self.cycles % _WINDOW]
        row[:] = 1e6 * preparation, 1e6 * feedback, 1e6 * (preparation + feedback)
        np.maximum(self._worst, row, out=self._worst)
        self.cycles += 1

    def prolong(self, feedback: float) -> None:
        """Add this many seconds to the last cycle's feedback time."""
        preparation, before, _ = self.last_us
        self.cycles -= 1
        self.add(1e-6 * preparation, 1e-6 * before + feedback)

    @property
    def last_us(self) -> list[float]:
        result: list[float] = self._recent[(self.cycles - 1) % _WINDOW].tolist()
        return result

    def summary_us(self) -> dict[str, dict[str, float]]:
        count = min(max(self.cycles, 1), _WINDOW)
        table = np.sort(self._recent[:count], axis=0)[[count // 2, count * 99 // 100, 0]]
        table[-1] = self._worst
        table = table.round(1)
        return {
            phase: dict(zip(STATISTICS, column, strict=True))
            for phase, column in zip(PHASES, table.T.tolist(), strict=True)
        }
