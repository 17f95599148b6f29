"""Runs the configured methods on a scene that a figure shows."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import cv2
import numpy as np

from ...._core.frames import Array
from ... import methods
from ...measures.quality import checked
from ...method_specs import Spec, gives
from ...methods.base import Estimate, Method
from ...scene import Scene, remap, to_bytes

Result = TypeVar("Result")


@dataclass
class FigureScene:
    """Holds a scene that a figure shows, and the config entries of the methods to run on it."""

    dataset: str
    scene: Scene
    specs: Mapping[str, Spec]
    seed: int = 0

    def results(self, output: str, make: Callable[[Method], Result | None]) -> dict[str, Result]:
        """Return the result of `make` for each method that gives `output`, by name.

        A method that fails is left out, with a warning.
        """
        results = {}
        for name, spec in self.specs.items():
            try:
                if gives(spec, output) and (result := make(methods.build(spec, self.seed, self.dataset))) is not None:
                    results[name] = result
            except (Exception, SystemExit) as error:
                logging.warning("a figure leaves out %s on %s: %s", name, self.scene.name, error)
        return results

    def estimates(self) -> dict[str, Estimate]:
        """Return each method's registration of the source to the reference, by name."""

        def register(method: Method) -> Estimate:
            estimate = method.register(self.scene, self.scene.source)
            checked(estimate.flow, (*self.scene.frames.shape[1:3], 2), "flow")
            return estimate

        return self.results("flow", register)

    def flows(self) -> dict[str, Array]:
        """Return each method's (H, W, 2) flow, by name."""
        return {name: estimate.flow for name, estimate in self.estimates().items()}

    def pictures(self) -> dict[str, Array]:
        """Return each method's fused picture as uint8, by name."""
        shape = self.scene.frames.shape[1:]
        return self.results("image", lambda method: to_bytes(checked(method.fuse(self.scene), shape, "picture")))

    def blend(self, flow: Array) -> Array:
        """Return the plain mean of the reference and the warped source, in which every misalignment shows.

        A dark reference is brightened first, so that it can be seen.
        """
        reference, source = map(to_bytes, self.scene.pair)
        gain = max(1.0, 0.8 * float(np.median(source) / max(np.median(reference), 1)))
        return cv2.addWeighted(cv2.convertScaleAbs(reference, alpha=gain), 0.5, remap(source, flow), 0.5, 0)
