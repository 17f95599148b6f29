"""Describes an Ultra HDR file's gain map in XMP. libvips writes ISO 21496-1 alone, which Android reads from 15 on."""

from __future__ import annotations

import io
import struct

from PIL import Image

from .. import jpeg
from ..xmp import RDF, Xmp, parse_xmp

_MPF = b"MPF\0"
_MP_ENTRIES = 0xB002
_MP_ENTRY = "IIIHH"  # attributes, size, offset and two dependents
_CONTAINER = "http://ns.google.com/photos/1.0/container/"


def _gain_map_xmp(parameters: dict[str, float], elements: str = "") -> Xmp:
    attributes = " ".join(f'hdrgm:{name}="{value}"' for name, value in {"Version": "1.0", **parameters}.items())
    return parse_xmp(
        f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" '
        f'xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/">'
        f"<rdf:Description {attributes}>{elements}</rdf:Description></rdf:RDF>".encode()
    )


def _directory(gain_map_size: int) -> str:
    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item {item} Item:Mime="image/jpeg"/></rdf:li>'
        for item in ('Item:Semantic="Primary"', f'Item:Semantic="GainMap" Item:Length="{gain_map_size}"')
    )
    return f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>"


def _with_packet(image: bytes, packet: bytes) -> bytes:
    """`packet` follows the JFIF and EXIF segments that open the image, and replaces any other."""
    place, old = 2, []
    for marker, start, size in jpeg.segments(io.BytesIO(image)):
        if marker == jpeg.APP1 and image.startswith(jpeg.XMP, start):
            old.append(image[start - 4 : start + size])
        elif marker in (jpeg.APP0, jpeg.APP1) and start - 4 == place:
            place = start + size
    rest = image[place:]
    for segment in old:
        rest = rest.replace(segment, b"", 1)
    lead = struct.pack(">BBH", 0xFF, jpeg.APP1, 2 + len(jpeg.XMP) + len(packet))
    return image[:place] + lead + jpeg.XMP + packet + rest


def _picture_index(image: bytes) -> tuple[int, int, struct.Struct]:
    """Of the Multi-Picture Format: where its offsets count from, where its two entries are, and their layout."""
    start, size = next(
        (start, size)
        for marker, start, size in jpeg.segments(io.BytesIO(image))
        if marker == jpeg.APP2 and image.startswith(_MPF, start)
    )
    origin, index = start + len(_MPF), Image.Exif()
    index.load(image[origin : start + size])
    return origin, image.index(index[_MP_ENTRIES], origin), struct.Struct(f"{index.endian}{_MP_ENTRY * 2}")


def with_gain_map_xmp(encoded: bytes, carried: Xmp, most_stops: float, offset: float) -> bytes:
    """`encoded`, whose gain map rises evenly from 0 to `most_stops`, with that said in XMP beside `carried`."""
    origin, entries, layout = _picture_index(encoded)
    fields = list(layout.unpack_from(encoded, entries))
    boundary = origin + fields[7]
    parameters = {
        "GainMapMin": 0.0,
        "GainMapMax": most_stops,
        "Gamma": 1.0,
        "OffsetSDR": offset,
        "OffsetHDR": offset,
        "HDRCapacityMin": 0.0,
        "HDRCapacityMax": most_stops,
        "BaseRenditionIsHDR": False,
    }
    gain_map = _with_packet(encoded[boundary:], _gain_map_xmp(parameters).as_packet())
    own = _gain_map_xmp({}, _directory(len(gain_map)))
    # What is carried is cut to size first, so that it can never crowd out the directory.
    fitting = parse_xmp(carried.as_packet(jpeg.XMP_ROOM - 2 * len(own.as_packet())))
    primary = bytearray(_with_packet(encoded[:boundary], (own | fitting | own).as_packet(jpeg.XMP_ROOM)))
    origin, entries, _ = _picture_index(bytes(primary))
    fields[1], fields[6], fields[7] = len(primary), len(gain_map), len(primary) - origin
    layout.pack_into(primary, entries, *fields)
    return bytes(primary) + gain_map
