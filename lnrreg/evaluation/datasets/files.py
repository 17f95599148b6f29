"""Reads the file formats in which datasets publish their frames and their ground truth."""

from __future__ import annotations

import io
import re
from pathlib import Path

import cv2
import numpy as np

from ..._core.errors import InputError
from ..._core.frames import Array, as_rgb, check_same_size


def read_raster(path: Path, flags: int = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH) -> Array:
    """Return a picture as RGB, or as one plane if `flags` is `IMREAD_GRAYSCALE`.

    The file is decoded from memory, so that a path that is not ASCII works too.
    """
    data = np.fromfile(path, np.uint8)
    image = cv2.imdecode(data, flags) if data.size else None
    if image is None:
        raise InputError(f"{path}: not an image, or truncated")
    return np.ascontiguousarray(image[..., ::-1]) if image.ndim == 3 else image


def read_stack(paths: list[Path]) -> Array:
    """Read pictures of one size, and return them as `stacked` does."""
    frames = [read_raster(path) for path in paths]
    check_same_size([frame.shape for frame in frames], [str(path) for path in paths])
    return stacked(frames)


def stacked(frames: list[Array]) -> Array:
    """Return the frames as one (N, H, W, 3) array, which is uint8 if they all are, and otherwise uint16."""
    dtype = np.dtype(np.uint8 if all(frame.dtype == np.uint8 for frame in frames) else np.uint16)
    return np.stack([as_rgb(frame, dtype) for frame in frames])


def read_plane(path: Path) -> Array:
    return read_raster(path, cv2.IMREAD_GRAYSCALE)


def read_pfm(path: Path) -> Array:
    """Return the (H, W) float32 values of a PFM file with one plane, top row first.

    Only the sign of the header's scale is used, which gives the byte order. The magnitude in Middlebury's files is not
    meant to be applied.
    """
    data = path.read_bytes()
    header = re.match(rb"Pf\s+(\d+)\s+(\d+)\s+(-?)[\d.e+-]+[ \r]*\n", data)
    if not header or len(data) - header.end() != 4 * int(header[1]) * int(header[2]):
        raise InputError(f"{path}: not a one-plane PFM file, or truncated")
    values = np.frombuffer(data, "<f4" if header[3] else ">f4", offset=header.end())
    return values.reshape(int(header[2]), int(header[1]))[::-1].astype("f4")


def is_known(flow: Array) -> Array:
    """Return where a `.flo` file gives a flow. Middlebury marks the rest with values over a billion."""
    return abs(flow).max(axis=2) < 1e8


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, or in UTF-16 as Windows saves it."""
    data = path.read_bytes()
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")


def read_numbers(path: Path, count: int) -> Array:
    """Return the numbers in a text file, which must hold exactly `count` finite ones, separated by white space."""
    text = read_text(path)
    try:
        numbers = np.array([float(word.replace("\N{MINUS SIGN}", "-")) for word in text.split()])
    except ValueError as error:
        raise InputError(f"{path}: expected {count} plain numbers ({error})") from None
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{path}: expected {count} finite numbers, found {len(numbers)} values")
    return numbers


def read_homography(path: Path) -> Array:
    """Return the 3 x 3 homography in a file of Oxford's plain text, or in OpenCV's XML copy of one."""
    if path.suffix != ".xml":
        return read_numbers(path, 9).reshape(3, 3)
    values = re.search(r"<data>([^<]*)</data>", path.read_text(errors="replace"))
    if not values or len(values[1].split()) != 9:
        raise InputError(f"{path}: holds no 3 x 3 matrix")
    return np.array(values[1].split(), float).reshape(3, 3)


def read_array(path: Path, count: int) -> Array:
    """Return exactly `count` finite numbers from a NumPy file."""
    try:
        numbers = np.load(path).astype(float).ravel()
    except (ValueError, EOFError, TypeError, AttributeError):
        raise InputError(f"{path}: not a NumPy file of numbers, or truncated") from None
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{path}: expected {count} finite numbers, found {len(numbers)} values")
    return numbers


def read_light(path: Path) -> Array:
    """Return (H, W, 3) float32 radiance as it is stored in a Radiance, OpenEXR, PFM, TIFF or NumPy file."""
    if path.suffix.lower() == ".exr":
        import OpenEXR

        try:
            channels = OpenEXR.File(io.BytesIO(path.read_bytes())).channels()
            light = channels["RGB" if "RGB" in channels else "RGBA"].pixels[..., :3]
        except (RuntimeError, ValueError, KeyError, IndexError):
            raise InputError(f"{path}: not an RGB OpenEXR file, or truncated") from None
    elif path.suffix.lower() == ".npy":
        try:
            light = np.load(path)
        except (ValueError, EOFError):
            raise InputError(f"{path}: not a NumPy file, or truncated") from None
    else:
        light = read_raster(path)
    if light.dtype.kind != "f" or light.shape[2:] != (3,):
        raise InputError(f"{path}: expected linear radiance as RGB floats, not {light.dtype} of shape {light.shape}")
    return light.astype("f4")


def read_radiance(path: Path) -> Array:
    """Return a radiance map with its negative, infinite and NaN values set to zero. A mostly black one is refused."""
    light = np.nan_to_num(read_light(path), posinf=0).clip(0)
    if not np.median(light.max(axis=2)) > 0:
        raise InputError(f"{path}: it is mostly black")
    return light


def by_brightness(frames: Array) -> Array:
    """Return the frames' indices in the order of their mean level, darkest first."""
    return np.argsort(frames[:, ::8, ::8].mean(axis=(1, 2, 3)), kind="stable")
