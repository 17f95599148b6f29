"""An Ultra HDR file describes its gain map in both ISO 21496-1 and XMP, and the two agree."""

import io
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvips
from helpers import texture
from PIL import Image

from lnrreg.io.exif import Tags
from lnrreg.io.reading.header import read_header
from lnrreg.io.writing.ultrahdr import write_ultrahdr
from lnrreg.io.xmp import parse_xmp

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
HDRGM = "{http://ns.adobe.com/hdr-gain-map/1.0/}"
ITEM = "{http://ns.google.com/photos/1.0/container/item/}"
ISO = b"urn:iso:std:iso:ts:21496:-1"


def written(tags):
    picture = texture((64, 96))
    write_ultrahdr(Path("out.jpg"), picture, (picture / np.float32(255)) ** 5, 90, tags)
    return Path("out.jpg").read_bytes()


def description(jpeg):
    with Image.open(io.BytesIO(jpeg)) as image:
        (packet,) = (content for _, content in image.applist if content.startswith(b"http://ns.adobe.com/xap/1.0/\0"))
    return ElementTree.fromstring(packet.partition(b"\0")[2])[0][0]


def with_notes(count):
    notes = " ".join(f'own:n{number}="1"' for number in range(count))
    packet = f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:own="urn:own"><rdf:Description {notes}/></rdf:RDF>'
    return Tags(xmp=parse_xmp(packet.encode()))


@pytest.mark.parametrize("notes", [0, 1, 9000])
def test_the_directory_and_the_picture_index_both_lead_to_the_gain_map(notes):
    whole = written(with_notes(notes))
    primary = description(whole)
    items = [element.attrib for element in primary.iter() if f"{ITEM}Semantic" in element.attrib]
    assert primary.get(f"{HDRGM}Version") == "1.0"
    assert primary.get("{urn:own}n0") == ("1" if notes else None)
    assert [(item[f"{ITEM}Semantic"], item[f"{ITEM}Mime"]) for item in items] == [
        ("Primary", "image/jpeg"),
        ("GainMap", "image/jpeg"),
    ]
    length = int(items[1][f"{ITEM}Length"])
    with Image.open("out.jpg") as image:
        (first, second), origin = image._getmp()[0xB002], image.info["mpoffset"]
    assert (first["Size"], origin + second["DataOffset"]) == (len(whole) - length,) * 2
    assert second["Size"] == length
    assert whole[-length - 2 : -length + 2] == b"\xff\xd9\xff\xd8"
    assert description(whole[-length:]).get(f"{HDRGM}GainMapMax") == "3.0"


def test_a_reader_of_xmp_alone_shows_the_same_light():
    whole = written(Tags())
    assert whole.count(ISO) == 2
    assert b"hdrgm:GainMap" in whole
    # Each description is hidden in turn by misspelling its names.
    by_iso, by_xmp = (
        pyvips.Image.uhdrload_buffer(content).uhdr2scRGB().numpy()
        for content in (whole.replace(b"hdrgm:GainMap", b"hdrgm:Nothing"), whole.replace(ISO, ISO.upper()))
    )
    assert by_iso.max() > 1.5
    np.testing.assert_allclose(by_xmp, by_iso, atol=1e-3)


def test_the_gain_map_xmp_of_a_source_is_not_copied():
    first = written(with_notes(1))
    assert written(read_header(Path("out.jpg")).tags) == first
