"""Adds a prologue to compiled kernels, with which they run on the thread pool with no Python in between.

A kernel whose first parameters are `start` and `stop` gets the prologue. If `start` is not negative, the kernel runs as
it is written. Otherwise `-start` is the address of a thread pool's work queue, whose first word is the address of a
function `parallel_for`. The prologue then calls that function in place of the kernel's body, and hands it a chunk
function, which runs the body over any part of the range.

The chunk function reads the kernel's other arguments from memory, one to a 64-bit word, so a schedule can store and
replay them.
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

# `parallel_for` takes the addresses of the queue, the chunk function and the arguments, and the number of items. Its
# result is nonzero if any chunk failed.
_PARALLEL_FOR = ir.FunctionType(WORD, [WORD] * 4)
# The position of `start` among the LLVM arguments. Numba's own two come first: the result, and the exception.
_START = 2


def _slot(builder: ir.IRBuilder, words: ir.Value, index: int, kind: ir.Type) -> ir.Value:
    """Emit a pointer to word `index` of `words`, as a pointer to the type `kind`."""
    return builder.bitcast(builder.gep(words, [WORD(index)]), kind.as_pointer())


def _chunk_function(function: ir.Function, kinds: list[ir.Type]) -> ir.Function:
    """Emit the chunk function of the kernel `function`, whose arguments after `stop` have the LLVM types `kinds`.

    It loads those arguments from memory, calls the kernel, and returns 1 if that raised an exception.
    """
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
    """Numba's lowering to LLVM, which also emits the prologue before a kernel reads its arguments."""

    def extract_function_arguments(self) -> Any:
        function, builder = self.function, self.builder
        # Inlining would put a second copy of the kernel in its chunk function, which only takes time to compile.
        function.attributes.add("noinline")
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
                    self.return_exception(MemoryError)  # Kernels raise nothing else.
                self.call_conv.return_native_none(builder)
        return super().extract_function_arguments()


@register_pass(mutates_CFG=True, analysis_only=False)
class _PrologueLowering(NativeLowering):
    """The compiler pass that lowers a function with `_PrologueLower`."""

    _name = "lnrreg_prologue_lowering"
    lowering_class = _PrologueLower


@functools.cache
def prologue_compiler(has_prologue: Callable[[], bool]) -> type[CompilerBase]:
    """Return a compiler class that adds the prologue if `has_prologue()` is true at the time of compiling."""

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
