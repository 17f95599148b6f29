"""Converts a finished picture to the depth, tone curve and ICC profile that its file is to have."""

from __future__ import annotations

import numpy as np

from .._core.frames import Array, convert
from ..io.colour.curves import bands_in_eight_bits, has_other_curve, to_own_curve
from ..io.colour.primaries import primaries_of, profile_of
from ..io.reading.files import Frames
from ..io.writing.formats import Output

_DTYPES = {"8": np.uint8, "16": np.uint16, "float": np.float32}


def as_stored(picture: Array, frames: Frames, output: Output) -> tuple[Array, bytes | None]:
    """Return the pixels to store, (H, W, 3) or (H, W) for grey frames, and their ICC profile.

    The profile is the frames' own, unless its curve would band in 8 bits or a grey picture goes into a WebP file. A
    profile with the same primaries then replaces it, if they are known.
    """
    depth, profile = output.depth_for(frames.stored_dtype.itemsize), frames.profile
    if has_other_curve(profile):
        unfit = (depth == "8" and bands_in_eight_bits(profile)) or (frames.grey and output.format == "WebP")
        if unfit and (primaries := primaries_of(profile)):
            profile = profile_of(primaries)
        picture = to_own_curve(picture, profile, np.dtype(_DTYPES[depth]))
    elif output.depth is None:
        picture = convert(picture, frames.stored_dtype)
    return picture[..., 1] if frames.grey else picture, profile
