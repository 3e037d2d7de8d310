"""Python's garbage collector, run only when the node says so."""

from __future__ import annotations

import gc
from contextlib import ExitStack


def hold_collector(undo: ExitStack) -> None:
    """Until `undo` closes. What exists by now is set aside, so that later passes are short."""
    if gc.isenabled():
        gc.disable()
        gc.freeze()
        undo.callback(gc.enable)
        undo.callback(gc.unfreeze)


def collect_if_due() -> None:
    """What the collector would have done by itself."""
    counts, limits = gc.get_count(), gc.get_threshold()
    if counts[0] > limits[0] and not gc.isenabled():
        gc.collect(2 if counts[2] > limits[2] else 1 if counts[1] > limits[1] else 0)
