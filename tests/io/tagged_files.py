"""These helpers make small files of each format that carry given metadata, and read the metadata back."""

import io
import struct
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pillow_heif
import tifffile
from PIL import Image

from lnrreg.io.reading.header import read_header
from lnrreg.io.writing.formats import plan_output
from lnrreg.io.writing.write import Extras, write_picture

NAMESPACES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "dc": "http://purl.org/dc/elements/1.1/",
    "GPano": "http://ns.google.com/photos/1.0/panorama/",
    "GCamera": "http://ns.google.com/photos/1.0/camera/",
    "GDepth": "http://ns.google.com/photos/1.0/depthmap/",
    "Container": "http://ns.google.com/photos/1.0/container/",
    "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    "HDRGainMap": "http://ns.apple.com/HDRGainMap/1.0/",
    "tiff": "http://ns.adobe.com/tiff/1.0/",
    "exif": "http://ns.adobe.com/exif/1.0/",
    "crs": "http://ns.adobe.com/camera-raw-settings/1.0/",
    "xmpMM": "http://ns.adobe.com/xap/1.0/mm/",
    "xmpNote": "http://ns.adobe.com/xmp/note/",
    "mwg-rs": "http://www.metadataworkinggroup.com/schemas/regions/",
    "own": "urn:a-studio",
}
PIXELS = np.full((64, 96, 3), 90, np.uint8)
STANDARD, EXTENDED = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"


def packet(attributes='xmp:Rating="4"', elements=""):
    declarations = " ".join(f'xmlns:{prefix}="{namespace}"' for prefix, namespace in NAMESPACES.items())
    return (
        f'<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
        f'<rdf:RDF {declarations}><rdf:Description rdf:about="uuid:1" {attributes}/>'
        f'<rdf:Description>{elements}</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
    ).encode()


def encoded(kind, pixels=PIXELS, **options):
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, kind, **options)
    return stream.getvalue()


def jpeg_with(*contents):
    segments = b"".join(b"\xff\xe1" + struct.pack(">H", len(content) + 2) + content for content in contents)
    return b"\xff\xd8" + segments + encoded("JPEG")[2:]


def png_with(chunk, pixels=PIXELS, at=33):
    whole = encoded("PNG", pixels)
    return whole[:at] + struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) + whole[at:]


def tiff_with(xmp, tags=(), pixels=PIXELS, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, pixels, extratags=[(700, "B", len(xmp), xmp), *tags], metadata=None, **options)
    return stream.getvalue()


def heic_with(xmp):
    stream = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(PIXELS)).save(stream, xmp=xmp)
    return stream.getvalue()


SOURCES = {
    "jpeg": lambda xmp: jpeg_with(STANDARD + xmp),
    "png": lambda xmp: png_with(b"iTXtXML:com.adobe.xmp\0\0\0\0\0" + xmp),
    "png, packed": lambda xmp: png_with(b"iTXtXML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(xmp)),
    "png, at the end": lambda xmp: png_with(b"iTXtXML:com.adobe.xmp\0\0\0\0\0" + xmp, at=-12),
    "png, in hexadecimal": lambda xmp: png_with(
        b"zTXtRaw profile type xmp\0\0" + zlib.compress(f"\nxmp\n{len(xmp):8}\n{xmp.hex(chr(10), -36)}\n".encode())
    ),
    "tiff": tiff_with,
    "bigtiff": lambda xmp: tiff_with(xmp, bigtiff=True, byteorder=">"),
    "webp": lambda xmp: encoded("WEBP", xmp=xmp),
    "heic": heic_with,
    "dng": lambda xmp: tiff_with(
        xmp,
        [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (271, "s", 0, "Test")],
        PIXELS[..., 0].astype("u2"),
        photometric="cfa",
    ),
}


def tags_in(content):
    Path("source").write_bytes(content)
    return read_header(Path("source")).tags


def properties_in(path):
    """Return a file's XMP properties by "prefix:name", as Pillow and ElementTree read them."""
    with Image.open(path) as image:
        xmp = image.info.get("xmp")
    if not xmp:
        return {}
    prefixes = {f"{{{namespace}": prefix for prefix, namespace in NAMESPACES.items()}
    (description,) = ElementTree.fromstring(xmp)[0]
    found = description.attrib | {element.tag: list(element.itertext()) for element in description}
    assert found.pop(f"{{{NAMESPACES['rdf']}}}about") == ""
    return {f"{prefixes[key.split('}')[0]]}:{key.split('}')[1]}": value for key, value in found.items()}


def saved(tags, suffix="jpg"):
    path = Path(f"out.{suffix}")
    write_picture(path, PIXELS, plan_output(path), Extras(tags))
    return path
