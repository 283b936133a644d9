import math

import numpy as np
import pytest
from files import chunked, random_result, result_of, write_raster

from napari_acbm import InputError, Scores, evaluate, read_image

NAN = np.nan


def test_scores_by_hand():
    found = [[1.0, 3.0, 7.0, NAN, np.inf, 5.0, 5.0, 5.0]]
    truth = [[1.0, 2.0, 4.0, 4.0, 4.0, NAN, np.inf, 0.0]]
    mask = [[True] * 7 + [False]]
    assert evaluate(found, truth, mask) == Scores(1 / 3, 3 / 5, math.sqrt(10 / 3), 5, 3, 1)
    assert evaluate(result_of(found), result_of(truth), mask, 0.5).wrong == 2


def test_unsigned_maps_do_not_wrap_around():
    assert evaluate(np.uint8([[3]]), np.uint8([[4]])).rmse == 1


def test_middlebury_mask_leaves_occlusions_out():
    mask = np.dstack([np.uint8([[0, 128, 255, 1]])] * 3)
    assert evaluate(np.ones((1, 4)), np.ones((1, 4)), mask).scored == 2


def test_no_data_of_the_truth_is_not_scored(tmp_path):
    truth = np.float32([[1, -999, 2]])
    tagged = read_image(write_raster(tmp_path / "truth.tif", truth, nodata=-999))
    for holed in tagged, np.ma.masked_equal(truth, -999):
        assert evaluate([[1, 1, 2]], holed) == Scores(0, 1, 0, 2, 2, 0)


def test_lazy_input_scores_the_same():
    result, other = random_result((300, 1100)), random_result((300, 1100), seed=1)
    whole = evaluate(result, other, other.log_nfa < -4, 60)
    lazy = evaluate(chunked(result, 256), chunked(other, (77, 500)), other.log_nfa < -4, 60)
    assert 0 < whole.wrong < whole.kept
    assert vars(lazy) == pytest.approx(vars(whole), rel=1e-12)


def test_nothing_kept_is_not_a_perfect_score():
    scores = evaluate([[NAN]], [[1.0]])
    assert scores.density == 0
    assert math.isnan(scores.error_rate)
    assert math.isnan(scores.rmse)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 2]], [[1]]), r"disparity \(1, 2\), truth \(1, 1\)"),
        (([[1]], [[NAN]]), "No pixel"),
        (([[1]], "truth.pfm"), "read_disparity"),
        (([1], [1]), "rows and columns"),
        (([[1]], [[1]], None, -1), "tolerance"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(*arguments)
