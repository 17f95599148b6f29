"""Lets a compiled row kernel share itself among threads, with no Python in between.

A kernel whose first parameters are `start` and `stop` gets a prologue. Called with a negative `start`, which is
then the address of a thread pool's queue, it hands the pool's parallel_for a function that runs any range of itself.
That function reads the other arguments from memory, one to a 64-bit word, so a schedule can store and replay them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from ..atomics import CHUNK, WORD
from ..internals import expect

_PARALLEL_FOR = ir.FunctionType(WORD, [WORD] * 4)  # (queue, chunk function, arguments, count) -> whether any failed
_START = 2  # Numba's own two arguments come first: the result, and the exception


def _slot(builder: ir.IRBuilder, words: ir.Value, index: int, kind: ir.Type) -> ir.Value:
    return builder.bitcast(builder.gep(words, [WORD(index)]), kind.as_pointer())


def _chunk_function(function: ir.Function, kinds: list[ir.Type]) -> ir.Function:
    chunk = ir.Function(function.module, CHUNK, f"{function.name}.chunk")
    chunk.linkage = "internal"
    builder = ir.IRBuilder(chunk.append_basic_block())
    words = builder.inttoptr(chunk.args[0], WORD.as_pointer())
    own = [builder.alloca(argument.type.pointee) for argument in function.args[:_START]]
    others = [builder.load(_slot(builder, words, index, kind)) for index, kind in enumerate(kinds)]
    status = builder.call(function, [*own, *chunk.args[1:], *others])
    builder.ret(builder.zext(builder.icmp_signed(">", status, status.type(0)), WORD))
    return chunk


class _PrologueLower(Lower):
    def extract_function_arguments(self) -> Any:
        function, builder = self.function, self.builder
        function.attributes.add("noinline")  # a second copy of the kernel would only take time to compile
        if [name.lstrip("_") for name in self.fndesc.args[:2]] == ["start", "stop"]:
            start, count, *others = function.args[_START:]
            expect([start.name, count.name] == [f"arg.{name}" for name in self.fndesc.args[:2]])
            words = builder.alloca(WORD, len(others))
            with builder.if_then(builder.icmp_signed("<", start, WORD(0)), likely=False):
                for index, argument in enumerate(others):
                    builder.store(argument, _slot(builder, words, index, argument.type))
                queue, chunk = builder.neg(start), _chunk_function(function, [argument.type for argument in others])
                parallel_for = builder.load(builder.inttoptr(queue, _PARALLEL_FOR.as_pointer().as_pointer()))
                addresses = (builder.ptrtoint(pointer, WORD) for pointer in (chunk, words))
                failed = builder.call(parallel_for, [queue, *addresses, count])
                with builder.if_then(builder.icmp_signed("!=", failed, WORD(0)), likely=False):
                    self.return_exception(MemoryError)  # kernels raise nothing else
                self.call_conv.return_native_none(builder)
        return super().extract_function_arguments()


@register_pass(mutates_CFG=True, analysis_only=False)
class _PrologueLowering(NativeLowering):
    _name = "lnrreg_prologue_lowering"
    lowering_class = _PrologueLower


@functools.cache
def prologue_compiler(has_prologue: Callable[[], bool]) -> type[CompilerBase]:
    """Return a compiler that adds the prologue if `has_prologue` says so."""

    class PrologueCompiler(CompilerBase):
        def define_pipelines(self) -> list[Any]:
            pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
            if has_prologue():
                pipeline.passes = [
                    (_PrologueLowering if step is NativeLowering else step, name) for step, name in pipeline.passes
                ]
                pipeline.finalize()
            return [pipeline]

    return PrologueCompiler
