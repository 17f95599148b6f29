"""Our deghosting: start from the anchor, and take from the frame only what the anchor leaves open.

In: an (H, W, 3) frame aligned to its anchor. Out: what that exposure would have shown had nothing moved.
"""

from __future__ import annotations

from ..frames import Array, read_only
from ..imaging.field import Field
from ..imaging.filters.blur import blur
from ..imaging.filters.pyramid import expand
from ..imaging.picture import Picture
from ..imaging.resample import resample
from .compose import Coefficients, compose
from .highlights import plan_highlights
from .moments import measure_moments
from .noise import sample_grain
from .transfer import Transfer
from .wiener import merge_bands

_SMALLEST_CELL, _LARGEST_CELL = 3, 16


def deghost(
    anchor: Picture, frame: Array, transfer: Transfer, ghosts: Field, amount: float, *, smoothed: bool
) -> Array:
    """Overwrite `frame`, and return the (h, w) merge_weight in its own pixels, which is 0 on a ghost.

    `ghosts` holds the network's log odds of a ghost. `smoothed` says that the anchor's camera may have denoised it.
    """
    cell = min(max(anchor.factor + 1, _SMALLEST_CELL), _LARGEST_CELL)
    moments = measure_moments(anchor.full, read_only(frame), transfer, cell)
    # The mask has a sample at the centre of every second cell, as a level of the cells' pyramid does.
    shape = tuple(-(-side // 2) for side in moments.means.shape[1:])
    log_odds = resample(blur(ghosts.planes), shape, 2 * cell / ghosts.cell, cell / 2 / ghosts.cell - 0.5)
    weights, offsets, merge_weight = merge_bands(
        moments, transfer, log_odds, amount, sample_grain(anchor.full), smoothed
    )
    highlights = (
        plan_highlights(moments, transfer.shoulder, merge_weight) if transfer.extends_highlights else moments.highlights
    )
    compose(anchor.full, frame, transfer, Coefficients(weights, offsets, highlights), cell)
    return expand(merge_weight, (1, *weights.shape[1:]))[0]
