"""Provides small scenes with known answers, naive reference implementations, and other code that tests share."""

import io
import shutil
from pathlib import Path

import cv2
import numpy as np
import scipy.io
import skimage.data
import yaml
from scipy import ndimage

from lnrreg.evaluation.camera import expose, linearize
from lnrreg.evaluation.config import resolve

ROOT = Path(__file__).parents[1]


def photo(name="astronaut"):
    """Return one of scikit-image's sample photographs."""
    return getattr(skimage.data, name)()


def texture(shape, seed=0):
    """Return a random (H, W, 3) uint8 image with detail at every scale."""
    rng = np.random.default_rng(seed)
    height, width = shape
    total = np.zeros((height, width, 3), "f4")
    for cell in (2, 4, 8, 16, 32, 64):
        size = height // cell + 2, width // cell + 2
        knots = rng.normal(0, 1, (*size, 1)) + rng.normal(0, 0.4, (*size, 3))
        total += cv2.resize(knots.astype("f4"), (width, height), interpolation=cv2.INTER_CUBIC)
    return np.clip(120 + 18 * total, 0, 255).astype(np.uint8)


def grid(shape):
    """Return the (H, W, 2) coordinates of the pixels, as (x, y)."""
    return np.dstack(np.meshgrid(np.arange(shape[1], dtype="f4"), np.arange(shape[0], dtype="f4")))


def remap(image, flow):
    """Return `image` sampled bicubically at each pixel's position plus `flow`."""
    positions = (grid(image.shape) + flow).astype("f4")
    return cv2.remap(image, positions, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def shoot(image, stops, seed=0, noise=1.0):
    """Return what the simulated camera records of an sRGB `image` when it is exposed by `stops` more."""
    return expose(linearize(image), stops, np.random.default_rng(seed), noise)


def through_jpeg(frame, quality=95):
    """Return a frame after JPEG coding and decoding, with OpenCV's default of 4:2:0 chroma."""
    coded = cv2.imencode(".jpg", frame[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return cv2.imdecode(coded, cv2.IMREAD_COLOR)[..., ::-1].copy()


def bracket(image, flow, stops=(-2, 0.5)):
    """Return a reference and a source, exposed by `stops`, between which the flow is `flow`."""
    return shoot(remap(image, flow), stops[0], 1), shoot(image, stops[1], 2)


def subject_scene(shape, place, radius, seed=0):
    """Return a textured background with a textured disc at `place` (x, y), and the disc's mask."""
    offsets = grid(shape) - np.array(place, "f4")
    mask = np.linalg.norm(offsets, axis=2) < radius
    skin = remap(
        (texture(shape, seed + 1) * [1.2, 0.7, 0.5]).clip(0, 255).astype(np.uint8), shape[0] / 2 - np.array(place, "f4")
    )
    return np.where(mask[..., None], skin, texture(shape, seed)), mask


def endpoint_error(flow, truth):
    """Return each pixel's endpoint error in pixels, or NaN where the true flow leaves the frame."""
    truth = np.broadcast_to(truth, flow.shape)
    target = grid(flow.shape) + truth
    inside = ((target >= 0) & (target <= np.array(flow.shape[1::-1]) - 1)).all(axis=2)
    return np.where(inside, np.linalg.norm(flow - truth, axis=2), np.nan)


def psnr(first, second):
    return 10 * np.log10(255**2 / max(np.mean((first.astype(float) - second) ** 2), 1e-9))


def opencv_mertens(frames, exponents=(1, 1, 1)):
    # OpenCV takes a frame's luminance as if its channels were in RGB order, so they go in as they are.
    return cv2.createMergeMertens(*exponents).process(list(frames)).clip(0, 1) * 255


def bilinear(planes, ys, xs):
    """Return (C, H, W) planes sampled bilinearly on the grid of rows `ys` and columns `xs`."""
    where = np.meshgrid(ys, xs, indexing="ij")
    return np.stack([ndimage.map_coordinates(plane, where, order=1, mode="nearest") for plane in planes])


def enlarge(planes, cell, shape, lead=0):
    """Return planes with one sample per `cell` pixels as an (H, W, C) image that starts `lead` pixels in."""
    return bilinear(planes, *((np.arange(side) + lead + 0.5) / cell - 0.5 for side in shape)).transpose(1, 2, 0)


def planes_of(image):
    return np.ascontiguousarray(image.transpose(2, 0, 1), "f4")


def floats(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, "f4")


def naive_domain_transform(values, across, down, sigma, iterations=3):
    """Return (H, W, C) `values` smoothed by the domain transform's recursive filter, computed in plain loops.

    `across` and `down` are each pixel's distances to its left and its upper neighbour.
    """
    values = values.astype(float)
    for i in range(1, iterations + 1):
        a = np.exp(-np.sqrt(2) / (sigma * np.sqrt(3) * 2 ** (iterations - i) / np.sqrt(4**iterations - 1)))
        for lines, distances in ((values.swapaxes(0, 1), across.T), (values, down)):
            feedback = a ** distances[..., None]
            for n in range(1, len(lines)):
                lines[n] = (1 - feedback[n]) * lines[n] + feedback[n] * lines[n - 1]
            for n in range(len(lines) - 2, -1, -1):
                lines[n] = (1 - feedback[n + 1]) * lines[n] + feedback[n + 1] * lines[n + 1]
    return values


def resolved(*overlays):
    """Return the workflow's resolved config, with the `overlays` applied to the default one."""
    from snakemake.utils import update_config

    config = yaml.safe_load((ROOT / "config/config.yaml").read_text())
    for overlay in overlays:
        update_config(config, overlay)
    return resolve(config, yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text()))


def copy_workflow(folder):
    for name in ("workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, folder)


def mefb_files():
    """Return the bytes of two pairs and of three pairs' scores, by path, laid out as in MEFB's repository."""
    stops = {"Farmhouse/Farmhouse_A.tif": -2, "Farmhouse/FarmHouse_B.png": 1, "Farmhouse/over.png": 1}
    stops |= {"tower/tower_A.png": 1, "tower/tower_B.JPG": -2, "other/tower_A.png": 0}
    files = {
        f"input/{name}": cv2.imencode(name[-4:], shoot(texture((120, 160)), stop))[1].tobytes()
        for name, stop in stops.items()
    }
    names = {
        "image paris": ["Tower", "Cave", "Farmhouse"],
        "methods": ["GFF", "MEF-GAN"],
        "metrics": ["SD", "MEF_SSIM"],
    }
    lists = [f"The {what} are:\n" + "".join(f"{name:>15}\n" for name in [*own, ""]) for what, own in names.items()]
    scores, matrix = np.array([[0.5, 0.25], [1, 1], [0.75, 0.125]]), io.BytesIO()
    scipy.io.savemat(matrix, {"resultsMetrics": np.dstack([60 * scores, scores])})
    files["output/information.txt"] = "".join(lists).encode()
    return files | {"output/evaluation_metrics/evaluationMetrics.mat": matrix.getvalue()}


def still_brackets(root):
    """Write two still brackets under `root`, and return their folders. The first has the name of a training scene."""
    for name, picture in (("Flamingo", "coffee"), ("yard", "chelsea")):
        (root / name).mkdir(parents=True)
        for stops in (-3, -1, 1):
            cv2.imwrite(str(root / name / f"{stops}.png"), shoot(photo(picture), stops, stops + 3)[..., ::-1])
    return sorted(root.iterdir())
