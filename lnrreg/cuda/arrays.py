"""Defines C-contiguous ("packed") arrays in a GPU's memory.

They offer only the views that the pipeline takes, and no access to elements, so none is ever downloaded implicitly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.frames import Array
from .._core.runtime.memory import Device, OnDevice


class DeviceArray(OnDevice):
    """An array on a GPU, which CuPy, PyTorch and Numba can use without a copy.

    `memory` is the object that keeps its address valid.
    """

    __slots__ = ("address", "download", "dtype", "memory", "shape")

    def __init__(self, owner: Device, memory: Any, address: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.owner, self.memory, self.address, self.shape, self.dtype = owner, memory, address, shape, dtype
        # This is the host's copy, once `start_download` has asked for it.
        self.download: Array | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        """Describe the array to other libraries. No stream is named, since the call that returned it has waited."""
        data = self.address if self.size else 0, False
        return {"version": 3, "shape": self.shape, "typestr": self.dtype.str, "data": data, "strides": None}

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[DeviceArray]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, planes: int | slice) -> DeviceArray:
        """Return a view of one index, or of a slice without a step, along the first axis."""
        chosen, rest = range(len(self))[planes], self.shape[1:]
        if isinstance(chosen, range) and chosen.step != 1:
            raise IndexError("an array on a GPU takes no slice with a step")
        first, shape = (chosen.start, (len(chosen), *rest)) if isinstance(chosen, range) else (chosen, rest)
        return self.view(first * math.prod(rest) * self.dtype.itemsize, shape, self.dtype)

    def __repr__(self) -> str:
        return f"DeviceArray(shape={self.shape}, dtype={self.dtype})"

    def view(self, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> DeviceArray:
        """Return the array that starts `offset` bytes into this one."""
        return DeviceArray(self.owner, self.memory, self.address + offset, shape, dtype)

    def reshape(self, *shape: int) -> DeviceArray:
        """Return a view of another `shape`, in which one side may be -1, as in NumPy."""
        return self.view(0, tuple(self.size // -math.prod(shape) if side < 0 else side for side in shape), self.dtype)

    def copy_to_host(self) -> Array:
        """Return a NumPy copy."""
        return self.owner.download([self])[0]
