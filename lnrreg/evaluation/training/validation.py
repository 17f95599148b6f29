"""Scores a file of weights on examples, using the same kernels that the library runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..._core.comparison.network import forward, read_weights
from ..records import Record, as_table
from ..report.tables import validation
from ..report.typeset import Table
from .examples import Examples

_DECISIONS = "Mismatch", "Ghost in the brighter frame", "Ghost in the darker frame"
_CLASSIFIERS = "The network", "Always no", "Always yes", "The best answers"


def validation_records(weights: Path, parts: Mapping[str, Examples]) -> Iterator[Record]:
    """Yield each example's mean cost, in percent, for each decision and each classifier.

    The classifiers are the network, the two that always give one answer, and the one that always gives the cheaper
    answer.
    """
    for name, (features, costs) in parts.items():
        says_yes = np.array([forward(one.astype("f4"), read_weights(weights)) > 0 for one in features])
        for output, decision in enumerate(_DECISIONS):
            of_no, of_yes = (costs[..., answer, output].astype("f4") for answer in range(2))
            results = np.where(says_yes[:, output], of_yes, of_no), of_no, of_yes, np.minimum(of_no, of_yes)
            for classifier, result in zip(_CLASSIFIERS, results, strict=True):
                yield from (
                    Record(name, str(n), classifier, decision, 100 * one.mean()) for n, one in enumerate(result)
                )


def validation_table(weights: Path, parts: Mapping[str, Examples]) -> Table:
    """Return the table of the mean costs that `validation_records` gives."""
    return validation(as_table(validation_records(weights, parts), "validation", 0), {})
