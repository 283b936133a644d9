import numpy as np
import pytest
from two_views import CAMERA, SHAPE, photographed, rig

import napari_acbm as acbm

POSE = (50, 4, 6), (1, 6, 2)


def calibration(folder, *pose, k1=0.0):
    np.savez(folder / "rig.npz", **rig(*pose, k1))
    return folder / "rig.npz"


@pytest.mark.parametrize("pose", [POSE, ((-40, 0, 0), (0, 0, 0)), ((3, 40, 0), (-2, 0, 1))])
def test_depth_is_metric_along_the_left_cameras_axis(tmp_path, pose):
    (left, truth), (right, _) = photographed(k1=-0.15), photographed(*pose, k1=-0.15)
    pair = acbm.rectify(left, right, calibration=calibration(tmp_path, *pose, k1=-0.15))
    assert pair.model == "calibration" and pair.row_error < 0.1
    result = acbm.match(pair.left, pair.right)
    back = pair.to_left_grid(result)
    for depth in (pair.to_left_grid(acbm.depth(result)), acbm.depth(back)):
        assert np.isfinite(depth).mean() > 0.6
        assert np.nanpercentile(np.abs(depth / truth - 1), 95) < 0.004
    with pytest.raises(acbm.InputError, match="Give no numbers"):
        acbm.depth(result, focal_length=400, baseline=50)

    acbm.save_measure(acbm.depth(back), tmp_path / "cloud.ply", like=back)
    body = (tmp_path / "cloud.ply").read_bytes().partition(b"end_header\n")[2]
    x, y, z = np.frombuffer(body, "<f4").reshape(-1, 3).T
    seen = CAMERA[0, 0] * x / z * (1 - 0.15 * (x**2 + y**2) / z**2) + CAMERA[0, 2]
    np.testing.assert_allclose(seen, np.nonzero(np.isfinite(back.disparity))[1], atol=0.01)


def test_a_calibration_that_does_not_fit_is_refused(tmp_path):
    left, right = photographed()[0], photographed(*POSE)[0]
    with pytest.raises(acbm.InputError, match="other way round"):
        acbm.rectify(right, left, calibration=calibration(tmp_path, *POSE))
    with pytest.raises(acbm.InputError, match="does not fit"):
        acbm.rectify(left, right, calibration=calibration(tmp_path, POSE[0], (3, 6, 2)))
    with pytest.raises(acbm.InputError, match="in front of the other"):
        acbm.rectify(left, right, calibration=calibration(tmp_path, (0, 0, 50), (0, 0, 0)))


@pytest.mark.parametrize(
    ("shape", "is_resized"), [((180, 200), True), ((540, 600), True), ((360, 300), False)]
)
def test_images_of_another_resolution_get_a_hint(tmp_path, shape, is_resized):
    rig_file = calibration(tmp_path, (40, 0, 0), (0, 0, 0))
    pair = acbm.rectify(np.ones(shape), np.ones(shape), calibration=rig_file)
    assert any("about 353 x 407" in hint for hint in pair.hints) == is_resized


def test_blank_views_are_rectified_unchecked(tmp_path):
    blank = np.ones(SHAPE)
    pair = acbm.rectify(blank, blank, calibration=calibration(tmp_path, *POSE, k1=-0.6))
    assert pair.row_error is None and max(pair.shape) < 900 and np.nanmax(pair.left) == 1
