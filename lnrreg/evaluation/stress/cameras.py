"""Simulates consumer cameras, with the effects that a plain gamma curve lacks.

These are veiling glare, noise, drifting white balance, saturation, a tone curve for each channel, sharpening and JPEG.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb

# These are the weights of red, green and blue in luma.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# A tone curve is tabulated at these square roots of the light.
_LEVELS = np.linspace(0, 1, 4096)


@dataclass(frozen=True)
class Camera:
    """Holds the settings of one simulated camera, and takes frames with them."""

    curves: Array  # This (3, levels) table gives each channel's coded value, indexed by the square root of the light.
    saturation: tuple[float, float]  # Chroma is scaled by these, in linear light and after the curve.
    drift: float  # The red and blue gains move by at most this share from one frame to the next.
    glare: float  # The lens spreads this share of the light over the frame.
    sharpening: float  # This is the gain of an unsharp mask on the luma.
    full_well: float  # A pixel holds this many electrons at white.
    read_noise: float  # This is a standard deviation, in electrons.
    quality: int | None  # Frames are coded as 4:2:0 JPEGs of this quality, or losslessly if it is None.

    def describe(self) -> str:
        """Return a short description of the camera's coding, saturation and drift of white balance."""
        coding = f"JPEG {self.quality}" if self.quality else "PNG"
        return f"{coding}, saturation {np.prod(self.saturation):.2f}, drift {self.drift:.0%}"

    def white_balances(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, 3) RGB gains that drift in one direction, as automatic white balance does in a bracket."""
        warmth = rng.choice([-1, 1]) * self.drift * rng.uniform(0.5, 1, count).cumsum() / max(1, (count - 1) / 2)
        return np.exp(np.outer(warmth - warmth.mean(), [1, 0, -1])).astype("f4")

    def with_glare(self, light: Array) -> Array:
        """Return `light` with veiling glare added: half of it a wide blur of the light, and half its mean."""
        small = cv2.resize(light, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA)
        veil = cv2.resize(cv2.GaussianBlur(small, (0, 0), 6), light.shape[1::-1]) + light.mean(axis=(0, 1))
        return light + np.float32(self.glare / 2) * veil

    def shoot(self, light: Array, gains: Array, rng: np.random.Generator) -> Array:
        """Return a uint8 frame of `light` on the sensor, in which 1 just clips, under the white balance `gains`."""
        electrons = light * np.float32(self.full_well)
        electrons += np.sqrt(electrons + self.read_noise**2) * rng.standard_normal(light.shape, np.float32)
        linear = _saturated(np.minimum(electrons * (gains / np.float32(self.full_well)), 1), self.saturation[0])
        knots = (np.sqrt(linear.clip(0, 1)) * (len(_LEVELS) - 1) + 0.5).astype(np.intp)
        coded = _saturated(np.dstack([self.curves[k][knots[..., k]] for k in range(3)]), self.saturation[1])
        luma = coded @ _LUMA
        coded += (self.sharpening * (luma - cv2.GaussianBlur(luma, (0, 0), 1)))[..., None]
        frame = (coded.clip(0, 1) * 255 + 0.5).astype(np.uint8)
        return frame if self.quality is None else through_jpeg(frame, self.quality)


def through_jpeg(frame: Array, quality: int) -> Array:
    """Return a uint8 RGB frame as it is after a 4:2:0 JPEG of that quality."""
    options = [cv2.IMWRITE_JPEG_QUALITY, quality]
    options += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420]
    return cv2.imdecode(cv2.imencode(".jpg", frame[..., ::-1], options)[1], cv2.IMREAD_COLOR)[..., ::-1].copy()


def _saturated(colours: Array, gain: float) -> Array:
    """Return the colours with their difference from their own luma multiplied by `gain`."""
    return cv2.transform(colours, gain * np.eye(3, dtype="f4") + (1 - gain) * np.tile(_LUMA, (3, 1)))


def _curve(toe: float, shoulder: float, black: float) -> Array:
    """Return the sRGB curve at `_LEVELS`, with a toe, a shoulder and a black level.

    `toe` darkens the shadows, `shoulder` rolls off the highlights, and coded values under `black` become negative, for
    the caller to clip.
    """
    light = _LEVELS**2
    light = light * light / (light + toe + 1e-9) * (1 + toe)
    light = light * (1 + shoulder) / (1 + shoulder * light)
    return (srgb.encode(light) - black) / (1 - black)


def draw_camera(rng: np.random.Generator) -> Camera:
    """Return a camera with random settings."""

    def sometimes(most: float) -> float:
        """Return a uniform random value up to `most`, or zero in 30% of the draws."""
        return float(rng.uniform(0, most) * (rng.random() < 0.7))

    shared = np.array([sometimes(0.03), sometimes(2.5), sometimes(0.03)])
    return Camera(
        curves=np.array([_curve(*shared * rng.uniform(0.7, 1.3, 3)) for _ in range(3)], np.float32).clip(0),
        saturation=(1 + sometimes(0.3), 1 + sometimes(0.25)),
        drift=sometimes(0.15) * (rng.random() < 0.5),
        glare=sometimes(0.02),
        sharpening=sometimes(1.0),
        full_well=float(np.exp(rng.uniform(np.log(2500), np.log(40_000)))),
        read_noise=rng.uniform(1.5, 4),
        quality=int(rng.integers(75, 99)) if rng.random() < 0.8 else None,
    )
