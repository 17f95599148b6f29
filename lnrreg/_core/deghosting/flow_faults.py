"""Where a flow cannot be believed, whatever the pixels say. Maps are (1, h, w), at half the working size."""

from __future__ import annotations

from ..frames import Array
from ..imaging.blur import blur
from ..imaging.field import Field
from ..imaging.pixel import clamp, f32
from ..imaging.pointwise import PerPixel
from ..imaging.pyramid import reduce
from ..runtime.memory import empty

_TEAR = 0.35  # cells by which a flow differs from those around it
_VISIBLE = 0.004
_CRUSHED, _BLOWN = 0.02, 0.95
_GRACE = 4  # cells


@PerPixel
def _detail(y: int, x: int, green: Array, soft: Array, result: Array) -> None:
    result[0, y, x] = abs(green[0, y, x] - soft[0, y, x])


@PerPixel
def _tear(y: int, x: int, motion: Array, around: Array, texture: Array, cell: f32, torn: Array) -> None:
    apart = abs(motion[0, y, x] - around[0, y, x]) + abs(motion[1, y, x] - around[1, y, x])
    # A tear shows only where there is something to tear.
    visible = clamp(texture[0, y, x] * f32(1 / _VISIBLE), f32(0), f32(1))
    torn[0, y, x] = clamp(apart / (cell * f32(_TEAR)) - f32(1), f32(0), f32(1)) * visible * visible


@PerPixel
def _leave(y: int, x: int, motion: Array, anchor: Array, cell: f32, height: f32, width: f32, outside: Array) -> None:
    across = clamp((f32(x) + f32(0.5)) * cell, f32(0), width - f32(0.5)) + motion[0, y, x]
    down = clamp((f32(y) + f32(0.5)) * cell, f32(0), height - f32(0.5)) + motion[1, y, x]
    # Just past the frame's edge, its repeated last pixels tell more than a clipped anchor does.
    clipped = (anchor[1, y, x] > f32(_BLOWN)) | (anchor[1, y, x] < f32(_CRUSHED))
    grace = f32(_GRACE) * cell if clipped else f32(0)
    gone = (across < -grace) | (down < -grace) | (across > width + grace) | (down > height + grace)
    outside[0, y, x] = f32(1) if gone else f32(0)


def flow_faults(flow: Field, half_anchor: Array, half_frame: Array, size: tuple[int, ...]) -> tuple[Array, Array]:
    """Whether each cell's flow leaves a frame of `size`, and from 0 to 1 how visibly it tears."""
    motion, green, cell = reduce(flow.planes), half_frame[1:2], f32(2 * flow.cell)
    detail, outside, torn = empty(green), empty(green), empty(green)
    _detail(green.shape, green, blur(green, 1 / 3), detail)
    _tear(green.shape, motion, blur(motion, 1 / 3), blur(detail, 1 / 3), cell, torn)
    _leave(green.shape, motion, half_anchor, cell, f32(size[0]), f32(size[1]), outside)
    return outside, torn
