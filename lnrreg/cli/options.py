"""Defines the options that several commands share, and `Settings`, which holds their values."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .._core.errors import InputError
from .._core.params import BACKENDS, DEFAULT_PRESET, LOOKS, PRESETS, Params
from ..io.writing.formats import DEPTH_NAMES

Command = Callable[..., Any]
# Click does not check paths, because the reader does and names the cause of a problem in one line.
PATH = click.Path(path_type=Path, readable=False)
_NOT_RECORDED = ("backend", "threads", "reference")  # The settings that `Settings.flags` leaves out.
# The least value, the greatest value and the help text of each control of the natural look.
_CONTROLS = {
    "brightness": (-4, 4, "Brighten or darken by this many stops; white stays white. [default: 0]"),
    "saturation": (0, 4, "Scale the colours' saturation; 0 is grey. [default: 1]"),
    "strength": (0, 2, "0 is faithful to the frames; higher values lift shadows and add local contrast. [default: 1]"),
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The values of the shared options, each under the name of its flag. None means that it was not given."""

    preset: str = DEFAULT_PRESET
    backend: str = "cpu"
    threads: int | None = None
    depth: str | None = None
    compression: str | None = None
    reference: str | None = None
    exposure_weight: float = 1.0
    contrast_weight: float = 1.0
    saturation_weight: float = 1.0
    look: str | None = None
    stops: str | None = None
    tonemap: str | None = None
    ultra_hdr: bool = False
    wrap: bool | None = None
    scale: str = "reference"
    no_align: bool = False
    no_deghost: bool = False
    brightness: float | None = None
    saturation: float | None = None
    strength: float | None = None
    deghost_amount: float | None = None

    @property
    def controls(self) -> dict[str, float]:
        """Return the controls of the natural look that were given, by name."""
        return {name: value for name in _CONTROLS if (value := getattr(self, name)) is not None}

    @property
    def params(self) -> Params:
        """Return the preset's parameters, with the changes that the options ask for."""
        weights = {name: getattr(self, name) for name in ("exposure_weight", "contrast_weight", "saturation_weight")}
        darkest = {"reference_choice": "darkest"} if self.reference == "darkest" else {}
        ghosts: dict[str, Any] = {"deghosting": "none"} if self.no_deghost else {}
        ghosts |= {} if self.deghost_amount is None else {"deghost_amount": self.deghost_amount}
        look = self.look or PRESETS[self.preset].look
        return PRESETS[self.preset].replace(**weights, **darkest, **ghosts, **self.controls, look=look)

    @property
    def flags(self) -> list[str]:
        """Return the flags that shape the picture and differ from their defaults, except for `--reference`."""
        flags = ["--no-wrap"] if self.wrap is False else []
        for spec in dataclasses.fields(self):
            value, flag = getattr(self, spec.name), f"--{spec.name.replace('_', '-')}"
            if spec.name not in _NOT_RECORDED and value is not False and value != spec.default:
                flags.append(flag if value is True else f"{flag}={''.join(str(value).split())}")
        return flags

    def with_flags(self, flags: list[str]) -> Settings:
        """Return the settings that a picture's recorded `flags` give, with this run's back end and threads.

        If the flags are not valid, return these settings unchanged.
        """
        command = click.command()(alignment_options(fusion_options(lambda **_: None)))
        try:
            given = Settings(**command.make_context("fuse", list(flags), help_option_names=[]).params)
        except click.ClickException:
            return self
        return dataclasses.replace(given, backend=self.backend, threads=self.threads)

    def reference_among(self, paths: list[Path]) -> int | None:
        """Return the index of the frame that `--reference` names, or None if the reference is chosen automatically."""
        if self.reference in (None, "auto", "darkest"):
            return None
        for number, path in enumerate(paths):
            if path.resolve() == Path(str(self.reference)).resolve():
                return number
        if str(self.reference).isdecimal() and int(str(self.reference)) < len(paths):
            return int(str(self.reference))
        raise InputError(f"{self.reference}: --reference takes one of the frames, its position from 0, darkest or auto")

    def given_stops(self, count: int | None = None) -> list[float] | None:
        """Return the numbers that `--stops` lists, or None if it lists none. There must be `count`, if given."""
        if self.stops in (None, "pixels"):
            return None
        try:
            stops = [float(word) for word in str(self.stops).split(",")]
        except ValueError:
            stops = []
        if not stops or len(stops) != (count or len(stops)):
            raise InputError(
                f"--stops {self.stops}: expected {count or 'some'} numbers apart by commas, such as -2,0,2, or pixels"
            )
        return stops


def _combine_options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Return one decorator that adds all the `options` to a command, in this order."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _weight_option(name: str) -> Callable[[Command], Command]:
    """Return the option that sets the exponent of one of the fusion weights."""
    return click.option(
        f"--{name}-weight",
        type=click.FloatRange(0, 4),
        default=1.0,
        show_default=True,
        help=f"The exponent of {name} in the fusion weights.",
    )


alignment_options = _combine_options(
    click.option("--preset", type=click.Choice(list(PRESETS)), default=DEFAULT_PRESET, show_default=True),
    click.option(
        "--reference",
        metavar="FRAME",
        help="The frame whose poses to keep: its file, its position from 0, darkest or auto (the default).",
    ),
    click.option(
        "-d",
        "--depth",
        type=click.Choice(list(DEPTH_NAMES), case_sensitive=False),
        metavar="8|16|float|half",
        help="The bits per channel. The default is the inputs' depth, if the format allows it.",
    ),
    click.option(
        "--compression",
        metavar="HOW",
        help="JPEG and WebP take a quality of up to 100 (the default is 95), and WebP also takes lossless. "
        "TIFF takes deflate (the default), lzw, packbits or none. DNG takes lossless (the default) or none.",
    ),
    click.option(
        "--wrap/--no-wrap",
        "-w",
        default=None,
        help="Align and blend across the left and right edges. This is the default if GPano tags say 360 degrees.",
    ),
    click.option("--backend", type=click.Choice(BACKENDS), default="cpu", show_default=True),
    click.option("--threads", type=click.IntRange(1, 1024), help="The number of threads. The default is one per core."),
)
fusion_options = _combine_options(
    click.option(
        "--no-align", is_flag=True, help="Skip registration: the frames are from a tripod, or aligned already."
    ),
    click.option("--no-deghost", is_flag=True, help="Blend what moved like everything else."),
    click.option(
        "--deghost-amount",
        type=click.FloatRange(0, 4),
        help="0 turns deghosting off. Higher values remove fainter ghosts, and keep more of the reference's noise. "
        "[default: 1]",
    ),
    click.option(
        "--look",
        type=click.Choice(LOOKS),
        help="natural keeps highlights and lifts shadows. mertens is plain exposure fusion, and is the default of the "
        "paper preset.",
    ),
    *(
        click.option(f"--{name}", type=click.FloatRange(low, high), help=text)
        for name, (low, high, text) in _CONTROLS.items()
    ),
    *map(_weight_option, ("exposure", "contrast", "saturation")),
    click.option(
        "--stops", metavar="LIST", help="For radiance: the frames' exposures, as -2,0,2, or pixels to ignore the tags."
    ),
    click.option(
        "--scale",
        type=click.Choice(["reference", "tags"]),
        default="reference",
        help="For radiance: 1 is the reference's white (the default), or 100 cd/m2 by the exposure tags.",
    ),
    click.option(
        "--tonemap", type=click.Choice(["mantiuk"]), help="Merge to radiance and tone-map that, instead of fusing."
    ),
    click.option("--ultra-hdr", is_flag=True, help="Add a gain map to the JPEG, for HDR screens."),
)
