"""The `lnrreg` command. Internal: the flags are the interface."""

from __future__ import annotations

import warnings
from pathlib import Path

import click

from .. import __version__
from .._core.errors import InputError
from .._core.params import DEFAULT_PRESET, PRESETS


@click.group()
@click.version_option(__version__)
def main() -> None:
    """Align hand-held exposure brackets and fuse them without ghosts."""


@main.command()
@click.argument("frames", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path), help="The picture to write.")
@click.option("--preset", type=click.Choice(list(PRESETS)), default=DEFAULT_PRESET, show_default=True)
def fuse(frames: tuple[Path, ...], output: Path, preset: str) -> None:
    """Fuse two or more FRAMES, in any order, into one picture."""
    from .. import _api
    from .._core.frames import check_same_size
    from ..io.read import read_image
    from ..io.write import write_image

    try:
        images = [read_image(path) for path in frames]
        check_same_size([image.shape for image in images], [str(path) for path in frames])
        with warnings.catch_warnings(record=True) as caught:
            write_image(output, _api.fuse(images, preset=preset).image)
    except InputError as error:
        raise click.ClickException(str(error)) from None
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
