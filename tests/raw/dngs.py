"""These helpers make the DNG files of a simulated camera, whose primaries are sRGB's or a `mixing` of them."""

import struct
from pathlib import Path

import numpy as np
import tifffile

WHITE = 16383
NEUTRAL = np.array([0.5, 1, 0.7])
XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
LIST_1, LIST_2, LIST_3 = 51008, 51009, 51022


def mosaic(colours):
    """Return the (H, W) samples that an RGGB Bayer filter takes from (H, W, 3) colours."""
    rows, columns = np.indices(colours.shape[:2])
    return colours[rows, columns, rows % 2 + columns % 2]


def sense(light, *, black=512, level=WHITE, spread=0, noise=1.0, seed=0):
    """Return the (H, W, 3) uint16 values that the sensor records for `light`, with noise.

    A light of 1 takes green to the stated white. The sensor saturates at `level`, with a standard deviation of
    `spread`.
    """
    rng = np.random.default_rng(seed)
    signal = np.atleast_3d(light) * NEUTRAL * (WHITE - np.max(black))
    values = black + signal + noise * rng.normal(0, np.sqrt(signal / 2 + 4))
    return np.rint(np.minimum(values, level + rng.normal(0, spread, values.shape))).clip(0, WHITE).astype("u2")


def rationals(values):
    return [part for value in np.ravel(values) for part in (round(value * 10000), 10000)]


def write_dng(path, values, *, black=512, iso=100, mixing=None, tags=(), below_preview=False, **options):
    """Write a mosaic DNG if `values` is (H, W), or a linear DNG if it is (H, W, 3), and return its path."""
    camera = [
        (271, "s", 0, "Test"),
        (34855, "H", 1, iso),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Test"),
        (50721, "2i", 9, rationals(NEUTRAL[:, None] * (XYZ_TO_SRGB if mixing is None else mixing @ XYZ_TO_SRGB))),
        (50728, "2I", 3, rationals(NEUTRAL)),
        (50778, "H", 1, 21),
    ]
    planes = 1 if values.ndim == 2 else 3
    blacks = [black] * planes if np.isscalar(black) else black
    sensor = [(50714, "H", len(blacks), blacks), (50717, "H", planes, [WHITE] * planes), *tags]
    sensor += [(50713, "H", 2, (2, 2))] * (len(blacks) == 4)
    sensor += [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))] * (planes == 1)
    options |= {"photometric": 32803} if planes == 1 else {"photometric": 34892, "planarconfig": "contig"}
    with tifffile.TiffWriter(path) as tiff:
        if below_preview:
            tiff.write(np.zeros((16, 16, 3), "u1"), subfiletype=1, subifds=1, extratags=camera, metadata=None)
        tiff.write(values, extratags=sensor + camera * (not below_preview), metadata=None, **options)
    return Path(path)


def opcode(code, data, *, optional=False):
    return struct.pack(">4I", code, 0x01030000, optional, len(data)) + data


def opcode_list(tag, *opcodes):
    data = struct.pack(">I", len(opcodes)) + b"".join(opcodes)
    return tag, 7, len(data), data


def gain_map(gains, shape, *, corner=(0, 0), pitch=1, planes=1):
    """Return a GainMap opcode whose grid of `gains` spans a picture of this `shape`."""
    gains = np.atleast_3d(gains)
    down, across, depth = gains.shape
    grid = down, across, 1 / (down - 1), 1 / (across - 1), 0, 0, depth
    lead = struct.pack(">10I4dI", *corner, *shape, 0, planes, pitch, pitch, *grid)
    return opcode(9, lead + gains.astype(">f4").tobytes())
