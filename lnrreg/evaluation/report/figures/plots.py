"""Plots the stored measurements.

A plot has only the panels that there is data for. Its function returns None if there is data for none.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ...measures.scores import DROPPED_PERCENTS, MEASURES
from ...method_specs import are_numbers
from ..columns import Config, heading
from ..summary import Interval, growth, nearest_size, over_repeats, over_scenes, select
from ..typeset import DOWN
from ..variations import OF_FLOW, OF_PICTURE, first_measured, swept
from .style import PAGE, line_styles, new_figure

# These are the axis labels of the parameters that a sweep may vary. Any other is labelled with its name.
_SETTINGS = {
    "sigma_s": "σs (px)",
    "sigma_r": "σr",
    "tiles": "Tiles along the longer side",
    "quadrant": "Side of a quadrant (px)",
    "iterations": "Random homographies",
    "grid_step": "Grid step (px)",
    "working_megapixels": "Working size (MP)",
    "gap": "Exposure gap (stops)",
    "noise": "Noise (times the camera's)",
}


def _logarithmic(axes: Axes, names: str) -> None:
    """Make the axes whose letters are in `names` logarithmic, with plain numbers as ticks, and add a grid."""
    for name in names:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        steps = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
        axis.set_major_locator(LogLocator(subs=steps) if high > 2 * low else MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.92", linewidth=0.5)


def _whiskers(intervals: list[Interval]) -> list[list[float]]:
    """Return the lengths of the intervals' lower and upper error bars, as `errorbar` takes them."""
    return [[max(i.centre - i.low, 0) for i in intervals], [max(i.high - i.centre, 0) for i in intervals]]


def _panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """Return a figure that is `height` inches high, and its row of `count` panels."""
    figure = new_figure(PAGE if count > 1 else 0.7 * PAGE, height)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _shared_legend(figure: Figure, config: Config) -> None:
    """Add one legend under the figure, with each method that some panel shows, in the config's order."""
    entries = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    names = [name for name in config["methods"] if f" {name}" in entries]
    handles = [entries[f" {name}"] for name in names]
    columns = 4 if figure.get_figwidth() == PAGE else 3
    figure.legend(handles, [f" {name}" for name in names], loc="outside lower center", ncols=columns, handlelength=3)


def _draw(axes: Axes, x: Any, scores: list[Interval], method: str, style: dict[str, Any]) -> None:
    """Draw one method's means with their intervals.

    The label is given a leading space, since Matplotlib hides a label that starts with an underscore.
    """
    centres = [score.centre for score in scores]
    axes.errorbar(x, centres, _whiskers(scores), linestyle="", color=style["color"], elinewidth=0.5)
    axes.plot(x, centres, label=f" {method}", **style)


def scaling(table: pd.DataFrame, config: Config) -> Figure | None:
    """Return the paper's Figure 7: each method's median time against the frame's size."""
    timing, styles = select(table, experiment="timing"), line_styles(config["methods"])
    curves = {
        title: {name: series for name in config["methods"] if len(series := growth(timing, f"{task}/total", name))}
        for task, title in {"register": "Registration", "fuse": "Registration and fusion"}.items()
    }
    curves = {title: own for title, own in curves.items() if any(len(series) > 1 for series in own.values())}
    if not curves:
        return None
    figure, panels = _panels(len(curves), 4.2)
    for axes, (title, own) in zip(panels, curves.items(), strict=True):
        for method, series in own.items():
            axes.plot(series.index, 1e3 * series, label=f" {method}", **styles[method])
        axes.set(xlabel="Megapixels", ylabel="Time (ms)", title=title)
        _logarithmic(axes, "xy")
    _shared_legend(figure, config)
    return figure


def _as_error(score: Interval, measure: str) -> Interval:
    """Return a similarity as its distance from 1, which a logarithmic axis spreads out where the methods differ."""
    return Interval(1 - score.centre, 1 - score.high, 1 - score.low, score.size) if "ssim" in measure else score


def error_time(table: pd.DataFrame, config: Config) -> Figure | None:
    """Return a plot of each method's error against its time, with a panel for the flow and one for the picture."""
    quality = select(table, experiment="quality", dataset=config["error_time_dataset"])
    timing = nearest_size(select(table, experiment="timing"), quality["megapixels"].median())
    styles = line_styles(config["methods"])
    measures = {"register": first_measured(quality, OF_FLOW), "fuse": first_measured(quality, OF_PICTURE)}
    shown = {task: name for task, name in measures.items() if name and over_repeats(timing, f"{task}/total").size}
    if not shown:
        return None
    figure, panels = _panels(len(shown), 3.4)
    for axes, (task, measure) in zip(panels, shown.items(), strict=True):
        for method, spec in config["methods"].items():
            score = _as_error(over_scenes(quality, measure, method=method), measure)
            seconds = over_repeats(timing, f"{task}/total", method=method)
            if score.size and seconds.size:
                _draw(axes, [1e3 * seconds.centre], [score], method, styles[method] | {"linestyle": ""})
            elif score.size and spec["kind"] == "reference":
                axes.axhline(score.centre, label=f" {method}", **styles[method])
        label = f"1 \N{MINUS SIGN} {MEASURES[measure].label} {DOWN}" if "ssim" in measure else heading(measure)
        axes.set(xlabel=f"Time to {task} a pair at {timing['megapixels'].max():.2g} MP (ms)", ylabel=label)
        _logarithmic(axes, "x" if "psnr" in measure else "xy")
    _shared_legend(figure, config)
    return figure


def sparsification(table: pd.DataFrame, config: Config) -> Figure | None:
    """Return a plot of the endpoint error that is left as the pixels of least confidence are dropped."""
    quality = select(table, experiment="quality")
    if not (names := list(select(quality, measure="error_left/0")["method"].unique())):
        return None
    figure, panels = _panels(len(names), 2.9)
    for axes, method in zip(panels, names, strict=True):
        own, colour = select(quality, method=method), line_styles(config["methods"])[method]["color"]
        left, least = (
            np.array([select(own, measure=f"{curve}/{percent}")["value"] for percent in DROPPED_PERCENTS])
            for curve in ("error_left", "least_error_left")
        )
        axes.set(title=f"{method}, {left.shape[1]} scenes", xlabel="Pixels dropped (%)", xlim=(0, DROPPED_PERCENTS[-1]))
        axes.axhline(1, color="0.6", linewidth=0.6, label="At random")
        worst = np.trapezoid(left, DROPPED_PERCENTS, axis=0).argmax()
        axes.plot(DROPPED_PERCENTS, left.mean(axis=1), color=colour, linewidth=2, label="By confidence: mean")
        axes.plot(DROPPED_PERCENTS, left[:, worst], ":", color=colour, label="By confidence: worst scene")
        axes.plot(DROPPED_PERCENTS, least.mean(axis=1), "--", color="black", label="By the true error: mean")
    top = max(axes.get_ylim()[1] for axes in panels)
    for axes in panels:
        axes.set(ylim=(0, top))
    panels[0].set(ylabel="Endpoint error left, as a share")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2 if len(names) < 2 else 4)
    return figure


def sweeps(table: pd.DataFrame, config: Config) -> Figure | None:
    """Return a plot with a panel for each sweep, which shows each method's score against the swept value."""
    if not (found := list(swept(table, config))):
        return None
    columns, styles = min(3, len(found)), line_styles(config["methods"])
    rows = -(-len(found) // columns)
    figure = new_figure(PAGE if columns > 1 else 0.5 * PAGE, 2.1 * rows + 0.3)
    for number, (name, measure, records) in enumerate(found, start=1):
        axes, spec = figure.add_subplot(rows, columns, number), config["sweeps"][name]
        settings = records.drop_duplicates("setting").sort_values("setting")
        is_scale = are_numbers(spec["values"]) and np.isfinite(settings["setting"]).all()
        places = settings["setting"].to_numpy() if is_scale else np.arange(len(settings))
        for method, own in records.groupby("method", sort=False):
            scores = [over_scenes(own, measure, setting=value) for value in settings["setting"]]
            _draw(axes, places, scores, str(method), styles[str(method)] | ({} if is_scale else {"linestyle": ""}))
        axes.set(title=name, xlabel=_SETTINGS.get(spec["vary"], spec["vary"]), ylabel=heading(measure))
        is_wide = is_scale and places.min() > 0 and np.ptp(np.log(places)) > 2
        _logarithmic(axes, "x" * bool(is_wide) + "y" * MEASURES[measure].geometric)
        step = -(-len(places) // 5) if is_scale else 1
        axes.set_xticks(places[::step], settings["setting_text"][::step])
        axes.margins(x=0.05 if is_scale else 0.3)
    _shared_legend(figure, config)
    return figure
