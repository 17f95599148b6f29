"""Scores a file of weights on examples, with the kernels that the library runs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..._core.comparison.network import forward, read_weights
from ..report.typeset import Table
from .examples import Examples

_DECISIONS = "Mismatch", "Ghost in the brighter frame", "Ghost in the darker frame"


def validation_table(weights: Path, parts: Mapping[str, Examples]) -> Table:
    """Return the mean cost of the network's decisions, beside those of the two fixed answers and of the best ones."""
    rows = []
    for name, (features, costs) in parts.items():
        says_yes = np.array([forward(one.astype("f4"), read_weights(weights)) > 0 for one in features])
        for output, decision in enumerate(_DECISIONS):
            of_no, of_yes = (costs[..., answer, output].astype("f4") for answer in range(2))
            results = np.where(says_yes[:, output], of_yes, of_no), of_no, of_yes, np.minimum(of_no, of_yes)
            rows.append([name, decision, *(f"{100 * result.mean():.2f}" for result in results)])
    return Table(
        "The mean cost of each decision, in percent of the worst. No real scene of the validation is trained on.",
        ["Examples", "Decision", "The network", "Always no", "Always yes", "The best answers"],
        rows,
    )
