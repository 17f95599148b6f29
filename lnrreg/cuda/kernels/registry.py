"""Finds what a GPU launches in place of each of the CPU's kernels, and over which blocks of threads."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._core.imaging.pointwise import BODIES
from ..._core.runtime.thread_block import THREADS_PER_ITEM
from ..library import cuda

# A layout is the (x, y, z) number of blocks in a launch, and of threads in each block.
Layout = tuple[tuple[int, int, int], tuple[int, int, int]]
# The width and the height of a block's tile, in pixels. A warp covers one row of it, so that its accesses coalesce.
ACROSS, DOWN = 32, 8


class GpuKernel(NamedTuple):
    """A function for a GPU's threads, and the `layout` of its launch, given the CPU kernel's count and arguments.

    If there is a `body`, then `function` is a generic wrapper that calls it, and takes its arguments as one tuple.
    """

    function: Callable[..., None]
    layout: Callable[..., Layout]
    body: Callable[..., None] | None = None

    @property
    def source(self) -> Callable[..., None]:
        """The function that says what is computed, and gives the kernel its name."""
        return self.body or self.function


# This maps each of the CPU's kernels to the kernels that `in_place_of` has registered for it.
WRITTEN_FOR_GPU: dict[Any, list[GpuKernel]] = collections.defaultdict(list)
# In the two generic wrappers below, this name is bound to a `GpuKernel.body` when they are compiled.
body: Any = None


def tiles(height: int, width: int, planes: int = 1) -> Layout:
    """Return the layout with a thread for each pixel."""
    return (-(-width // ACROSS), -(-height // DOWN), planes), (ACROSS, DOWN, 1)


def over_image(_count: int, *arguments: Any) -> Layout:
    """Return the layout of a kernel whose last argument is its (H, W, ...) result."""
    return tiles(*arguments[-1].shape[:2])


def over_planes(_count: int, *arguments: Any) -> Layout:
    """Return the layout of a kernel whose threads each fill one pixel of every plane of its last argument."""
    return tiles(*arguments[-1].shape[1:])


def over_each_plane(_count: int, *arguments: Any) -> Layout:
    """Return the layout of a kernel whose blocks each fill a tile of one plane of its last argument."""
    count, height, width = arguments[-1].shape
    return tiles(height, width, count)


def own_pixel() -> tuple[int, int]:
    """Return the (x, y) of the calling thread, in a layout of `tiles`."""
    return cuda.blockIdx.x * ACROSS + cuda.threadIdx.x, cuda.blockIdx.y * DOWN + cuda.threadIdx.y


def in_place_of(original: Any, layout: Callable[..., Layout]) -> Callable[[Callable[..., None]], Any]:
    """Return a decorator for the GPU's version of a kernel, which takes its arguments but for `start` and `stop`.

    If a kernel has several, they are launched in the order of their definitions.
    """

    def register(function: Callable[..., None]) -> Any:
        WRITTEN_FOR_GPU[original].append(GpuKernel(function, layout))
        return function

    return register


def _each_pixel(height: int, arguments: tuple[Any, ...]) -> None:
    """Call the `body` of a `PerPixel` kernel for the calling thread's pixel."""
    (x, y), (width, own) = own_pixel(), arguments
    if y < height and x < width:
        body(y, x, *own)


def _each_item(_count: int, arguments: tuple[Any, ...]) -> None:
    """Call the `body` of a block kernel or a serial kernel for the calling block's item."""
    body(cuda.blockIdx.x, cuda.blockIdx.x + 1, *arguments)


@functools.cache
def gpu_kernels(original: Any) -> list[GpuKernel]:
    """Return the kernels to launch for one of the CPU's."""
    if original in BODIES:
        return [GpuKernel(_each_pixel, lambda height, width, _: tiles(height, width), BODIES[original])]
    if threads := THREADS_PER_ITEM.get(original):
        return [GpuKernel(_each_item, lambda count, *_: ((count, 1, 1), (threads, 1, 1)), original.py_func)]
    if original not in WRITTEN_FOR_GPU:
        raise NotImplementedError(f"{original.__name__} has no version for a GPU")
    return WRITTEN_FOR_GPU[original]
