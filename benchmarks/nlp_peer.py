"""Fatrop and IPOPT through CasADi, with compiled functions, on one of our problems."""

from __future__ import annotations

import multiprocessing
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import casadi as ca

from benchmarks.attempt import Attempt
from benchmarks.nlp_program import PeerName, Program
from nmpc_ros import Problem
from nmpc_ros.core.arrays import Array

_START_SECONDS = 120
_MAX_ITERATIONS = 3000  # IPOPT's default
_FATROP_ACCEPTABLE = 2  # nearly converged, which CasADi counts as a success for IPOPT alone


class NlpPeer:
    """A solver in a process of its own, since Fatrop can crash or hang. Made by `nlp_peer`."""

    def __init__(self, program: Program, connection: Connection, time_limit: float) -> None:
        self._program, self._connection, self._time_limit = program, connection, time_limit
        self._lost: Attempt | None = None

    def solve(self, states: Array, inputs: Array) -> Attempt:
        """From this guess, and timed by the solver's own clock."""
        if self._lost:
            return self._lost
        try:
            self._connection.send(self._program.arguments(self._program.point(states, inputs)))
            if self._connection.poll(self._time_limit):
                return self._attempt(*self._connection.recv())
            self._lost = Attempt("time_limit")
        except (EOFError, ConnectionError):
            self._lost = Attempt("crashed")
        return self._lost

    def _attempt(self, point: Array, cost: float, stats: dict[str, Any]) -> Attempt:
        own = stats.get("fatrop", {})
        iterations = own.get("iterations_count", stats["iter_count"])
        microseconds = 1e6 * own.get("time_total", stats["t_wall_total"])
        if stats["success"] or own.get("return_flag") == _FATROP_ACCEPTABLE:
            return Attempt("converged", self._program.plan(point), cost, iterations, microseconds)
        # Fatrop gives no reason in words, and neither counts nor times its restoration phase.
        return Attempt("failed" if own else stats["return_status"].lower())


@contextmanager
def nlp_peer(
    problem: Problem, name: PeerName, tolerance: float, time_limit: float = 30.0
) -> Iterator[NlpPeer]:
    program = Program(problem, name)
    own = {"tol": tolerance, "max_iter": _MAX_ITERATIONS, "print_level": 0}
    options = program.options() | {name: own}
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as folder, ours:
        functions = program.functions()
        library = _compile(functions, Path(folder))
        given = theirs, name, program.oracle(), library, list(functions), options
        process = context.Process(target=_serve, args=given, daemon=True)
        process.start()
        theirs.close()
        try:
            if not ours.poll(_START_SECONDS):
                raise TimeoutError(f"{name} did not start within {_START_SECONDS} s")
            ours.recv()
            yield NlpPeer(program, ours, time_limit)
        finally:
            process.kill()
            process.join()


def _compile(functions: dict[str, ca.Function], folder: Path) -> Path:
    generator = ca.CodeGenerator("peer")
    for function in functions.values():
        generator.add(function)
    source, library = generator.generate(f"{folder}/"), folder / "peer.so"
    flags = "-O2", "-march=native", "-fno-math-errno", "-shared", "-fPIC"
    subprocess.run(["gcc", *flags, source, "-o", library, "-lm"], check=True)
    return library


def _serve(
    connection: Connection,
    name: str,
    oracle: ca.Function,
    library: Path,
    functions: list[str],
    options: dict[str, Any],
) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # their banners would land among the tables
    compiled = {function: ca.external(function, str(library)) for function in functions}
    solver = ca.nlpsol(name, name, oracle, options | {"cache": compiled})
    connection.send("ready")
    while True:
        result = solver(**connection.recv())
        connection.send((result["x"].full().ravel(), float(result["f"]), solver.stats()))
