"""Copies a run's tables, and small copies of some figures, to a folder that is fit to commit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from ...io.atomic import replacing

_WIDTH = 1400
_PHOTOGRAPHS = ("before_after", "teaser")


def publish(tables: Sequence[Path], figures: Sequence[Path], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for table in tables:
        with replacing(folder / table.name) as copy:
            copy.write_bytes(table.read_bytes())
    for figure in figures:
        with Image.open(figure) as opened:
            image = opened.convert("RGB")
        image.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
        is_photograph = figure.stem in _PHOTOGRAPHS
        with replacing(folder / f"{figure.stem}.{'jpg' if is_photograph else 'png'}") as copy:
            if is_photograph:
                image.save(copy, "JPEG", quality=85)
            else:
                image.quantize(128, Image.Quantize.FASTOCTREE).save(copy, "PNG", optimize=True)
