"""Runs methods on scenes, and records what they achieve or how they fail."""

from __future__ import annotations

import dataclasses
import functools
import logging
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._core.errors import RegistrationWarning
from ..._core.frames import Array
from .. import datasets, methods
from ..method_specs import are_numbers, gives, value_text, varied, varies_the_camera
from ..methods.base import Method, Unavailable, mertens
from ..records import Record
from ..scene import Scene
from . import look, radiance, residual_shift, scores
from .estimated_still import add_estimated_still

Spec = Mapping[str, Any]
# These are the names of all the measures that `evaluate` can be asked for.
EVERYTHING = frozenset([*scores.MEASURES, "error_left"])
# These measures of a picture are quick to compute, so the presets' many ablations use only them.
QUICK = ("fused_psnr", "ghost_psnr")


@functools.lru_cache(maxsize=1)
def _mertens_of_still(scene: Scene) -> Array:
    """Return OpenCV's Mertens fusion of the ghost-free bracket. It is cached, since every method is scored on it."""
    assert scene.still is not None
    return mertens(list(scene.still))


def checked(result: Array, shape: tuple[int, ...], what: str) -> Array:
    """Return a method's result, or raise a `ValueError` that calls it `what` if it is misshapen or not finite."""
    if result.shape != shape:
        raise ValueError(f"its {what} has shape {result.shape}, not {shape}")
    if result.dtype.kind == "f" and not np.isfinite(result).all():
        raise ValueError(f"its {what} holds NaN or infinite values")
    return result


def _of_picture(method: Method, scene: Scene, wanted: Collection[str]) -> Iterator[tuple[str, float]]:
    """Yield the name and value of each `wanted` score of the method's picture, which is fused at most once."""
    fuse = functools.cache(lambda: checked(method.fuse(scene), scene.frames.shape[1:], "picture"))
    if not method.gives_flow:
        # The method is run even if nothing is scored, so that its failure is still recorded.
        fuse()
    if scene.still is None:
        if "mef_ssim_estimated" in wanted and (target := add_estimated_still(scene).estimated_still) is not None:
            yield "mef_ssim_estimated", look.mef_ssim(list(target), fuse())
        return
    if "mef_ssim_exact" in wanted:
        yield "mef_ssim_exact", look.mef_ssim(list(scene.still), fuse())
    if "lost_highlights" in wanted:
        yield "lost_highlights", look.lost_highlights(list(scene.still), fuse())
    if "fused_psnr" in wanted or "fused_ssim" in wanted:
        yield from scores.of_picture(method.as_mertens(scene, fuse()), _mertens_of_still(scene)).items()
    if "ghost_psnr" in wanted and method.reads_pixels:
        yield "ghost_psnr", scores.ghost_psnr(fuse(), method.fuse(dataclasses.replace(scene, frames=scene.still)))


def _measure(build: Callable[[], Method], scene: Scene, wanted: Collection[str]) -> Iterator[tuple[str, float]]:
    """Build a method, and yield the name and value of each score of its flow, matches, picture and radiance."""
    method, shape = build(), scene.frames.shape[1:]
    method.remember(scene)
    if method.gives_flow:
        estimate = method.estimate(scene, scene.source)
        yield from scores.of_flow(checked(estimate.flow, (*shape[:2], 2), "flow"), scene).items()
        if "residual_shift" in wanted:
            yield from residual_shift.of_flow(estimate.flow, scene).items()
        if estimate.matches is not None:
            yield from scores.of_matches(estimate.matches, scene).items()
        if "error_left" in wanted and estimate.confidence and scene.flow is not None:
            yield from scores.sparsification(estimate.flow, estimate.confidence(), scene).items()
    if method.gives_picture:
        yield from _of_picture(method, scene, wanted)
    if scene.radiance is not None and scene.stops is not None and not radiance.NAMES.isdisjoint(wanted):
        merged = method.merge(scene, scene.stops)
        if merged is not None:
            yield from radiance.of_radiance(checked(merged, shape, "radiance"), scene.radiance).items()


def attempt(
    dataset: str, scene: Scene, method: str, measured: Iterator[tuple[str, float]], backend: str = "cpu"
) -> Iterator[Record]:
    """Run the lazy iterator `measured`, and yield its values as records, catching any failure.

    The first two records say whether the scene's exposures and motion are real. The last is `completed`, which is 1
    with any registration warnings as its note, or 0 with the error.
    """
    blank = Record(dataset, scene.name, method, "completed", 1, scene.megapixels, backend=backend)
    yield blank._replace(measure="real_exposures", value=scene.real_exposures)
    yield blank._replace(measure="real_motion", value=scene.real_motion)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RegistrationWarning)
        try:
            for measure, value in measured:
                yield blank._replace(measure=measure, value=value)
        except (Exception, SystemExit) as error:  # Whatever a method does, the others must still run.
            logging.exception("%s on %s", method, scene.name)
            status = "unavailable" if isinstance(error, Unavailable) else "failed"
            yield blank._replace(value=0, status=status, note=str(error))
            return
    notes = dict.fromkeys(str(warning.message) for warning in caught if warning.category is RegistrationWarning)
    yield blank._replace(note="; ".join(notes))


def evaluate(
    dataset: str, scenes: Iterable[Scene], specs: Mapping[str, Spec], seed: int, wanted: Collection[str] = EVERYTHING
) -> Iterator[Record]:
    """Yield each method's records on each scene. The flow is always scored, and the rest as far as it is `wanted`."""
    for scene in scenes:
        for name, spec in specs.items():
            measured = _measure(functools.partial(methods.build, spec, seed, dataset), scene, wanted)
            yield from attempt(dataset, scene, name, measured, spec.get("backend", "cpu"))


def _at_setting(records: Iterable[Record], values: list[Any], number: int) -> Iterator[Record]:
    """Return the records, labelled with the sweep's value at index `number`.

    The setting is the value itself if all the sweep's values are numbers, and otherwise its index.
    """
    value, text = values[number], value_text(values[number])
    return (record._replace(setting=value if are_numbers(values) else number, setting_text=text) for record in records)


def sweep(name: str, spec: Spec, specs: Mapping[str, Spec], scenes: Iterable[Scene], seed: int) -> Iterator[Record]:
    """Yield the methods' records at each value of the sweep that `spec` describes.

    A method's parameter is swept on the stored `scenes`. For the exposure gap or the noise, scenes are rendered anew at
    each value.
    """
    values, all_give_flow = spec["values"], all(gives(own, "flow") for own in specs.values())
    wanted = [spec["measure"]] if "measure" in spec else [] if all_give_flow else EVERYTHING
    if varies_the_camera(spec, specs):
        rendered = {"layout": "rendered", "megapixels": spec.get("megapixels", 0.3), "scenes": spec.get("scenes", 3)}
        for number, value in enumerate(values):
            change = {"exposures": [(0, value)]} if spec["vary"] == "gap" else {"noise": value, "exposures": [(1, 3)]}
            records = evaluate(name, datasets.scenes(rendered | change, seed), specs, seed, wanted)
            yield from _at_setting(records, values, number)
        return
    for scene in scenes:
        for number, value in enumerate(values):
            changed = {label: varied(own, {spec["vary"]: value}) for label, own in specs.items()}
            yield from _at_setting(evaluate(name, [scene], changed, seed, wanted), values, number)
