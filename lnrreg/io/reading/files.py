"""This module reads a bracket's files as a sequence of frames of one size, dtype and colour space.

`read_headers` decides how the frames are to be made alike, and `Frames` decodes them when they are needed.
"""

from __future__ import annotations

import collections
import dataclasses
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from ..._core.errors import InputError
from ..._core.frames import Array, as_rgb, widest
from ..colour.curves import has_other_curve, to_srgb_curve
from ..colour.profiles import fitting
from .depth import agree_on_depth
from .header import Header, read_header, reading, sizes_agree
from .raw.develop import survey
from .raw.saturation import saturation
from .raw.sensor import opened
from .read import read_pixels, read_with_alpha, turn_upright
from .sizes import agree_on_size
from .transparency import fill_in, most_opaque, opacity_of

MOST_FRAMES = 256  # A bracket may have at most this many frames.
# Orientations are compared on thumbnails of this many pixels a side. They are so coarse that camera shake changes
# little, and are square so that they can be compared after any turn.
_THUMBNAIL_SIDE = 24
# A bracket of up to this many frames stays in memory. A longer one is decoded twice, and so needs little more memory.
_KEPT = 3


def _agree_on_orientation(headers: list[Header]) -> None:
    """Correct the `orientation` of any frame that is tagged differently from most, unless its pixels were turned too.

    A camera near its tipping point tags one frame differently, although that frame's pixels lie like the rest. If the
    frame's shape does not decide, the orientation whose thumbnail better matches a typical frame is chosen.
    """
    votes = collections.Counter(header.orientation for header in headers)
    typical = min(headers, key=lambda header: (-votes[header.orientation], header.tags.taken or 0, header.orientation))
    for header in headers:
        if header.orientation == typical.orientation or not sizes_agree(header.stored_size, typical.stored_size):
            continue
        if not sizes_agree(header.size(), typical.size()):
            header.orientation = typical.orientation
            continue
        wanted, stored = (
            _thumbnail(read_pixels(h, None)[0]) for h in (typical, dataclasses.replace(header, orientation=1))
        )
        options = header.orientation, typical.orientation
        header.orientation = max(options, key=lambda code: _gradient_agreement(wanted, turn_upright(stored, code)))


def _thumbnail(pixels: Array) -> Array:
    """Return a small, square float32 copy of the first channel, with a last axis of length 1."""
    plane = Image.fromarray(pixels[..., 0].astype(np.float32))
    return np.asarray(plane.resize((_THUMBNAIL_SIDE,) * 2, Image.Resampling.BOX))[..., None]


def _gradient_agreement(first: Array, second: Array) -> float:
    """Return how many gradients have the same sign in two thumbnails, less how many have opposite signs."""
    return float(
        sum((np.sign(np.diff(first, axis=axis)) * np.sign(np.diff(second, axis=axis))).sum() for axis in (0, 1))
    )


def _develop_alike(headers: list[Header]) -> None:
    """Give all RAW frames the same white balance, which is the median of theirs, and the same saturation level."""
    if raws := [header.raw for header in headers if header.raw]:
        histograms = []
        for header in headers:
            if header.raw:
                with reading(header.path), opened(header.path) as file:
                    histograms.append(survey(file, header.raw))
        balance = np.median([np.array(raw.white_balance) / raw.white_balance[1] for raw in raws], axis=0)
        # Cameras scale the sensor's values by ISO, and some by aperture, which moves the saturation.
        gains = [(h.tags.number(Base.ISOSpeedRatings), h.tags.number(Base.FNumber)) for h in headers if h.raw]
        level = saturation(histograms, gains)
        for raw in raws:
            raw.white_balance, raw.saturation = tuple(balance.tolist()), level


def read_headers(paths: Sequence[Path]) -> list[Header]:
    """Return the headers of a bracket's files, adjusted to one orientation, size, white level and RAW development.

    InputError is raised if the files cannot make a bracket.
    """
    if len(paths) < 2:
        cause = (
            "a folder; name the frames, or use `lnrreg batch`"
            if paths[0].is_dir()
            else "one frame is no bracket; give two or more"
        )
        raise InputError(f"{paths[0]}: {cause}")
    if len(paths) > MOST_FRAMES:
        raise InputError(f"{paths[MOST_FRAMES]}: {len(paths)} frames are over the limit of {MOST_FRAMES}")
    headers = [read_header(path) for path in paths]
    _agree_on_orientation(headers)
    agree_on_size(headers)
    agree_on_depth(headers)
    _develop_alike(headers)
    return headers


class Frames(Sequence[Array]):
    """A bracket's (H, W, 3) RGB frames, of one dtype, in `profile`'s primaries and on the sRGB curve.

    The first frames start to decode at once, in background threads. Transparent pixels are filled in from the other
    frames. The frames' dtype is at least as deep as the deepest file's, and as the `dtype` that is asked for.
    """

    def __init__(self, headers: list[Header], profile: bytes | None, dtype: np.dtype[Any] | None = None) -> None:
        self.headers, self.profile = headers, profile
        self.stored_dtype = widest(header.dtype for header in headers)
        # Use at least 16 bits if a tone curve has to change. In 8 bits, that would merge some levels and skip others.
        curved = has_other_curve(profile) or any(h.signal and h.signal.has_other_curve for h in headers)
        self.dtype = widest([self.stored_dtype, dtype or self.stored_dtype, np.dtype("u2" if curved else "u1")])
        self.grey = all(header.grey for header in headers)
        # This is the greatest alpha of any frame at each pixel. It is known once all frames have been iterated over.
        self.alpha: Array | None = None
        self._opaque = False
        # Only one frame is filled in at a time. That decodes the other frames too, so two at once would double the
        # memory.
        self._filling = threading.Lock()
        self._pool = ThreadPoolExecutor(2)
        self._pending: dict[int, Future[tuple[Array, Array | None]]] = {}
        for number in range(min(len(headers), _KEPT)):
            self._start(number)

    @property
    def opacity(self) -> Array | None:
        """Return the greatest opacity of any frame at each pixel, from 0 to 1, or None if a frame is opaque."""
        return None if self.alpha is None else opacity_of(self.alpha)

    def close(self) -> None:
        """Stop decoding, and release the frames that are held."""
        self._pool.shutdown(cancel_futures=True)
        self._pending.clear()

    def __len__(self) -> int:
        return len(self.headers)

    def __iter__(self) -> Iterator[Array]:
        """Yield each frame while the next one decodes, and work out `alpha` on the way."""
        for number in range(len(self)):
            self._start(min(number + 1, len(self) - 1))
            frame, alpha = self._start(number).result()
            if len(self) > _KEPT:
                del self._pending[number]
            self._opaque |= alpha is None
            self.alpha = None if self._opaque else alpha if number == 0 else most_opaque(self.alpha, alpha)  # type: ignore[arg-type]
            yield frame

    def __getitem__(self, number: int) -> Array:  # type: ignore[override]
        """Return one frame, and stop holding it in memory."""
        self._start(number)
        return self._pending.pop(number).result()[0]

    def _start(self, number: int) -> Future[tuple[Array, Array | None]]:
        """Start to load a frame in the background, unless that has been done, and return the future of `_load`."""
        if number not in self._pending:
            self._pending[number] = self._pool.submit(self._load, number)
        return self._pending[number]

    def _read(self, header: Header, *, packed: bool = True) -> tuple[Array, Array | None]:
        """Return RGB and alpha. Unless `packed`, the RGB may be a view of the decoded RGBA, which saves a copy."""
        pixels, alpha = read_with_alpha(header, self.profile)
        pixels = to_srgb_curve(pixels, self.profile, self.dtype)
        ready = not packed and pixels.shape[2] == 3 and pixels.dtype == self.dtype and self.dtype.kind == "u"
        return pixels if ready else as_rgb(pixels, self.dtype), alpha

    def _load(self, number: int) -> tuple[Array, Array | None]:
        """Return a frame with its transparent pixels filled in, and its alpha, which is None if it is opaque."""
        frame, alpha = self._read(self.headers[number])
        if alpha is None:
            return frame, None
        others = (self._read(header, packed=False) for other, header in enumerate(self.headers) if other != number)
        with self._filling:
            return as_rgb(fill_in(frame, alpha, others)), alpha


def own_profile(header: Header, headers: list[Header]) -> bytes | None:
    """Return the header's profile if it suits a picture made from all of `headers`, and otherwise None.

    A grey profile suits it only if all the frames are grey and have that profile.
    """
    if all(other.grey and other.profile == header.profile for other in headers):
        return fitting(header.profile, 1)
    return fitting(header.profile, 3)
