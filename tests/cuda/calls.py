"""Lists public calls that between them launch every kernel. The caller still has to give each its `backend`."""

import importlib
import pkgutil
from functools import partial

import numpy as np
from helpers import bracket, remap, shoot, subject_scene, texture

import lnrreg
from lnrreg._core.imaging.pointwise import BODIES
from lnrreg._core.runtime.thread_block import THREADS_PER_ITEM

SHIFT = np.array([3, 1], "f4")
SHRUNK = {"working_megapixels": 0.02}  # This makes even small frames shrink, so that they are refined at full size.


def every_kernel():
    """Return every kernel that a GPU can launch."""
    from lnrreg.cuda import interop  # noqa: F401
    from lnrreg.cuda.kernels.registry import WRITTEN_FOR_GPU, gpu_kernels

    # The package imports lazily, so a kernel that no call reaches might not exist yet.
    for module in pkgutil.walk_packages(lnrreg._core.__path__, "lnrreg._core."):
        importlib.import_module(module.name)
    return {kernel for original in (*WRITTEN_FOR_GPU, *BODIES, *THREADS_PER_ITEM) for kernel in gpu_kernels(original)}


def frames_of(dtype, shape=(171, 229)):
    """Return three exposures of a camera that shifts, and of a subject that moves otherwise."""
    height, width = shape
    views = [subject_scene(shape, (width // 2 + step * width // 30, height // 2), height // 5)[0] for step in range(3)]
    frames = [
        shoot(remap(view, k * SHIFT), stops, k) for k, (view, stops) in enumerate(zip(views, (-2, 0, 2), strict=True))
    ]
    return [(frame * {"u1": 1.0, "u2": 257.0, "f4": 1 / 255}[dtype]).astype(dtype) for frame in frames]


def usual_calls(frames):
    """Yield the named calls that reach the kernels whose arguments have the frames' dtype."""
    yield "balanced", partial(lnrreg.fuse, frames, preset=lnrreg.Params(**SHRUNK))
    yield "paper", partial(lnrreg.fuse, frames[:2], preset="paper")
    yield "warp", partial(lnrreg.warp, frames[1], lnrreg.register(*frames[:2]).flow)
    mertens = lnrreg.Params(look="mertens", **SHRUNK)
    yield "Mertens's look", partial(lnrreg.fuse, frames[:2], preset=mertens, reference=1, align=False)
    yield "merge", partial(lnrreg.merge, frames[:2], reference=1, align=False)


def rare_calls(frames):
    """Yield the named calls that reach the remaining kernels, by other presets, parameters and scenes."""
    pair, paper = frames[:2], lnrreg.PRESETS["paper"]
    for name, preset in lnrreg.PRESETS.items():
        yield f"register, {name}", partial(lnrreg.register, *pair, preset=preset)
    yield "quality", partial(lnrreg.fuse, pair, preset=lnrreg.PRESETS["quality"].replace(**SHRUNK), reference=1)
    mixed = paper.replace(propagation="homography", deghosting="mend", contrast_weight=0)
    yield "mixed", partial(lnrreg.fuse, pair, preset=mixed)
    yield "paper, natural", partial(lnrreg.fuse, pair, preset=paper.replace(look="natural", contrast_weight=2))
    grey = np.linspace(30, 200, 200)[:, None] * np.ones((100, 1, 3))
    tinted = [(grey * [red, 1, 1]).astype("u1") for red in (1, 1.1)]
    yield "white balance", partial(lnrreg.fuse, tinted, reference=0, align=False)
    bare = lnrreg.Params(sharpen=False, first_guess=False, normalize=False, weeding="none")
    yield "bare", partial(lnrreg.register, *pair, preset=bare)
    # These frames are wide enough to have a level finer than the one that is fitted into the display's range.
    yield "wide", partial(lnrreg.fuse, bracket(texture((40, 900)), SHIFT), reference=0)
    wall = np.linspace(90, 130, 240)[:, None] * np.ones((160, 1, 3))
    views = (subject_scene((160, 240), (x, 80), 48) for x in (120, 138))
    crossed = [
        shoot(np.where(mask[..., None], skin, wall).astype("u1"), 2 * k - 2, k) for k, (skin, mask) in enumerate(views)
    ]
    yield "large subject", partial(lnrreg.register, *crossed)
