"""Distributes runs with Dask, on this computer's cores, or on a scheduler's workers."""

from __future__ import annotations

import logging
import signal
import sys
import tempfile
import time
from collections import Counter, deque
from collections.abc import Iterable
from contextlib import ExitStack
from queue import Empty, SimpleQueue
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.kernels.threads import available_threads
from nmpc_ros.tools.trials.results_log import ResultsLog
from nmpc_ros.tools.trials.runs import Outcome, Run, drive

_CONNECT_TIMEOUT = 15  # s
_QUEUED = 3  # runs handed out for each thread
_MOST_RETRIES = 3  # of a run that Dask has given up, each time after several workers died on it
_LOCAL = {
    "distributed.worker.daemon": False,  # a worker starts a helper to compile
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",  # compiling holds up its event loop
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Interrupted(Exception):
    """Raised after Ctrl-C. Every finished run is in the results log."""


class Cluster(ExitStack):
    """It connects only when a run is needed that the results log does not have."""

    def __init__(self, results: ResultsLog, address: str = "", workers: int = 0) -> None:
        super().__init__()
        self._results, self._address, self._workers = results, address, workers
        self._client: Any = None
        self._is_interrupted, self._shown_at = False, time.monotonic()
        for number in (signal.SIGINT, signal.SIGTERM):
            self.callback(signal.signal, number, signal.signal(number, self._interrupt))

    def outcomes(self, runs: Iterable[Run], title: str) -> list[Outcome]:
        runs, known = list(runs), self._results.outcomes
        if waiting := deque(run for run in dict.fromkeys(runs) if run not in known):
            if self._client is None:
                self._connect(len(waiting))
            self._run_all(waiting, title, len(set(runs)))
        return [known[run] for run in runs]

    def _interrupt(self, number: int, frame: object) -> None:
        self._is_interrupted = True

    def _connect(self, runs: int) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        place = self._address or self._start_workers(runs)
        try:
            client = Client(place, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {self._address}: {error}") from None
        self._client = self.enter_context(client)
        # Dask recomputes a task's result if its worker dies, but would lose scattered data.
        self._bundle = client.submit(_identity, self._results.series.bundle, pure=False)

    def _start_workers(self, runs: int) -> Any:
        self.enter_context(dask.config.set(_LOCAL))
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="nmpc_ros-"))
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # the workers inherit that
        try:
            return self.enter_context(
                LocalCluster(
                    n_workers=self._workers or min(available_threads(), runs),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    local_directory=folder,
                    silence_logs=logging.CRITICAL,
                    env={"TMPDIR": folder},
                )
            )
        finally:
            signal.signal(signal.SIGINT, handler)

    def _run_all(self, waiting: deque[Run], title: str, total: int) -> None:
        under_way: dict[Any, Run] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        retries: Counter[Run] = Counter()
        began, at_first, threads, counted_at = time.monotonic(), len(waiting), 0, -1e9
        while left := len(waiting) + len(under_way):
            if self._is_interrupted:
                raise Interrupted
            if (now := time.monotonic()) > counted_at + 1:
                threads, counted_at = self._count_threads(), now
            pace = (now - began) / (at_first - left) if at_first - left > 2 * threads else 0.0
            note = f", about {pace * left:.0f} s to go" * bool(pace)
            self._show_progress(
                f"{title}: {total - left} of {total}{note if threads else ', no workers'}"
            )
            while waiting and len(under_way) < _QUEUED * threads:
                future = self._client.submit(drive, self._bundle, waiting[0], pure=False)
                under_way[future] = waiting.popleft()
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=0.2)
            except Empty:
                continue
            run = under_way.pop(future)
            if not self._collect(run, future, retries):
                waiting.append(run)
        if sys.stderr.isatty():
            print("\r\033[K", end="", file=sys.stderr)

    def _collect(self, run: Run, future: Any, retries: Counter[Run]) -> bool:
        try:
            self._results.add(run, future.result())
        except InputError:
            raise
        except Exception as error:
            self._count_threads()  # raises if the scheduler is the cause
            retries[run] += 1
            if retries[run] > _MOST_RETRIES:
                cause = "kills its workers" if isinstance(error, KilledWorker) else repr(error)
                raise InputError(f"run {run.number} fails on the cluster: {cause}") from None
            if self._bundle.status in ("error", "cancelled"):
                self._bundle = self._client.submit(
                    _identity, self._results.series.bundle, pure=False
                )
            return False
        return True

    def _count_threads(self) -> int:
        try:
            if self._client.status == "running":
                return int(sum(self._client.nthreads().values()))
        except (OSError, RuntimeError):
            pass
        raise InputError(
            "the connection to the Dask scheduler is lost. Finished runs are kept: run this again"
        )

    def _show_progress(self, line: str) -> None:
        is_terminal = sys.stderr.isatty()
        if time.monotonic() - self._shown_at > (0.2 if is_terminal else 10.0):
            self._shown_at = time.monotonic()
            print(f"\r\033[K{line}" if is_terminal else f"{line}\n", end="", file=sys.stderr)


def _identity(value: Any) -> Any:
    return value
