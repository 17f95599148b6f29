"""Pairs each CPU kernel with its twin, which takes the same arguments but for `start` and `stop`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .._core.imaging.pointwise import PerPixel
from .library import ACROSS, DOWN, cached_kernel, cuda

Layout = tuple[tuple[int, ...], tuple[int, ...]]  # blocks, and threads in each


class Twin(NamedTuple):
    kernel: Any
    layout: Callable[..., Layout]  # from the arguments


TWINS: dict[Any, Twin] = {}


def tiles(height: int, width: int, planes: int = 1) -> Layout:
    """A thread per pixel."""
    return (-(-width // ACROSS), -(-height // DOWN), planes), (ACROSS, DOWN)


def over_image(*arguments: Any) -> Layout:
    """For a kernel whose last argument is its (H, W, ...) result."""
    return tiles(*arguments[-1].shape[:2])


def over_planes(*arguments: Any) -> Layout:
    """For a kernel whose threads each fill one pixel of every plane of its last argument."""
    return tiles(*arguments[-1].shape[1:])


def over_each_plane(*arguments: Any) -> Layout:
    """For a kernel whose blocks each fill a tile of one plane of its last argument."""
    count, height, width = arguments[-1].shape
    return tiles(height, width, count)


def twin_of(original: Any, layout: Callable[..., Layout]) -> Callable[[Callable[..., None]], Any]:
    def register(function: Callable[..., None]) -> Any:
        TWINS[original] = Twin(cached_kernel(function), layout)
        return TWINS[original].kernel

    return register


@functools.cache
def _generated(original: PerPixel) -> Twin:
    body = original.body

    def each_pixel(height: int, width: int, arguments: tuple[Any, ...]) -> None:
        x, y = cuda.grid(2)
        if y < height and x < width:
            body(y, x, *arguments)

    each_pixel.__name__ = each_pixel.__qualname__ = body.__name__
    return Twin(cached_kernel(each_pixel, body), lambda height, width, _: tiles(height, width))


def find_twin(original: Any) -> Twin:
    return _generated(original) if isinstance(original, PerPixel) else TWINS[original]
