"""This module interprets XMP properties, and tells which stop being true once a picture is merged and encoded anew."""

from __future__ import annotations

from .xmp import Xmp

_GPANO = "http://ns.google.com/photos/1.0/panorama/"
_TIFF = "http://ns.adobe.com/tiff/1.0/"
# No property is copied from a namespace that begins with one of these, after its scheme and in lower case.
_UNTRUE_FAMILIES = (
    # These describe gain maps, depth, mattes, motion photos, second views, and the containers that hold them.
    "ns.adobe.com/hdr-gain-map/",
    "ns.adobe.com/hdr-metadata/",
    "ns.apple.com/hdrgainmap/",
    "ns.apple.com/pixeldatainfo/",
    "ns.apple.com/depth",
    "ns.apple.com/portrait",
    "ns.apple.com/semanticsegmentationmatte/",
    "ns.google.com/photos/",  # GPano is exempt from this one.
    "ns.xdm.org/photos/",
    "ns.xiaomi.com/photos/",
    "ns.oplus.com/photos/",
    # These hold develop settings, which would be applied a second time.
    "ns.adobe.com/camera-raw",
    "darktable.sf.net/",
    # These describe the source file's identity, history, thumbnails and extended packet.
    "ns.adobe.com/xap/1.0/mm/",
    "ns.adobe.com/xap/1.0/g/img/",
    "ns.adobe.com/xmp/note/",
    "www.gimp.org/xmp/",
)
# These single properties are not copied either. They are listed by namespace, and separated by spaces.
_UNTRUE_NAMES = {
    "http://ns.adobe.com/xap/1.0/": "CreatorTool MetadataDate ModifyDate Thumbnails",
    "http://ns.adobe.com/exif/1.0/": (
        "CFAPattern ColorSpace ComponentsConfiguration CompressedBitsPerPixel ImageUniqueID MakerNote NativeDigest "
        "PixelXDimension PixelYDimension SubjectArea SubjectLocation"
    ),
    "http://cipa.jp/exif/1.0/": "Gamma ImageUniqueID InteroperabilityIndex",
    "http://ns.adobe.com/photoshop/1.0/": (
        "ColorMode DocumentAncestors EmbeddedXMPDigest History ICCProfile LegacyIPTCDigest SidecarForExtension "
        "TextLayers"
    ),
    "http://purl.org/dc/elements/1.1/": "format",
    "http://purl.org/dc/terms/": "provenance",  # It points to a signature of the source's bytes.
    "http://www.digikam.org/ns/1.0/": "ImageHistory ImageUniqueID",
    "http://ns.acdsee.com/iptc/1.0/": "dpp rpp",  # These are develop settings.
}
_UNTRUE = {(namespace, name) for namespace, names in _UNTRUE_NAMES.items() for name in names.split()}
# Only these properties of the TIFF namespace are copied. The rest describe how the file is stored.
_TRUE_OF_TIFF = ("Artist", "Copyright", "ImageDescription", "Make", "Model")
_REGIONS = {
    ("http://www.metadataworkinggroup.com/schemas/regions/", "Regions"),
    ("http://ns.microsoft.com/photo/1.2/", "RegionInfo"),
    ("http://iptc.org/std/Iptc4xmpExt/2008-02-29/", "ImageRegion"),
    ("http://ns.acdsee.com/regions/", "Regions"),
}


def is_untrue_of_output(namespace: str, name: str) -> bool:
    """Return whether a frame's property would be untrue of a picture made from it, and so must not be copied."""
    if namespace == _TIFF:
        return name not in _TRUE_OF_TIFF
    family = namespace.lower().rpartition("://")[2]
    return (namespace, name) in _UNTRUE or (namespace != _GPANO and family.startswith(_UNTRUE_FAMILIES))


def is_region(namespace: str, name: str) -> bool:
    """Return whether a property marks regions such as faces, whose positions are wrong once the picture is turned."""
    return (namespace, name) in _REGIONS


def is_full_circle(xmp: Xmp) -> bool:
    """Return whether the GPano properties describe a panorama of 360 degrees, whose left and right edges meet."""
    if xmp.text(_GPANO, "ProjectionType").lower() not in ("equirectangular", "cylindrical"):
        return False
    cropped, full = xmp.text(_GPANO, "CroppedAreaImageWidthPixels"), xmp.text(_GPANO, "FullPanoWidthPixels")
    try:
        return not (cropped and full) or float(cropped) == float(full)
    except ValueError:
        return False
