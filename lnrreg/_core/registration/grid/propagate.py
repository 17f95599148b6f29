"""The propagate stage interpolates a level's weighted matches into a smooth flow that keeps its motion edges.

It first fits the camera's motion c. Only a match's departure m - c from that motion is filtered, so the camera's motion
itself is not blurred. With T the match's weighted 2 x 2 tensor, F an edge-aware filter and k the prior's weight,

    flow = c + (F[T] + k I)^-1 (F[T (m - c)] + k (prior - c)).

This is solved with a wide filter, whose result is then the prior for a narrow one: see `tensor_filter`. It extends
section 2.4 of the paper from scalar weights to tensors. F is the domain transform of Gastal and Oliveira (2011).
"""

from __future__ import annotations

import math

from ...frames import Array
from ...imaging.filters.domain_transform import CHANNELS
from ...imaging.pixel import f32
from ...params import Params
from ...runtime.memory import empty
from ...runtime.thread_block import block_kernel, block_range, serial_kernel
from ...runtime.threads import once, split
from .camera.model import MOVED, Placement
from .camera.motion import Camera, fit_camera
from .camera.rigidity import compare_with_camera, rigidity
from .level import MatchedLevel, Measurements, U, V
from .local_motion import revert_without_gain
from .matching.statistics import LEAST_REGULARIZATION, REGULARIZATION
from .sharpen import despeckle
from .subject import SHAKE, Subject, confine_to_subject
from .tensor_filter import KEEP, PULL, SHRINKAGE, edge_map, filter_twice, solve, store_sums
from .weeding.weights import MatchWeights, squared_residual

_AGREEMENT = 0.55  # A match that is this many pixels from the estimate counts half.
# A squared difference counts by this share even along a direction that the match does not constrain.
_SIDEWAYS = f32(0.1)
_WIDE = 1.8  # The wide filter's sigma is this many times the narrow one's.
# These are the prior's weights in the two solves, in units of a match's precision.
_WIDE_PULL, _NARROW_PULL = 0.0023, 0.5
# Motion other than the camera's needs this significance, as `tensor_filter` defines it: the first on a tripod, and the
# second in a rigid scene.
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
    """Store in `sums` each match's weighted tensor, and its product with the match's flow less the `base`.

    The weight is the match's precision, lowered by Cauchy's function of its distance from the `estimate`. `strictness`
    is the inverse square of the distance that halves it.
    """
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
def _choose_settings(
    _start: int, _stop: int, statistics: Array, model: Array, agreement: Array, settings: Array
) -> None:
    """Store the settings of the wide solve in `settings[0]`, and those of the narrow one in `settings[1]`.

    `agreement` holds the sums from `compare_with_camera`, and may have no rows.
    """
    # What coarser levels found is kept unless the light changed, since nothing else gives a faint surface's flow.
    keep = 1 - statistics[REGULARIZATION] if statistics[REGULARIZATION] > LEAST_REGULARIZATION else 1
    shrinkage = max(_STILL_SHRINKAGE * (1 - model[MOVED]), _RIGID_SHRINKAGE * rigidity(agreement) ** 2)
    settings[0, PULL], settings[0, KEEP], settings[0, SHRINKAGE] = _WIDE_PULL, keep, 0
    settings[1, PULL], settings[1, KEEP], settings[1, SHRINKAGE] = _NARROW_PULL, 1, shrinkage


def _filter_matches(
    matched: MatchedLevel, weights: MatchWeights, estimate: Array, base: Array, params: Params
) -> tuple[Array, Array]:
    """Return the matches' (2, rows, columns, 4) tensor sums after the narrow filter, and after the wide one."""
    (rows, columns), sigma = matched.found.cost.shape, params.sigma_s / matched.level.stride
    sums = empty(base, (2, rows, columns, CHANNELS))
    split(_load_rows, rows, matched.found, weights, estimate, base, f32(_AGREEMENT**-2), sums, cost=3 * columns)
    edges = edge_map(matched.colours, estimate, base, weights.match_weight, params)
    return sums, filter_twice(sums, edges, sigma, _WIDE * sigma)


def spread(
    matched: MatchedLevel, weights: MatchWeights, estimate: Array, camera: Camera, params: Params, *, final: bool
) -> Array:
    """Return the (2, rows, columns) flow that interpolates the matches.

    `estimate` is the weeded flow. Matches that are far from it lose weight, and the filters stop at its motion edges.
    The `final` call also measures how rigid the scene is, and solves again so that a rigid one keeps only significant
    departures from the camera's motion.
    """
    base = camera.flow
    narrow_sums, wide_sums = _filter_matches(matched, weights, estimate, base, params)
    settings, no_comparison = empty(base, (2, 3)), empty(base, (0, 3))  # Without a comparison, the rigidity is zero.
    once(_choose_settings, matched.statistics, camera.model, no_comparison, settings)
    wide = solve(wide_sums, matched.prior, base, settings[0])
    flow = solve(narrow_sums, wide, base, settings[1])
    if final and params.rigidity_check:
        once(_choose_settings, matched.statistics, camera.model, compare_with_camera(flow, base, weights), settings)
        return solve(narrow_sums, wide, base, settings[1])
    return flow


def propagate(
    matched: MatchedLevel,
    weights: MatchWeights,
    estimate: Array,
    place: Placement,
    last_model: Array,
    subject: Subject | None,
    params: Params,
    *,
    final: bool,
) -> tuple[Array, Camera]:
    """Return a level's (2, rows, columns) flow, and the camera's motion as fitted to the weeded `estimate`.

    The fit starts from `last_model`. The interpolated flow is median filtered, and goes back to the camera's motion
    where it matches no better. `final` marks the last round of the finest level.
    """
    level, longest = matched.level, SHAKE if subject else math.inf
    camera = fit_camera(estimate, weights, place, last_model, longest, final=final, bend=params.flexible_camera)
    flow = spread(matched, weights, estimate, camera, params, final=final)
    if params.despeckle:
        flow = despeckle(level, flow, level.stride, gain=1, radius=1)
    if params.gain_check:
        revert_without_gain(flow, camera.flow, matched.found, weights, matched.statistics, place)
    if final and subject:
        confine_to_subject(subject.at(level, matched.number), camera.flow, flow)
    return flow, camera
