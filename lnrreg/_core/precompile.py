"""These functions run the stages on a tiny synthetic bracket, so that their kernels are compiled and cached."""

from __future__ import annotations

import numpy as np

from .bracket import Bracket
from .comparison.compare import compare_frames
from .deghosting.deghost import deghost
from .deghosting.transfer import estimate_transfer
from .frames import Array, as_rgb, read_only
from .fusion.look.natural import NaturalLook
from .imaging.field import Field, as_field, as_full_size
from .imaging.picture import Picture
from .imaging.pointwise import zeros
from .imaging.tone import identity_curves
from .imaging.warp import warp_rgb
from .params import LOOKS, PRESETS, Params
from .pipeline import fuse_bracket, merge_bracket
from .registration.coarse_to_fine import descend_grid
from .registration.grid.camera.model import shifted
from .registration.grid.level import Level
from .registration.grid.refinement.full_size import refine_at_full_size
from .registration.grid.subject import Subject
from .registration.grid.tears import find_departures, remove_tears
from .runtime.memory import Device, to_device
from .runtime.run_log import RunLog
from .white_balance import match_white_balance


def _frames(dtype: str) -> list[Array]:
    """Return two small frames that are far apart in exposure and partly clipped, so that no branch is skipped."""
    light = np.random.default_rng(0).random((26, 30, 3)).repeat(8, axis=0).repeat(8, axis=1) ** 2
    return [as_rgb(np.minimum(gain * light, 1), np.dtype(dtype)) for gain in (0.2, 2.0)]


def precompile_backwards(dtype: str) -> None:
    """Compile the later stages of the default fusion, while another process compiles its stages in their order.

    The stage that the other process needs first comes last here.
    """
    dark, bright = (Picture(frame, 1) for frame in _frames(dtype))
    blend, still = NaturalLook(Params()), Field(np.zeros((2, *dark.shape[:2]), np.float32), 1)
    level, curves = Level(dark.working, bright.working[0], 1), identity_curves()
    refine_at_full_size((dark.host, bright.host), curves, level, still, 1, Params())
    for picture in (dark, bright):
        blend.weigh(picture, None)
        blend.add(picture, last=picture is bright)
    warp_rgb(dark.full, still)
    transfer = estimate_transfer(bright.full, dark.full)
    deghost(bright, dark.full.copy(), transfer, Field(still.planes[:1], 1), 1, smoothed=True)
    compare_frames(bright, dark.full, transfer.curves)


def _variants() -> list[Params]:
    """Return sets of parameters that between them reach the kernels of every matcher, look and deghosting."""
    paper, balanced = PRESETS["paper"], PRESETS["balanced"]
    return [
        *(params.replace(look=look, contrast_weight=2) for params in (balanced, paper) for look in LOOKS),
        balanced.replace(propagation="homography", working_megapixels=0.02),
        paper.replace(propagation="homography", deghosting="mend"),
    ]


def precompile_everything(dtype: str, device: Device | None) -> None:
    """Compile every kernel for frames of that `dtype`, on the `device` if there is one and else on the CPU."""
    frames = _frames(dtype)
    for params in _variants():
        for reference in (None, 0, 1):
            fuse_bracket(Bracket(frames, ["", ""], params, RunLog(device), reference))
    merge_bracket(Bracket(frames, ["", ""], PRESETS["balanced"], RunLog(device), 0), None, None)
    *_, aligned = Bracket(frames, ["", ""], PRESETS["balanced"], RunLog(device), 0).aligned(with_flow_confidence=True)
    assert aligned.flow_confidence is not None
    aligned.flow_confidence.confidence()
    # The remaining kernels run only for some pictures, so call them directly. Start with the removal of tears.
    torn = Field(to_device(np.random.default_rng(0).normal(0, 2, (2, 70, 80)).astype(np.float32), device), 3)
    dark, bright = (Picture(frame, 1, device).working for frame in frames)
    remove_tears(find_departures(dark, bright, shifted(zeros(dark, (2,)), dark.shape), torn, 1), torn, 1)
    # Register as if the camera's motion had been fitted to a subject.
    subject = Subject(Field(np.ones((1, 9, 9), np.float32), 30), np.zeros((2, 2), np.float32))
    descend_grid((dark, bright), None, 1, PRESETS["balanced"], subject)
    # Correct a drift of the white balance.
    grey = np.linspace(0.1, 0.8, 200)[:, None] * np.ones((100, 1, 3))
    neutral, warm = (to_device(as_rgb(grey * [red, 1, 1], np.dtype(dtype)).copy(), device) for red in (1, 1.1))
    match_white_balance(read_only(neutral), warm)
    # Convert between fields and full-size flows, and warp by the latter.
    for cell in (1, 2):
        planes = to_device(np.zeros((2, *frames[0].shape[:2]), np.float32), device)
        flow = as_full_size(Field(planes, cell), frames[0].shape)
        warp_rgb(to_device(frames[0], device), flow)
        as_field(flow, cell)
