"""The paper's claims, each judged by a rule on the stored measurements."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .summary import Interval, against, exponent, growth, mean_interval, nearest_size, over_repeats, select
from .tables import TIMES, Config
from .typeset import Table

Claim = tuple[str, str, bool | None]  # what it says, what we measured, and whether it holds
_VERDICTS = {True: "reproduced", False: "not reproduced", None: "not testable here"}


def _lower(interval: Interval, what: str) -> tuple[str, bool | None]:
    return (
        (f"{what}: {interval.text(2)} over {interval.size} scenes", bool(interval.high < 1))
        if interval.size > 1
        else ("too few scenes", None)
    )


def _higher(interval: Interval, what: str) -> tuple[str, bool | None]:
    return (
        (f"{what}: {interval.text(1)} over {interval.size} scenes", bool(interval.low > 0))
        if interval.size > 1
        else ("too few scenes", None)
    )


def _quality_claims(table: pd.DataFrame) -> Iterator[Claim]:
    quality, ablation = select(table, experiment="quality"), select(table, experiment="ablation")
    dark = quality[quality["scene"].str.endswith(" darker")]
    yield (
        "It corrects parallax that one homography cannot (1)",
        *_lower(against(quality, "epe", "paper", "SIFT + RANSAC"), "error over SIFT + RANSAC's"),
    )
    yield (
        "In the dark, its matcher finds more reliable matches than SIFT (3.1)",
        *_higher(against(dark, "matches_correct", "paper", "SIFT clean"), "more correct matches than SIFT clean"),
    )
    yield (
        "Its matches are spread more evenly than SIFT's (3.1)",
        *_higher(against(quality, "match_spread", "paper", "SIFT clean"), "points more of the frame covered"),
    )
    yield (
        "It registers more accurately than the fastest dense flow (3.1)",
        *_lower(
            against(quality, "epe", "paper", "DIS fast"), "error over that of DIS fast, standing in for Bao et al."
        ),
    )
    for claim, variant in {
        "Equalization helps across exposures (3)": "no equalization",
        "Eq. 2 keeps edges from passing for corners, and so helps (2.2)": "no Eq. 2",
        "The pyramid extends the search (2.2)": "no pyramid",
        "Weeding removes harmful matches (2.3)": "no weeding",
        "The union of inliers keeps what RANSAC would drop (2.3)": "plain RANSAC",
        "Edge-aware propagation beats plain interpolation (2.4)": "edge-blind interpolation",
    }.items():
        yield claim, *_lower(against(ablation, "epe", "paper", variant), f"error over that with {variant}")
    yield (
        "The SSIM weight repairs errors of the flow (2.5)",
        *_higher(against(ablation, "ghost_psnr", "paper", "no SSIM weight"), "dB of ghost PSNR gained"),
    )
    snr = select(table, experiment="metering", measure="snr").pivot_table(
        index="scene", columns="method", values="value"
    )
    gain = mean_interval(
        (snr["metered"] - snr[snr.drop(columns="metered").mean().idxmax()]).to_numpy(), geometric=False
    )
    yield "Choosing the gap by underexposed pixels works well (2.1)", *_higher(gain, "dB over the best fixed gap")


def _speed_claims(timing: pd.DataFrame) -> Iterator[Claim]:
    for size, label, factor in ((0.3, "VGA", 3.5), (5, "5 MP", 11)):
        at = nearest_size(timing, size)
        ratio = (
            over_repeats(at, "register/total", method="DIS fast").centre
            / over_repeats(at, "register/total", method="paper").centre
        )
        measured = np.isfinite(ratio) and abs(at["megapixels"].max() / size - 1) < 0.2
        finding = (
            (
                f"speed-up over DIS fast, standing in for Bao et al., both on the CPU: {ratio:.2f}{TIMES}",
                bool(ratio >= factor),
            )
            if measured
            else (f"not timed at {label}", None)
        )
        yield f"At {label} it is {factor}{TIMES} faster than the fastest dense flow (3.2)", finding[0], finding[1]
    power = exponent(growth(timing, "register/total", "paper"))
    verdict = bool(power < 0.95) if np.isfinite(power) else None
    yield "Its time grows more slowly than the pixels (3.2)", f"fitted exponent {power:.2f}", verdict
    yield (
        "5 MP takes 147 ms with a GTX Titan and 677 ms on a tablet (3.2)",
        "needs that hardware; Table 2 has our times",
        None,
    )
    yield (
        f"It is about 2,000{TIMES} faster than Sen et al. and Hu et al., at like quality (3.1, 3.2)",
        "needs their code, which the config can add as a method",
        None,
    )


def claims(table: pd.DataFrame, _config: Config) -> Table:
    found = [*_quality_claims(table), *_speed_claims(select(table, experiment="timing"))]
    caption = (
        "The paper's claims, with its sections, judged on the paper preset. "
        "A comparison counts as reproduced when its whole 95% interval over scenes is on the claimed side. "
        "DIS is newer than the paper."
    )
    return Table(
        caption,
        ["Claim", "Our measurement", "Verdict"],
        [[claim, finding, _VERDICTS[holds]] for claim, finding, holds in found],
    )
