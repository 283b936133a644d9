import numpy as np
import pytest
import tifffile
from synthetic import assert_same_bits

import napari_acbm as acbm
from napari_acbm import Rejection

FIXED = {"disparity_range": (0, 8), "row_offset": 0}


def tool(user, task):
    widget = user.open("Tools")
    widget.task.value = task
    return widget, widget.tools[task]


def test_validate(user, viewer):
    left, right = user.add_pair()
    guess = np.full(left.shape, 5, np.float32)
    guess[:40] = 1
    layer = viewer.add_image(guess, name="guess")
    widget, validate = tool(user, "validate")
    validate.disparity.value = layer
    user.press(validate.buttons["Validate"], widget)
    result = user.result("(validated)")
    assert_same_bits(result, acbm.validate(left, right, guess))
    assert np.isnan(result.disparity[:30]).all() and np.isfinite(result.disparity[60, 60])


def test_densify_works_on_what_is_shown(user, viewer):
    viewer.open_sample("napari-acbm", "aerial")
    user.tighten(user.match((-4, 20)), 100)
    widget, densify = tool(user, "densify")
    user.press(densify.buttons["Densify"], widget)
    dense = user.result("(dense)")
    assert_same_bits(dense, acbm.densify(user.result()))
    assert (dense.rejection == Rejection.FILLED).any()


@pytest.mark.parametrize("baselines", ["", "5, 7"])
def test_fuse(user, viewer, baselines):
    left, right = user.add_pair()
    further = np.roll(right, -2, axis=1)
    user.match().inputs.right.value = viewer.add_image(further, name="further")
    user.match()
    widget, fuse = tool(user, "fuse")
    fuse.results.value = list(fuse.results.choices)
    fuse.baselines.value = baselines
    user.press(fuse.buttons["Fuse"], widget)
    pairs = [acbm.match(left, other, **FIXED) for other in (right, further)]
    assert_same_bits(user.result("(fused)"), acbm.fuse(pairs, [5, 7] if baselines else None))


@pytest.mark.usefixtures("window")
def test_heights_in_3d_and_exported(user, viewer, save_dialog, tmp_path):
    viewer.open_sample("napari-acbm", "aerial")
    user.match((-4, 20))
    heights = acbm.height(user.result(), base_to_height=0.25, pixel_size=0.5)
    widget, height = tool(user, "height")
    height.numbers["base_to_height"].value, height.numbers["pixel_size"].value = "0.25", "0.5"
    for _ in range(2):
        user.press(height.buttons["Show in 3D"], widget)
    assert viewer.dims.ndisplay == 3 and viewer.layers[-1].name == "relief"
    vertices, _, values = viewer.layers["relief"].data
    rows, columns = np.round(vertices[:, 1:]).astype(int).T
    known = np.isfinite(heights[rows, columns])  # the rest bridge a hole of a pixel
    assert known.mean() > 0.9
    np.testing.assert_array_equal(values[known], heights[rows, columns][known])
    assert np.ptp(vertices[:, 0]) == pytest.approx(np.ptp(values) / 0.5)

    for kind in ("GeoTIFF", "Point cloud"):
        save_dialog(tmp_path / "heights", kind)
        user.press(height.buttons["Export…"], widget)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "heights.tif"), heights)
    count = f"element vertex {np.isfinite(heights).sum()}".encode()
    assert count in (tmp_path / "heights.ply").read_bytes()


@pytest.mark.parametrize("camera", ["numbers", "file"])
def test_depth(user, viewer, tmp_path, camera):
    user.add_pair()
    user.match()
    widget, depth = tool(user, "depth")
    if camera == "numbers":
        for field, text in zip(depth.numbers.values(), ("700", "100", "2"), strict=True):
            field.value = text
    else:
        depth.calibration.value = tmp_path / "calib.txt"
        text = "cam0=[700 0 64; 0 700 48; 0 0 1]\ndoffs=2\nbaseline=100\nwidth=128\n"
        (tmp_path / "calib.txt").write_text(text)
    user.press(depth.buttons["Show in 3D"], widget)
    assert np.median(viewer.layers["relief"].vertex_values) == pytest.approx(10_000, rel=0.01)
    depth.export(tmp_path / "cloud.ply")
    user.finish(widget)
    assert (tmp_path / "cloud.ply").read_bytes().startswith(b"ply")


@pytest.mark.parametrize(
    ("task", "words"),
    [
        ("validate", "no disparity to validate"),
        ("densify", "no result"),
        ("fuse", "two results"),
        ("depth", "no result"),
        ("open disparity", "No file"),
    ],
)
def test_a_tool_with_nothing_to_work_on_says_so(user, notices, task, words):
    user.add_pair()
    widget, chosen = tool(user, task)
    user.press(next(iter(chosen.buttons.values())), widget)
    assert len(notices) == 1 and words in notices[0]


def test_a_sign_is_asked_for_and_never_guessed(user, viewer, notices, tmp_path):
    user.add_pair()
    match = user.match()
    result, path = user.result(), tmp_path / "rectified_disp.tif"
    acbm.save(result, path, "s2p")

    (raw,) = viewer.open(path, plugin="napari-acbm")
    np.testing.assert_array_equal(raw.data, -result.disparity)
    assert "choose its flavour" in notices[-1]
    match.result.scores.truth.value = raw
    user.wait(lambda: "does not say which sign" in match.result.scores.value)

    widget, opener = tool(user, "open disparity")
    opener.file.value = path
    user.press(opener.buttons["Open"], widget)
    assert "does not say which sign" in notices[-1]
    opener.flavor.value = "s2p"
    user.press(opener.buttons["Open"], widget)
    opened = viewer.layers["disparity (rectified_disp)"]
    np.testing.assert_array_equal(opened.data, result.disparity)
    match.result.scores.truth.value = opened
    user.wait(lambda: match.result.scores.value.startswith("0.00 % wrong, 100.0 % kept"))
