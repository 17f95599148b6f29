"""Stores and loads the CPU's compiled kernels, and decides whether this processor can run those in a wheel."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core.caching import FunctionCache

from ..internals import expect, relying_on

# The instruction set for which a wheel's kernels are compiled. Intel's processors have had it since 2013, and AMD's
# since 2015.
PORTABLE_CPU = "x86-64-v3"
# LLVM's names of the features that this instruction set needs.
_PORTABLE_FEATURES = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


@functools.cache
def _runs_portable_code(features: str) -> bool:
    """Return whether LLVM's comma-separated `features` of a processor include all that `PORTABLE_CPU` needs."""
    return {f"+{name}" for name in _PORTABLE_FEATURES.split()} <= set(features.split(","))


def portable_keys(key: Any) -> Iterator[Any]:
    """Yield the key that the same kernel has in a wheel, if this processor can run that kernel.

    Nothing is yielded if the user has named a processor with `NUMBA_CPU_NAME`.
    """
    signature, (system, _, features), has_prologue = key
    if numba.config.CPU_NAME is None and _runs_portable_code(features):
        yield signature, (system, PORTABLE_CPU, ""), has_prologue


class _WithoutBitcode(FunctionCache._impl_class):
    """Serializes a kernel with its machine code, but with only the names of its entry points as its LLVM bitcode.

    Bitcode is slow to load, and is not needed, since no kernel is ever linked into another.
    """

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
    """Numba's cache of one function, with a key that is the same in any installation, and with faster loading."""

    _impl_class = _WithoutBitcode
    has_prologue: Callable[[], bool]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Return the key of a compiled variant: its signature, its target, and whether it has the prologue.

        Numba's own key hashes the function's closure, and with it the path of the installation.
        """
        return sig, codegen.magic_tuple(), self.has_prologue()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored kernel for the signature `sig`, or None if there is none.

        Numba's own method first imports all that Numba can compile, which takes longer than a fusion. Loading needs
        none of it, so only Numba's runtime is initialized.
        """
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
    """Return a cache class that keeps kernels with the prologue apart from those without it."""
    return type(CpuCache.__name__, (CpuCache,), {"has_prologue": staticmethod(has_prologue)})
