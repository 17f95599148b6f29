"""`Params` holds every choice in the pipeline, and `PRESETS` gives names to three sets of those choices."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from .errors import InputError

LOOKS = ("natural", "mertens")


def _choice(default: str, *others: str) -> Any:
    """Return a dataclass field whose value must be `default` or one of the `others`."""
    return field(default=default, metadata={"choices": (default, *others)})


def _number(default: float, low: float, high: float = 1e9) -> Any:
    """Return a dataclass field whose value must lie from `low` to `high`, inclusive."""
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Params:
    """These are the frozen parameters of the four stages: match, weed (reject outliers), propagate and fuse.

    All are given by keyword, and the defaults are those of the preset "balanced". To vary another preset, use
    `replace`. docs/parameters.md tabulates the values of every preset.

    Lengths are in pixels of the pyramid level at hand. A parameter that is marked "(grid)" or "(corners)" is read only
    with that `matcher`. A node is a point of the grid, and a working picture is a frame that has been shrunk for
    matching.

    Parameters
    ----------
    matcher : {"grid", "corners"}, default "grid"
        Whether to match patches on a regular grid, or the corners of Gallo et al. (2015).
    normalize : bool, default True
        Whether to bring the two exposures to the same tones before matching. The grid maps them to a common tone curve,
        and the corner matcher equalises their histograms.
    max_levels : int, default 16
        The greatest number of pyramid levels, from 1 to 16.
    min_level_side : int, default 20
        The least side of a pyramid level, at least 12.
    working_megapixels : float, default 0.5
        The size of the working pictures. Frames are shrunk by the least whole factor that leaves them at most a quarter
        over this.
    first_guess : bool, default True
        (grid) Whether to start from the shift that is found between thumbnails of the frames.
    grid_step : int, default 6
        (grid) The spacing of the nodes at the finest level, from 1 to 16. Coarser levels use three quarters of it.
    grid_stretch : float, default 4 / 3
        (grid) The greatest factor, from 1 to 4, by which the finest `grid_step` and `sharpen_step` grow in small
        frames, so that the time grows with the size.
    patch_colour_sigma : float, default 7.5
        (grid) The difference from the colour of a patch's centre, in 8-bit levels, that halves a pixel's weight.
    guesses : int, default 6
        (grid) The number of neighbours' flows that each node tries, from 0 to 26. A second round tries half as many.
    rescue_share : float, default 0.02
        (grid) The share of the nodes, those that fit worst, that may be searched for afresh to find small, fast
        subjects.
    refinements : int, default 2
        (grid) The number of Lucas-Kanade steps at each node, from 0 to 20.
    rounds : int, default 1
        The number of passes of matching, weeding and propagation at each level, from 1 to 10.
    tiles : int, default 56
        (corners) The number of tiles along the longer side, from 1 to 400. Each tile gives at most one corner.
    min_tile : int, default 16
        (corners) The least side of a tile.
    quadrant : int, default 10
        (corners) The side of the four quadrants whose means give the cornerness (the paper's Eq. 1), from 1 to 256.
    corner_threshold : float, default 2
        (corners) The difference that neighbouring quadrants must exceed (T in Eq. 2), in 8-bit levels. -1 turns that
        test off.
    patch : int, default 21
        (corners) The side of the patch that is searched for, from 3 to 101.
    search_radius : int, default 12
        The radius of the search for a corner's patch, from 1 to 100. For the grid, it is the radius of the search for
        small subjects, at the second level.
    weeding : {"neighbours", "homographies", "ransac", "none"}, default "neighbours"
        How outliers are rejected. With "neighbours", which needs the grid, neighbouring nodes vote on each flow.
        "homographies" keeps the inliers of every well-supported homography, and "ransac" those of the best one; both
        need the corner matcher.
    occlusion_check : bool, default True
        (grid) Whether to treat the worse of two matches that land on one place as occluded.
    lighting_check : bool, default True
        (grid) Whether to keep close to the camera's motion if even the best patches fit poorly, as they do when the
        lighting has changed.
    subject_check : bool, default True
        (grid) Whether to ask the trained network if a large motion of the camera is really that of a subject.
    iterations : int, default 400
        (corners) The number of random homographies to try, from 1 to 100,000.
    inlier_distance : float, default 1
        (corners) How far an inlier may lie from where a homography puts it.
    support : float, default 0.1
        (corners) The share of the matches that a homography's inliers must exceed (delta in Eq. 4).
    seed : int, default 0
        (corners) The seed from which the random homographies are drawn.
    propagation : {"edge_aware", "homography"}, default "edge_aware"
        Whether the dense flow is interpolated from the matches by the domain transform, which is an edge-aware filter,
        or is that of one homography.
    sigma_s : float, default 10
        The spatial sigma of the domain transform.
    sigma_r : float, default 0.6
        The range sigma of the domain transform, with white at 1. Infinity ignores the picture's edges.
    motion_edges : bool, default True
        (grid) Whether the interpolation also stops at edges of the flow.
    flexible_camera : bool, default True
        (grid) Whether the camera's homography may bend, as a rolling shutter and a lens make it do.
    rigidity_check : bool, default True
        (grid) Whether, in a mostly rigid scene, to keep only significant departures from the camera's motion.
    gain_check : bool, default True
        (grid) Whether to keep local motion only where it lowers the matching cost.
    tear_check : bool, default True
        (grid) Whether to keep local motion only where the network sees a difference without it. This applies to
        pictures: `register` does not read it.
    despeckle : bool, default False
        (grid) Whether to median-filter the flow of every level, except where the unfiltered flow plainly fits better.
    sharpen : bool, default True
        (grid) Whether blocks of pixels choose among the flows of nearby nodes, which sharpens motion boundaries.
    sharpen_step : int, default 3
        (grid) The side of those blocks, from 1 to 16.
    full_size_patches : int, default 10000
        (grid) About the greatest number of patches that are matched at full size, if the frames were shrunk. 0 turns
        that step off.
    area_per_patch : float, default 1500
        (grid) The number of the frame's pixels for each such patch, until there are `full_size_patches` of them.
    reference_choice : {"best", "darkest"}, default "best"
        How the reference is chosen if none is given: by noise, clipping and blur, or as the darkest frame.
    chain : bool, default True
        Whether each frame is matched against the aligned frame that is next nearer to the reference in exposure, rather
        than against the reference itself.
    match_white_balance : bool, default True
        Whether to give every frame the reference's white balance.
    deghosting : {"mend", "ssim", "none"}, default "mend"
        How ghosts are removed. "mend" replaces them with a prediction from the frame that was matched against. "ssim"
        is the paper's fourth fusion weight, and needs ``blend="full"``.
    deghost_amount : float, default 1
        How much "mend" deghosts, from 0, which is not at all, to 4. A higher amount removes fainter ghosts, and keeps
        more of the reference's noise.
    look : {"natural", "mertens"}, default "natural"
        How a fused picture is rendered. "mertens" is plain exposure fusion, which ignores the next three parameters.
    brightness : float, default 0
        The change in the picture's brightness, in stops from -4 to 4. White stays white.
    saturation : float, default 1
        The factor on the picture's colour, from 0, which is grey, to 4.
    strength : float, default 1
        How much shadows are lifted and local contrast is added, from 0, which is faithful to the frames, to 2.
    blend : {"coarse", "full"}, default "coarse"
        Whether the look "mertens" blends pyramids of the working pictures, or of the full-size frames.
    contrast_weight, saturation_weight, exposure_weight : float, default 1
        The exponents of the three quality measures of exposure fusion, each from 0 to 4. In the natural look, the first
        chooses the frames for each band of detail, and the others choose the frames that give the colour.

    Raises
    ------
    InputError
        If a value has the wrong type or is out of range, or if two values cannot be combined.

    Examples
    --------
    >>> import lnrreg
    >>> params = lnrreg.Params(brightness=0.5, deghost_amount=2)
    >>> params.deghost_amount
    2.0
    >>> lnrreg.Params() == lnrreg.PRESETS["balanced"]
    True
    """

    # Match
    matcher: str = _choice("grid", "corners")
    normalize: bool = True
    max_levels: int = _number(16, 1, 16)
    min_level_side: int = _number(20, 12)
    # Match: the grid
    working_megapixels: float = _number(0.5, 0.001, 1000)
    first_guess: bool = True
    grid_step: int = _number(6, 1, 16)
    grid_stretch: float = _number(4 / 3, 1, 4)
    patch_colour_sigma: float = _number(7.5, 0.1, math.inf)
    guesses: int = _number(6, 0, 26)
    rescue_share: float = _number(0.02, 0, 1)
    refinements: int = _number(2, 0, 20)
    rounds: int = _number(1, 1, 10)
    # Match: corners
    tiles: int = _number(56, 1, 400)
    min_tile: int = _number(16, 1)
    quadrant: int = _number(10, 1, 256)
    corner_threshold: float = _number(2.0, -1, 255)
    patch: int = _number(21, 3, 101)
    search_radius: int = _number(12, 1, 100)
    # Weed
    weeding: str = _choice("neighbours", "homographies", "ransac", "none")
    occlusion_check: bool = True
    lighting_check: bool = True
    subject_check: bool = True
    iterations: int = _number(400, 1, 100_000)
    inlier_distance: float = _number(1.0, 0.01)
    support: float = _number(0.1, 0, 1)
    seed: int = _number(0, 0, 2**63)
    # Propagate
    propagation: str = _choice("edge_aware", "homography")
    sigma_s: float = _number(10.0, 0.1)
    sigma_r: float = _number(0.6, 1e-3, math.inf)
    motion_edges: bool = True
    flexible_camera: bool = True
    rigidity_check: bool = True
    gain_check: bool = True
    tear_check: bool = True
    despeckle: bool = False
    sharpen: bool = True
    sharpen_step: int = _number(3, 1, 16)
    full_size_patches: int = _number(10_000, 0, 1_000_000)
    area_per_patch: float = _number(1500.0, 16)
    # Fuse
    reference_choice: str = _choice("best", "darkest")
    chain: bool = True
    match_white_balance: bool = True
    deghosting: str = _choice("mend", "ssim", "none")
    deghost_amount: float = _number(1.0, 0, 4)
    look: str = _choice(*LOOKS)
    brightness: float = _number(0.0, -4, 4)
    saturation: float = _number(1.0, 0, 4)
    strength: float = _number(1.0, 0, 2)
    blend: str = _choice("coarse", "full")
    contrast_weight: float = _number(1.0, 0, 4)
    saturation_weight: float = _number(1.0, 0, 4)
    exposure_weight: float = _number(1.0, 0, 4)

    def __post_init__(self) -> None:
        for spec in dataclasses.fields(self):
            object.__setattr__(self, spec.name, _checked(spec, getattr(self, spec.name)))
        if self.weeding != "none" and (self.weeding == "neighbours") != (self.matcher == "grid"):
            raise InputError(f"parameter weeding cannot be {self.weeding!r} with the {self.matcher} matcher")
        if self.deghosting == "ssim" and self.blend != "full":
            raise InputError("parameter deghosting can be 'ssim' only with blend 'full'")

    def replace(self, **changes: Any) -> Params:
        """Return a copy with some parameters changed.

        Parameters
        ----------
        **changes
            The new values, by the names of their parameters.

        Returns
        -------
        Params
            The copy, which is checked like any other `Params`.

        Raises
        ------
        InputError
            If a name is unknown, or if a value is invalid.

        Examples
        --------
        >>> import lnrreg
        >>> params = lnrreg.PRESETS["paper"].replace(sigma_s=100)
        >>> params.matcher, params.sigma_s
        ('corners', 100.0)
        """
        known = [spec.name for spec in dataclasses.fields(self)]
        for name in changes.keys() - known:
            guesses = difflib.get_close_matches(name, known, n=1)
            raise InputError(f"unknown parameter {name!r}" + (f"; did you mean {guesses[0]!r}?" if guesses else ""))
        return dataclasses.replace(self, **changes)


def _checked(spec: dataclasses.Field[Any], value: Any) -> Any:
    """Return the value of the field `spec` as one of Python's own types, or raise InputError if it is invalid.

    NumPy's scalars are converted because they follow other rules of arithmetic.
    """
    if getattr(value, "ndim", None) == 0 and not getattr(value, "mask", False):
        value = value.item()
    if "choices" in spec.metadata:
        valid = isinstance(value, str) and value in spec.metadata["choices"]
        wanted = "one of " + ", ".join(spec.metadata["choices"])
    elif "range" in spec.metadata:
        low, high = spec.metadata["range"]
        kind, noun = (numbers.Integral, "a whole number") if spec.type == "int" else (numbers.Real, "a number")
        valid = isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high
        valid = valid and (value == math.inf or value <= sys.float_info.max)
        wanted = f"{noun} from {low:g} to {high:g}"
    else:
        valid, wanted = isinstance(value, bool), "true or false"
    if not valid:
        raise InputError(f"parameter {spec.name} is {value!r}; expected {wanted}")
    return int(value) if spec.type == "int" else float(value) if spec.type == "float" else value


PRESETS: Mapping[str, Params] = MappingProxyType(
    {
        "paper": Params(
            matcher="corners",
            max_levels=5,
            min_level_side=100,
            search_radius=10,
            weeding="homographies",
            sigma_s=400.0,
            sigma_r=1.0,
            reference_choice="darkest",
            chain=False,
            match_white_balance=False,
            deghosting="ssim",
            look="mertens",
            blend="full",
        ),
        "balanced": Params(),
        "quality": Params(
            working_megapixels=2.0,
            grid_step=4,
            grid_stretch=1.0,
            guesses=14,
            rounds=2,
            search_radius=18,
            sigma_s=8.0,
            sigma_r=0.5,
            despeckle=True,
            sharpen_step=2,
            full_size_patches=40_000,
            area_per_patch=400.0,
        ),
    }
)
DEFAULT_PRESET = "balanced"
BACKENDS = ("cpu", "cuda")


def resolve(preset: str | Params) -> Params:
    """Return the `Params` that `preset` names, or `preset` itself if it is a `Params`."""
    if isinstance(preset, Params):
        return preset
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"unknown preset {preset!r}; expected {', '.join(PRESETS)} or a Params object")
    return PRESETS[preset]
