"""Runs other programs as methods, or reads their stored results."""

from __future__ import annotations

import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2

from ..._core.errors import InputError
from ..._core.frames import Array
from ...io.flo import read_flo
from ...io.reading.read import list_images
from ..datasets.files import read_light, read_raster
from ..method_specs import PLACEHOLDER, RADIANCE_FILES, gives, own_outputs, placeholders, split_words
from ..scene import Scene
from .base import Estimate, Method, Unavailable, known_stops

# A program is stopped after this many seconds, unless its entry gives a `timeout`.
_TIMEOUT = 3600


def run(words: Sequence[str | Path], timeout: float = _TIMEOUT) -> None:
    """Run a program, and raise an error if it is not installed or fails.

    No shell is involved, so no file name can be taken for a command.
    """
    if not shutil.which(words[0]):
        raise Unavailable(f"{words[0]} is not installed")
    done = subprocess.run(
        words, capture_output=True, text=True, errors="replace", timeout=timeout, stdin=subprocess.DEVNULL
    )
    if done.returncode:
        last_line = "".join((done.stderr or done.stdout).strip().splitlines()[-1:])
        # Cut temporary folders from the message, since it goes into published tables and their names are random.
        scratch = re.escape(str(Path(tempfile.gettempdir(), tempfile.gettempprefix()))) + r"\w+[/\\]"
        raise RuntimeError(f"{words[0]} exited with {done.returncode}: {re.sub(scratch, '', last_line)}")


def _write_frames(scene: Scene, folder: Path, suffix: str) -> list[Path]:
    """Write the scene's frames into `folder` in the format of `suffix`, and return their paths."""
    paths = [folder / f"frame{number}{suffix}" for number in range(len(scene.frames))]
    for path, frame in zip(paths, scene.frames, strict=True):
        path.write_bytes(cv2.imencode(suffix, frame[..., ::-1])[1].tobytes())
    return paths


def hugin_commands(frames: Sequence[Path], folder: Path, output: Path) -> list[list[str | Path]]:
    """Return the commands that align the frames to the first with align_image_stack, and fuse them with enfuse."""
    aligned = [folder / f"aligned{number:04}.tif" for number in range(len(frames))]
    return [
        ["align_image_stack", "--use-given-order", "-a", folder / "aligned", *frames],
        ["enfuse", "-o", output, *aligned],
    ]


class Hugin(Method):
    """This method aligns the frames with Hugin's align_image_stack, and fuses them with enfuse."""

    gives_flow = False

    def __init__(self, align_options: Any, enfuse_options: Any) -> None:
        self._options = split_words(align_options), split_words(enfuse_options)

    def fuse(self, scene: Scene) -> Array:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            paths = _write_frames(scene, folder, ".tif")
            paths.insert(0, paths.pop(scene.reference))
            commands = hugin_commands(paths, folder, folder / "fused.tif")
            for (program, *words), options in zip(commands, self._options, strict=True):
                run([program, *options, *words])
            return read_raster(folder / "fused.tif")


class Enfuse(Method):
    """This method fuses the frames with enfuse, without aligning them."""

    gives_flow = False

    def __init__(self, enfuse_options: Any) -> None:
        self._options = split_words(enfuse_options)

    def fuse(self, scene: Scene) -> Array:
        with tempfile.TemporaryDirectory() as name:
            frames = _write_frames(scene, Path(name), ".tif")
            run(["enfuse", *self._options, "-o", Path(name, "fused.tif"), *frames])
            return read_raster(Path(name, "fused.tif"))


def _as_word(value: Any) -> str:
    """Return a value as one word of a command: a string or a path as it is, and anything else as JSON."""
    return str(value) if isinstance(value, str | Path) else json.dumps(value, default=str)


class Command(Method):
    """This method runs a user's command, in which `{flow}`, `{image}` or `{radiance}` names the file to write."""

    def __init__(self, spec: Mapping[str, Any]) -> None:
        self._words, self._named, self._outputs = split_words(spec["command"]), placeholders(spec), own_outputs(spec)
        self._params, self._timeout = spec.get("params", {}), spec.get("timeout", _TIMEOUT)
        self.gives_flow, self.gives_picture = gives(spec, "flow"), gives(spec, "image")

    def _run(self, scene: Scene, source: int, folder: Path) -> None:
        """Write the frames into `folder`, fill in the command's placeholders, and run it."""
        frames, files = _write_frames(scene, folder, ".png"), {"flow": "out.flo", "image": "out.png"} | RADIANCE_FILES
        values = {"gamma": scene.gamma, **self._params, **{name: folder / file for name, file in files.items()}}
        values |= {"reference": frames[scene.reference], "source": frames[source], "frames": frames}
        values |= {"reference_index": scene.reference, "source_index": source}
        if "stops" in self._named:
            values["stops"] = known_stops(scene).tolist()
        # A list becomes several words if its placeholder is a whole word, and is joined by commas if it is part of one.
        # Braces around any unknown name stay as they are.
        texts = {
            f"{{{name}}}": [_as_word(item) for item in (value if isinstance(value, list) else [value])]
            for name, value in values.items()
        }
        words: list[str] = []
        for word in self._words:
            words += texts.get(word, [PLACEHOLDER.sub(lambda name: ",".join(texts.get(name[0], [name[0]])), word)])
        run(words, self._timeout)

    def register(self, scene: Scene, source: int) -> Estimate:
        with tempfile.TemporaryDirectory() as folder:
            self._run(scene, source, Path(folder))
            return Estimate(read_flo(Path(folder) / "out.flo"))

    def fuse(self, scene: Scene) -> Array:
        if "image" not in self._outputs:
            return super().fuse(scene)
        with tempfile.TemporaryDirectory() as folder:
            self._run(scene, scene.source, Path(folder))
            return read_raster(Path(folder) / "out.png")

    def merge(self, scene: Scene, stops: Array) -> Array | None:
        if "radiance" not in self._outputs:
            return super().merge(scene, stops)
        with tempfile.TemporaryDirectory() as folder:
            self._run(scene, scene.source, Path(folder))
            return read_light(Path(folder) / RADIANCE_FILES[min(self._named & RADIANCE_FILES.keys())])


class Precomputed(Method):
    """This method reads stored results from the folder `PATH/DATASET`.

    A flow is `SCENE.flo`, or `SCENE.N.flo` for the flow into frame N. A picture is `SCENE` with the suffix of any
    picture format, and radiance is `SCENE.hdr`.
    """

    reads_pixels = is_timed = False

    def __init__(self, spec: Mapping[str, Any], dataset: str) -> None:
        self._folder = Path(spec["path"]) / dataset
        self.gives_flow = spec["holds"] == "flows"

    def register(self, scene: Scene, source: int) -> Estimate:
        numbered = self._folder / f"{scene.name}.{source}.flo"
        plain = source == scene.source and not numbered.exists()
        return Estimate(read_flo(self._folder / f"{scene.name}.flo" if plain else numbered))

    def fuse(self, scene: Scene) -> Array:
        if self.gives_flow:
            return super().fuse(scene)
        wanted = self._folder / scene.name
        for path in list_images(wanted.parent):
            if path.stem == wanted.name:
                return read_raster(path)
        raise InputError(f"{wanted}: no picture of this name")

    def merge(self, scene: Scene, stops: Array) -> Array | None:
        stored = self._folder / f"{scene.name}.hdr"
        return read_light(stored) if stored.exists() else super().merge(scene, stops)
