"""Measures how rigid a scene is, so that noise in the flow bends no straight line in one that is.

In: a level's (2, rows, columns) flow and its `Evidence`. Out: a rigidity from 0 to 1.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from .weed import Evidence

_CLOSE, _FAR = 0.2, (0.8, 2.2)  # pixels of the level from the camera's motion
# A scene turns rigid between these shares of its confident matches that are close, unless so much of its area is far.
_CLOSE_SHARES, _FAR_SHARES = (0.45, 0.55), (0.11, 0.16)


def rigidity(flow: Array, camera: Array, evidence: Evidence) -> float:
    """The area counts too, since a foreground with little texture has few confident matches."""
    (du, dv), xx, xy = (flow - camera)[:, ::2, ::2], evidence.shape_xx[::2, ::2], evidence.shape_xy[::2, ::2]
    confidence, residual = evidence.confidence[::2, ::2], xx * du * du + (2 * xy * du + (1 - xx) * dv) * dv
    close = (confidence / (1 + residual / _CLOSE**2)).sum() / (confidence.sum() + 1e-9)
    far = np.interp(np.hypot(du, dv), _FAR, (0, 1)).mean()
    return float(np.interp(close, _CLOSE_SHARES, (0, 1)) * np.interp(far, _FAR_SHARES, (1, 0)))
