"""This module says what each output format can hold, and checks the options for an output against that.

It imports nothing heavy, so that a bad option is refused at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..._core.errors import InputError

# This maps each suffix to the name of its format.
_NAMES = {
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".webp": "WebP",
    ".exr": "EXR",
    ".hdr": "HDR",
    ".dng": "DNG",
}
# These are the depths that each format can hold. The last is used if the inputs' own depth is not among them.
_DEPTHS = {
    "JPEG": ("8",),
    "WebP": ("8",),
    "PNG": ("8", "16"),
    "TIFF": ("8", "16", "float"),
    "EXR": ("float", "half"),
    "HDR": ("float",),
    "DNG": ("16", "half"),
}
# This maps each value of --depth, including enfuse's other names, to the depth that it means.
DEPTH_NAMES = {
    "8": "8",
    "uint8": "8",
    "16": "16",
    "uint16": "16",
    "float": "float",
    "r32": "float",
    "real32": "float",
    "32": "float",
    "half": "half",
}
_LONGEST_SIDE = {"JPEG": 65500, "WebP": 16383, "DNG": 65535}  # These limits are in pixels.
_MOST_DNG_PIXELS = 600_000_000  # Uncompressed, more pixels would pass the 4 GB that a DNG's offsets reach.
_TIFF_CODECS = ("deflate", "lzw", "packbits", "none")
_QUALITY = 95  # This is the default quality of JPEG and lossy WebP, from 0 to 100.


@dataclass(frozen=True)
class Output:
    """An output file, and how it is to be encoded."""

    path: Path
    format: str
    depth: str | None  # None stands for the inputs' own depth, as far as the format allows.
    codec: str
    level: int  # This is the quality of a lossy codec, or the effort of lossless WebP, from 0 to 100.

    @property
    def is_radiance(self) -> bool:
        return self.format in ("EXR", "HDR", "DNG")

    def depth_for(self, itemsize: int) -> str:
        """Return the depth to write, for inputs that have `itemsize` bytes in each sample."""
        own, allowed = {1: "8", 2: "16"}.get(itemsize, "float"), _DEPTHS[self.format]
        return self.depth or (own if own in allowed else allowed[-1])

    def check_size(self, size: tuple[int, int]) -> None:
        """Raise InputError if the format cannot hold a picture of this height and width."""
        if self.format == "DNG" and size[0] * size[1] > _MOST_DNG_PIXELS:
            raise InputError(f"{self.path}: DNG holds at most {_MOST_DNG_PIXELS // 10**6} megapixels; use EXR")
        if max(size) > _LONGEST_SIDE.get(self.format, max(size)):
            raise InputError(
                f"{self.path}: {self.format} holds at most {_LONGEST_SIDE[self.format]} pixels a side; use TIFF or PNG"
            )


def _compression(path: Path, name: str, wanted: str | None) -> tuple[str, int]:
    """Return the codec and the level that the option `wanted` means for the format `name`, or raise InputError."""
    word = (wanted or "").lower().removeprefix("jpeg:").removeprefix("jpeg")
    if name in ("JPEG", "WebP"):
        if not word or (word.isdecimal() and int(word) <= 100) or (name == "WebP" and word in ("lossless", "none")):
            return ("lossy", int(word or _QUALITY)) if not word or word.isdecimal() else ("lossless", 50)
        expected = "a quality from 0 to 100" + (", or lossless" if name == "WebP" else "")
    elif name == "TIFF":
        if wanted is None or word in _TIFF_CODECS:
            return word or "deflate", 0
        expected = ", ".join(_TIFF_CODECS)
    elif name == "DNG":
        if wanted is None or word in ("lossless", "none"):
            return word or "lossless", 0
        expected = "lossless or none"
    elif wanted is None or word in ("deflate", "none"):
        return word or "deflate", 0
    else:
        expected = "deflate or none"
    raise InputError(f"{path}: {name} has no compression {wanted!r}; expected {expected}")


def plan_output(path: Path, depth: str | None = None, compression: str | None = None) -> Output:
    """Return the `Output` for a path's suffix and these options, or raise InputError if they do not go together."""
    name = _NAMES.get(path.suffix.lower())
    if name is None:
        raise InputError(f"{path}: its extension names no format that can be written; use {', '.join(_NAMES)}")
    depth = DEPTH_NAMES[depth] if depth else None
    if depth and depth not in _DEPTHS[name]:
        raise InputError(f"{path}: {name} cannot hold a depth of {depth}; it takes {' or '.join(_DEPTHS[name])}")
    return Output(path, name, depth, *_compression(path, name, compression))
