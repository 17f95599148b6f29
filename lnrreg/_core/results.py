"""These classes hold what the public functions return."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .frames import Array


@dataclass(frozen=True, eq=False)
class Matches:
    """These are the sparse correspondences from which `register` interpolated its flow.

    ``len(matches)`` is their number, N.

    Attributes
    ----------
    reference, source : (N, 2) float32 ndarray
        The position (x, y) of each match in the reference and in the source, in full-size pixels.
    kept : (N,) bool ndarray
        Whether each match survived weeding, which is the rejection of outliers.

    Examples
    --------
    >>> import numpy as np
    >>> import lnrreg
    >>> scene = np.random.default_rng(0).random((24, 32, 3)).repeat(8, axis=0).repeat(8, axis=1)
    >>> matches = lnrreg.register(0.5 * scene, np.roll(scene, 3, axis=1)).matches
    >>> shifts = (matches.source - matches.reference)[matches.kept]
    >>> [round(shift) for shift in np.median(shifts, axis=0).tolist()]
    [3, 0]
    """

    reference: Array
    source: Array
    kept: Array

    def __len__(self) -> int:
        return len(self.kept)


NO_MATCHES = Matches(np.empty((0, 2), np.float32), np.empty((0, 2), np.float32), np.empty(0, bool))


@dataclass(frozen=True, eq=False)
class Registration:
    """This is the result of `register`: a dense flow, the confidence in it, and the matches behind it.

    Attributes
    ----------
    flow : (H, W, 2) float32 ndarray
        The displacement (dx, dy) in pixels, such that ``source[y + dy, x + dx]`` shows ``reference[y, x]``.
    matches : Matches
        The sparse correspondences from which the flow was interpolated.
    timings : dict of str to float
        The seconds that each stage took.
    confidence : (H, W) float32 ndarray
        The confidence in each pixel's flow, from 0 to 1. It is under a half where the point is hidden in the source or
        lies outside it, or where the match is doubtful. It is computed when it is first read, which takes several times
        as long as registering with "balanced".

    Examples
    --------
    The last three columns of the reference lie outside this source, so their confidence is zero.

    >>> import numpy as np
    >>> import lnrreg
    >>> scene = np.random.default_rng(0).random((24, 32, 3)).repeat(8, axis=0).repeat(8, axis=1)
    >>> result = lnrreg.register(0.5 * scene[:, 3:], scene[:, :-3])
    >>> bool(result.confidence[100, 100] > 0.5), float(result.confidence[100, -1])
    (True, 0.0)
    """

    flow: Array
    matches: Matches
    timings: dict[str, float]

    @functools.cached_property
    def confidence(self) -> Array:
        """Return the (H, W) confidence in the flow, from 0 to 1. It is computed once, when it is first read."""
        if "_compute_confidence" not in vars(self):
            raise AttributeError("only a Registration that `register` returned has a confidence")
        compute: Callable[[], Array] = vars(self)["_compute_confidence"]
        return compute()


def with_confidence(result: Registration, compute: Callable[[], Array]) -> Registration:
    """Give `result` the function that computes its confidence, and return it.

    The function is not a field of the dataclass, so that a `Registration` is still built from, and unpacks into, three
    values.
    """
    vars(result)["_compute_confidence"] = compute
    return result


@dataclass(frozen=True, eq=False)
class Fusion:
    """This is the result of `fuse`: one picture for display.

    Attributes
    ----------
    image : (H, W, 3) or (H, W) ndarray
        The picture. It has the shape of the frames, and the widest of their dtypes.
    reference : int
        The index of the frame whose viewpoint and poses the picture shows.
    timings : dict of str to float
        The seconds that each stage took, summed over the frames.

    Examples
    --------
    >>> import numpy as np
    >>> import lnrreg
    >>> scene = np.random.default_rng(0).integers(256, size=(24, 32, 3), dtype=np.uint8)
    >>> scene = scene.repeat(8, axis=0).repeat(8, axis=1)
    >>> result = lnrreg.fuse([scene // 2, scene], reference=0)
    >>> result.image.shape, result.image.dtype.name, result.reference
    ((192, 256, 3), 'uint8', 0)
    """

    image: Array
    reference: int
    timings: dict[str, float]


@dataclass(frozen=True, eq=False)
class Radiance:
    """This is the result of `merge`: the scene's linear light.

    Attributes
    ----------
    image : (H, W, 3) or (H, W) float32 ndarray
        The linear light, scaled so that 1 is the reference's white.
    reference : int
        The index of the frame whose viewpoint and poses the image shows.
    stops : tuple of float
        Each frame's exposure in stops from the reference's, as given or as estimated. The estimate for a frame that was
        left out is meaningless.
    timings : dict of str to float
        The seconds that each stage took, summed over the frames.

    Examples
    --------
    These linear frames are two stops apart, which `merge` estimates from their pixels.

    >>> import numpy as np
    >>> import lnrreg
    >>> light = np.random.default_rng(0).random((24, 32, 3)).repeat(8, axis=0).repeat(8, axis=1)
    >>> result = lnrreg.merge([light / 4, light], gamma=1, reference=1)
    >>> [round(stop, 1) for stop in result.stops], result.image.dtype.name
    ([-2.0, 0.0], 'float32')
    """

    image: Array
    reference: int
    stops: tuple[float, ...]
    timings: dict[str, float]


@dataclass(frozen=True)
class Metering:
    """This is the result of `meter`: the two exposures to take.

    Attributes
    ----------
    short, long : float
        The two exposures, in stops from the preview's.
    underexposed : float
        The share of the short exposure's pixels that will be underexposed, from 0 to 1.
    clipped : bool
        Whether the preview's highlights are clipped. If so, `short` is only a guess: take a preview at that exposure,
        and meter again.

    Examples
    --------
    >>> import numpy as np
    >>> import lnrreg
    >>> lnrreg.meter(np.full((10, 10, 3), 255, np.uint8))
    Metering(short=-2.0, long=0.0, underexposed=0.0, clipped=True)
    """

    short: float
    long: float
    underexposed: float
    clipped: bool
