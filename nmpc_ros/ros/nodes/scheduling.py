"""Real-time priority and CPU pinning for the thread that runs the cycle."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack


def claim_processor(undo: ExitStack, priority: int, cpus: Sequence[float]) -> str:
    """Returns what could not be had; the robot drives without it. Closing `undo` gives all back."""
    complaints = []
    try:
        if cpus:
            before = os.sched_getaffinity(0)
            os.sched_setaffinity(0, {int(cpu) for cpu in cpus})
            undo.callback(os.sched_setaffinity, 0, before)
    except (OSError, AttributeError) as error:
        complaints.append(f"cannot run on cpus {[int(cpu) for cpu in cpus]} ({error})")
    try:
        if priority:
            policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
            undo.callback(os.sched_setscheduler, 0, policy, parameters)
    except (OSError, AttributeError) as error:
        complaints.append(
            f"cannot take priority {priority} ({error}): raise the user's rtprio limit"
        )
    return "; ".join(complaints)
