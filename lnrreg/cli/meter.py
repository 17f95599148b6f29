"""Defines `lnrreg meter`, which recommends a short and a long exposure from one preview of a scene."""

from __future__ import annotations

import json
from pathlib import Path

import click

from .console import say
from .options import PATH


def _shutter(seconds: float) -> str:
    """Return a shutter time as a camera shows it, such as "1/250 s" or "0.5 s"."""
    return f"1/{1 / seconds:.0f} s" if seconds < 0.3 else f"{seconds:.1f} s"


@click.command()
@click.argument("preview", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def meter(preview: Path, as_json: bool) -> None:
    """From one PREVIEW of a scene, choose the two exposures to take."""
    from .._core.frames import as_rgb
    from .._core.metering import meter_preview
    from ..io.reading.depth import agree_on_depth
    from ..io.reading.header import read_header
    from ..io.reading.read import read_pixels

    header = read_header(preview)
    agree_on_depth([header])
    pixels, opacity = read_pixels(header, None)
    visible = pixels if opacity is None or not opacity.any() else pixels[opacity > 0][:, None]
    result, seconds = meter_preview(as_rgb(visible), linear=False), header.tags.seconds
    if as_json:
        click.echo(json.dumps(vars(result)))
    else:
        for name, stops in (("short", result.short), ("long", result.long)):
            click.echo(
                f"{name}: {stops:+.1f} stops"
                + (f" ({_shutter(seconds * 2**stops)})" if seconds and seconds > 0 else "")
            )
        click.echo(f"underexposed in the short one: {result.underexposed:.0%}")
    if header.warning:
        say(f"Warning: {header.warning}")
    if result.clipped:
        say(f"Warning: {preview}: its highlights are clipped, so this is a guess; meter again from the short exposure")
