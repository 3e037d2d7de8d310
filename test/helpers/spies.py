"""Look inside compiled work while it runs."""

import ctypes
from collections import defaultdict

from nmpc_ros.core.kernels import loops, threads
from nmpc_ros.core.kernels.routine import _C_FUNCTION, Routine


def struct_of(routine):
    return routine.owner[1]


def watched(routine, after):
    """The same work, followed by `after(first, last)`."""

    def run(_, first, last):
        status = routine.run(first, last)
        after(first, last)
        return status

    callback = _C_FUNCTION(run)
    return Routine(ctypes.cast(callback, ctypes.c_void_p).value, 0, callback)


def record_shared_work(monkeypatch):
    """The runs of stages that teams of threads take from now on, by the name of their loop."""
    runs, names, bind, compile_loop = defaultdict(set), {}, threads.bind, loops.compile_loop

    def compile_named(function, threaded):
        compiled = compile_loop(function, threaded)
        names[id(compiled)] = function.__name__.lstrip("_")
        return compiled

    def bind_watched(function, struct, threaded=False):
        loop = struct.work if threaded else None
        while isinstance(loop, Routine) and isinstance(loop.owner, tuple):
            loop = loop.owner[0]
        if id(loop) in names:  # the call that finds the threads' ids is no loop
            struct.work = watched(struct.work, lambda *run: runs[names[id(loop)]].add(run))
        return bind(function, struct, threaded=threaded)

    monkeypatch.setattr(loops, "compile_loop", compile_named)
    monkeypatch.setattr(threads, "bind", bind_watched)
    return runs


def split_loops(runs):
    """Those in which one run begins where another ends."""
    return {
        name
        for name, spans in runs.items()
        if {last for first, last in spans if first < last} & {first for first, _ in spans}
    }
