"""Tests the conclusions that are drawn on the paper's claims."""

import pandas as pd
import pytest

from lnrreg.evaluation import records
from lnrreg.evaluation.report import claims


@pytest.mark.parametrize(
    ("errors", "conclusion"),
    [
        ([1, 1.2, 0.9], "reproduced"),
        ([1, 4, 3], "inconclusive"),
        ([3, 4, 3], "contradicted"),
        ([1.93, 1.96, 1.99], "negligible"),
        ([1], "not testable here"),
    ],
)
def test_the_conclusion_on_a_claim_follows_the_measurements(errors, conclusion):
    rows = [records.Record("d", str(n), "paper", "epe", error) for n, error in enumerate(errors)]
    rows += [records.Record("d", str(n), "SIFT + RANSAC", "epe", 2) for n in range(3)]
    snr = [records.Record("d", "a", name, "snr", 30) for name in ("metered", "fixed")]
    table = pd.concat([records.as_table(rows, "quality", 0), records.as_table(snr, "metering", 0)])
    assert claims.claims(table, {}).rows[0][2] == conclusion


def test_each_group_of_datasets_gets_its_own_conclusion():
    rows = [
        records.Record(dataset, str(n), method, "epe", error + n / 10)
        for dataset, own in {"made": 1, "real": 4, "other": 9}.items()
        for method, error in {"paper": own, "SIFT + RANSAC": 2}.items()
        for n in range(3)
    ]
    groups = {"simulated": ["made"], "photographed": ["real", "absent"], "unused": ["absent"]}
    table = claims.claims(records.as_table(rows, "quality", 0), {"claims": groups})
    assert [row[2:] for row in table.rows if "parallax" in row[0]] == [
        ["reproduced", "simulated"],
        ["contradicted", "photographed"],
    ]


@pytest.mark.parametrize(("at_400", "conclusion"), [(1.0, "negligible"), (0.5, "reproduced"), (1.5, "contradicted")])
def test_the_claim_of_a_large_sigma_is_reproduced_only_if_it_lowers_the_error(at_400, conclusion):
    rows = [
        records.Record("s", str(scene), "paper", "epe", scene * factor, setting=sigma)
        for scene in (1, 2, 3)
        for sigma, factor in {25: 1, 400: at_400}.items()
    ]
    table = claims.claims(records.as_table(rows, "sweep", 0), {"sweeps": {"s": {"vary": "sigma_s"}}})
    assert [row[2] for row in table.rows if "large σs" in row[0]] == [conclusion]


def test_a_fixed_cost_does_not_hide_superlinear_growth():
    rows = [
        records.Record("street", "0", method, measure, seconds, size, setting=repeat)
        for size in (0.3, 1, 5, 12)
        for measure, seconds in {"register/total": size**0.5, "fuse/total": 0.5 + size**1.2}.items()
        for method in ("paper", "DIS fast")
        for repeat in range(3)
    ]
    table = claims.claims(records.as_table(rows, "timing", 0), {})
    assert [row[2] for row in table.rows if "more slowly" in row[0]] == ["reproduced", "contradicted"]
