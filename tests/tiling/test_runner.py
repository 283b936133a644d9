import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from fake_runs import Source, expected, fake_result, outputs
from hypothesis import given
from hypothesis import strategies as st
from synthetic import assert_same_bits

from napari_acbm import InputError, Rejection, Result
from napari_acbm.tiling._overviews import halve, level_shapes
from napari_acbm.tiling._runner import Tiles, compute


def test_a_tile_computes_only_itself_and_once_for_its_three_outputs():
    source, computed = Source((600, 1025)), []
    tiles = Tiles(fake_result(source, computed=computed))
    assert (tiles.grid, tiles.tile_shape) == ((3, 3), (256, 512))
    assert tiles.window((2, 2)) == np.s_[512:600, 1024:1025]
    assert_same_bits(
        Result(**tiles.compute((2, 1))), Result(*outputs(source.pixels[512:, 512:1024]))
    )
    assert computed == [(2, 1)]
    with pytest.raises(IndexError):
        tiles.compute((3, 0))


def test_tiles_survive_pickling_and_threads():
    source = Source((600, 1025))
    tiles = Tiles(fake_result(source))
    tiles.compute((0, 0))
    tiles = pickle.loads(pickle.dumps(tiles))
    with ThreadPoolExecutor(8) as pool:
        for index, tile in zip(
            tiles.indices(), pool.map(tiles.compute, tiles.indices()), strict=True
        ):
            np.testing.assert_array_equal(tile["log_nfa"], -source.pixels[tiles.window(index)])


def test_irregular_and_unequal_chunks_become_tiles_that_halve_evenly():
    source = Source((70, 4100))
    disparity, log_nfa, rejection = outputs(source.pixels)
    uneven = da.from_array(rejection, ((3, 67), (1, 1001, 999, 1001, 1001, 97)))
    result = Result(da.from_array(disparity, 333), log_nfa, uneven)
    assert Tiles(result).tile_shape == (68, 1004)
    assert_same_bits(compute(result), expected(source))


def test_compute_reports_every_tile_and_keeps_the_metadata():
    source, reports = Source((600, 1025)), []
    lazy = fake_result(source)
    result = compute(lazy, lambda *report: reports.append(report))
    assert isinstance(result.disparity, np.ndarray) and result.metadata == lazy.metadata
    assert_same_bits(result, expected(source))
    assert reports == [(done, 9) for done in range(10)]


def test_cancelling_stops_the_work_and_its_threads():
    def cancel(done, total):
        if done:
            raise KeyboardInterrupt

    computed = []
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        compute(fake_result(Source((100, 100)), (10, 10), computed), cancel)
    assert len(computed) <= 4
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("acbm_")]


def test_compute_raises_what_a_tile_raises():
    source = Source((600, 600))
    source.broken[300, 3] = True
    with pytest.raises(InputError, match="cannot be read"):
        compute(fake_result(source))


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 999))
def test_halving_keeps_one_real_pixel_of_each_square_and_the_best_kind(rows, columns, seed):
    kinds = [{0}, {11}, {3, 7}, {254}, {255}]
    codes = np.random.default_rng(seed).choice(np.uint8([0, 11, 3, 7, 254, 255]), (rows, columns))
    place = np.arange(codes.size, dtype=np.float32).reshape(codes.shape)
    disparity = np.where(np.isin(codes, (0, 11)), place, np.nan)
    small_disparity, chosen, small_codes = halve(
        {"disparity": disparity, "place": place, "rejection": codes}
    ).values()
    assert small_codes.shape == (-(-rows // 2), -(-columns // 2))
    np.testing.assert_array_equal(small_codes, codes.take(chosen.astype(int)), strict=True)
    np.testing.assert_array_equal(small_disparity, disparity.take(chosen.astype(int)), strict=True)
    for row, column in np.ndindex(small_codes.shape):
        square = np.s_[2 * row : 2 * row + 2, 2 * column : 2 * column + 2]
        assert chosen[row, column] in place[square]
        assert small_codes[row, column] in next(k for k in kinds if k & set(codes[square].flat))


def test_overviews_fill_up_when_half_the_pixels_are_holes():
    levels = expected(Source((256, 256))).arrays()
    assert np.isnan(levels["disparity"]).mean() > 0.45
    assert np.mean(halve(halve(levels))["rejection"] == Rejection.ACCEPTED) > 0.999


@pytest.mark.parametrize("side", [2049, 32768, 100_000, 500_000])
def test_the_coarsest_level_fits_a_viewer(side):
    assert 1024 < max(level_shapes((300, side))[-1]) <= 2048
