"""This module lists the network's layers, for training and for inference alike.

The network is a small feature pyramid (Lin et al. 2017, "Feature Pyramid Networks for Object Detection"). Strided
convolutions halve the features four times, so that the answer for a place depends on its surroundings. On the way back
up, each size adds its own features to the enlarged result of the coarser one.
"""

from __future__ import annotations

from typing import NamedTuple


class Layer(NamedTuple):
    """A layer is a convolution with repeated borders, followed by a rectifier (ReLU)."""

    name: str
    source: str  # This names the layer whose result is convolved.
    channels: int  # The number of outputs must be a multiple of 16.
    size: int  # This is the side of the square kernel.
    stride: int = 1
    coarser: str | None = None  # This names a layer of half the size, whose result is added before the rectifier.


LAYERS = (
    Layer("down0", "features", 16, 1),
    Layer("down1", "down0", 16, 3, stride=2),
    Layer("down2", "down1", 32, 3, stride=2),
    Layer("down3", "down2", 32, 3, stride=2),
    Layer("down4", "down3", 32, 3, stride=2),
    Layer("up4", "down4", 32, 3),
    Layer("join3", "down3", 32, 1, coarser="up4"),
    Layer("up3", "join3", 32, 3),
    Layer("join2", "down2", 32, 1, coarser="up3"),
    Layer("up2", "join2", 16, 3),
    Layer("join1", "down1", 16, 1, coarser="up2"),
    Layer("up1", "join1", 16, 3),
    Layer("join0", "down0", 16, 1, coarser="up1"),
)
# The outputs are linear in the last layer. They are the log odds that the frames show different things, and that the
# brighter or the darker frame is better replaced by its prediction from the other.
MISMATCH, GHOST_IN_BRIGHT, GHOST_IN_DARK = range(3)
OUTPUTS = 3
