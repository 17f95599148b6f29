"""Runs lnrreg as a method, through its public functions."""

from __future__ import annotations

import lnrreg

from ..._core.frames import Array
from ...cuda import open_device
from ..scene import Scene
from .base import Estimate, Method


class Lnrreg(Method):
    """This method is lnrreg with the given parameters and back end. With `align` false, it gives no flow."""

    def __init__(self, params: lnrreg.Params, backend: str, *, align: bool = True) -> None:
        if backend == "cuda":
            open_device()  # If CUDA cannot be used, this raises an error that says what is missing.
        self.params, self.backend, self.gives_flow = params, backend, align

    def register(self, scene: Scene, source: int) -> Estimate:
        result = lnrreg.register(
            scene.frames[scene.reference], scene.frames[source], preset=self.params, backend=self.backend
        )
        return Estimate(result.flow, result.matches, result.timings, lambda: result.confidence)

    def fusion(self, scene: Scene) -> lnrreg.Fusion:
        """Return the whole result of `lnrreg.fuse` on the scene, of which `fuse` keeps only the picture."""
        return lnrreg.fuse(
            list(scene.frames),
            preset=self.params,
            reference=scene.reference,
            backend=self.backend,
            align=self.gives_flow,
        )

    def fuse(self, scene: Scene) -> Array:
        return self.fusion(scene).image

    def as_mertens(self, scene: Scene, picture: Array) -> Array:
        plain = self.params.replace(look="mertens")
        return picture if plain == self.params else Lnrreg(plain, self.backend, align=self.gives_flow).fuse(scene)

    def merge(self, scene: Scene, stops: Array) -> Array:
        result = lnrreg.merge(
            list(scene.frames),
            stops=stops,
            gamma=scene.gamma,
            preset=self.params,
            reference=scene.reference,
            backend=self.backend,
            align=self.gives_flow,
        )
        return result.image * 2 ** min(result.stops)
