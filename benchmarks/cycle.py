"""The processor time of a whole control cycle, and of a scan, in the BARN worlds."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks import barn
from benchmarks.results import Table


def run(worlds: dict[int, Path]) -> list[Table]:
    runs = [barn.drive("plain", number, file) for number, file in worlds.items()]
    table = Table("In BARN at 2 m/s, processor time (ms)")
    for work, times in (
        ("cycle", [run.cycles_ms for run in runs]),
        ("scan of 720 beams", [run.scans_ms for run in runs]),
    ):
        median, p99 = np.percentile(np.concatenate(times), [50, 99]).tolist()
        table.rows.append({"work": work, "median": median, "p99": p99})
    arrivals = sum(run.outcome == "arrived" for run in runs)
    table.notes.append(f"{arrivals} of {len(worlds)} runs arrive.")
    return [table]
