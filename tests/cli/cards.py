"""Simulates camera cards with known brackets, and counts how many of them `lnrreg batch` finds.

    python tests/cli/cards.py [FIRST_SEED [COUNT]]

A card is a random sequence of the `KINDS` of shooting. Half of the time the photographer stays on the same view.
"""

import collections
import functools
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
import skimage.data
from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational

from lnrreg.cli.batch.scan import FolderScan
from lnrreg.evaluation.camera import expose, linearize

PHOTOGRAPHS = "astronaut", "chelsea", "coffee", "rocket", "camera", "coins", "immunohistochemistry"
WIDTH, HEIGHT = 192, 128
AUTO, MANUAL, AUTO_BRACKET = 0, 1, 2  # EXIF's exposure modes


@functools.cache
def _photograph(name):
    picture = getattr(skimage.data, name)()
    return linearize(cv2.resize(np.atleast_3d(picture)[..., [0, 0, 0] if picture.ndim == 2 else [0, 1, 2]], (400, 300)))


class Card:
    """Writes frames into a folder, and keeps the lists of names that are brackets and that are snapshots."""

    def __init__(self, folder, seed, scenery=None):
        self.folder, self.rng, self.scenery = Path(folder), np.random.default_rng(seed), scenery
        self.brackets, self.snapshots = [], []
        self.clock, self.number = 0.0, int(self.rng.integers(1, 5000))
        self.suffix = self.rng.choice([".JPG", ".jpg", ".insp"])
        self.tags_modes = self.rng.random() < 0.7  # Whether the camera writes its exposure mode and its bias.
        # Which of the orders in `_ladder` the camera is set to.
        self.order = self.rng.choice(4, p=[0.3, 0.1, 0.4, 0.2])
        self.contrast = self.rng.uniform(0.8, 1.3)  # The exponent of its tone curve.
        self.look_elsewhere()

    def look_elsewhere(self):
        """Turn the camera to another scene, with a new framing and meter reading."""
        rng = self.rng
        scene = self.scenery(rng) if self.scenery else _photograph(rng.choice(PHOTOGRAPHS))
        self.scene = np.ascontiguousarray(scene[:: rng.choice([1, -1]), :: rng.choice([1, -1])])
        self.heading, self.zoom = rng.choice([0, 30, 60]), rng.uniform(0.65, 0.9)
        self.meter, self.light = rng.uniform(-10, -5), 0.15 / self.scene.mean()

    def _view(self, roll, shake):
        rng = self.rng
        turn = cv2.getRotationMatrix2D((200, 150), self.heading + rng.uniform(-roll, roll), self.zoom)
        turn[:, 2] += np.array([WIDTH / 2 - 200, HEIGHT / 2 - 150]) + rng.uniform(-shake, shake, 2) * WIDTH
        return cv2.warpAffine(self.scene, turn, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT) * self.light

    def shoot(self, stops, *, mode=None, bias=0.0, roll=0.5, shake=0.01, cloud=0.0, tagged=True, taken=None, gamma=1):
        """Write a frame that is exposed by `stops` more than the meter says, under `cloud` stops less light."""
        frame = expose(self._view(roll, shake), stops - cloud, self.rng, 0.5)
        frame = (255 * (frame / 255) ** (self.contrast * gamma)).round().astype("u1")
        seconds, exif = float(f"{2 ** (self.meter + stops):.2g}"), Image.Exif()
        moment = datetime(2024, 5, 1) + timedelta(seconds=self.clock if taken is None else taken)
        photo = {Base.ExposureTime: seconds, Base.DateTimeOriginal: f"{moment:%Y:%m:%d %H:%M:%S}"}
        if self.tags_modes:
            photo |= {Base.ExposureMode: mode, Base.ExposureBiasValue: IFDRational(round(3 * bias), 3)}
        exif.update({Base.Model: "Camera", IFD.Exif: photo} if tagged else {})
        self.number, self.clock = self.number + 1, self.clock + seconds
        name = f"IMG_{self.number:04}{self.suffix}"
        Image.fromarray(frame).save(self.folder / name, "JPEG", quality=90, exif=exif)
        return name

    def _ladder(self, count, step):
        """Return the stops of a bracket, upwards, downwards, outwards from the middle, or upwards after the middle."""
        ladder = [step * (rung - count // 2) for rung in range(count)]
        orders = ladder, ladder[::-1], sorted(ladder, key=abs), sorted(ladder, key=bool)
        return orders[self.order]

    def _bracket(self, kind, ladder, pauses, **options):
        names, biased = [], options.get("mode") == AUTO_BRACKET and self.rng.random() < 0.7
        for stops in ladder:
            self.clock += self.rng.uniform(*pauses) if names else 0
            names.append(self.shoot(stops, bias=stops * biased, **options))
        self.brackets.append((kind, names))

    def automatic(self):
        count, step = [(2, 2), (3, 1), (3, 2), (3, 3), (5, 1), (5, 2), (7, 1), (9, 1)][self.rng.integers(8)]
        self._bracket("automatic", self._ladder(count, step), (0.1, 0.8), mode=AUTO_BRACKET)

    def small_steps(self):
        ladder = self._ladder(self.rng.choice([3, 5]), self.rng.choice([1 / 3, 2 / 3]))
        self._bracket("small steps", ladder, (0.1, 0.8), mode=AUTO_BRACKET)

    def rolled(self):
        self._bracket("rolled", self._ladder(3, 2), (1.5, 2.5), mode=AUTO_BRACKET, roll=7, shake=0.05)

    def with_composite(self):
        """Shoot two brackets, each followed by the picture that the camera merged from it."""
        for _ in range(2):
            started = self.clock
            self._bracket("with a composite", [0, -2, 2], (0.1, 0.6), mode=AUTO_BRACKET, roll=0, shake=0)
            taken = started if self.rng.random() < 0.5 else None
            self.shoot(0, mode=AUTO_BRACKET, roll=0, shake=0, taken=taken, gamma=0.85)
            self.clock += self.rng.uniform(4, 10)

    def by_hand(self):
        self.look_elsewhere()
        self.meter = self.rng.uniform(-3, 0)
        ladder = sorted(self._ladder(self.rng.integers(3, 7), self.rng.choice([1, 2])))[:: self.rng.choice([1, -1])]
        self._bracket("by hand", ladder, (3, 30), mode=MANUAL, roll=0.1, shake=0.002)

    def untagged(self):
        for count in self.rng.permutation([7, 3, 2]):
            self._bracket("untagged", self._ladder(count, 1 if count == 7 else 2), (0, 0), tagged=False)
            if self.rng.random() < 0.7:
                self.look_elsewhere()
        self.look_elsewhere()

    def snapshots_of_one_view(self):
        """Shoot snapshots between which the meter drifts by thirds of a stop, by itself or as the light changes."""
        names, follows_light, stops = [], self.rng.random() < 0.5, 0
        for _ in range(self.rng.integers(2, 7)):
            stops = np.clip(stops + self.rng.choice([-1, 0, 1]) / 3 * (1 + 2 * follows_light), -2, 2)
            names.append(self.shoot(stops, mode=AUTO, cloud=stops * follows_light, roll=2, shake=0.03))
            self.clock += self.rng.uniform(1 if self.tags_modes else 4, 10)
        self.snapshots.append(names)

    def snapshots_of_many_views(self):
        names = []
        for _ in range(self.rng.integers(2, 7)):
            self.look_elsewhere()
            names.append(self.shoot(self.rng.normal(0, 0.4), mode=AUTO))
            self.clock += self.rng.uniform(3, 40)
        self.snapshots.append(names)

    def burst(self):
        self.snapshots.append([self.shoot(0, mode=AUTO) for _ in range(self.rng.integers(2, 9))])

    def fill(self, kinds):
        """Shoot each of the `kinds` in a random order, with pauses between them, and return the card."""
        for kind in self.rng.permutation(kinds):
            getattr(self, kind)()
            if self.rng.random() < 0.5:
                self.look_elsewhere()
            self.meter += self.rng.choice([-1, 0, 1]) / 3
            self.clock += np.exp(self.rng.uniform(np.log(4), np.log(600)))
        return self


KINDS = ["automatic"] * 3 + ["small_steps", "rolled", "with_composite", "by_hand", "untagged", "burst"]
KINDS += ["snapshots_of_one_view", "snapshots_of_many_views"]


def found_in(folder):
    """Return the names of the frames of each bracket that `batch` finds in a folder."""
    scan = FolderScan()
    scan.find_brackets(scan.folders(Path(folder), Path(folder, "out"), prefer_raw=False), None, None)
    assert not scan.failures
    return [[path.name for path in bracket] for bracket in scan.brackets]


def score(seeds, scenery=None):
    """Return the number of brackets of each kind, those that were not found whole, and the snapshots fused."""
    counts, broken, fused = collections.Counter(), [], []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            card, found = Card(folder, seed, scenery).fill(KINDS), found_in(folder)
        counts.update(kind for kind, _ in card.brackets)
        counts["runs of snapshots"] += len(card.snapshots)
        broken += [(seed, kind, names) for kind, names in card.brackets if names not in found]
        fused += [(seed, run) for run in card.snapshots if any(len({*run} & {*names}) > 1 for names in found)]
    return counts, broken, fused


if __name__ == "__main__":
    first, count = (*map(int, sys.argv[1:]), *(0, 200)[len(sys.argv) - 1 :])
    counts, broken, fused = score(range(first, first + count))
    print(*broken, *fused, dict(counts), f"{len(broken)} brackets broken, {len(fused)} runs fused", sep="\n")
