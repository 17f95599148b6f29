"""The paper's method beside SIFT + RANSAC: scenes, a table and a figure."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import skimage.data
from matplotlib.figure import Figure

from .._api import register, warp
from .._core.frames import Array
from .._core.propagate import homography_flow
from .._core.results import Matches, Registration
from ..io.read import list_images, read_image
from .camera import expose, linearize


def scenes(folders: list[str]) -> Iterator[tuple[str, Array, Array]]:
    rng = np.random.default_rng(0)
    left, right, _ = skimage.data.stereo_motorcycle()
    yield "motorcycle", expose(linearize(left), -2, rng), expose(linearize(right), 1, rng)
    for name in ("astronaut", "coffee", "chelsea"):
        photo = getattr(skimage.data, name)()
        flow = cv2.resize(rng.normal(0, 3, (3, 3, 2)).astype("f4"), photo.shape[1::-1], interpolation=cv2.INTER_CUBIC)
        yield name, expose(linearize(warp(photo, flow)), -2, rng), expose(linearize(photo), 1, rng)
    for folder in folders:
        for bracket in sorted(path for path in Path(folder).iterdir() if path.is_dir()):
            frames = sorted((read_image(path) for path in list_images(bracket)), key=np.mean)
            yield bracket.name, frames[0], frames[1]


def _equalized(frame: Array) -> Array:
    return np.asarray(cv2.equalizeHist(cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)))


def sift_ransac(reference: Array, source: Array) -> Registration:
    start = time.perf_counter()
    (keys_a, codes_a), (keys_b, codes_b) = (
        cv2.SIFT_create(4000).detectAndCompute(_equalized(frame), None) for frame in (reference, source)
    )
    good = [a for a, b in cv2.BFMatcher().knnMatch(codes_a, codes_b, 2) if a.distance < 0.75 * b.distance]
    points = np.array([keys_a[match.queryIdx].pt for match in good], "f4")
    targets = np.array([keys_b[match.trainIdx].pt for match in good], "f4")
    matched = time.perf_counter()
    matrix, kept = cv2.findHomography(points, targets, cv2.RANSAC, 3)
    timings = {"match": matched - start, "weed": time.perf_counter() - matched}
    return Registration(homography_flow(matrix, reference.shape), Matches(points, targets, kept.ravel() > 0), timings)


def compare(folders: list[str], table: str, picture: str) -> None:
    methods = {"SIFT + RANSAC": sift_ransac, "paper": lambda a, b: register(a, b, preset="paper")}
    rows, blends = [], []
    for name, reference, source in scenes(folders):
        for method, run in methods.items():
            run(reference, source)
            result = run(reference, source)
            aligned = warp(source, result.flow)
            error = np.abs(_equalized(aligned).astype("f4") - _equalized(reference)).mean()
            counts = {"found": len(result.matches), "kept": result.matches.kept.sum()}
            rows.append({"scene": name, "method": method, **counts, "warp_error": error, **result.timings})
            step = max(1, reference.shape[1] // 600)
            blends.append((f"{name}: {method}", (reference // 2 + aligned // 2)[::step, ::step]))
    pd.DataFrame(rows).to_csv(table, index=False)
    figure = Figure(figsize=(8, 1.5 * len(blends)), layout="constrained")
    for axes, (title, blend) in zip(figure.subplots(len(blends) // 2, 2).flat, blends, strict=True):
        axes.imshow(blend)
        axes.set_title(title, parse_math=False)
        axes.set_axis_off()
    figure.savefig(picture)
