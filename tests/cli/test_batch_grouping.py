"""Tests how tags and pixels together decide which frames of a card are brackets."""

import io
import itertools
import struct
from pathlib import Path

import numpy as np
import pytest
from cards import AUTO, AUTO_BRACKET, MANUAL, Card, found_in, score
from helpers import photo
from PIL import Image

from lnrreg.cli.batch.grouping import cut, thumbnails
from lnrreg.io.reading.header import read_header
from lnrreg.io.reading.read import list_images


@pytest.fixture(params=[True, False], ids=["modes tagged", "modes not tagged"])
def card(request, tmp_path):
    card = Card(tmp_path, 1)
    card.tags_modes = request.param
    return card


def take(card, ladder, pause, **options):
    names = []
    for stops in ladder:
        names.append(card.shoot(stops, **options))
        card.clock += pause
    return names


def test_simulated_cards_lose_at_most_one_percent_of_brackets_and_fuse_no_snapshots():
    counts, broken, fused = score(range(20))
    assert len(broken) <= 0.01 * (counts.total() - counts["runs of snapshots"])
    assert not fused


@pytest.mark.parametrize("step", [1 / 3, 2 / 3])
def test_small_steps_are_a_bracket_but_a_drifting_meter_is_none(card, step):
    bracket = take(card, [0, -step, step], 0.5, mode=AUTO_BRACKET)
    card.clock += 100
    take(card, [0, 1 / 3, 0, -1 / 3], 6, mode=AUTO)
    assert found_in(card.folder) == [bracket]


def test_a_meter_that_follows_the_light_makes_no_bracket(card):
    for stops in (0, 1, 2):
        card.shoot(stops, mode=AUTO, cloud=stops)
        card.clock += 1
    assert found_in(card.folder) == []


@pytest.mark.parametrize("rolls", [(0, 3, -4), (6, 0, -7), (0, -10, 5)])
def test_rolled_frames_are_kept(card, rolls):
    names = []
    for stops, card.heading in zip((0, -2, 2), rolls, strict=True):
        names += take(card, [stops], 2, mode=AUTO_BRACKET, shake=0.05)
    assert found_in(card.folder) == [names]


@pytest.mark.parametrize("kind", ["with_composite", "by_hand", "untagged"])
def test_each_kind_of_bracket_is_found_whole(card, kind):
    getattr(card, kind)()
    assert found_in(card.folder) == [names for _, names in card.brackets]


def test_a_pause_that_is_given_ends_a_bracket(run, card):
    take(card, [-2, 0, 2], 30, mode=MANUAL)
    assert "1 to fuse" in run("batch", ".", "-o", "out", "-n")
    assert "3 not in a bracket" in run("batch", ".", "-o", "out", "-n", "--pause", 10)


def test_pictures_are_found_by_content_but_copies_are_not(card):
    card.suffix = ".insp"
    names = take(card, [0, -2, 2], 0.5, mode=AUTO_BRACKET)
    for name in ("MVI_1.THM", "IMG_1.jpg~", "IMG_1.jpg_original", "IMG_1.jpg.part"):
        Path(name).write_bytes(Path(names[0]).read_bytes())
    Path("notes.txt").write_text("no picture")
    assert [path.name for path in list_images(card.folder)] == names
    assert found_in(card.folder) == [names]


@pytest.mark.parametrize("seed", range(20))
def test_the_best_cut_equals_that_of_exhaustive_search(seed):
    rng, count = np.random.default_rng(seed), 7
    odds, slack = rng.uniform(-2, 1, (count, count + 1)), rng.uniform(0, 1, (count, count + 1))
    inner = itertools.chain.from_iterable(itertools.combinations(range(1, count), size) for size in range(count))
    cuts = [list(itertools.starmap(range, itertools.pairwise([0, *places, count]))) for places in inner]
    best = max(cuts, key=lambda groups: sum(odds[group.start, group.stop] for group in groups if len(group) > 1))
    bound = odds + slack
    assert cut._best_cut(count, lambda g: bound[g.start, g.stop], lambda g: odds[g.start, g.stop]) == best


def test_an_embedded_thumbnail_is_read_without_its_bars():
    picture, small, stream = Image.fromarray(photo("coffee")), Image.new("RGB", (160, 120)), io.BytesIO()
    small.paste(picture.resize((160, 106)), (0, 7))
    small.save(stream, "JPEG", quality=95)
    # An empty first directory, and a second one that points to the thumbnail.
    entries = struct.pack("<HHII", 0x201, 4, 1, 44) + struct.pack("<HHII", 0x202, 4, 1, stream.tell())
    block = b"Exif\0\0II*\0" + struct.pack("<IHIH", 8, 0, 14, 2) + entries + bytes(4) + stream.getvalue()
    picture.save("whole.jpg")
    Image.new("RGB", picture.size).save("black.jpg", exif=block)
    whole, black = (read_header(Path(name)) for name in ("whole.jpg", "black.jpg"))
    assert np.abs(thumbnails.thumbnail(black, True)[:42] - thumbnails.thumbnail(whole)[:42]).mean() < 0.03
    assert thumbnails.thumbnail(black).max() == 0
