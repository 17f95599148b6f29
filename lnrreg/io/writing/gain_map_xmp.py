"""This module adds an XMP description of the gain map to an Ultra HDR file.

libvips writes only the ISO 21496-1 description, which Android reads from version 15 on. The file is two JPEGs, the
primary picture and then the gain map. A Multi-Picture Format (MPF) index in the first gives their sizes and offsets,
which must be corrected once the XMP has been inserted.
"""

from __future__ import annotations

import io
import struct

from PIL import Image

from .. import jpeg
from ..xmp import RDF, Xmp, parse_xmp

_MPF = b"MPF\0"
_MP_ENTRIES = 0xB002  # This tag of the MPF index holds an entry for each picture.
_MP_ENTRY = "IIIHH"  # An entry holds a picture's attributes, its size, its offset and two dependent pictures.
_CONTAINER = "http://ns.google.com/photos/1.0/container/"


def _gain_map_xmp(parameters: dict[str, float], elements: str = "") -> Xmp:
    """Return XMP that has the `hdrgm` version, these `hdrgm` parameters, and any further XML `elements`."""
    attributes = " ".join(f'hdrgm:{name}="{value}"' for name, value in {"Version": "1.0", **parameters}.items())
    return parse_xmp(
        f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" '
        f'xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/">'
        f"<rdf:Description {attributes}>{elements}</rdf:Description></rdf:RDF>".encode()
    )


def _directory(gain_map_size: int) -> str:
    """Return the XML of the container directory, which lists both pictures and the gain map's size in bytes."""
    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item {item} Item:Mime="image/jpeg"/></rdf:li>'
        for item in ('Item:Semantic="Primary"', f'Item:Semantic="GainMap" Item:Length="{gain_map_size}"')
    )
    return f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>"


def _with_packet(image: bytes, packet: bytes) -> bytes:
    """Return a JPEG with `packet` in place of any XMP that it had, after its opening JFIF and EXIF segments."""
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
    """Locate the MPF index in a JPEG.

    Return the position from which its offsets count, the position of its two entries, and the layout of those.
    """
    start, size = next(
        (start, size)
        for marker, start, size in jpeg.segments(io.BytesIO(image))
        if marker == jpeg.APP2 and image.startswith(_MPF, start)
    )
    origin, index = start + len(_MPF), Image.Exif()
    index.load(image[origin : start + size])
    return origin, image.index(index[_MP_ENTRIES], origin), struct.Struct(f"{index.endian}{_MP_ENTRY * 2}")


def with_gain_map_xmp(encoded: bytes, carried: Xmp, most_stops: float, offset: float) -> bytes:
    """Return the Ultra HDR file `encoded`, with its gain map described in XMP beside the `carried` properties.

    The gain map's values must stand for gains that rise evenly from 0 to `most_stops` stops. `offset` is the light that
    is added to both the ordinary and the HDR picture before their ratio is taken.
    """
    origin, entries, layout = _picture_index(encoded)
    fields = list(layout.unpack_from(encoded, entries))
    boundary = origin + fields[7]  # This is the second entry's offset, where the gain map begins.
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
    # The carried properties are cut to size first, so that they can never crowd out the directory.
    fitting = parse_xmp(carried.as_packet(jpeg.XMP_ROOM - 2 * len(own.as_packet())))
    primary = bytearray(_with_packet(encoded[:boundary], (own | fitting | own).as_packet(jpeg.XMP_ROOM)))
    origin, entries, _ = _picture_index(bytes(primary))
    # Correct the primary picture's size, and the gain map's size and offset.
    fields[1], fields[6], fields[7] = len(primary), len(gain_map), len(primary) - origin
    layout.pack_into(primary, entries, *fields)
    return bytes(primary) + gain_map
