"""Fits the network to examples by AdamW, with a cross-entropy that is weighted by the examples' costs.

With p as the network's probability of yes, the loss is -(cost of no) * log(p) - (cost of yes) * log(1 - p). It is least
where p is over a half exactly if yes is the cheaper answer.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np
import torch

from ..._core.frames import Array
from .examples import Examples
from .model import Model

# Each step uses this many examples.
_BATCH = 24
# These are the peak learning rate of the one-cycle schedule, and AdamW's weight decay.
_LEARNING_RATE, _WEIGHT_DECAY = 8e-3, 0.03
# These weight the losses of the mismatch and of the two ghosts. A mismatch's costs are about five times a ghost's.
_OUTPUT_WEIGHTS = 0.2, 1, 1


def _loss(log_odds: torch.Tensor, costs: torch.Tensor) -> torch.Tensor:
    """Return the cost-weighted cross-entropy of (n, h, w, 3) log odds, given (n, h, w, 2, 3) costs."""
    of_no, of_yes = costs.unbind(3)
    entropy = (of_no + of_yes) * torch.nn.functional.softplus(log_odds) - of_no * log_odds
    return entropy.mean(dim=(0, 1, 2)) @ torch.tensor(_OUTPUT_WEIGHTS)


def _batch(parts: Sequence[Examples], rng: np.random.Generator) -> list[torch.Tensor]:
    """Return the features and the costs of random examples, all flipped and transposed in the same random way."""
    picks = [(parts[part], rng.integers(len(parts[part].costs))) for part in rng.integers(len(parts), size=_BATCH)]
    flips, turned = [axis for axis in (1, 2) if rng.random() < 0.5], rng.random() < 0.5
    batch = [torch.from_numpy(np.array([part[field][at] for part, at in picks])).flip(flips) for field in range(2)]
    return [(values.transpose(1, 2) if turned else values).contiguous().float() for values in batch]


def fit(parts: Sequence[Examples], steps: int, seed: int) -> dict[str, Array]:
    """Return the exported weights after `steps` batches from the examples in `parts`."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # More threads would change the order of sums, and so the weights.
    rng, model = np.random.default_rng(seed), Model().to(memory_format=torch.channels_last)
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, total_steps=steps, pct_start=0.1)
    losses = []
    for step in range(1, steps + 1):
        features, costs = _batch(parts, rng)
        loss = _loss(model(features), costs)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        if step % 200 == 0:
            logging.info("step %d of %d: loss %.4f", step, steps, np.mean(losses[-200:]))
    return model.export()
