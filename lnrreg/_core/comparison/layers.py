"""Lists the network's layers, for training and for inference alike.

The network is a small feature pyramid (Lin et al., 2017). Strided convolutions take the features down four times, so
that a place is judged with its surroundings. On the way back, each size adds its own features to the coarser result.
"""

from __future__ import annotations

from typing import NamedTuple


class Layer(NamedTuple):
    """A convolution with repeated borders, followed by a rectifier."""

    name: str
    source: str  # the layer whose result it reads
    channels: int  # a multiple of 16
    size: int  # of the square kernel
    stride: int = 1
    coarser: str | None = None  # a layer of half the size, whose result is added before the rectifier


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
