"""Defines `lnrreg fuse`, which makes one picture or radiance map from the files of one bracket."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .options import PATH, Settings, alignment_options, fusion_options

# The bytes of freed arrays that are kept for reuse. Whole frames do not fit, since a single bracket would hardly reuse
# them.
_ARENA_BYTES = 32 << 20


@click.command()
@click.argument("frames", nargs=-1, required=True, type=PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=PATH,
    help="The file to write: a .jpg, .png, .tif or .webp picture, or .exr, .hdr or .dng radiance.",
)
@alignment_options
@fusion_options
def fuse(frames: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Make one picture from two or more FRAMES, in any order."""
    from .._core.runtime.arena import ARENA
    from .job import fuse_files

    ARENA.capacity = _ARENA_BYTES
    fuse_files(list(frames), output, Settings(**options))
