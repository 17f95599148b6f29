"""Loads flow datasets and brackets in their published layouts. Each loader takes one scene's folder."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from ..._core.errors import InputError
from ..._core.frames import Array, check_same_size
from ...io.flo import read_flo
from ...io.reading.read import list_images, read_image
from ..scene import Scene, grey, lands_inside, pixel_grid, remap
from .files import by_brightness, is_known, read_homography, read_pfm, read_plane, read_raster, read_stack, stacked

# These `.flo` scenes are photographs. The other published ones, including Sintel's, are rendered.
_PHOTOGRAPHED_FLOWS = ("dimetrodon", "hydrangea", "rubberwhale", "venus")


def _first(*candidates: Path) -> Path:
    """Return the first path that exists. If none does, return the first, so that the error on reading it names that."""
    return next((path for path in candidates if path.exists()), candidates[0])


def _with_flow(
    name: str, frames: Array, flow: Array, known: Array, unoccluded: Array | None = None, *, real_motion: bool = True
) -> Scene:
    """Return a scene with a true flow, which is set to zero where it is not `known`."""
    check_same_size([frames.shape[1:], flow.shape], ["its first frame", f"the ground truth of {name}"])
    flow = np.where(known[..., None], flow, 0).astype("f4")
    visible = known & lands_inside(flow) & (True if unoccluded is None else unoccluded)
    return Scene(name, frames, flow=flow, visible=visible, known=known, real_motion=real_motion)


def from_disparity(name: str, left: Array, right: Array, disparity: Array, unoccluded: Array | None) -> Scene:
    """Return a stereo pair as a scene, whose flow is minus the left view's disparity, along x.

    A disparity that is not finite and positive is unknown. If `unoccluded` is None, it is derived from the disparity.
    """
    known = np.isfinite(disparity) & (disparity > 0)
    disparity = np.where(known, disparity, 0)
    if unoccluded is None:
        # A point is occluded if something to its right lands to its left.
        landing = np.where(known, np.arange(disparity.shape[1]) - disparity, np.inf)
        unoccluded = landing < np.minimum.accumulate(landing[:, ::-1], axis=1)[:, ::-1] + 0.5
    return _with_flow(name, np.stack([left, right]), np.dstack([-disparity, 0 * disparity]), known, unoccluded)


def middlebury_2006(folder: Path, name: str, disparity_scale: float) -> Iterator[Scene]:
    """Yield a scene of Middlebury's 2005 or 2006 set, which share a layout.

    If it has exposure folders, yield two scenes instead: Exp0's left view with the right view of Exp1, and of Exp2.
    """
    left, right = (read_plane(folder / f"disp{view}.png") / np.float32(disparity_scale) for view in (1, 5))
    unoccluded = abs(remap(right, np.dstack([-left, 0 * left]), cv2.INTER_NEAREST) - left) <= 1
    # The exposures come in an archive of their own, which may unpack a level above the disparities.
    lighting = _first(folder / "Illum1", folder.parent.parent / folder.name / "Illum1")
    if not (lighting / "Exp0").is_dir():
        first, second = read_stack([folder / "view1.png", folder / "view5.png"])
        yield from_disparity(name, first, second, left, unoccluded)
        return
    for exposure in ("Exp1", "Exp2"):
        first, second = read_stack([lighting / "Exp0" / "view1.png", lighting / exposure / "view5.png"])
        scene = from_disparity(f"{name} {exposure}", first, second, left, unoccluded)
        scene.real_exposures = True
        if (unmoved := lighting / exposure / "view1.png").exists():
            scene.still = np.stack([first, read_raster(unmoved)])
        yield scene


def _add_vertical_disparity(scene: Scene, path: Path) -> None:
    """Give the true flow its vertical part, with the sign under which the two views' vertical gradients agree best.

    The file does not state its sign, and other projects' readers differ on it.
    """
    assert scene.flow is not None
    assert scene.visible is not None
    vertical = np.nan_to_num(read_pfm(path), posinf=0, neginf=0)
    check_same_size([scene.flow.shape, vertical.shape], ["its first frame", str(path)])
    reference, source = (cv2.Sobel(grey(frame), cv2.CV_32F, 0, 1) for frame in scene.pair)
    flows = [np.dstack([scene.flow[..., 0], sign * vertical]) for sign in (1, -1)]
    scene.flow = max(flows, key=lambda flow: (reference * remap(source, flow))[scene.visible].sum(dtype=float))


def middlebury_2014(folder: Path, name: str) -> Iterator[Scene]:
    """Yield a scene of Middlebury's 2014 set, or of the MiddEval3 kit.

    A file `im1E.png`, or a folder whose name ends in E, marks a real change of exposure. The imperfectly rectified
    scenes have vertical disparity. Where that is not given, only the horizontal error is scored.
    """
    mask, relit = folder / "mask0nocc.png", folder / "im1E.png"
    first, second = read_stack([folder / "im0.png", relit if relit.exists() else folder / "im1.png"])
    disparity = read_pfm(_first(folder / "disp0GT.pfm", folder / "disp0.pfm"))
    scene = from_disparity(name, first, second, disparity, read_plane(mask) == 255 if mask.exists() else None)
    scene.real_exposures = relit.exists() or bool(re.search("[a-z]E$", folder.name))
    if (vertical := _first(folder / "disp0GTy.pfm", folder / "disp0y.pfm")).exists():
        _add_vertical_disparity(scene, vertical)
    elif (calibration := folder / "calib.txt").exists():
        mean = re.search(r"dyavg\s*=\s*(\d*\.?\d+)", calibration.read_text(errors="replace"))
        scene.horizontal_only = bool(mean and float(mean[1]))
    yield scene


def flo(folder: Path, name: str) -> Iterator[Scene]:
    """Yield a scene for each `.flo` file. Its frames lie beside it, or in Middlebury's or Sintel's published tree."""
    tree, scene = folder.parent.parent, folder.name
    paths = sorted(folder.glob("[!.]*.flo"))
    for path in paths:
        digits = re.search(r"\d+$", path.stem)
        if not digits:
            raise InputError(f"{path}: its name must end in the first frame's number")
        prefix = "frame_" if path.stem.startswith("frame_") else "frame"
        files = [f"{prefix}{int(digits[0]) + step:0{len(digits[0])}}.png" for step in (0, 1)]
        homes = folder, tree / "final" / scene, tree / "clean" / scene, tree / "other-data" / scene
        flow = read_flo(path)
        known, unoccluded = is_known(flow), np.ones(flow.shape[:2], bool)
        for kind, allowed in (("occlusions", unoccluded), ("invalid", known)):
            if (mask := _first(folder / f"{kind}_{files[0]}", tree / kind / scene / files[0])).exists():
                allowed &= read_plane(mask) == 0
        frames = read_stack([_first(*(home / file for home in homes)) for file in files])
        label, real = name if len(paths) == 1 else f"{name} {digits[0]}", scene.lower().endswith(_PHOTOGRAPHED_FLOWS)
        yield _with_flow(label, frames, flow, known, unoccluded, real_motion=real)


def oxford(folder: Path, name: str) -> Iterator[Scene]:
    """Yield a scene for each later image of an Oxford sequence, with the flow from that image to img1.

    The later images are the references, because in `leuven` they are the darker ones.
    """

    def image(number: str) -> Path:
        return _first(*(folder / f"img{number}.{suffix}" for suffix in ("ppm", "png", "pgm", "jpg")))

    for path in sorted(folder.glob("H1to*p*")):
        number = re.sub(r"\D", "", path.stem[4:])
        # Crop both frames to their common size. Cutting off the right and the bottom keeps the homography valid.
        pair = [read_raster(image(number)), read_raster(image("1"))]
        height, width = np.min([frame.shape[:2] for frame in pair], axis=0)
        frames = np.stack([frame[:height, :width] for frame in pair])
        points = pixel_grid(frames.shape[1:])
        flow = cv2.perspectiveTransform(points, np.linalg.inv(read_homography(path))) - points
        scene = _with_flow(f"{name} {number}", frames, flow, np.ones(flow.shape[:2], bool))
        scene.real_exposures = "leuven" in name.lower()
        yield scene


def mefb(folder: Path, name: str) -> Iterator[Scene]:
    """Yield the pair `PAIR_A` and `PAIR_B`, in any letter case, from the folder `PAIR`.

    Other pictures in that folder are copies, and are ignored.
    """
    by_stem = {path.stem.lower(): path for path in list_images(folder)}
    stems = [f"{folder.resolve().name}_{letter}" for letter in "AB"]
    for stem in stems:
        if stem.lower() not in by_stem:
            raise InputError(f"{folder}: holds no picture named {stem}")
    yield from _photographs([by_stem[stem.lower()] for stem in stems], name)


def bracket(folder: Path, name: str) -> Iterator[Scene]:
    """Yield all the pictures in the folder as one scene, which has no ground truth."""
    paths = list_images(folder)
    if len(paths) < 2:
        raise InputError(f"{folder}: a bracket needs two or more pictures, not {len(paths)}")
    yield from _photographs(paths, name)


def _photographs(paths: list[Path], name: str) -> Iterator[Scene]:
    """Yield the pictures as one scene, whose reference is the darkest frame, as in the paper.

    If they differ in size, log a warning and yield nothing.
    """
    frames = [read_image(path) for path in paths]
    try:
        check_same_size([frame.shape for frame in frames], [str(path) for path in paths])
    except InputError as error:
        logging.warning("leaving out %s: %s", name, error)
        return
    stack = stacked(frames)
    yield Scene(name, stack[by_brightness(stack)], real_exposures=True, real_motion=True)
