"""XMP is copied from every input format to every output format."""

import struct
from pathlib import Path

import pytest
from PIL import Image
from PIL.ExifTags import Base
from tagged_files import (
    EXTENDED,
    SOURCES,
    STANDARD,
    jpeg_with,
    packet,
    properties_in,
    saved,
    tags_in,
    tiff_with,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:PIL.TiffImagePlugin")

RIGHTS = '<dc:rights><rdf:Alt><rdf:li xml:lang="x-default">© Zoë &amp; 李 {x}</rdf:li></rdf:Alt></dc:rights>'


def keywords(words):
    return f"<dc:subject><rdf:Bag>{''.join(f'<rdf:li>{word}</rdf:li>' for word in words)}</rdf:Bag></dc:subject>"


@pytest.mark.parametrize("source", SOURCES)
def test_xmp_goes_from_each_format_to_each(source):
    xmp = packet('xmp:Rating="4" own:Note="a&#10;&quot;b&quot; &lt;"', RIGHTS + keywords(["sea", "dusk"]))
    tags = tags_in(SOURCES[source](xmp))
    for suffix in ("jpg", "png", "tif", "webp"):
        assert properties_in(saved(tags, suffix)) == {
            "xmp:Rating": "4",
            "own:Note": 'a\n"b" <',
            "dc:rights": ["© Zoë & 李 {x}"],
            "dc:subject": ["sea", "dusk"],
        }
        assert b'<rdf:li xml:lang="x-default">' in Path(f"out.{suffix}").read_bytes()


def test_the_command_keeps_the_references_xmp(run, frames):
    for number, frame in enumerate(frames):
        xmp = packet(f'xmp:Rating="{number}" GPano:ProjectionType="equirectangular"')
        Image.fromarray(frame).save(f"{number}.jpg", xmp=xmp)
    run("fuse", "0.jpg", "1.jpg", "2.jpg", "--reference", "2.jpg", "-o", "out.jpg")
    assert properties_in("out.jpg") == {"xmp:Rating": "2", "GPano:ProjectionType": "equirectangular"}
    assert b"GPano:ProjectionType" in Path("out.jpg").read_bytes()


UNTRUE = (
    "hdrgm:Version HDRGainMap:HDRGainMapVersion Container:Directory GCamera:MotionPhoto GDepth:Data tiff:Orientation "
    "tiff:ImageWidth exif:PixelXDimension crs:Exposure2012 xmp:Thumbnails xmpMM:DocumentID xmpNote:HasExtendedXMP "
    "dc:format"
)


@pytest.mark.parametrize("form", ["attributes", "elements"])
def test_what_the_merge_makes_untrue_is_left_out(form):
    pattern = '{0}="1" ' if form == "attributes" else "<{0}>1</{0}>"
    xmp = packet(**{"attributes": "", form: "".join(map(pattern.format, [*UNTRUE.split(), "tiff:Artist"]))})
    assert properties_in(saved(tags_in(SOURCES["jpeg"](xmp)))) == {"tiff:Artist": "1"}


@pytest.mark.parametrize("orientation", [1, 6])
def test_regions_are_kept_unless_the_picture_is_turned(orientation):
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    tags = tags_in(jpeg_with(exif.tobytes(), STANDARD + packet(elements="<mwg-rs:Regions>1</mwg-rs:Regions>")))
    assert ("mwg-rs:Regions" in properties_in(saved(tags))) == (orientation == 1)


def test_a_value_with_a_node_id_is_moved_into_the_property_that_refers_to_it():
    apart = b'<rdf:Bag rdf:nodeID="a"><rdf:li>sea</rdf:li></rdf:Bag><rdf:Description rdf:nodeID="b" own:Field="1"/>'
    xmp = packet("", '<dc:subject rdf:nodeID="a"/><own:Lost rdf:nodeID="c"/>')
    tags = tags_in(tiff_with(xmp.replace(b"</rdf:RDF>", apart + b"</rdf:RDF>")))
    assert properties_in(saved(tags)) == {"dc:subject": ["sea"]}


def test_a_jpegs_extended_packet_is_read():
    words, digest = [f"word {number}" for number in range(4000)], "A" * 32
    whole = packet("", keywords(words))
    parts = [
        EXTENDED + digest.encode() + struct.pack(">II", len(whole), at) + whole[at : at + 60000] for at in (60000, 0)
    ]
    tags = tags_in(jpeg_with(STANDARD + packet(f'xmpNote:HasExtendedXMP="{digest}"'), *parts))
    assert properties_in(saved(tags, "png")) == {"dc:subject": words}


def test_a_jpeg_loses_only_what_does_not_fit():
    words = [f"word {number}" for number in range(60_000)]
    tags = tags_in(SOURCES["png, packed"](packet(elements=keywords(words) + RIGHTS)))
    assert set(properties_in(saved(tags))) == {"xmp:Rating", "dc:rights"}
    for suffix in ("png", "tif", "webp"):
        assert properties_in(saved(tags, suffix))["dc:subject"] == words


def test_many_small_properties_fill_a_jpeg_and_no_more():
    tags = tags_in(tiff_with(packet(" ".join(f'own:é{number}="1"' for number in range(9000)))))
    assert 4000 < len(properties_in(saved(tags))) < 9000


@pytest.mark.parametrize(
    ("xmp", "kept"),
    [
        pytest.param(packet() + b"\0\0junk", {"xmp:Rating": "4"}, id="trailing"),
        pytest.param(packet(elements=RIGHTS)[:-100], {"xmp:Rating": "4"}, id="cut"),
        pytest.param(packet().decode().encode("utf-16"), {"xmp:Rating": "4"}, id="utf-16"),
        pytest.param(packet('own:By="Zo?"').replace(b"o?", b"o\xeb"), {"own:By": "Zoë"}, id="latin"),
        pytest.param(packet(elements="<own:A>" * 3000 + "</own:A>" * 3000), {"xmp:Rating": "4"}, id="deep"),
        pytest.param(b'<!DOCTYPE x [<!ENTITY e "5">]>' + packet('xmp:Rating="&e;"'), {}, id="entity"),
        pytest.param(bytes(range(256)), {}, id="noise"),
    ],
)
def test_damaged_xmp_keeps_its_intact_properties(xmp, kept):
    assert properties_in(saved(tags_in(tiff_with(xmp)))) == kept


@pytest.mark.parametrize(
    ("projection", "cropped", "full", "wraps"),
    [
        ("equirectangular", None, None, True),
        ("equirectangular", None, 96, True),
        ("cylindrical", 96, "96.0", True),
        ("equirectangular", 96, 200, False),
        ("equirectangular", "wide", 96, False),
        ("rectilinear", 96, 96, False),
        (None, 96, 96, False),
    ],
)
def test_only_a_full_circle_wraps(projection, cropped, full, wraps):
    values = {"ProjectionType": projection, "CroppedAreaImageWidthPixels": cropped, "FullPanoWidthPixels": full}
    elements = "".join(f"<GPano:{name}> {value} </GPano:{name}>" for name, value in values.items() if value)
    assert tags_in(SOURCES["jpeg"](packet(elements=elements))).wraps is wraps
