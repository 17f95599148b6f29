"""Runs a schedule's `Plan` on a GPU."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.runtime.memory import Device, replaced
from .._core.runtime.schedules.plan import Plan, View
from .context import Context
from .launches import Launches


class Replay:
    """A plan's launches, ready to be queued. Its constant tables stay on the device for as long as it is kept."""

    def __init__(self, context: Context, plan: Plan, device: Device) -> None:
        self._launches = Launches(context, (launch[:3] for launch in plan.launches))
        self._allocations, self._result = plan.allocations, plan.result
        self._stages = [launch.stage for launch in plan.launches]
        views, arrays = list(map(plan.view_of, self._launches.arrays)), self._launches.arrays
        constants = device.upload_tables([array for array, view in zip(arrays, views, strict=True) if view is None])
        self._constants, addresses = [table.memory for table in constants], (table.address for table in constants)
        # Each array's address is a base plus an offset. A constant takes the last base, which is zero, so its offset is
        # its address.
        self._bases = np.array([view.base if view else -1 for view in views], np.intp)
        self._offsets = np.array([view.offset if view else next(addresses) for view in views], np.int64)
        arrays.clear()  # Drop the placeholders, which take up address space.

    def run(self, device: Device, inputs: list[Any]) -> Any:
        """Queue the launches for these `inputs`, which are on the `device`, and return the function's result."""
        buffers: list[Any] = [*inputs, *(device.empty(*allocation) for allocation in self._allocations)]
        bases, outer = np.array([*(buffer.address for buffer in buffers), 0], np.int64), device.stage

        def enter_stage(number: int) -> None:
            device.switch_stage(self._stages[number] or outer)

        self._launches.queue(bases[self._bases] + self._offsets, enter_stage if outer and any(self._stages) else None)
        device.switch_stage(outer)
        return replaced(self._result, View, lambda view: buffers[view.base].view(*view[1:]))
