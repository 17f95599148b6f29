"""A bracket on disk, as a sequence of like frames that are decoded when they are needed."""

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

MOST_FRAMES = 256
_THUMBNAIL_SIDE = 24  # coarse enough that a shaking hand changes little; square, so that any turn fits
_KEPT = 3  # a bracket this short stays in memory; a longer one is decoded twice, and needs little more


def _agree_on_orientation(headers: list[Header]) -> None:
    """A camera near its tipping point tags one frame differently, though its pixels lie like the rest."""
    votes = collections.Counter(header.orientation for header in headers)
    model = min(headers, key=lambda header: (-votes[header.orientation], header.tags.taken or 0, header.orientation))
    for header in headers:
        if header.orientation == model.orientation or not sizes_agree(header.stored_size, model.stored_size):
            continue
        if not sizes_agree(header.size(), model.size()):
            header.orientation = model.orientation
            continue
        wanted, stored = (
            _thumbnail(read_pixels(h, None)[0]) for h in (model, dataclasses.replace(header, orientation=1))
        )
        options = header.orientation, model.orientation
        header.orientation = max(options, key=lambda code: _likeness(wanted, turn_upright(stored, code)))


def _thumbnail(pixels: Array) -> Array:
    plane = Image.fromarray(pixels[..., 0].astype(np.float32))
    return np.asarray(plane.resize((_THUMBNAIL_SIDE,) * 2, Image.Resampling.BOX))[..., None]


def _likeness(first: Array, second: Array) -> float:
    return float(
        sum((np.sign(np.diff(first, axis=axis)) * np.sign(np.diff(second, axis=axis))).sum() for axis in (0, 1))
    )


def _develop_alike(headers: list[Header]) -> None:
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
    """The headers of files that can make a bracket."""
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
    """RGB frames of one dtype, in `profile`'s primaries on the sRGB curve. They start to decode at once."""

    def __init__(self, headers: list[Header], profile: bytes | None, dtype: np.dtype[Any] | None = None) -> None:
        self.headers, self.profile = headers, profile
        self.stored_dtype = widest(header.dtype for header in headers)
        # A change of curve in 8 bits would merge some levels and skip others.
        curved = has_other_curve(profile) or any(h.signal and h.signal.has_other_curve for h in headers)
        self.dtype = widest([self.stored_dtype, dtype or self.stored_dtype, np.dtype("u2" if curved else "u1")])
        self.grey = all(header.grey for header in headers)
        self.alpha: Array | None = None  # the greatest of the frames', known once each has been read
        self._opaque = False
        self._filling = threading.Lock()  # a fill decodes the other frames too, so two at once would double the memory
        self._pool = ThreadPoolExecutor(2)
        self._pending: dict[int, Future[tuple[Array, Array | None]]] = {}
        for number in range(min(len(headers), _KEPT)):
            self._start(number)

    @property
    def opacity(self) -> Array | None:
        return None if self.alpha is None else opacity_of(self.alpha)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._pending.clear()

    def __len__(self) -> int:
        return len(self.headers)

    def __iter__(self) -> Iterator[Array]:
        for number in range(len(self)):
            self._start(min(number + 1, len(self) - 1))
            frame, alpha = self._start(number).result()
            if len(self) > _KEPT:
                del self._pending[number]
            self._opaque |= alpha is None
            self.alpha = None if self._opaque else alpha if number == 0 else most_opaque(self.alpha, alpha)  # type: ignore[arg-type]
            yield frame

    def __getitem__(self, number: int) -> Array:  # type: ignore[override]
        self._start(number)
        return self._pending.pop(number).result()[0]

    def _start(self, number: int) -> Future[tuple[Array, Array | None]]:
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
        frame, alpha = self._read(self.headers[number])
        if alpha is None:
            return frame, None
        others = (self._read(header, packed=False) for other, header in enumerate(self.headers) if other != number)
        with self._filling:
            return as_rgb(fill_in(frame, alpha, others)), alpha


def own_profile(header: Header, headers: list[Header]) -> bytes | None:
    """The header's profile, if a picture made from all of `headers` can have it."""
    if all(other.grey and other.profile == header.profile for other in headers):
        return fitting(header.profile, 1)
    return fitting(header.profile, 3)
