"""Runs a routine's independent stages in parallel, on numba's threads."""

from __future__ import annotations

import ctypes
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numba
import numpy as np

from nmpc_ros.core.arrays import IndexMatrix, Indices, Vector
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds, routine_at
from nmpc_ros.core.kernels.routine import Routine, python_routine
from nmpc_ros.core.kernels.struct import Struct

# Waking a sleeping thread takes tens of microseconds, so shorter work is never worth timing.
_SHORTEST_TO_SHARE = 150e-6
_TRIALS = 15
_PAUSE = 300  # calls to run on one thread after the threads have proved slower
_ALLOWED_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
_stopwatches: list[Vector] = []
_callers_core = np.full(1, -1)  # the core that it was on when the workers were last moved


class OptionalThreads(int):
    """A thread count that is used only while it is faster than one thread."""


class _Team(Struct):
    work: Routine
    statuses: Indices


def _share(team: _Team, first: int, last: int) -> int:
    statuses = team.statuses
    size = statuses.size
    for member in numba.prange(size):
        start = first + (last - first) * np.int64(member) // size
        stop = first + (last - first) * (np.int64(member) + 1) // size
        statuses[member] = team.work.run(int(start), int(stop))
    worst = 0
    for index in range(size):
        worst = max(worst, statuses[index])
    return worst


class _Dispatch(Struct):
    alone: Routine
    shared: Routine
    current_core: Routine
    move_workers: Routine
    callers_core: Indices
    is_optional: int
    pause: int
    seconds_alone: float  # for each stage


def _dispatch(dispatch: _Dispatch, first: int, last: int) -> int:
    core, is_alone = dispatch.current_core.run() & 0xFFFF, dispatch.pause > 0
    if core != dispatch.callers_core[0] and not is_alone:
        dispatch.callers_core[0] = core
        dispatch.move_workers.run()
    started = monotonic_seconds()
    status = (dispatch.alone if is_alone else dispatch.shared).run(first, last)
    seconds = (monotonic_seconds() - started) / (last - first)
    if is_alone:
        dispatch.pause, dispatch.seconds_alone = dispatch.pause - 1, seconds
    elif dispatch.is_optional and seconds > 1.1 * dispatch.seconds_alone:
        dispatch.pause = _PAUSE
    return status


def available_threads() -> int:
    config = vars(numba.config)
    return int(config["NUMBA_NUM_THREADS"])


def on_threads(work: Routine, threads: int) -> Routine:
    """`work` split into equal runs of stages. The result is the same on any number of threads."""
    if not 1 <= threads <= available_threads():
        raise InputError(f"threads must be from 1 to {available_threads()} here, not {threads}")
    if threads == 1:
        return (
            bind(_timed, _Stopwatch(work=work, seconds=_stopwatches[-1])) if _stopwatches else work
        )
    # OpenMP spins by default, which costs milliseconds when another process holds a core.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    numba.set_num_threads(threads)
    statuses, is_optional = np.zeros(threads, np.int64), isinstance(threads, OptionalThreads)
    dispatch = _Dispatch(
        alone=work,
        shared=bind(_share, _Team(work=work, statuses=statuses), threaded=True),
        current_core=_c_library_routine("sched_getcpu"),
        move_workers=_worker_mover(threads),
        callers_core=_callers_core,
        is_optional=is_optional,
        pause=2 * is_optional,
    )
    return bind(_dispatch, dispatch)


def _c_library_routine(name: str) -> Routine:
    """A libc function that takes nothing and returns an int. `getpid` replaces a missing one."""
    library = ctypes.CDLL(None)
    function = getattr(library, name, library.getpid)
    return Routine(ctypes.cast(function, ctypes.c_void_p).value or 0, 0, library)


def _worker_mover(threads: int) -> Routine:
    """A routine that keeps the worker threads off the caller's core.

    Linux tends to wake a thread on the core that woke it, where it waits for the caller to finish.
    """
    ids, current_core = np.zeros(threads, np.int64), _c_library_routine("sched_getcpu")
    find_ids = bind(_share, _Team(work=_c_library_routine("gettid"), statuses=ids), threaded=True)

    def move() -> int:
        if others := _ALLOWED_CORES - {current_core.run() & 0xFFFF}:
            find_ids.run(0, threads)
            team = {number & 0xFFFFFFFF for number in ids.tolist()}
            for thread in team - {threading.get_native_id(), os.getpid()}:
                os.sched_setaffinity(thread, others)
        return 0

    return python_routine(move, 0)


class _List(Struct):
    addresses: IndexMatrix


def _run_each(routines: _List, first: int, last: int) -> int:
    for index in range(first, last):
        routine_at(routines.addresses[index, 0], routines.addresses[index, 1]).run()
    return 0


def as_stages(routines: Sequence[Routine]) -> Routine:
    """One routine whose stage j is the whole of `routines[j]`."""
    struct = _List(addresses=np.array([(r.code, r.data) for r in routines], np.int64))
    joined = bind(_run_each, struct)
    return Routine(joined.code, joined.data, (joined, routines))


class _Stopwatch(Struct):
    work: Routine
    seconds: Vector


def _timed(stopwatch: _Stopwatch, first: int, last: int) -> int:
    total = stopwatch.seconds[0] - monotonic_seconds()  # so that nested work counts once
    status = stopwatch.work.run(first, last)
    stopwatch.seconds[0] = total + monotonic_seconds()
    return status


@contextmanager
def timing_shared_work() -> Iterator[Vector]:
    """For benchmarks: sum the seconds that single-threaded solvers built here could parallelise."""
    _stopwatches.append(np.zeros(1))
    try:
        yield _stopwatches[-1]
    finally:
        _stopwatches.pop()


def fastest_thread_count(work: Routine, stages: int) -> int:
    """Time `work` on one thread and on several. Several must win clearly, in slow runs too."""
    alone = _slow_run_time(work, stages)
    threads = min(available_threads(), stages, 1 + int(alone / _SHORTEST_TO_SHARE))
    if threads > 1 and _slow_run_time(on_threads(work, threads), stages) < 0.8 * alone:
        return OptionalThreads(threads)
    return 1


def _slow_run_time(work: Routine, stages: int) -> float:
    times = []
    for _ in range(_TRIALS):
        started = time.perf_counter()
        work.run(0, stages)
        times.append(time.perf_counter() - started)
    return sorted(times)[-3]
