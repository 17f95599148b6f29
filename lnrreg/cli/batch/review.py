"""Computes and stores a picture's review: the previews, the crops and the description that the report shows of it.

A review is kept on disk, as a JSON file and several JPEG files, so that a later run need not align the frames again.
"""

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
from ...io.mark import fingerprint
from ...io.reading.header import read_header
from .previews import crop, preview, side_by_side
from .scan import PREVIEWS

if TYPE_CHECKING:
    from ..._core.bracket import Aligned, Bracket

# The names of a review's JPEG files. Release 0.3 wrote only the first three.
VIEWS = ("result", "reference", "deghosted", "result-crop", "reference-crop", "frames")
# The deghosted share of a picture above which it is listed as doubtful, since so much of it comes from one frame.
_MUCH_DEGHOSTED = 1 / 3
_DOUBTFUL = 0.75  # The value of the network's `uncertainty_map`, from 0 to 1, from which a place is listed as doubtful.
_RING = 0.05  # The radius of the ring around a doubtful place, as a share of the picture's longer side.
_TINT = np.array([255, 176, 0])  # Amber, in RGB, which stands out on grey for every kind of colour vision.


class AlignmentRecorder:
    """A callback for `Bracket.watch` that records the reference, the warnings and the maps that a review needs."""

    def __init__(self, flags: Sequence[str] = ()) -> None:
        self.flags, self.knows_reference = flags, True
        self.next_reference = 0  # The best reference among the other frames.
        self.ghosts: Array | None = None  # One minus the merge weight, at its greatest over the frames.
        self.doubt: Array | None = None  # The `uncertainty_map`, at its greatest over the frames.
        self.reference, self.warnings, self._order = 0, list[str](), list[int]()

    def __call__(self, bracket: Bracket, aligned: Aligned) -> None:
        from ..._core.comparison.summaries import uncertainty_map
        from ..._core.runtime.memory import to_host

        if bracket.order != self._order:  # Frames were left out, and the rest are being aligned again.
            self.ghosts, self.doubt, self._order = None, None, bracket.order
        self.reference, self.warnings = bracket.reference, bracket.log.warnings
        self.next_reference = bracket.next_reference
        margin = bracket.seam.margin / aligned.picture.shape[1]
        if aligned.merge_weight is not None:
            self.ghosts = _running_maximum(self.ghosts, 1 - to_host(aligned.merge_weight), margin)
        if aligned.comparison and aligned.deghosted:
            self.doubt = _running_maximum(self.doubt, uncertainty_map(aligned.comparison), margin)

    @property
    def is_doubtful(self) -> bool:
        return self.doubt is not None and bool(self.doubt.max() >= _DOUBTFUL)

    def most_doubtful_place(self) -> tuple[float, float]:
        """Return the (x, y) of the most doubtful place, as shares of the width and the height.

        Without a map of doubt it is the place of the least merge weight, and without deghosting it is the centre.
        """
        if (plane := self.ghosts if self.doubt is None else self.doubt) is None:
            return 0.5, 0.5
        row, column = divmod(int(plane.argmax()), plane.shape[1])
        return (column + 0.5) / plane.shape[1], (row + 0.5) / plane.shape[0]


def _running_maximum(so_far: Array | None, plane: Array, margin: float) -> Array:
    """Return the elementwise maximum of two maps, after cutting the seam's margins off `plane`.

    `margin` is the width of each, as a share of the plane's width. `so_far` is None for the first frame.
    """
    cut = round(margin * plane.shape[1])
    plane = plane[:, cut : plane.shape[1] - cut]
    return plane if so_far is None else np.maximum(so_far, plane)


@dataclasses.dataclass
class Review:
    """What the report says of one picture. The fields' names are the keys of its JSON file, and must not change."""

    picture: str  # Its path, relative to the output folder.
    fingerprint: str  # The picture's `fingerprint`, which shows whether it has changed since.
    size: Sequence[int]  # The width and the height of its previews, in pixels.
    frames: Sequence[Sequence[str]]  # Each frame's path, exposure and stops, as `describe` gives them.
    reference: int
    deghosted: float | None  # The deghosted share of the picture, or None without deghosting.
    warnings: list[str]
    doubtful_place: Sequence[float] | None = None  # The ring's (x, y), as shares of the width and the height.
    # Release 0.3 wrote none of the following fields.
    crop_place: Sequence[float] | None = None  # The (x, y) that the crops are taken around, in the same units.
    paths: Sequence[str] = ()  # The frames' absolute paths.
    flags: Sequence[str] = ()
    next_reference: int = 0
    knows_reference: bool = True  # False if the picture does not tell its reference, and it was chosen afresh

    @property
    def views(self) -> list[str]:
        """Return the names of the `VIEWS` that this review has."""
        names = VIEWS if self.crop_place else VIEWS[:3]
        return [name for name in names if name != "deghosted" or self.deghosted is not None]

    @property
    def key(self) -> str:
        return _key(self.picture)

    @property
    def doubts(self) -> list[str]:
        """Return the reasons, as sentences, for which the picture is listed as doubtful."""
        reasons = [f"{self.deghosted:.0%} of it was deghosted"] if (self.deghosted or 0) > _MUCH_DEGHOSTED else []
        if self.doubtful_place:
            x, y = self.doubtful_place
            reasons.append(f"A ghost or a poor fill may be left at the ring, {x:.0%} across and {y:.0%} down")
        return self.warnings + reasons


def _key(picture: str) -> str:
    """Return the stem of a review's files, which is a hash of its picture's relative path."""
    return hashlib.sha256(os.fsencode(picture)).hexdigest()[:20]


def _exposure(tags: Tags) -> str:
    """Return a frame's exposure as text, such as "1/250 s, f/5.6, ISO 200"."""
    seconds, aperture, speed = tags.seconds, tags.number(Base.FNumber), tags.number(Base.ISOSpeedRatings)
    shutter = seconds and (f"1/{1 / seconds:.0f} s" if 0 < seconds < 0.3 else f"{seconds:.3g} s")
    parts = shutter, aperture and f"f/{aperture:.3g}", speed and f"ISO {speed:.0f}"
    return ", ".join(part for part in parts if part) or "no exposure tags"


def describe(frames: Sequence[Path], reference: int | None = None) -> list[tuple[str, str, str]]:
    """Return each frame's path, its exposure, and its stops from the `reference`, as text. Unknown stops are ""."""
    all_tags = [Tags() for _ in frames]
    for number, path in enumerate(frames):
        with contextlib.suppress(InputError):
            all_tags[number] = read_header(path).tags
    stops = tagged_stops(all_tags)
    relative = [f"{stop - stops[reference]:+.1f}" for stop in stops] if stops and reference is not None else []
    return list(zip(map(str, frames), map(_exposure, all_tags), relative or [""] * len(frames), strict=True))


def _tinted(picture: Image.Image, ghosts: Array, place: tuple[float, float] | None) -> Image.Image:
    """Return a picture in dimmed grey, with amber where it was deghosted and a white ring around any `place`."""
    share = np.asarray(Image.fromarray(ghosts).resize(picture.size, Image.Resampling.BILINEAR)).clip(0, 1)[..., None]
    grey = 0.6 * np.asarray(picture.convert("L"))[..., None]
    tinted = Image.fromarray((grey + share * (_TINT - grey)).astype(np.uint8))
    if place:
        centre = place[0] * tinted.width, place[1] * tinted.height
        ImageDraw.Draw(tinted).circle(centre, _RING * max(tinted.size), outline="white", width=3)
    return tinted


def write_review(output: Path, picture: Path, frames: Sequence[Path], recorder: AlignmentRecorder) -> None:
    """Write the previews, the crops and the description of a picture, from the record of its frames' alignment."""
    result, ghosts, place = preview(picture), recorder.ghosts, recorder.most_doubtful_place()
    ringed, small = place if recorder.is_doubtful else None, [preview(path) for path in frames]
    views = [result, small[recorder.reference], *([] if ghosts is None else [_tinted(result, ghosts, ringed)])]
    views += [crop(picture, place), crop(frames[recorder.reference], place), side_by_side(small)]
    review = Review(
        picture.relative_to(output).as_posix(),
        fingerprint(picture),
        result.size,
        describe(frames, recorder.reference),
        recorder.reference,
        None if ghosts is None else float((ghosts > 0.5).mean()),
        list(dict.fromkeys(recorder.warnings)),
        ringed,
        place,
        [str(path.absolute()) for path in frames],
        recorder.flags,
        recorder.next_reference,
        recorder.knows_reference,
    )
    (output / PREVIEWS).mkdir(exist_ok=True)
    for name, view in zip(review.views, views, strict=True):
        with replacing(output / PREVIEWS / f"{review.key}-{name}.jpg") as partial:
            view.save(partial, quality=95 if "crop" in name else 80, subsampling=0 if "crop" in name else 2)
    with replacing(output / PREVIEWS / f"{review.key}.json") as partial:
        partial.write_text(json.dumps(dataclasses.asdict(review)))


def _load(output: Path, key: str) -> Review | None:
    """Return the review stored under `key`, or None if one of its files is missing or its picture has changed."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        review = Review(**json.loads((output / PREVIEWS / f"{key}.json").read_text()))
        whole = all((output / PREVIEWS / f"{key}-{name}.jpg").is_file() for name in review.views)
        return review if whole and fingerprint(output / review.picture) == review.fingerprint else None
    return None


def has_review(output: Path, picture: Path) -> bool:
    """Return whether a picture has a complete, current review.

    One that release 0.3 wrote does not count, since it has no crops and may name the wrong reference.
    """
    review = _load(output, _key(picture.relative_to(output).as_posix()))
    return review is not None and review.crop_place is not None


def reviews_in(output: Path) -> Iterator[Review]:
    """Yield every current review in the output folder, including those of earlier runs and other cards."""
    return filter(None, (_load(output, path.stem) for path in (output / PREVIEWS).glob("*.json")))
