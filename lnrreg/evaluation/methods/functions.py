"""Runs a user's Python functions as a method. They are called in this process, as lnrreg is."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.frames import Array, read_only
from ..method_specs import OUTPUTS, Spec, function_parts, gives
from ..scene import Scene
from .base import Estimate, Method, known_stops

# A picture of floats is refused if its median is above this. A fusion may overshoot 1, but such a median means that the
# values run to 255.
_MAX_MEDIAN = 2.0


@functools.cache
def _module(name: str) -> Any:
    """Import and return a module or a script. A script gets a unique module name, so two of one name stay apart."""
    path = Path(name).expanduser().absolute()
    for folder in (Path.cwd(), path.parent) if name.endswith(".py") else (Path.cwd(),):
        sys.path.insert(0, str(folder))
    if not name.endswith(".py"):
        return importlib.import_module(name)
    unique = path.stem if path.stem not in sys.modules else f"{path.stem}_{len(sys.modules)}"
    found = importlib.util.spec_from_file_location(unique, path)
    assert found is not None
    module = sys.modules[unique] = importlib.util.module_from_spec(found)
    # Compile the source directly, since cached bytecode misses an edit that keeps the size and is in the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _takes(function: Callable[..., Any], name: str) -> bool:
    """Return whether the function accepts a keyword argument of this name."""
    parameters = inspect.signature(function).parameters
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


class Functions(Method):
    """This method calls `flow(reference, source)`, `image(frames, reference)` and `radiance(frames, reference)`.

    Each function is also given those of the `params`, `stops` and `gamma` that its signature names.
    """

    def __init__(self, spec: Spec) -> None:
        addresses = {output: function_parts(spec[output]) for output in OUTPUTS if output in spec}
        self._functions = {output: getattr(_module(module), name) for output, (module, name) in addresses.items()}
        self._params = {
            output: {name: value for name, value in spec.get("params", {}).items() if _takes(function, name)}
            for output, function in self._functions.items()
        }
        if unused := spec.get("params", {}).keys() - set().union(*self._params.values()):
            raise TypeError(f"none of its functions takes the parameter {min(unused)!r}")
        self.gives_flow, self.gives_picture = gives(spec, "flow"), gives(spec, "image")

    def _call(self, output: str, scene: Scene, numbers: list[int], *arguments: Any) -> Array:
        """Call the function for `output`, and return its result. `numbers` are the frames whose stops it is given."""
        function, facts = self._functions[output], dict[str, Any]()
        named = inspect.signature(function).parameters
        if "stops" in named and (scene.stops is not None or named["stops"].default is inspect.Parameter.empty):
            facts["stops"] = known_stops(scene)[numbers].tolist()
        if "gamma" in named:
            facts["gamma"] = scene.gamma
        result = function(*arguments, **facts | self._params[output])
        if result is None:
            raise TypeError(f"its function for the {output} returned nothing")
        return np.asarray(result)

    def _call_on_bracket(self, output: str, scene: Scene) -> Array:
        """Call the function for `output` with all the frames and the reference's number, and return its result."""
        # The frames are made read-only, because the measures share them.
        frames = list(read_only(scene.frames))
        return self._call(output, scene, list(range(len(frames))), frames, scene.reference)

    def register(self, scene: Scene, source: int) -> Estimate:
        numbers = [scene.reference, source]
        flow = self._call("flow", scene, numbers, *(read_only(scene.frames[number]) for number in numbers))
        return Estimate(np.asarray(flow, "f4"))

    def fuse(self, scene: Scene) -> Array:
        """Return the function's picture, with floats converted to uint8. Without one, fuse the frames by the flow."""
        if "image" not in self._functions:
            return super().fuse(scene)
        image = self._call_on_bracket("image", scene)
        if image.dtype.kind == "f" and np.isfinite(image).all():
            if np.median(image[::8, ::8]) > _MAX_MEDIAN:
                raise ValueError("its image is of floats, which must run from 0 to 1")
            return (image.clip(0, 1) * 255 + 0.5).astype(np.uint8)
        if image.dtype.kind != "f" and image.dtype not in (np.uint8, np.uint16):
            raise TypeError(f"its image is of {image.dtype}, not of uint8, uint16 or floats")
        return image

    def merge(self, scene: Scene, stops: Array) -> Array | None:
        return (
            self._call_on_bracket("radiance", scene) if "radiance" in self._functions else super().merge(scene, stops)
        )
