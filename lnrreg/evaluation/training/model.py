"""Builds the network in PyTorch, and exports its weights for our own kernels."""

from __future__ import annotations

import torch
from torch import nn

from ..._core.comparison.features import FEATURES
from ..._core.comparison.layers import LAYERS, OUTPUTS
from ..._core.frames import Array


class Model(nn.Module):
    """This is the network of `LAYERS`. Each layer has a batch normalization, which `export` folds into its weights."""

    def __init__(self) -> None:
        super().__init__()
        channels = {"features": FEATURES} | {layer.name: layer.channels for layer in LAYERS}
        self.convolutions, self.norms = nn.ModuleDict(), nn.ModuleDict()
        for name, source, count, size, stride, _ in LAYERS:
            self.convolutions[name] = nn.Conv2d(
                channels[source],
                count,
                size,
                stride,
                size // 2,
                bias=False,
                padding_mode="replicate" if size > 1 else "zeros",
            )
            self.norms[name] = nn.BatchNorm2d(count)
        self.outputs = nn.Conv2d(LAYERS[-1].channels, OUTPUTS, 1)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Return (n, h, w, 3) log odds for (n, h, w, 16) features."""
        results = {"features": features.permute(0, 3, 1, 2)}
        for layer in LAYERS:
            result = self.norms[layer.name](self.convolutions[layer.name](results[layer.source]))
            if layer.coarser:
                enlarged = nn.functional.interpolate(results[layer.coarser], scale_factor=2)
                result = result + enlarged[..., : result.shape[2], : result.shape[3]]
            results[layer.name] = torch.relu(result)
        return self.outputs(results[LAYERS[-1].name]).permute(0, 2, 3, 1)

    def export(self) -> dict[str, Array]:
        """Return each layer's (size, size, inputs, outputs) kernel and its biases, as float16."""
        folded = {
            name: nn.utils.fuse_conv_bn_eval(convolution.eval(), self.norms[name].eval())
            for name, convolution in self.convolutions.items()
        }
        arrays = {}
        for name, convolution in (folded | {"outputs": self.outputs}).items():
            arrays[f"{name}.kernel"] = convolution.weight.detach().permute(2, 3, 1, 0).half().contiguous().numpy()
            arrays[f"{name}.bias"] = convolution.bias.detach().half().numpy()
        return arrays
