"""`lnrreg fuse`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .options import PATH, Settings, alignment_options, fusion_options

_ARENA_BYTES = 32 << 20  # too few for whole frames: one bracket would hardly reuse them


@click.command()
@click.argument("frames", nargs=-1, required=True, type=PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=PATH,
    help="A .jpg, .png, .tif or .webp picture, or .exr, .hdr or .dng radiance.",
)
@alignment_options
@fusion_options
def fuse(frames: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Make one picture from two or more FRAMES, in any order."""
    from .._core.runtime.arena import ARENA
    from .job import fuse_files

    ARENA.capacity = _ARENA_BYTES
    fuse_files(list(frames), output, Settings(**options))
