"""What keeps straight lines straight: how rigid the scene is, and which matches clipping has spoilt.

In: a level's (2, rows, columns) flow and its `Evidence`; the reference's (3, h, w) working picture.
Out: a rigidity from 0 to 1; each node's clipped share.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...frames import Array
from ...imaging.blur import blur
from ...imaging.pixel import f32
from ...imaging.pyramid import reduce
from ...imaging.resample import resample
from .match import Level
from .weed import Evidence

_CLOSE, _FAR = 0.2, (0.8, 2.2)  # pixels of the level from the camera's motion
# A scene turns rigid between these shares of its confident matches that are close, unless so much of its area is far.
_CLOSE_SHARES, _FAR_SHARES = (0.45, 0.55), (0.11, 0.16)
_CLIPPED = f32(0.96)
_TOUCHING, _LEAST_WEIGHT = 0.2, 0.3  # the clipped share of a patch that halves its weight, and what is left of it


def rigidity(flow: Array, camera: Array, evidence: Evidence) -> float:
    """The area counts too, since a foreground with little texture has few confident matches."""
    (du, dv), xx, xy = (flow - camera)[:, ::2, ::2], evidence.shape_xx[::2, ::2], evidence.shape_xy[::2, ::2]
    confidence, residual = evidence.confidence[::2, ::2], xx * du * du + (2 * xy * du + (1 - xx) * dv) * dv
    close = (confidence / (1 + residual / _CLOSE**2)).sum() / (confidence.sum() + 1e-9)
    far = np.interp(np.hypot(du, dv), _FAR, (0, 1)).mean()
    return float(np.interp(close, _CLOSE_SHARES, (0, 1)) * np.interp(far, _FAR_SHARES, (1, 0)))


def clipped_shares(reference: Array, levels: Sequence[Level]) -> list[Array]:
    """Per level, (rows, columns): how much of each node's patch the reference clips in every channel."""
    share, shares = reduce((reference.min(axis=0, keepdims=True) > _CLIPPED).astype(f32)), []
    for level in levels:
        share = reduce(share)
        shares.append(resample(blur(share), level.nodes, level.stride / 4, (level.stride - 1) / 8)[0])
    return shares


def discount_rims(evidence: Evidence, clipped: Array) -> None:
    """The rim of a clipped area moves with exposure, so it is poor evidence."""
    weights = _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) / (1 + (clipped / _TOUCHING) ** 2)
    evidence.precision[:] *= weights
    evidence.confidence[:] *= weights
