"""EXIF is read where Pillow does not find it: in RAW containers, PNG text chunks and BigTIFF files."""

import io
import struct
import zlib
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base
from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2
from tagged_files import (
    NAMESPACES,
    SOURCES,
    STANDARD,
    encoded,
    jpeg_with,
    packet,
    png_with,
    properties_in,
    saved,
    tags_in,
    tiff_with,
)

from lnrreg.io.exif import Tags, read_tags, tags_of_raw
from lnrreg.io.reading.header import read_header
from lnrreg.io.reading.metadata import complete_tags, lacks_basics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:PIL.TiffImagePlugin")

MAIN = {Base.Make: "Maker", Base.Model: "M 1", Base.Artist: "Ann", Base.Copyright: "Ann, 2024"}
PHOTO = {
    Base.LensModel: "35 mm",
    Base.DateTimeOriginal: "2024:05:01 10:00:00",
    Base.ExposureTime: IFDRational(1, 250),
    Base.ISOSpeedRatings: 65535,
}
PLACE = {GPS.GPSLatitudeRef: "N", GPS.GPSLatitude: (IFDRational(48), IFDRational(51), IFDRational(59, 2))}


def block(entries, magic=b"II*\0", group=None):
    order = "<" if magic.startswith(b"II") else ">"
    directory = ImageFileDirectory_v2(prefix=magic[:2], group=group)
    directory.update(entries)
    return magic + struct.pack(f"{order}I", 8) + directory.tobytes(8)


def box(name, *contents):
    return struct.pack(">I", 4 + len(name) + sum(map(len, contents))) + name + b"".join(contents)


def raw_file(kind):
    """Return a RAW container of this kind that has metadata but no sensor data."""
    everything = MAIN | {IFD.Exif: PHOTO, IFD.GPSInfo: PLACE}
    preview = jpeg_with(b"Exif\0\0" + block(everything), STANDARD + packet())
    if kind == "cr3":
        parts = (b"CMT1", block(MAIN)), (b"CMT2", block(PHOTO)), (b"CMT4", block(PLACE, group=IFD.GPSInfo))
        canon = box(b"uuid" + bytes.fromhex("85c0b687820f11e08111f4ce462b6a48"), *(box(*part) for part in parts))
        xmp = box(b"uuid" + bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), packet())
        return box(b"ftyp", b"crx \0\0\0\1") + box(b"moov", canon) + xmp + b"\0\0\0\1mdat" + struct.pack(">Q", 16)
    if kind == "raf":
        return (b"FUJIFILMCCD-RAW ".ljust(84, b"\0") + struct.pack(">II", 148, len(preview))).ljust(148) + preview
    if kind == "rw2":
        return block({0x2E: preview, Base.Make: "Maker", Base.Artist: "   "}, b"IIU\0")
    return block(everything | {Base.XMLPacket: packet()}, {"orf": b"IIRO", "big-endian orf": b"MMOR"}[kind])


def from_libraw(**changes):
    other = {"shutter_speed": 0.0041, "aperture": 4.0, "iso_speed": 102400.0, "focal_length": 0.0, "artist": ""}
    return tags_of_raw(SimpleNamespace(**other | {"timestamp": datetime.fromtimestamp(0)} | changes))


def completed(content):
    Path("raw").write_bytes(content)
    return complete_tags(from_libraw(), Path("raw"), "raw")


RAW_KINDS = ["cr3", "raf", "rw2", "orf", "big-endian orf"]


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
@pytest.mark.parametrize("kind", RAW_KINDS)
def test_tags_in_raw_containers_reach_the_output(kind, suffix):
    tags = completed(raw_file(kind))
    assert (tags.seconds, tags.number(Base.FNumber), tags.number(Base.ISOSpeedRatings)) == (1 / 250, 4, 102400)
    with Image.open(saved(tags, suffix)) as image:
        exif = image.getexif()
        assert {tag: exif[tag] for tag in MAIN} == MAIN
        assert exif.get_ifd(IFD.GPSInfo) == PLACE
        for tag in (Base.LensModel, Base.DateTimeOriginal):
            assert exif.get_ifd(IFD.Exif)[tag] == PHOTO[tag]
    assert properties_in(f"out.{suffix}") == {"xmp:Rating": "4"}


def test_mrw_and_crw_name_their_camera():
    def heap(tag, content):
        return content + struct.pack("<HHIII", 1, tag, len(content), 0, len(content))

    blocks = b"\0PRD\0\0\0\4abcd\0TTW" + struct.pack(">I", len(block(MAIN))) + block(MAIN)
    crw = b"II\x0e\0\0\0HEAPCCDR" + heap(0x300A, heap(0x2807, heap(0x080A, b"Maker\0M 1\0\0\0")))
    for content in (b"\0MRM" + struct.pack(">I", len(blocks)) + blocks, crw):
        tags = completed(content)
        assert (tags.main[Base.Make], tags.main[Base.Model]) == (b"Maker", b"M 1")


@pytest.mark.parametrize("kind", RAW_KINDS)
def test_a_truncated_container_keeps_the_tags_from_libraw(kind):
    whole = raw_file(kind)
    for size in range(0, len(whole), 29):
        tags = completed(whole[:size])
        assert tags.seconds == pytest.approx(0.004, abs=2e-4)
        assert read_tags(tags.for_picture(1, 1, None).as_block()).number(Base.FNumber) == 4


def test_libraw_is_asked_only_for_what_a_container_lacks():
    whole = PHOTO | {Base.ISOSpeedRatings: 100, Base.FNumber: 4, Base.FocalLength: 35}
    assert not lacks_basics(Tags(photo=whole))
    for change in ({Base.ISOSpeedRatings: 65535}, {Base.FNumber: 0}, {Base.DateTimeOriginal: ""}):
        assert lacks_basics(Tags(photo=whole | change))


def test_a_missing_time_stays_missing():
    assert Base.DateTimeOriginal not in from_libraw().photo
    assert from_libraw(timestamp=datetime(2000, 1, 1, 0, 1)).taken == 60


@pytest.mark.parametrize("kind", [*RAW_KINDS, "jpeg", "tiff", "webp", "png"])
def test_little_of_a_large_file_is_read(kind, monkeypatch):
    sizes = []

    class Counted(io.BytesIO):
        def read(self, size=-1):
            sizes.append(len(content := super().read(size)))
            return content

    content = (raw_file(kind) if kind in RAW_KINDS else SOURCES[kind](packet())) + bytes(5_000_000)
    path = SimpleNamespace(open=lambda *_, **__: Counted(content))
    tags = complete_tags(Tags(), path, "raw" if kind in RAW_KINDS else "pillow")
    assert tags.xmp.text(NAMESPACES["xmp"], "Rating") == "4"
    assert sum(sizes) < 20_000


TURNED = block(MAIN | {Base.Orientation: 6, IFD.Exif: PHOTO, IFD.GPSInfo: PLACE})


def raw_profile(kind, name, content):
    text = f"\n{name}\n{len(content):8}\n{content.hex(chr(10), -36)}\n".encode()
    body = {b"tEXt": text, b"zTXt": b"\0" + zlib.compress(text), b"iTXt": bytes(4) + text}[kind]
    return kind + f"Raw profile type {name}\0".encode() + body


def assert_is_turned_and_tagged(content):
    tags = tags_in(content)
    assert (tags.seconds, tags.photo[Base.DateTimeOriginal]) == (1 / 250, "2024:05:01 10:00:00")
    assert (tags.main[Base.Model], tags.gps) == (b"M 1", PLACE)
    assert read_header(Path("source")).size() == (96, 64)


@pytest.mark.parametrize("at", [33, -12], ids=["before the pixels", "after them"])
@pytest.mark.parametrize("kind", [b"tEXt", b"zTXt", b"iTXt"])
@pytest.mark.parametrize(("name", "prefix"), [("exif", b"Exif\0\0"), ("exif", b""), ("APP1", b"Exif\0\0")])
def test_exif_is_read_from_png_text_chunks(name, prefix, kind, at):
    assert_is_turned_and_tagged(png_with(raw_profile(kind, name, prefix + TURNED), at=at))


@pytest.mark.parametrize(
    "other",
    [raw_profile(b"zTXt", "exif", block({Base.Orientation: 3})), b"tEXtRaw profile type exif\0\nexif\n 4\nzz"],
    ids=["stale", "damaged"],
)
def test_a_png_exif_chunk_takes_precedence_over_text_chunks(other):
    assert_is_turned_and_tagged(png_with(other)[:-12] + png_with(b"eXIf" + TURNED, at=-12)[len(encoded("PNG")) - 12 :])


def test_xmp_is_read_from_a_png_app1_text_chunk():
    tags = tags_in(png_with(raw_profile(b"zTXt", "APP1", STANDARD + packet())))
    assert tags.xmp.text(NAMESPACES["xmp"], "Rating") == "4"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("pointer", [(4, "I4x"), (16, "Q"), (18, "Q")], ids=["LONG", "LONG8", "IFD8"])
def test_a_bigtiff_keeps_its_exif(pointer, order):
    held = [(code - 1, "Q", 1, 0) for code in (IFD.Exif, IFD.GPSInfo)]  # tifffile refuses the real codes.
    content = tiff_with(packet(), [(274, "H", 1, 6), (272, "s", 0, "M 1"), *held], bigtiff=True, byteorder=order)
    for code, entries in ((IFD.Exif, PHOTO), (IFD.GPSInfo, PLACE)):
        directory = ImageFileDirectory_v2(b"II+\0" + bytes(12), content[:2], code)
        directory.update(entries)
        entry = struct.pack(f"{order}HHQ{pointer[1]}", code, pointer[0], 1, len(content))
        content = content.replace(struct.pack(f"{order}HHQQ", code - 1, 16, 1, 0), entry)
        content += directory.tobytes(len(content))
    assert_is_turned_and_tagged(content)


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_libraws_numbers_are_written_as_rationals(suffix):
    tags = from_libraw(shutter_speed=float(np.float32(1 / 8000)), aperture=float(np.float32(5.6)), focal_length=7.0)
    with Image.open(saved(tags, suffix)) as image:
        photo = image.getexif().get_ifd(IFD.Exif)
    found = [photo[tag] for tag in (Base.ExposureTime, Base.FNumber, Base.FocalLength)]
    assert [(value.numerator, value.denominator) for value in found] == [(1, 8000), (28, 5), (7, 1)]
