"""This module brings frames whose sizes are a few pixels apart to the smallest height and width among them."""

from __future__ import annotations

import itertools

import numpy as np
from PIL import Image

from ..._core.frames import Array, check_same_size, rounding_of, white_of
from .header import Header, sizes_agree


def agree_on_size(headers: list[Header]) -> None:
    """Store in each header how many rows and columns it must lose, or raise InputError if the sizes are too far apart.

    The frames are cropped rather than padded, so that no pixels are invented. It does not matter which side is cropped,
    since alignment makes up for that.
    """
    for pair in itertools.combinations(headers, 2):
        if not sizes_agree(pair[0].size(), pair[1].size()):
            check_same_size([header.size() for header in pair], [str(header.path) for header in pair])
    height, width = map(min, zip(*(header.size() for header in headers), strict=True))
    wraps = any(header.tags.wraps for header in headers)
    for header in headers:
        header.surplus, header.shrinks = (header.size()[0] - height, header.size()[1] - width), wraps


def without_surplus(upright: Array, header: Header) -> Array:
    """Return an upright frame at the bracket's size, cropped at the right and the bottom or else resampled."""
    if not any(header.surplus):
        return upright
    height, width = upright.shape[0] - header.surplus[0], upright.shape[1] - header.surplus[1]
    if not header.shrinks:
        return np.ascontiguousarray(upright[:height, :width])
    result = np.empty((height, width, upright.shape[2]), upright.dtype)
    for channel in range(upright.shape[2]):
        plane = Image.fromarray(upright[..., channel].astype(np.float32))
        shrunk = np.asarray(plane.resize((width, height), Image.Resampling.BICUBIC))
        result[..., channel] = shrunk.clip(0, white_of(upright.dtype)) + rounding_of(upright.dtype)
    return result
