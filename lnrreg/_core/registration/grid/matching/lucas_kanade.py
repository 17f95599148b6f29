"""`refine` takes a patch's flow to sub-pixel precision, by inverse-compositional Lucas-Kanade steps.

With g the gradient of the reference's patch and d the source's patch less the reference's, both less their weighted
means, each step subtracts (H + damping I)^-1 sum(w g d) from the flow. The structure tensor H = sum(w g g') depends on
the reference alone, so it is computed once. This is the inverse search of DIS (Kroeger et al., 2016).
"""

from __future__ import annotations

from ....frames import Array
from ....imaging.pixel import Real, clamp, f32
from ....runtime.jit import inline
from ....runtime.simd import load_patch, total
from .patch import fits, sample_patch, variance

_NOISE_DAMPING = f32(0.1)  # This share of a patch's cost is added to the tensor's diagonal to damp each step.
_LINEAR = f32(0.2)  # After a step of under this many pixels, the linear model gives the cost, and refinement ends.


@inline
def refine(
    planes: tuple[Array, Array], top: int, left: int, u: f32, v: f32, fit: tuple[f32, Real], weights: Real, steps: int
) -> tuple[f32, ...]:
    """Return (u, v, cost, xx, xy, yy) after up to `steps` steps, of at most a pixel along each axis.

    `planes` are the reference's and the source's brightness, and the patch starts at (top, left) in the reference.
    `fit` is what `compare_patch` gives at the starting (u, v). The last three results are the structure tensor.
    """
    (reference, source), (cost, difference) = planes, fit
    slope_x = (load_patch(reference, top, left + 1) - load_patch(reference, top, left - 1)) * 0.5
    slope_y = (load_patch(reference, top + 1, left) - load_patch(reference, top - 1, left)) * 0.5
    weighted_x, weighted_y = weights * slope_x, weights * slope_y
    mean_x, mean_y = total(weighted_x), total(weighted_y)
    xx, yy = abs(total(weighted_x * slope_x) - mean_x * mean_x), abs(total(weighted_y * slope_y) - mean_y * mean_y)
    xy = total(weighted_x * slope_y) - mean_x * mean_y
    y, x, damping = f32(top), f32(left), _NOISE_DAMPING * abs(cost) + f32(1e-3) * (f32(1) + mean_x**2 + mean_y**2)
    inverse = f32(1) / ((xx + damping) * (yy + damping) - xy * xy)
    for _ in range(steps):
        mean = total(weights * difference)
        pull_x, pull_y = total(weighted_x * difference) - mean_x * mean, total(weighted_y * difference) - mean_y * mean
        du = clamp(((yy + damping) * pull_x - xy * pull_y) * inverse, f32(-1), f32(1))
        dv = clamp(((xx + damping) * pull_y - xy * pull_x) * inverse, f32(-1), f32(1))
        if not fits(source, y + (v - dv), x + (u - du)):
            break
        u, v = u - du, v - dv
        if abs(du) + abs(dv) < _LINEAR:
            cost -= du * (f32(2) * pull_x - xx * du - xy * dv) + dv * (f32(2) * pull_y - xy * du - yy * dv)
            break
        difference = sample_patch(source, y + v, x + u) - load_patch(reference, top, left)
        cost = variance(difference, weights)
    return u, v, max(cost, f32(0)), xx, xy, yy
