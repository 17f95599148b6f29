"""Every choice in the pipeline, and the presets that name a set of them."""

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
    return field(default=default, metadata={"choices": (default, *others)})


def _number(default: float, low: float, high: float = 1e9) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Params:
    """The parameters of all four stages. The defaults are those of `balanced`.

    To vary a preset: ``PRESETS["paper"].replace(sigma_s=100)``.

    docs/parameters.md describes each. Lengths are in pixels of the pyramid level at hand.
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
        """A copy with some parameters changed."""
        known = [spec.name for spec in dataclasses.fields(self)]
        for name in changes.keys() - known:
            guesses = difflib.get_close_matches(name, known, n=1)
            raise InputError(f"unknown parameter {name!r}" + (f"; did you mean {guesses[0]!r}?" if guesses else ""))
        return dataclasses.replace(self, **changes)


def _checked(spec: dataclasses.Field[Any], value: Any) -> Any:
    """Return a valid value as one of Python's own types, since NumPy's scalars follow other rules of arithmetic."""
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
    if isinstance(preset, Params):
        return preset
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"unknown preset {preset!r}; expected {', '.join(PRESETS)} or a Params object")
    return PRESETS[preset]
