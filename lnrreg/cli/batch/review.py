"""What a report shows of one picture. It is kept on disk, so that a later run need not work it out again."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image, ImageDraw
from PIL.ExifTags import Base

from ..._core.errors import InputError
from ..._core.frames import Array
from ...io.atomic import replacing
from ...io.exif import Tags, tagged_stops
from ...io.reading.header import read_header
from .finished import fingerprint
from .previews import preview
from .survey import PREVIEWS

if TYPE_CHECKING:
    from ..._core.bracket import Aligned, Bracket

VIEWS = ("result", "reference", "deghosted")
_MUCH_MOVED = 1 / 3  # the share of a picture past which it rests on one frame enough to be worth a look
_DOUBTFUL = 0.75  # the value of the network's map of doubt from which a place is worth a look
_RING = 0.05  # the radius of the ring around it, in longer sides
_TINT = np.array([255, 176, 0])  # amber, which stands out on grey for every kind of colour vision


class Watcher:
    """Notes what becomes of a bracket as it is aligned."""

    def __init__(self) -> None:
        self.ghosts: Array | None = None  # from 0 to 1, the most of any frame
        self.doubt: Array | None = None  # likewise
        self.reference, self.warnings, self._order = 0, list[str](), list[int]()

    def __call__(self, bracket: Bracket, aligned: Aligned) -> None:
        from ..._core.comparison.verdicts import doubt_map
        from ..._core.runtime.memory import to_host

        if bracket.order != self._order:  # frames were left out, and the rest are aligned afresh
            self.ghosts, self.doubt, self._order = None, None, bracket.order
        self.reference, self.warnings = bracket.reference, bracket.log.warnings
        margin = bracket.seam.margin / aligned.picture.shape[1]
        if aligned.confidence is not None:
            self.ghosts = _most(self.ghosts, 1 - to_host(aligned.confidence), margin)
        if aligned.comparison and aligned.deghosted:
            self.doubt = _most(self.doubt, doubt_map(aligned.comparison), margin)

    def doubtful_place(self) -> tuple[float, float] | None:
        """Return the (x, y) of the most doubtful place in widths and heights, or None if no place is doubtful."""
        if self.doubt is None or self.doubt.max() < _DOUBTFUL:
            return None
        row, column = divmod(int(self.doubt.argmax()), self.doubt.shape[1])
        return (column + 0.5) / self.doubt.shape[1], (row + 0.5) / self.doubt.shape[0]


def _most(so_far: Array | None, plane: Array, margin: float) -> Array:
    """Return the greater of two maps, once the share `margin` is cut off each side of the second."""
    cut = round(margin * plane.shape[1])
    plane = plane[:, cut : plane.shape[1] - cut]
    return plane if so_far is None else np.maximum(so_far, plane)


@dataclasses.dataclass
class Review:
    picture: str  # from the output folder
    fingerprint: str  # of the picture
    size: Sequence[int]  # of its previews
    frames: Sequence[Sequence[str]]  # each one's path, exposure and stops
    reference: int
    deghosted: float | None  # the share of the picture; None without deghosting
    warnings: list[str]
    doubtful_place: Sequence[float] | None = None  # (x, y) in widths and heights

    @property
    def key(self) -> str:
        return _key(self.picture)

    @property
    def doubts(self) -> list[str]:
        much = [f"{self.deghosted:.0%} of it was deghosted"] if (self.deghosted or 0) > _MUCH_MOVED else []
        if self.doubtful_place:
            x, y = self.doubtful_place
            much.append(f"A ghost or a poor fill may be left at the ring, {x:.0%} across and {y:.0%} down")
        return self.warnings + much


def _key(picture: str) -> str:
    return hashlib.sha256(os.fsencode(picture)).hexdigest()[:20]


def _exposure(tags: Tags) -> str:
    seconds, aperture, speed = tags.seconds, tags.number(Base.FNumber), tags.number(Base.ISOSpeedRatings)
    shutter = seconds and (f"1/{1 / seconds:.0f} s" if 0 < seconds < 0.3 else f"{seconds:.3g} s")
    parts = shutter, aperture and f"f/{aperture:.3g}", speed and f"ISO {speed:.0f}"
    return ", ".join(part for part in parts if part) or "no exposure tags"


def describe(frames: Sequence[Path], reference: int | None = None) -> list[tuple[str, str, str]]:
    """Each frame's path, its exposure, and its stops from the `reference`."""
    all_tags = [Tags() for _ in frames]
    for number, path in enumerate(frames):
        with contextlib.suppress(InputError):
            all_tags[number] = read_header(path).tags
    stops = tagged_stops(all_tags)
    relative = [f"{stop - stops[reference]:+.1f}" for stop in stops] if stops and reference is not None else []
    return list(zip(map(str, frames), map(_exposure, all_tags), relative or [""] * len(frames), strict=True))


def _tinted(picture: Image.Image, ghosts: Array, place: tuple[float, float] | None) -> Image.Image:
    share = np.asarray(Image.fromarray(ghosts).resize(picture.size, Image.Resampling.BILINEAR)).clip(0, 1)[..., None]
    grey = 0.6 * np.asarray(picture.convert("L"))[..., None]
    tinted = Image.fromarray((grey + share * (_TINT - grey)).astype(np.uint8))
    if place:
        centre = place[0] * tinted.width, place[1] * tinted.height
        ImageDraw.Draw(tinted).circle(centre, _RING * max(tinted.size), outline="white", width=3)
    return tinted


def write_review(output: Path, picture: Path, frames: Sequence[Path], watched: Watcher) -> None:
    result, ghosts, place = preview(picture), watched.ghosts, watched.doubtful_place()
    views = [result, preview(frames[watched.reference]), *([] if ghosts is None else [_tinted(result, ghosts, place)])]
    review = Review(
        picture.relative_to(output).as_posix(),
        fingerprint(picture),
        result.size,
        describe(frames, watched.reference),
        watched.reference,
        None if ghosts is None else float((ghosts > 0.5).mean()),
        list(dict.fromkeys(watched.warnings)),
        place,
    )
    (output / PREVIEWS).mkdir(exist_ok=True)
    for name, view in zip(VIEWS, views, strict=False):
        with replacing(output / PREVIEWS / f"{review.key}-{name}.jpg") as partial:
            view.save(partial, quality=80)
    with replacing(output / PREVIEWS / f"{review.key}.json") as partial:
        partial.write_text(json.dumps(dataclasses.asdict(review)))


def _load(output: Path, key: str) -> Review | None:
    """None if it is missing in part, or its picture has changed since."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        review = Review(**json.loads((output / PREVIEWS / f"{key}.json").read_text()))
        views = VIEWS[: 2 if review.deghosted is None else 3]
        whole = all((output / PREVIEWS / f"{key}-{name}.jpg").is_file() for name in views)
        return review if whole and fingerprint(output / review.picture) == review.fingerprint else None
    return None


def has_review(output: Path, picture: Path) -> bool:
    return _load(output, _key(picture.relative_to(output).as_posix())) is not None


def reviews_in(output: Path) -> Iterator[Review]:
    """Those of earlier cards too."""
    return filter(None, (_load(output, path.stem) for path in (output / PREVIEWS).glob("*.json")))
