"""Checks that simulated ground truth is exact, and that each published layout loads from small files made here."""

import cv2
import numpy as np
import OpenEXR
import pytest
from helpers import grid, psnr, remap, texture

from lnrreg import InputError
from lnrreg.evaluation import datasets
from lnrreg.evaluation.datasets.rendered import render
from lnrreg.evaluation.measures.scores import of_flow
from lnrreg.evaluation.scene import load_scenes, save_scenes

SOURCE = texture((40, 60))
FLOW = np.full((40, 60, 2), [-3, 0], "f4")
REFERENCE = remap(SOURCE, FLOW)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        content = cv2.imencode(path.suffix, content[..., ::-1] if content.ndim == 3 else content)[1].tobytes()
    path.write_bytes(content)


def load(layout, path, **options):
    return list(datasets.scenes({"layout": layout, "path": str(path), **options}, seed=0))


def assert_true_flow(scene):
    assert scene.visible.mean() > 0.8
    np.testing.assert_allclose(scene.flow[scene.visible], FLOW[scene.visible], atol=1e-4)


@pytest.mark.parametrize("layout", ["collage", "flock", "passing", "parallax"])
def test_the_true_flow_of_a_photographic_scene_aligns_its_frames_best(layout):
    (scene,) = datasets.scenes({"layout": layout, "megapixels": 0.3, "scenes": 1, "exposures": [[0, 0]], "noise": 0}, 0)
    interior = cv2.erode(scene.visible.astype(np.uint8), np.ones((5, 5))) > 0
    assert interior.mean() > 0.6
    assert np.ptp(scene.flow, axis=(0, 1)).max() > 10
    offsets = np.array([[0, 0], [0.2, 0], [-0.2, 0], [0, 0.2], [0, -0.2]], "f4")
    exact, *others = (
        psnr(remap(scene.frames[1], scene.flow + by)[interior], scene.still[1][interior]) for by in offsets
    )
    assert exact > max(35, *others)


@pytest.mark.parametrize("layout", ["collage", "flock", "rigid"])
def test_a_large_scene_does_not_repeat_itself(layout):
    (scene,) = datasets.scenes({"layout": layout, "megapixels": 3, "scenes": 1, "exposures": [[0, 0]]}, 0)
    plane = cv2.resize(scene.frames[0][..., 1], None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    _, codes = cv2.SIFT_create(300).detectAndCompute(plane, None)
    repeated = [second.distance < 100 for _, second in cv2.BFMatcher().knnMatch(codes, codes, 2)]
    assert len(repeated) > 100
    assert np.mean(repeated) < 0.1


def test_rendered_flow_carries_the_source_onto_the_still_frame():
    scene = render(0, 0.3, [0], noise=0)
    interior = cv2.erode(scene.visible.astype(np.uint8), np.ones((5, 5))) > 0
    assert 0.8 < scene.visible.mean() < 0.99
    assert np.ptp(scene.flow[..., 0]) > 30
    offsets = np.array([[0, 0], [0.2, 0], [-0.2, 0], [0, 0.2], [0, -0.2]], "f4")
    exact, *others = (
        psnr(remap(scene.frames[1], scene.flow + by)[interior], scene.still[1][interior]) for by in offsets
    )
    assert exact > max(35, *others)


def test_a_larger_rendering_has_detail_of_its_own():
    small, large = (render(1, size, [2], noise=0, truth=False).frames[0] for size in (0.08, 1.2))
    enlarged = cv2.resize(small, large.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    assert cv2.Laplacian(large, cv2.CV_32F).std() > 2 * cv2.Laplacian(enlarged, cv2.CV_32F).std()


def test_a_saved_scene_loads_unchanged(tmp_path):
    scene = render(0, 0.02, [2])
    scene.name = "é $(x) {y}"
    save_scenes([scene], tmp_path)
    (loaded,) = load_scenes(tmp_path)
    for name, value in vars(scene).items():
        np.testing.assert_array_equal(getattr(loaded, name), value)


@pytest.mark.parametrize(("exposure_folders", "top"), [(False, "."), (True, "."), (True, "ALL-2views")])
def test_middlebury_2006_loads_with_or_without_exposure_folders(tmp_path, exposure_folders, top):
    for view in (1, 5):
        write(tmp_path / top / "Art" / f"disp{view}.png", np.full((40, 60), 6, np.uint8))
    for step, place in enumerate([f"Illum1/Exp{n}" for n in range(3)] if exposure_folders else ["."]):
        write(tmp_path / "Art" / place / "view1.png", REFERENCE // (3 - step))
        write(tmp_path / "Art" / place / "view5.png", SOURCE // (3 - step))
    scenes = load("middlebury_2006", tmp_path, disparity_scale=2, real_exposures=exposure_folders)
    names = [scene.name.removeprefix(f"{top}/") for scene in scenes]
    assert names == (["Art Exp1", "Art Exp2"] if exposure_folders else ["Art"])
    assert (scenes[0].real_exposures, scenes[0].real_motion) == (exposure_folders, True)
    assert_true_flow(scenes[-1])
    if exposure_folders:
        np.testing.assert_array_equal(scenes[1].frames, [REFERENCE // 3, SOURCE])
        np.testing.assert_array_equal(scenes[1].still[1], REFERENCE)
    else:
        with pytest.raises(InputError, match="scene 'Art' has no two exposures"):
            load("middlebury_2006", tmp_path, disparity_scale=2, real_exposures=True)


@pytest.mark.parametrize(("scale", "order"), [(b"-0.003922", "<f4"), (b"1.0", ">f4")])
def test_middlebury_2014_reads_either_byte_order_and_prefers_the_other_exposure(tmp_path, scale, order):
    disparity = np.full((40, 60), 3.0)
    disparity[0] = np.inf
    for name, image in {"im0": REFERENCE, "im1": SOURCE, "im1E": SOURCE // 2}.items():
        write(tmp_path / f"{name}.png", image)
    write(tmp_path / "disp0.pfm", b"Pf\n60 40\n" + scale + b"\n" + disparity[::-1].astype(order).tobytes())
    (scene,) = load("middlebury_2014", tmp_path)
    assert_true_flow(scene)
    assert not scene.visible[0].any()
    np.testing.assert_array_equal(scene.frames[1], SOURCE // 2)


@pytest.mark.parametrize(
    ("flow", "first", "second"),
    [
        ("a/frame_0009.flo", "a/frame_0009.png", "a/frame_0010.png"),
        ("flow/a/frame_0009.flo", "final/a/frame_0009.png", "final/a/frame_0010.png"),
        ("other-gt-flow/a/flow10.flo", "other-data/a/frame10.png", "other-data/a/frame11.png"),
    ],
)
def test_a_flo_file_finds_its_frames_and_masks_in_each_published_tree(tmp_path, flow, first, second):
    write(tmp_path / first, REFERENCE)
    write(tmp_path / second, SOURCE)
    write(tmp_path / flow, b"")
    unknown = FLOW.copy()
    unknown[5] = 1e10
    cv2.writeOpticalFlow(str(tmp_path / flow), unknown)
    write(tmp_path / "occlusions/a/frame_0009.png", np.where(grid((40, 60))[..., 1] == 7, 255, 0).astype(np.uint8))
    (scene,) = load("flo", tmp_path, untouched=True)
    np.testing.assert_array_equal(scene.frames, [REFERENCE, SOURCE])
    assert (scene.known[5].any(), scene.known[7].all(), scene.flow[7, 0, 0]) == (False, True, -3)
    assert_true_flow(scene)
    assert not scene.visible[5].any()
    assert scene.visible[7].any() != flow.startswith("flow/")


def test_an_oxford_homography_gives_the_true_flow(tmp_path):
    write(tmp_path / "img1.ppm", SOURCE)
    write(tmp_path / "img2.ppm", REFERENCE)
    write(tmp_path / "H1to2p", b"2 0 6\r\n0 2 0\r\n0 0 2\r\n")
    assert_true_flow(*load("oxford", tmp_path))


def test_oxford_frames_of_unequal_size_keep_their_flow(tmp_path):
    write(tmp_path / "img1.ppm", np.pad(SOURCE, [(0, 7), (0, 0), (0, 0)]))
    write(tmp_path / "img2.ppm", np.pad(REFERENCE, [(0, 0), (0, 9), (0, 0)]))
    write(tmp_path / "H1to2p", b"1 0 3 0 1 0 0 0 1")
    assert_true_flow(*load("oxford", tmp_path))


def test_a_bracket_of_unequal_sizes_is_left_out_by_name(tmp_path, caplog):
    for name, image in {"a/1.png": SOURCE, "a/2.png": SOURCE[1:], "b/1.png": SOURCE, "b/2.png": SOURCE}.items():
        write(tmp_path / name, image)
    assert [scene.name for scene in load("brackets", tmp_path)] == ["b"]
    assert "leaving out a: " in caplog.text


@pytest.mark.parametrize(
    ("given", "value", "errors"),
    [
        ("calib.txt", 0, [0, 0]),
        ("disp0y.pfm", 0.5, [0, 0.5]),
        ("disp0GTy.pfm", 0.5, [0, 0.5]),
        ("disp0GTy.pfm", -0.5, [0, 0.5]),
        ("neither", 0, [0.5, 0]),
    ],
)
def test_vertical_disparity_is_not_scored_as_flow_error(tmp_path, given, value, errors):
    def pfm(value):
        return b"Pf\n60 40\n-1\n" + np.full((40, 60), value, "<f4").tobytes()

    flows = [FLOW + np.array([0, down], "f4") for down in (0.5, 0)]
    files = {"im0.png": remap(SOURCE, flows[0]), "im1.png": SOURCE, "disp0.pfm": pfm(3), "calib.txt": b"dyavg=0\n"}
    for name, content in (files | {given: pfm(value) if value else b"dyavg= 0.25\r\n"}).items():
        write(tmp_path / name, content)
    (scene,) = load("middlebury_2014", tmp_path)
    assert [of_flow(flow, scene)["epe"] for flow in flows] == errors


LIGHT = (0.002 + (SOURCE / 255) ** 4).astype("f4").clip(max=1)


def exposed(stops, gamma=2.2):
    return np.rint(65535 * np.minimum(LIGHT * 2**stops, 1) ** (1 / gamma)).astype("u2")


def test_hus_layout_gives_still_frames_and_their_merged_radiance(tmp_path):
    for number in (1, 2, 3):
        write(tmp_path / f"089/input_{number}_aligned.tif", exposed(2 * number - 2)[::-1])
        write(tmp_path / f"089/ref_{number}_aligned.tif", exposed(2 * number - 2))
    write(tmp_path / "089/input_exp.txt", b"-2 0 2")
    write(tmp_path / "089/ref_hdr_aligned_linear.hdr", LIGHT)
    (scene,) = load("hu", tmp_path)
    assert (scene.reference, scene.source) == (1, 2)
    np.testing.assert_array_equal([scene.frames[0], scene.still[2]], [exposed(0)[::-1], exposed(4)])
    np.testing.assert_allclose(scene.radiance, LIGHT, rtol=1e-3)


def test_tels_layout_gives_the_stops_and_the_radiance(tmp_path):
    for number in (1, 2, 3):
        write(tmp_path / f"test/scene_0007_1/input_{number}.tif", exposed(3 * number - 3))
    write(tmp_path / "test/scene_0007_1/exposure.txt", b"0\n3\n6\n")
    write(tmp_path / "test/scene_0007_1/HDRImg.hdr", LIGHT)
    (scene,) = load("tel", tmp_path)
    assert (scene.name, scene.reference, scene.stops.tolist()) == ("test/scene_0007_1", 1, [0, 3, 6])
    np.testing.assert_allclose(scene.radiance, LIGHT, atol=0.01)


@pytest.mark.parametrize("ratios", [".", "alignratio"])
def test_ntires_ground_truth_is_decoded_and_may_be_absent(tmp_path, ratios):
    for number in ("0000", "0001"):
        for stops, length in enumerate(("short", "medium", "long")):
            write(tmp_path / f"{number}_{length}.png", exposed(2 * stops, 2.24))
        np.save(tmp_path / f"{number}_exposures.npy", [-1.0, 1.0, 3.0])
    write(tmp_path / "0000_gt.png", np.rint(30000 * (4 * LIGHT) ** (1 / 2.24)).astype("u2"))
    (tmp_path / ratios).mkdir(exist_ok=True)
    np.save(tmp_path / ratios / "0000_alignratio.npy", 30000.0)
    scene, without_truth = load("ntire", tmp_path)
    np.testing.assert_allclose([scene.radiance, (scene.frames[0] / 65535) ** scene.gamma], [LIGHT, LIGHT], rtol=1e-3)
    assert (scene.reference, without_truth.radiance) == (1, None)


def test_files_are_found_by_pattern_and_put_darkest_first(tmp_path):
    for name in ("é [1]", "deep/b"):
        for number, stops in {2: 2, 9: 4, 10: 0}.items():
            write(tmp_path / f"ldr/{name}_{number}.PNG", exposed(stops)[::-1])
            write(tmp_path / f"truth/{name}/{number}.tif", exposed(stops))
        write(tmp_path / f"truth/{name}/light.hdr", LIGHT)
        write(tmp_path / f"truth/{name}/ev.txt", b"0 2 -2")
        cv2.writeOpticalFlow(str(tmp_path / "flow.flo"), FLOW)
        (tmp_path / "flow.flo").rename(tmp_path / f"truth/{name}/flow.flo")
    truth = {"still": "*.tif", "radiance": "*.hdr", "stops": "ev.txt", "flow": "flow.flo"}
    spec = {"frames": "ldr/{scene}_*.png", "reference": 0} | {key: f"truth/{{scene}}/{it}" for key, it in truth.items()}
    scenes = load("files", tmp_path, **spec)
    assert [scene.name for scene in scenes] == ["deep/b", "é [1]"]
    for scene in scenes:
        assert (scene.reference, scene.source, scene.stops.tolist()) == (1, 2, [-2, 0, 2])
        np.testing.assert_array_equal([scene.frames[0], scene.still[2]], [exposed(0)[::-1], exposed(4)])
        np.testing.assert_allclose(scene.radiance, LIGHT, atol=0.01)
        assert_true_flow(scene)
    (tmp_path / "truth/deep/b/9.tif").unlink()
    with pytest.raises(InputError, match=r"scene 'deep/b' has 2 files like truth/\{scene\}/\*.tif; expected 3"):
        load("files", tmp_path, **spec)


def test_radiance_maps_are_staged_with_their_light_as_the_truth(tmp_path):
    light = (0.1 + 40 * (texture((120, 160)) / 255) ** 4).astype("f4")
    write(tmp_path / "maps/a.hdr", light)
    OpenEXR.File({}, {"RGB": light}).write(str(tmp_path / "maps/b.exr"))
    scenes = load("radiance_maps", tmp_path / "maps", exposures=[[0, 2]], noise=0)
    assert [scene.name[:5] for scene in scenes] == ["a.hdr", "b.exr"]
    for scene in scenes:
        ratio = scene.radiance / light
        assert (abs(ratio / np.median(ratio) - 1) < 0.05).mean() > 0.6
        np.testing.assert_allclose(scene.frames[1], 255 * np.minimum(4 * scene.radiance, 1) ** (1 / 2.2), atol=0.51)
        assert psnr(scene.frames[2], scene.still[2]) < 30
    write(tmp_path / "maps/b.exr", b"not a picture")
    with pytest.raises(InputError, match=r"b\.exr"):
        load("radiance_maps", tmp_path / "maps")


def write_kalantari(folder, exposures=b"0\n2\n4\n"):
    for number in range(3):
        write(folder / f"{number}.tif", SOURCE.astype(np.uint16) * 60 * (number + 1))
    write(folder / "exposure.txt", exposures)
    write(folder / "HDRImg.hdr", (SOURCE / 255).astype("f4"))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_kalantaris_layout_loads_with_its_stops_in_any_encoding(tmp_path, encoding):
    write_kalantari(tmp_path / "Test" / "001", "0\r\n2\r\n4\r\n".encode(encoding))
    (scene,) = load("kalantari", tmp_path)
    assert (scene.name, scene.reference, scene.stops.tolist()) == ("Test/001", 1, [0, 2, 4])
    np.testing.assert_array_equal(scene.frames[2], SOURCE.astype(np.uint16) * 180)
    np.testing.assert_allclose(scene.radiance, SOURCE / 255, atol=0.01)


def test_brackets_are_sorted_and_clutter_is_ignored(tmp_path):
    for name, content in {"a.png": SOURCE, "b.PNG": SOURCE // 4, "._a.png": b"x", "a.xmp": b"x"}.items():
        write(tmp_path / "é 1.5; $x" / name, content)
    (scene,) = load("brackets", tmp_path)
    assert scene.name == "é 1.5; $x"
    np.testing.assert_array_equal(scene.frames, [SOURCE // 4, SOURCE])


@pytest.mark.parametrize(
    ("name", "content"),
    [("exposure.txt", b"0 2"), ("exposure.txt", b"0,5 2 4"), ("1.tif", b"II"), ("HDRImg.hdr", None)],
)
def test_the_error_for_a_bad_file_names_it(tmp_path, name, content):
    write_kalantari(tmp_path)
    (tmp_path / name).unlink() if content is None else write(tmp_path / name, content)
    with pytest.raises(InputError, match=name):
        load("kalantari", tmp_path)
