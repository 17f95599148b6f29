"""Spreads the grid's matches with the domain transform, stopping at edges of colour and of motion.

What is filtered is the difference from the camera's motion, which is thus not blurred.

In: a level's `Measurements` and `MatchWeights`. Out: its (2, rows, columns) flow.
"""

from __future__ import annotations

from ...frames import Array
from ...imaging.filters.domain_transform import CHANNELS
from ...imaging.pixel import f32
from ...params import Params
from ...runtime.memory import empty
from ...runtime.thread_block import block_kernel, block_range, serial_kernel
from ...runtime.threads import once, split
from .camera.model import MOVED
from .camera.motion import Camera
from .camera.rigidity import compare_with_camera, rigidity
from .level import Measurements, U, V
from .matching.statistics import LEAST_REGULARIZATION, REGULARIZATION
from .tensor_filter import KEEP, PULL, SHRINKAGE, edge_map, filter_twice, solve, store_sums
from .weed import MatchWeights, squared_residual

_AGREEMENT = 0.55  # a match this many pixels from the estimate counts half
_SIDEWAYS = f32(0.1)  # how much a difference counts along a direction that the match does not constrain
_WIDE = 1.8  # the wide filter's sigma over the narrow one's
_WIDE_PULL, _NARROW_PULL = 0.0023, 0.5  # the prior's weight in each filter, in matches' precision
# The significance that motion other than the camera's needs: on a tripod, and in a rigid scene.
_STILL_SHRINKAGE, _RIGID_SHRINKAGE = 0.2, 6.0


@block_kernel
def _load_rows(
    start: int,
    stop: int,
    found: Measurements,
    weights: MatchWeights,
    estimate: Array,
    base: Array,
    strictness: f32,
    sums: Array,
) -> None:
    for i in range(start, stop):
        us, vs, shape_xx, shape_xy = found.flow[U, i], found.flow[V, i], weights.shape_xx[i], weights.shape_xy[i]
        precision, row = weights.precision[i], (sums[0, i].reshape(-1), sums[1, i].reshape(-1))
        estimate_u, estimate_v, base_u, base_v = estimate[U, i], estimate[V, i], base[U, i], base[V, i]
        for j in block_range(us.size):
            du, dv = us[j] - estimate_u[j], vs[j] - estimate_v[j]
            residual = squared_residual(shape_xx[j], shape_xy[j], du, dv) + _SIDEWAYS * (du * du + dv * dv)
            weight = precision[j] / (f32(1) + strictness * residual) + f32(1e-12)
            xx, xy, yy = weight * shape_xx[j], weight * shape_xy[j], weight * (f32(1) - shape_xx[j])
            store_sums(row, j, xx, xy, yy, us[j] - base_u[j], vs[j] - base_v[j])


@serial_kernel
def _settle(_start: int, _stop: int, statistics: Array, model: Array, agreement: Array, settings: Array) -> None:
    """Work out the settings of the wide solve and of the narrow one."""
    # What coarser levels found is kept unless the light changed: a faint surface has no other weights.
    keep = 1 - statistics[REGULARIZATION] if statistics[REGULARIZATION] > LEAST_REGULARIZATION else 1
    shrinkage = max(_STILL_SHRINKAGE * (1 - model[MOVED]), _RIGID_SHRINKAGE * rigidity(agreement) ** 2)
    settings[0, PULL], settings[0, KEEP], settings[0, SHRINKAGE] = _WIDE_PULL, keep, 0
    settings[1, PULL], settings[1, KEEP], settings[1, SHRINKAGE] = _NARROW_PULL, 1, shrinkage


def spread(
    found: Measurements,
    weights: MatchWeights,
    colours: Array,
    estimate: Array,
    prior: Array,
    camera: Camera,
    statistics: Array,
    stride: int,
    params: Params,
    *,
    final: bool,
) -> Array:
    """A better (2, rows, columns) flow than `estimate`, which tells the outliers and the edges of motion."""
    rows, columns = found.cost.shape
    base, sigma = camera.flow, params.sigma_s / stride
    sums, settings = empty(base, (2, rows, columns, CHANNELS)), empty(base, (2, 3))
    split(_load_rows, rows, found, weights, estimate, base, f32(_AGREEMENT**-2), sums, cost=3 * columns)
    widely = filter_twice(sums, edge_map(colours, estimate, base, weights.match_weight, params), sigma, _WIDE * sigma)
    once(_settle, statistics, camera.model, empty(base, (0, 3)), settings)
    wide = solve(widely, prior, base, settings[0])
    flow = solve(sums, wide, base, settings[1])
    if final and params.rigidity_check:
        once(_settle, statistics, camera.model, compare_with_camera(flow, base, weights), settings)
        return solve(sums, wide, base, settings[1])
    return flow
