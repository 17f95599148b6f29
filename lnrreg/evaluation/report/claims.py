"""Tests each of the paper's claims by a fixed rule on the stored measurements, and makes the table of the results."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .columns import Config
from .origins import origins
from .summary import (
    NOTHING,
    Interval,
    against,
    by_scene,
    exponent,
    growth,
    mean_interval,
    nearest_size,
    over_repeats,
    select,
)
from .typeset import TIMES, Table, together

# A claim's row holds what the paper says, what we measured, and the conclusion.
Claim = tuple[str, str, str]
UNTESTED = "not testable here"
# These are the smallest effects that count: a share of an error or of the matches, a gain in decibels, and percentage
# points of the frame covered.
_SHARE, _DECIBELS, _POINTS = 0.05, 0.5, 5.0
# These are the paper's σs, in pixels, and the widest exposure gap that it claims to handle, in stops.
_PAPERS_SIGMA, _WIDEST_GAP = 400, 4
# A warp counts as still correct if its error is under this many times that of an easy pair.
_STILL_CORRECT = 2.0
# A displacement is large if it is over this share of the frame's longer side. That is the 10 px of the paper's search,
# on a level of 250 px.
_LARGE_DISPLACEMENT = 0.04
# Time is sublinear if it grows as a power of the pixels under this one, which timing noise alone does not give.
_SUBLINEAR = 0.9
# These claims are not tested, each for the reason given. The numbers are the paper's sections.
_UNTESTABLE = {
    "Two exposures capture most real scenes (2.1)": "needs a survey of real scenes",
    "Finer steps than 2, 3 or 4 stops make no visible difference (2.1)": "needs viewers",
    "The darkest frame is the best reference to match from (2.1)": "needs each scene's true flow in both directions",
    "Plain RANSAC is too expensive, and its weeding is fast (2.3)": "here both draw the same samples, at the same cost",
    "Weeding on n threads equals one run (2.3)": "true by construction, since the samples are drawn up front",
}
# Each of these claims is tested by comparing the paper's method with the named ablation of it.
_FLOW_ABLATIONS = {
    "Equalization helps across exposures (3)": "no equalization",
    "Eq. 2 keeps edges from passing for corners, and so helps (2.2)": "no Eq. 2",
    "The pyramid extends the search (2.2)": "no pyramid",
    "Weeding removes harmful matches (2.3)": "no weeding",
    "The union of inliers keeps what RANSAC would drop (2.3)": "plain RANSAC",
    "Edge-aware propagation beats plain interpolation (2.4)": "edge-blind interpolation",
}


def _conclusion(gain: Interval, least_effect: float) -> str:
    """Return the conclusion on a claim from the interval of a gain, which is positive where the claim holds.

    A claim is reproduced or contradicted if the interval leaves out zero and the mean is at least `least_effect` in
    size. Otherwise the gain is negligible if the whole interval lies under `least_effect`, and inconclusive if not.
    """
    if gain.size < 2:
        return UNTESTED
    if gain.low > 0 and gain.centre >= least_effect:
        return "reproduced"
    if gain.high < 0 and gain.centre <= -least_effect:
        return "contradicted"
    return "negligible" if gain.high < least_effect else "inconclusive"


def _from_bounds(*, reproduced: bool, contradicted: bool) -> str:
    """Return the conclusion on a claim that has one condition for holding and another for failing."""
    return "reproduced" if reproduced else "contradicted" if contradicted else "inconclusive"


def _finding(interval: Interval, what: str, digits: int) -> str:
    """Return the text of a measurement: what it is, its interval and its number of scenes."""
    return f"{what}: {interval.text(digits)} over {interval.size} scenes" if interval.size > 1 else "too few scenes"


def _test_lower(ratio: Interval, what: str) -> tuple[str, str]:
    """Return the measurement's text and the conclusion, for a claim that a ratio of errors is under 1."""
    gain = Interval(1 - ratio.centre, 1 - ratio.high, 1 - ratio.low, ratio.size)
    return _finding(ratio, what, 2), _conclusion(gain, _SHARE)


def _test_higher(gain: Interval, what: str, least_effect: float) -> tuple[str, str]:
    """Return the measurement's text and the conclusion, for a claim that a gain is positive."""
    return _finding(gain, what, 1), _conclusion(gain, least_effect)


def _large_displacements(quality: pd.DataFrame) -> pd.DataFrame:
    """Return the records of the scenes whose mean displacement is large."""
    moved = by_scene(quality, "displacement", method="paper")
    return quality[quality.set_index(["dataset", "scene"]).index.isin(moved.index[moved > _LARGE_DISPLACEMENT])]


def _quality_claims(table: pd.DataFrame) -> Iterator[Claim]:
    """Yield the claims about matches, flows and pictures, from one group of datasets' scores and ablations."""
    quality, ablation = select(table, experiment="quality"), select(table, experiment="ablation")
    dark = quality[quality["scene"].str.endswith(" darker")]
    theirs = select(dark, measure="matches_correct", method="SIFT clean")["value"].mean()
    yield (
        "It corrects parallax that one homography cannot (1)",
        *_test_lower(against(quality, "epe", "paper", "SIFT + RANSAC"), "error over SIFT + RANSAC's"),
    )
    yield (
        "In the dark, its matcher finds more reliable matches than SIFT (3.1)",
        *_test_higher(
            against(dark, "matches_correct", "paper", "SIFT clean"),
            "more correct matches than SIFT clean",
            _SHARE * theirs,
        ),
    )
    yield (
        "In the dark, those matches give a better warp than SIFT's (3.1)",
        *_test_lower(against(dark, "epe", "paper", "SIFT clean"), "error over SIFT clean's"),
    )
    yield (
        "SIFT follows large displacements, where its matcher fails (3.1)",
        *_test_lower(
            against(_large_displacements(quality), "epe", "SIFT clean", "paper"), "SIFT clean's error over its own"
        ),
    )
    yield (
        "Its matches are spread more evenly than SIFT's (3.1)",
        *_test_higher(
            against(quality, "match_spread", "paper", "SIFT clean"), "points more of the frame covered", _POINTS
        ),
    )
    yield (
        "It registers more accurately than the fastest dense flow (3.1)",
        *_test_lower(against(quality, "epe", "paper", "DIS fast"), "error over DIS fast's"),
    )
    for claim, variant in _FLOW_ABLATIONS.items():
        yield claim, *_test_lower(against(ablation, "epe", "paper", variant), f"error over that with {variant}")
    yield (
        "The SSIM weight repairs errors of the flow (2.5)",
        *_test_higher(against(ablation, "fused_psnr", "paper", "no SSIM weight"), "dB of PSNR gained", _DECIBELS),
    )


def _sweep_claims(table: pd.DataFrame, config: Config) -> Iterator[Claim]:
    """Yield the claims that compare two values of a sweep. Scenes are paired by order, since names hold the gap."""
    found = {}
    for name, spec in config.get("sweeps", {}).items():
        errors = select(table, experiment="sweep", dataset=name, method="paper", measure="epe")
        found[spec["vary"]] = errors.assign(scene=errors.groupby("setting").cumcount(), method=errors["setting"])
    sigmas, gaps = (found.get(vary, table[:0]) for vary in ("sigma_s", "gap"))
    least = min(sigmas["setting"], default=_PAPERS_SIGMA)
    ratio = against(sigmas, "epe", _PAPERS_SIGMA, least) if least < _PAPERS_SIGMA else NOTHING
    yield "A large σs is important (2.6)", *_test_lower(ratio, f"error at σs = {_PAPERS_SIGMA} over that at {least:g}")
    narrow = min(gaps["setting"][gaps["setting"] > 0], default=_WIDEST_GAP)
    ratio = against(gaps, "epe", _WIDEST_GAP, narrow) if narrow < _WIDEST_GAP else NOTHING
    holds = _from_bounds(reproduced=ratio.high < _STILL_CORRECT, contradicted=ratio.low > _STILL_CORRECT)
    yield (
        f"It warps correctly across {_WIDEST_GAP} stops (3.1)",
        _finding(ratio, f"error over that at a gap of {narrow:g}, where under {_STILL_CORRECT:g} passes", 2),
        holds if ratio.size > 1 else UNTESTED,
    )


def _metering_claim(metering: pd.DataFrame) -> Claim:
    """Return the claim about metering, tested against the fixed gap with the best mean signal-to-noise ratio."""
    snr = select(metering, measure="snr").pivot_table(index="scene", columns="method", values="value")
    gain = mean_interval(
        (snr["metered"] - snr[snr.drop(columns="metered").mean().idxmax()]).to_numpy(), geometric=False
    )
    return "Choosing the gap by underexposed pixels works well (2.1)", *_test_higher(
        gain, "dB over the best fixed gap", _DECIBELS
    )


def _speed_claims(timing: pd.DataFrame) -> Iterator[Claim]:
    """Yield the claims about speed, including two that need hardware or code that we lack."""
    for size, label, factor in ((0.3, "VGA", 3.5), (5, "5 MP", 11)):
        at, claim = (
            nearest_size(timing, size),
            f"At {label} it is {factor}{TIMES} faster than the fastest dense flow (3.2)",
        )
        theirs, ours = (over_repeats(at, "register/total", method=name) for name in ("DIS fast", "paper"))
        if not (theirs.size and ours.size and abs(at["megapixels"].max() / size - 1) < 0.2):
            yield claim, f"not timed at {label}", UNTESTED
            continue
        least, most = theirs.low / ours.high, theirs.high / ours.low
        result = _from_bounds(reproduced=least >= factor, contradicted=most < factor)
        yield claim, f"speed-up over DIS fast, both on the CPU: {theirs.centre / ours.centre:.2f}{TIMES}", result
    for task, name in {"register": "register", "fuse": "register and fuse"}.items():
        # The exponent is that between the two largest sizes, since fixed costs make small frames look sublinear.
        times = growth(timing, f"{task}/total", "paper").iloc[-2:]
        power, sizes = exponent(times), " to ".join(f"{size:.2g}" for size in times.index)
        result = _from_bounds(reproduced=power < _SUBLINEAR, contradicted=power > 1)
        measured = f"exponent {power:.2f} from {sizes} MP"
        finding = ("timed at one size only", UNTESTED) if np.isnan(power) else (measured, result)
        yield f"Its time to {name} grows more slowly than the pixels (3.2)", *finding
    yield (
        "5 MP takes 147 ms with a GTX Titan and 677 ms on a tablet (3.2)",
        "needs that hardware; Table 2 has our times",
        UNTESTED,
    )
    yield (
        f"It is about 2,000{TIMES} faster than Sen et al. and Hu et al., at like quality (3.1, 3.2)",
        "needs their code, which the config can add as a method",
        UNTESTED,
    )


def claims(table: pd.DataFrame, config: Config) -> Table:
    """Return the table of all the claims, or an empty one if the method `paper` was not run.

    Each group of datasets in the config's `claims` is tested separately. If none has records, all scenes form one
    group.
    """
    if not len(select(table, method="paper")):
        return together([])
    groups = {name: table[table["dataset"].isin(datasets)] for name, datasets in config.get("claims", {}).items()}
    rows: list[list[str]] = []
    groups = {name: group for name, group in groups.items() if len(group)} or {"all": table}
    for name, group in groups.items():
        rows += [[*claim, name] for claim in _quality_claims(group) if claim[2] != UNTESTED or not rows]
    if len(sweeps := select(table, experiment="sweep")):
        rows += [[*claim, "those of the sweep"] for claim in _sweep_claims(sweeps, config)]
    if len(metering := select(table, experiment="metering")):
        rows.append([*_metering_claim(metering), "a simulated camera"])
    if len(timing := select(table, experiment="timing")):
        rows += [[*claim, "a rendered street"] for claim in _speed_claims(timing)]
    rows += [[claim, reason, UNTESTED, ""] for claim, reason in _UNTESTABLE.items()]
    caption = (
        "The paper's claims, with its sections, judged on the paper preset by 95% intervals over scenes. "
        f"An effect counts from {_SHARE:.0%} of an error or of the matches, {_DECIBELS} dB, or {_POINTS:g} points. "
        "Reproduced and contradicted: the mean is such an effect, and the interval leaves out zero. "
        "Negligible: the interval leaves out such a gain. DIS, which is newer than the paper, stands in for Bao et al. "
        + origins(select(pd.concat(groups.values()), experiment="quality"))
    )
    return Table(caption, ["Claim", "Our measurement", "Verdict", "Scenes"], rows)
