"""Replaces an aligned frame with what its exposure would have shown had nothing moved.

The anchor is the reference, or the neighbouring exposure that has been aligned and deghosted already. The frame is
predicted from it through the intensity transfer function (see `transfer`), and the result is a mix of that prediction
and the frame. Where the two differ by no more than noise and the function's own error explain, as on any still surface,
the result is the frame. Where they differ by more, something moved, and the result is the prediction. The steps are:

1. `moments` takes means and variances of the prediction, and of the frame's difference from it, over small cells.
2. `noise` estimates how much of that difference is noise.
3. `ghost_mask` turns the network's log odds of a ghost into the merge weight.
4. `wiener` computes, for each band of spatial frequencies, how far to move from the prediction towards the frame.
5. `highlights` decides which of the frame's highlights to take where the anchor clips.
6. `compose` applies all that at full size.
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

_SMALLEST_CELL, _LARGEST_CELL = 3, 16  # The range of a cell's side, in pixels of the frame.


def deghost(
    anchor: Picture, frame: Array, transfer: Transfer, ghosts: Field, amount: float, *, smoothed: bool
) -> Array:
    """Deghost the (H, W, 3) `frame` in place, and return its merge weight, with one value for each cell.

    The merge weight is 1 where the frame's own pixels may be used, and 0 on a ghost. `ghosts` holds the network's log
    odds of a ghost, and a larger `amount` removes fainter ghosts. `smoothed` says that the anchor's camera may have
    denoised it, so that its grain understates the noise.
    """
    # A cell is a little larger than a pixel of the working picture, whose side is `factor` pixels of the frame.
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
