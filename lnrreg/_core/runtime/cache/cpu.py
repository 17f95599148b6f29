"""How a CPU kernel is stored and loaded, and which processors it fits."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core.caching import FunctionCache

from ..internals import expect, relying_on

PORTABLE_CPU = "x86-64-v3"  # what a wheel's kernels are compiled for: Intel's since 2013, AMD's since 2015
_PORTABLE_FEATURES = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


@functools.cache
def _runs_portable_code(features: str) -> bool:
    return {f"+{name}" for name in _PORTABLE_FEATURES.split()} <= set(features.split(","))


def portable_keys(key: Any) -> Iterator[Any]:
    """The key of the same kernel in a wheel, if this processor can run that and the user has named no other."""
    signature, (system, _, features), has_prologue = key
    if numba.config.CPU_NAME is None and _runs_portable_code(features):
        yield signature, (system, PORTABLE_CPU, ""), has_prologue


class _WithoutBitcode(FunctionCache._impl_class):
    """No kernel is ever linked into another. So of its bitcode, which is slow to load, only the names are kept."""

    def reduce(self, result: Any) -> Any:
        whole = super().reduce(result)
        with relying_on("stored kernels"):
            (name, kind, (machine_code, _)), description, *others = whole
            expect(kind == "object")
            names = ir.Module()
            for entry in (description.llvm_cpython_wrapper_name, description.llvm_cfunc_wrapper_name):
                if result.library.get_pointer_to_function(entry):
                    ir.GlobalVariable(names, ir.IntType(8), entry).initializer = ir.IntType(8)(0)
            return (name, kind, (machine_code, binding.parse_assembly(str(names)).as_bitcode())), description, *others
        return whole


class CpuCache(FunctionCache):
    _impl_class = _WithoutBitcode
    has_prologue: Callable[[], bool]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba's own hashes a closure, and with it the path of the installation."""
        return sig, codegen.magic_tuple(), self.has_prologue()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba first imports all that it can compile, which takes longer than a fusion. Loading needs none of it."""
        with relying_on("way of loading kernels"):
            from numba.core.runtime import rtsys

            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        with relying_on("cache"):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with relying_on("cache"):
            super().save_overload(sig, data)


@functools.cache
def cpu_cache(has_prologue: Callable[[], bool]) -> type[CpuCache]:
    """Return a class of cache that keeps kernels with the prologue apart from those without it."""
    return type(CpuCache.__name__, (CpuCache,), {"has_prologue": staticmethod(has_prologue)})
