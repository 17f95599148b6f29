"""Compiles a kernel for one model of GPU and one set of argument types, and keeps the result on disk.

numba-cuda makes PTX from the Python source, with all helpers inlined, and nvJitLink assembles that. No link-time
optimization comes between the two, so the PTX is the code that runs.
"""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import BackendError
from ..._core.runtime.cache.files import KernelFiles
from ..kernels.registry import GpuKernel
from ..library import VERSION, cuda, nvjitlink, types
from . import simd, thread_block  # noqa: F401  # Importing these registers the GPU's helpers.
from .array_type import Packed
from .porting import with_ported_globals


class ArrayKind(NamedTuple):
    """The type of an array argument. It is passed as its address, and then its sides as int32."""

    dtype: str
    ndim: int  # This is 0 for a plain number.


class TupleKind(NamedTuple):
    """The type of a tuple argument. It is passed as its items."""

    cls: type
    items: tuple[ArrayKind | TupleKind, ...]


class Binary(NamedTuple):
    """A compiled kernel: the name of its entry point, its PTX, and its machine code."""

    entry: str
    ptx: str
    cubin: bytes


def _numba_type(kind: ArrayKind | TupleKind) -> Any:
    """Return the type that an argument of this `kind` has inside a kernel."""
    if isinstance(kind, TupleKind):
        return types.BaseTuple.from_types([_numba_type(item) for item in kind.items], kind.cls)
    element = getattr(types, "boolean" if kind.dtype == "?" else np.dtype(kind.dtype).name)
    return Packed(element, kind.ndim) if kind.ndim else element


def assemble(ptx: str, capability: tuple[int, int], *options: str) -> tuple[bytes, str]:
    """Return the machine code of `ptx` for a GPU of that compute `capability`, and the assembler's log."""
    flags, text = ["-arch=sm_{}{}".format(*capability), *options], ptx.encode() + b"\0"
    linker = nvjitlink.create(len(flags), flags)
    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, text, len(text), "kernel.ptx")
        nvjitlink.complete(linker)
        cubin, log = bytearray(nvjitlink.get_linked_cubin_size(linker)), bytearray(nvjitlink.get_info_log_size(linker))
        nvjitlink.get_linked_cubin(linker, cubin)
        if log:
            nvjitlink.get_info_log(linker, log)
        return bytes(cubin), log.decode()
    finally:
        nvjitlink.destroy(linker)


def _compile(kernel: GpuKernel, kinds: TupleKind, threads: int, capability: tuple[int, int]) -> Binary:
    """Compile and assemble a kernel as `build` describes, without the cache."""
    function = with_ported_globals(kernel.function, body=kernel.body)
    function.__qualname__ = function.__name__ = kernel.source.__name__.lstrip("_")
    signature = tuple(_numba_type(kind) for kind in kinds.items)
    ptx, _ = cuda.compile_ptx(function, signature, cc=capability, launch_bounds=threads)
    try:
        cubin, _ = assemble(ptx, capability)
    except nvjitlink.nvJitLinkError as error:
        gpu = "{}.{}".format(*capability)
        raise BackendError(
            f"the installed CUDA cannot compile for a GPU of compute capability {gpu}: {error}"
        ) from None
    return Binary(re.findall(r"\.entry (\w+)", ptx)[0], ptx, cubin)


def build(kernel: GpuKernel, kinds: TupleKind, threads: int, capability: tuple[int, int]) -> Binary:
    """Return the kernel for arguments of these `kinds` and blocks of that many `threads`, cached if possible."""
    source = Path(kernel.source.__code__.co_filename)
    name = f"{source.stem}.{kernel.source.__name__}.cuda.{sys.implementation.cache_tag}"
    # The GPU's own version of a helper may lie beside any of its kernels.
    files = KernelFiles(name, [source, Path(__file__), Path(__file__).parents[1] / "kernels/__init__.py"], None)
    key = f"{kinds} {threads} {capability} {VERSION} {nvjitlink.version()}"
    if stored := files.load(key):
        return Binary(*stored)
    binary = _compile(kernel, kinds, threads, capability)
    files.save(key, tuple(binary))
    return binary
