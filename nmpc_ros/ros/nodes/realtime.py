"""Real-time priority, CPU pinning and garbage collection for the thread that runs the cycle."""

from __future__ import annotations

import gc
import os
from collections.abc import Sequence
from contextlib import ExitStack


def set_realtime_scheduling(undo: ExitStack, priority: int, cpus: Sequence[float]) -> str:
    """Returns what was refused, since the robot can drive without it. Closing `undo` reverts."""
    errors = []
    try:
        if cpus:
            before = os.sched_getaffinity(0)
            os.sched_setaffinity(0, {int(cpu) for cpu in cpus})
            undo.callback(os.sched_setaffinity, 0, before)
    except (OSError, AttributeError) as error:
        errors.append(f"cannot run on cpus {[int(cpu) for cpu in cpus]} ({error})")
    try:
        if priority:
            policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
            undo.callback(os.sched_setscheduler, 0, policy, parameters)
    except (OSError, AttributeError) as error:
        errors.append(f"cannot take priority {priority} ({error}): raise the user's rtprio limit")
    return "; ".join(errors)


def pause_gc(undo: ExitStack) -> None:
    """Until `undo` closes. Existing objects are frozen, so that later collections are short."""
    if gc.isenabled():
        gc.disable()
        gc.freeze()
        undo.callback(gc.enable)
        undo.callback(gc.unfreeze)


def run_gc_if_due() -> None:
    """Runs the collection that Python would have run by now."""
    counts, limits = gc.get_count(), gc.get_threshold()
    if counts[0] > limits[0] and not gc.isenabled():
        gc.collect(2 if counts[2] > limits[2] else 1 if counts[1] > limits[1] else 0)
