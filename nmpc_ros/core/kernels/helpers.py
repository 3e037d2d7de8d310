"""A numba pipeline for helpers, which leaves them as plain LLVM IR.

Numba would optimise each helper and make machine code of it, and then do both again in every
caller, all the way up. Only a loop is ever run, so once, in the loop, is enough.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnoptimisedLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba stores a function's Python environment in its machine code, and there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _UnoptimisedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


def once_for_all_constants(helper: Any) -> Any:
    """Numba would compile it anew for each whole number that a caller writes out."""
    find = helper.get_call_template
    helper.get_call_template = lambda given, named: find(tuple(map(types.unliteral, given)), named)
    return helper
