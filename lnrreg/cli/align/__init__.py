"""Defines `lnrreg align`, which writes each frame of a bracket in the reference's geometry."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

import click

from ..options import PATH, Settings, alignment_options


@click.command()
@click.argument("frames", nargs=-1, required=True, type=PATH)
@click.option(
    "-o",
    "-a",
    "--output",
    "prefix",
    required=True,
    metavar="PREFIX",
    help="Write PREFIX0000.tif and so on, in the order given.",
)
@click.option("--deghost", is_flag=True, help="Replace what moved with the reference's view of it.")
@click.option(
    "--mask", is_flag=True, help="Make occluded and doubtfully matched pixels transparent, so enfuse skips them."
)
@click.option("--flow", is_flag=True, help="Also write each flow, as PREFIX0000.flo.")
@click.option("--diagnostics", is_flag=True, help="Also draw the matches, flow and confidence, as PREFIX0000.png.")
@alignment_options
def align(
    frames: tuple[Path, ...], prefix: str, deghost: bool, mask: bool, flow: bool, diagnostics: bool, **options: Any
) -> None:
    """Write FRAMES aligned to one of them, as TIFF files for enfuse or any other tool."""
    from ..._core.errors import InputError
    from ...io.atomic import check_writable, replacing
    from ...io.flo import write_flo_strips
    from ...io.reading.files import read_headers
    from ...io.writing.formats import plan_output
    from ...io.writing.write import Extras, write_picture
    from ..job import open_bracket

    def named(number: int, suffix: str) -> Path:
        return Path(f"{prefix}{number:04}{suffix}")

    settings = Settings(**options)
    if deghost and settings.params.deghosting != "mend":
        raise InputError(
            f"--deghost: the {settings.preset} preset only weighs ghosts down in fusion; use balanced or quality"
        )
    output = plan_output(named(0, ".tif"), settings.depth, settings.compression)
    for number in range(len(frames)):
        for suffix in [".tif", *[".flo"] * flow, *[".png"] * diagnostics]:
            check_writable(named(number, suffix), frames)
    # Nothing is moved into place until all is written, so a set is never half new and half old.
    with (
        contextlib.ExitStack() as files,
        open_bracket(read_headers(list(frames)), settings, output) as (bracket, sources),
    ):
        from .aligned import flow_by_strips, stored_frame
        from .diagnostics import draw_diagnostics

        def pending(number: int, suffix: str) -> Path:
            """Return a temporary path that takes the output's name once all files are written."""
            return files.enter_context(replacing(named(number, suffix)))

        for aligned in bracket.aligned(with_flow_confidence=mask or diagnostics):
            number, seam = aligned.number, bracket.seam
            samples, profile = stored_frame(aligned, sources, seam, output, deghost=deghost, mask=mask)
            write_picture(pending(number, ".tif"), samples, output, Extras(sources.headers[number].tags, profile))
            if flow:
                write_flo_strips(pending(number, ".flo"), samples.shape, map(seam.closed, flow_by_strips(aligned)))
            del samples  # Free the samples before the next frame is aligned.
            if diagnostics and aligned.flow_confidence:
                draw_diagnostics(aligned).save(pending(number, ".png"))
