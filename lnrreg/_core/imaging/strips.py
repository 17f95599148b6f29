"""Cuts frames into strips of rows, so that what is computed for every pixel is never held at full size."""

from __future__ import annotations

import numpy as np

from .field import Field

# The number of pixels in a strip. Its float arrays then take about 100 MB, and it is tall enough that the rows read
# around it cost little.
_STRIP_PIXELS = 4_000_000


def strips(shape: tuple[int, ...]) -> list[slice]:
    """Return the rows of each strip of a frame, from the top."""
    step = max(_STRIP_PIXELS // shape[1], 1)
    return [slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step)]


def samples_around(field: Field, rows: slice) -> tuple[Field, slice]:
    """Return the part of a field that pixel `rows` are interpolated from, and where they lie in that part."""
    count, cell = field.planes.shape[1], field.cell
    first = min(max(rows.start // cell - 1, 0), count - 1)
    planes = np.ascontiguousarray(field.planes[:, first : rows.stop // cell + 2])
    return field._replace(planes=planes), slice(rows.start - first * cell, rows.stop - first * cell)
