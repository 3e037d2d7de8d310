"""An associative scan in about 2 log₂ n rounds of independent combinations (Brent and Kung)."""

from __future__ import annotations

from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct

_FEWEST_TO_SHARE = 16  # combinations in a round


class Scan(Struct):
    """In each round, every job combines its source element into its target element."""

    combine: Routine
    combine_on_threads: Routine
    count: int
    reverse: int  # accumulate from the last element to the first
    distance: int
    start: int


@kernel
def run_scan(scan: Scan) -> None:
    distance = 1
    while 2 * distance <= scan.count:
        _run_round(scan, distance, 2 * distance - 1)
        distance *= 2
    while distance > 1:
        distance //= 2
        _run_round(scan, distance, 3 * distance - 1)


@kernel
def _run_round(scan: Scan, distance: int, start: int) -> None:
    scan.distance, scan.start = distance, start
    jobs = (scan.count - start + 2 * distance - 1) // (2 * distance)
    if jobs >= _FEWEST_TO_SHARE:
        scan.combine_on_threads.run(0, jobs)
    else:
        scan.combine.run(0, jobs)


@kernel
def target_and_source(scan: Scan, job: int) -> tuple[int, int]:
    """A job's two indices. The source has accumulated the elements just before the target's."""
    place = scan.start + 2 * scan.distance * job
    if scan.reverse:
        return scan.count - 1 - place, scan.count - 1 - place + scan.distance
    return place, place - scan.distance
