"""Compiles LLVM IR with numba's LLVM and loads it into this process, through the disk cache."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from nmpc_ros.core.kernels.cache import cache_entry, host_cpu
from nmpc_ros.core.kernels.numba_internals import compiler_lock

_addresses: dict[str, int] = {}


def link(name: str, key: str, make_ir: Callable[[str], str]) -> int:
    """The address of the function that `make_ir(symbol)` defines. Only a cache miss calls it."""
    symbol = f"{name}_{key}"
    if symbol not in _addresses:
        with cache_entry(name, key) as folder, compiler_lock:
            path = folder / "code.o"
            if not path.exists():
                path.write_bytes(_machine_code(make_ir(symbol)))
            engine = _engine()
            engine.add_object_file(llvm.ObjectFileRef.from_data(path.read_bytes()))
            engine.finalize_object()
            _addresses[symbol] = engine.get_function_address(symbol)
    return _addresses[symbol]


class Loaded(NamedTuple):
    address: int
    engine: Any  # it owns the code


def load(code: bytes, symbol: str) -> Loaded:
    """Load into a new engine, since numba's symbols are unique only within one process."""
    engine = _new_engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Loaded(engine.get_function_address(symbol), engine)


def _machine_code(text: str) -> bytes:
    # No IR passes: CasADi has already folded constants and shared common terms.
    machine = _target_machine()
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = host_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


@cache
def _engine() -> Any:
    return _new_engine()


def _new_engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
