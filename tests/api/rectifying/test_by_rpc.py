from dataclasses import replace

import numpy as np
import pytest

import napari_acbm as acbm
from napari_acbm.samples._raw import raw_pair


def test_views_with_cameras_are_rectified_by_them():
    left, right = raw_pair().views
    pair = acbm.rectify(left, right)
    assert pair.model == "rpc" and pair.row_error < 0.5
    matched = acbm.match(pair.left, pair.right, disparity_range=pair.disparity_range)
    result = pair.to_left_grid(matched)
    assert result.shape == left.shape[:2] and np.isfinite(result.disparity).mean() > 0.4
    assert result.metadata["georeference"] == left.georeference
    with pytest.raises(acbm.InputError, match="Use dsm"):
        acbm.height(result, base_to_height=0.3, pixel_size=0.5)
    with pytest.raises(acbm.InputError, match="damaged"):
        acbm.rectify(left, replace(right, camera_fault="The camera is damaged."))
