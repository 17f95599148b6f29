"""Makes a CPU loop and a GPU kernel from a function written for one pixel, and provides basic arithmetic that way.

Unlike NumPy's, the functions here work on device arrays too, and may be called in a schedule.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..frames import Array
from ..runtime.jit import kernel_for, portable
from ..runtime.memory import device_of, empty
from ..runtime.threads import split
from .pixel import f32, lerp

# This maps the CPU kernel of each `PerPixel` to its body, from which the GPU's kernel is made.
BODIES: dict[Any, Callable[..., None]] = {}


class PerPixel:
    """Turns `body(y, x, *arguments)` into a kernel that is called as `kernel((height, width), *arguments)`.

    The call runs the body at every pixel. Only the last two entries of the shape count. Its `cost` is the relative work
    for one pixel, by which `split` shares out the rows.
    """

    def __init__(self, body: Callable[..., None]) -> None:
        shared = portable(body)

        def rows(start: int, stop: int, width: int, arguments: tuple[Any, ...]) -> None:
            for y in range(start, stop):
                for x in range(width):
                    shared(y, x, *arguments)

        self.rows = kernel_for(body, rows)
        BODIES[self.rows] = body

    def __call__(self, shape: tuple[int, ...], *arguments: Any, cost: float = 1) -> None:
        height, width = shape[-2:]
        split(self.rows, height, width, arguments, cost=int(cost * width))


def _rows(planes: Array) -> Array:
    """Return a view with the rows of all the planes along one axis."""
    return planes.reshape(-1, planes.shape[-1])


@PerPixel
def _fill(y: int, x: int, result: Array) -> None:
    result[y, x] = f32(0)


@PerPixel
def _copy(y: int, x: int, values: Array, result: Array) -> None:
    result[y, x] = values[y, x]


@PerPixel
def _add(y: int, x: int, values: Array, gain: f32, result: Array) -> None:
    result[y, x] += gain * values[y, x]


@PerPixel
def _multiply(y: int, x: int, first: Array, second: Array, result: Array) -> None:
    result[y, x] = first[y, x] * second[y, x]


@PerPixel
def _raise(y: int, x: int, values: Array, exponent: f32, result: Array) -> None:
    result[y, x] = f32(math.pow(values[y, x], exponent))


@PerPixel
def _divide(y: int, x: int, first: Array, second: Array, result: Array) -> None:
    result[y, x] = first[y, x] / second[y, x]


@PerPixel
def _move_towards(y: int, x: int, target: Array, share: Array, result: Array) -> None:
    result[y, x] = lerp(result[y, x], target[y, x], share[y, x])


@PerPixel
def _pick(y: int, x: int, planes: Array, steps: tuple[int, int, int], result: Array) -> None:
    for plane in range(planes.shape[0]):
        result[plane, y, x] = f32(planes[plane, y * steps[0], steps[2] + x * steps[1]])


def zeros(beside: Array, shape: tuple[int, ...]) -> Array:
    """Return float32 zeros of this `shape`, on the same device as `beside`."""
    result = empty(beside, shape)
    _fill(_rows(result).shape, _rows(result), cost=0.2)
    return result


def copy(values: Array, result: Array) -> None:
    """Copy `values` into `result`."""
    _copy(_rows(result).shape, _rows(values), _rows(result), cost=0.2)


def add(values: Array, result: Array, gain: float = 1) -> None:
    """Add `gain * values` to `result`."""
    _add(_rows(result).shape, _rows(values), f32(gain), _rows(result), cost=0.3)


def product(first: Array, second: Array) -> Array:
    result = empty(first)
    _multiply(_rows(result).shape, _rows(first), _rows(second), _rows(result), cost=0.3)
    return result


def power(values: Array, exponent: float) -> Array:
    """Return `values` to the power `exponent`. If that is 1, the result is `values` itself and not a copy."""
    if exponent == 1:
        return values
    result = empty(values)
    _raise(_rows(result).shape, _rows(values), f32(exponent), _rows(result), cost=3)
    return result


def quotient(first: Array, second: Array) -> Array:
    result = empty(first)
    _divide(_rows(result).shape, _rows(first), _rows(second), _rows(result), cost=0.3)
    return result


def move_towards(target: Array, share: Array, result: Array) -> None:
    """Move each plane of `result` the (1, H, W) `share` of the way to `target`."""
    for plane in range(len(result)):
        _move_towards(result.shape, target[plane], share[0], result[plane], cost=0.3)


def pick(planes: Array, down: int, across: int, left: int = 0) -> Array:
    """Return a packed copy of `planes[:, ::down, left::across]`. On a device it is float32."""
    if device_of(planes) is None:
        return planes[:, ::down, left::across].copy()
    shape = len(planes), len(range(0, planes.shape[1], down)), len(range(left, planes.shape[2], across))
    result = empty(planes, shape)
    _pick(shape, planes, (down, across, left), result)
    return result
