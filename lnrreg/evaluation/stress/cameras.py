"""Consumer cameras, with the habits that a plain gamma curve lacks."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_LEVELS = np.linspace(0, 1, 4096)


@dataclass(frozen=True)
class Camera:
    curves: Array  # (3, levels): the coded value at the square root of the light
    saturation: tuple[float, float]  # gains of colour, in linear light and after the curve
    drift: float  # the most that red and blue gains move from one frame to the next, as a share
    glare: float  # the share of the light that the lens spreads over the frame
    sharpening: float
    full_well: float  # electrons at white
    read_noise: float  # electrons
    quality: int | None  # of a 4:2:0 JPEG

    def describe(self) -> str:
        coding = f"JPEG {self.quality}" if self.quality else "PNG"
        return f"{coding}, saturation {np.prod(self.saturation):.2f}, drift {self.drift:.0%}"

    def white_balances(self, count: int, rng: np.random.Generator) -> Array:
        """(count, 3) gains that go on in one direction, as automatic white balance does through a bracket."""
        warmth = rng.choice([-1, 1]) * self.drift * rng.uniform(0.5, 1, count).cumsum() / max(1, (count - 1) / 2)
        return np.exp(np.outer(warmth - warmth.mean(), [1, 0, -1])).astype("f4")

    def veiled(self, light: Array) -> Array:
        small = cv2.resize(light, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA)
        veil = cv2.resize(cv2.GaussianBlur(small, (0, 0), 6), light.shape[1::-1]) + light.mean(axis=(0, 1))
        return light + np.float32(self.glare / 2) * veil

    def shoot(self, light: Array, gains: Array, rng: np.random.Generator) -> Array:
        """A uint8 frame of `light` on the sensor, in which 1 just clips."""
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
    return cv2.transform(colours, gain * np.eye(3, dtype="f4") + (1 - gain) * np.tile(_LUMA, (3, 1)))


def _curve(toe: float, shoulder: float, black: float) -> Array:
    """sRGB, with shadows pressed down by `toe`, highlights rolled off by `shoulder`, and `black` cut off."""
    light = _LEVELS**2
    light = light * light / (light + toe + 1e-9) * (1 + toe)
    light = light * (1 + shoulder) / (1 + shoulder * light)
    return (srgb.encode(light) - black) / (1 - black)


def draw_camera(rng: np.random.Generator) -> Camera:
    def sometimes(most: float) -> float:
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
