"""Makes pairs with a known flow from the real photographs that ship with scikit-image."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import skimage.data

from ..scene import Scene, lands_inside, remap
from .painting import smooth_noise
from .published import from_disparity


def scenes(rng: np.random.Generator) -> Iterator[Scene]:
    """Yield Middlebury's motorcycle pair, then three photographs warped by a smooth flow. Each has one exposure."""
    left, right, disparity = skimage.data.stereo_motorcycle()
    yield from_disparity("motorcycle", left, right, disparity, None)
    for name in ("astronaut", "coffee", "chelsea"):
        photo = getattr(skimage.data, name)()
        bend = np.dstack([smooth_noise(rng, photo.shape[1::-1], 4) for _ in range(2)])
        flow = (1.5 * bend + rng.normal(0, 4, 2)).astype("f4")
        moved = remap(photo, flow)
        yield Scene(
            name, np.stack([moved, photo]), flow=flow, visible=lands_inside(flow), still=np.stack([moved, moved])
        )
